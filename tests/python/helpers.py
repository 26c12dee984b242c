"""Running hsc, making synthetic scenes, and describing a raster as GDAL sees it."""
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from osgeo import gdal, osr

gdal.UseExceptions()
gdal.PushErrorHandler("CPLQuietErrorHandler")

GOLDEN = Path(__file__).parent.parent / "golden"
TRANSFORM = (500000.0, 30.0, 0.0, 4000000.0, 0.0, -30.0)


def hsc(*arguments, status=0):
    done = subprocess.run([os.environ["HSC"], *map(str, arguments), "--json", "--force"], capture_output=True,
                          timeout=120)
    assert done.returncode == status, (arguments, done.stderr)
    return json.loads(done.stdout)


def textured(channels=24, rows=70, columns=61):
    """Three materials in random shares, as in a real scene: smooth along the spectrum alone."""
    random = np.random.default_rng(1)
    spectra = 900 + 600 * np.sin(np.arange(channels)[:, None] / 5 + np.arange(3) * 2)
    mixed = np.tensordot(spectra, random.random((3, rows, columns)), 1)
    return (mixed + random.normal(0, 3, mixed.shape)).astype("<i2")


CUBE = textured()


def written(write, cube=CUBE):
    os.mkdir("in")
    os.chdir("in")
    name = write(cube)
    os.chdir("..")
    return name


def restored(archive, name, folder):
    os.mkdir(folder)
    hsc("decompress", archive, "-o", f"{folder}/{name}")
    return files_in(folder)


def is_exact(name, *options):
    report = hsc("compress", name, "-o", "a.hsc", *options)
    hsc("decompress", "a.hsc", "-o", f"back{Path(name).suffix}")
    assert not report["byte_exact"] or Path(f"back{Path(name).suffix}").read_bytes() == Path(name).read_bytes()
    return report["byte_exact"]


def run(*arguments, status=0, **options):
    """The JSON, with all else that a quiet run printed."""
    done = subprocess.run([os.environ["HSC"], *map(str, arguments), "--json", "--quiet"], capture_output=True,
                          text=True, timeout=120, **options)
    assert done.returncode == status, (arguments, done.stderr)
    return json.loads(done.stdout) | {"printed": done.stderr}


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def cube(channels, rows, columns, dtype="u2"):
    y, x = np.mgrid[:rows, :columns]
    spectrum = 1.2 + np.sin(np.arange(channels) / 7)[:, None, None]
    noise = np.random.default_rng(channels).normal(0, 2, (channels, rows, columns))
    return (spectrum * (30 + 20 * np.sin(x / 9) * np.cos(y / 7)) + 10 + noise).astype(dtype)


def crs(code):
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(code)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def create(path, samples, options=(), driver="GTiff", kind=None):
    from osgeo import gdal_array
    channels, rows, columns = samples.shape
    kind = kind or gdal_array.NumericTypeCodeToGDALTypeCode(samples.dtype)
    dataset = gdal.GetDriverByName(driver).Create(path, columns, rows, channels, kind, list(options))
    for number, band in enumerate(samples, 1):
        dataset.GetRasterBand(number).WriteArray(band)
    return dataset


def read(path):
    dataset = gdal.Open(path)
    return dataset.ReadAsArray().reshape(dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize)


def describe(path):
    dataset = gdal.Open(path)
    reference, gcp_reference = dataset.GetSpatialRef(), dataset.GetGCPSpatialRef()
    facts = {
        "samples": dataset.ReadRaster(),
        "transform": dataset.GetGeoTransform(),
        "crs": [each and each.ExportToProj4() for each in (reference, gcp_reference)],
        "gcps": [(point.GCPPixel, point.GCPLine, point.GCPX, point.GCPY) for point in dataset.GetGCPs()],
        **{domain: dataset.GetMetadata_List(domain) for domain in ("", "RPC", "SENSOR", "xml:XMP")},
    }
    for number in range(1, dataset.RasterCount + 1):
        band = dataset.GetRasterBand(number)
        palette = band.GetColorTable()
        facts[number] = (
            band.DataType, band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE"), band.GetDescription(),
            repr(band.GetNoDataValue()), band.GetScale() or 1, band.GetOffset() or 0, band.GetUnitType(),
            band.GetMetadata(), band.GetMetadata("SENSOR"), band.GetColorInterpretation(), band.GetCategoryNames(),
            palette and [palette.GetColorEntry(index) for index in range(palette.GetCount())],
        )
        facts[f"mask {number}"] = band.GetMaskFlags(), band.GetMaskBand().ReadRaster()
    return facts


def assert_same(first, second):
    before, after = describe(first), describe(second)
    changed = {key: (str(before[key])[:300], str(after[key])[:300]) for key in before if before[key] != after[key]}
    assert not changed, (first, changed)


def make_geotiffs():
    """One file for each thing that a raster can carry."""
    dataset = create("full.tif", cube(5, 40, 50), ["COMPRESS=DEFLATE", "PREDICTOR=2"])
    dataset.SetGeoTransform(TRANSFORM)
    dataset.SetSpatialRef(crs(32611))
    dataset.SetMetadata({"mission": "a <b> & \"c\"\nd", "AREA_OR_POINT": "Point"})
    dataset.SetMetadata({"gain": "high"}, "SENSOR")
    dataset.SetMetadata(["<x:xmpmeta a='1'>é</x:xmpmeta>"], "xml:XMP")
    for number in range(1, 6):
        band = dataset.GetRasterBand(number)
        band.SetDescription(f"band {number}, }}\nlines = 1")
        band.SetNoDataValue(41)
        band.SetScale(0.0001 * number)
        band.SetOffset(-number)
        band.SetUnitType("µW")
        band.SetMetadata({"wavelength": f"0.{number + 3}5", "fwhm": "0.01", "wavelength_units": "Micrometers"})
        band.SetMetadata({"detector": "7"}, "SENSOR")

    dataset = create("gcps.tif", cube(2, 40, 50))
    dataset.SetGCPs([gdal.GCP(10 + x / 100, 50 - y / 100, 0, x, y) for x, y in ((0, 0), (50, 0), (0, 40))], crs(4326))
    polynomials = {f"{name}_COEFF": " ".join(["1"] + ["0.5"] * 19)
                   for name in ("LINE_NUM", "LINE_DEN", "SAMP_NUM", "SAMP_DEN")}
    scales = {f"{name}_{kind}": "20" for name in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT") for kind in ("OFF", "SCALE")}
    dataset.SetMetadata(polynomials | scales, "RPC")

    dataset = create("palette.tif", cube(1, 40, 50, "u1") % 5)
    palette = gdal.ColorTable()
    for index in range(5):
        palette.SetColorEntry(index, (index * 50, 9, 200, 255))
    dataset.GetRasterBand(1).SetColorTable(palette)
    dataset.GetRasterBand(1).SetCategoryNames(["none", "a & b", "c", "d", "e"])

    create("alpha.tif", cube(4, 40, 50, "u1"), ["PHOTOMETRIC=RGB", "ALPHA=YES"])
    create("nbits.tif", cube(2, 40, 50), ["NBITS=12"])
    create("signed.tif", cube(2, 40, 50, "u1") + 100, ["PIXELTYPE=SIGNEDBYTE"])
    for name, internal, flags in (("inner", "YES", gdal.GMF_PER_DATASET), ("outer", "NO", 0)):
        gdal.SetConfigOption("GDAL_TIFF_INTERNAL_MASK", internal)
        dataset = create(f"{name}_mask.tif", cube(2, 40, 50))
        for number in (1,) if flags else (1, 2):
            dataset.GetRasterBand(number).CreateMaskBand(flags)
        for number in (1, 2):
            mask = (cube(1, 40, 50)[0] > 40) * (255 if flags else 100 * number)
            dataset.GetRasterBand(number).GetMaskBand().WriteArray(mask)
    gdal.SetConfigOption("GDAL_TIFF_INTERNAL_MASK", None)
    names = ["full", "gcps", "palette", "alpha", "nbits", "signed", "inner_mask", "outer_mask"]
    for dtype in ("i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16"):
        dataset = create(f"{dtype}.tif", cube(3, 20, 30, dtype) * (1 + 2j if dtype[0] == "c" else 1))
        dataset.GetRasterBand(1).SetNoDataValue({"u8": 2**64 - 2, "i8": 1 - 2**63, "f4": float("nan")}.get(dtype, 3))
        names.append(dtype)
    for kind in (gdal.GDT_CInt16, gdal.GDT_CInt32):
        create(f"complex{kind}.tif", cube(2, 20, 30, "c8") * (3 - 2j), kind=kind)
        names.append(f"complex{kind}")
    return [f"{name}.tif" for name in names]


def within(bound, before, after):
    """The samples differ by no more than the bound, and NaN is where it was."""
    before, after = np.asarray(before, "f8"), np.asarray(after, "f8")
    assert before.shape == after.shape and (np.isnan(before) == np.isnan(after)).all()
    return np.nanmax(abs(before - after)) <= bound


def round_trip(name, *options):
    """Compresses, verifies and restores under the same name in `back`. Returns the report and that path."""
    report = hsc("compress", name, "-o", "a.hsc", *options)
    hsc("verify", "a.hsc", "--against", name)
    shutil.rmtree("back", ignore_errors=True)
    os.mkdir("back")
    hsc("decompress", "a.hsc", "-o", f"back/{name}")
    return report, f"back/{name}"


def converted(*options):
    """The samples of `a.hsc` as GDAL reads them from a conversion."""
    hsc("decompress", "a.hsc", "-o", "converted.tif", *options)
    return read("converted.tif")


def size_as_plain(cube):
    """The size of the archive of a cube that is in nothing but a NumPy file."""
    np.save("plain.npy", cube)
    size = hsc("compress", "plain.npy", "--spectral-axis", 1)["archive_bytes"]
    for name in ("plain.npy", "plain.npy.hsc"):
        os.remove(name)
    return size
