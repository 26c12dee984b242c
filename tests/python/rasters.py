"""GeoTIFF and other GDAL rasters, there and back."""
import os
import zipfile

import numpy as np
from helpers import TRANSFORM, assert_same, create, crs, cube, hsc, make_geotiffs, read
from osgeo import gdal

for name in make_geotiffs():
    for archive, keep in ((f"{name}.hsc", "auto"), (f"{name}.samples.hsc", "samples")):
        assert hsc("compress", name, "-o", archive, "--keep", keep)["byte_exact"] == (keep == "auto")
        hsc("decompress", archive, "-o", "back.tif")
        assert_same(name, "back.tif")
        hsc("verify", archive, "--against", name)

# The check against a source covers its metadata too.
gdal.Open("i4.tif", gdal.GA_Update).SetGeoTransform(TRANSFORM)
assert "geotransform" in hsc("verify", "i4.tif.samples.hsc", "--against", "i4.tif", status=1)["archives"][0]["error"]

# Labels stay exact under any lossy setting, and the user is told.
for setting in (("--max-error", 9), ("--psnr", 25)):
    for name, exact in (("palette.tif", [0]), ("alpha.tif", [3]), ("c8.tif", [0, 1, 2])):
        assert "lossless" in hsc("compress", name, "-o", "lossy.hsc", *setting)["notices"][0]
        hsc("decompress", "lossy.hsc", "-o", "back.tif")
        assert [index for index, same in enumerate(read(name) == read("back.tif")) if same.all()] == exact

# Wavelengths and names go to ENVI and back, and a name cannot write a header line.
hsc("decompress", "full.tif.hsc", "-o", "full.img")
envi = gdal.Open("full.img")
assert (read("full.img") == read("full.tif")).all() and envi.GetSpatialRef().IsSame(crs(32611))
assert envi.GetMetadataItem("fwhm", "ENVI") == "{10, 10, 10, 10, 10}" and envi.GetRasterBand(2).GetNoDataValue() == 41
assert "\nlines = 1" not in open("full.hdr").read() and envi.GetMetadataItem("gain", "SENSOR") == "high"
os.remove("full.img.aux.xml")
hsc("compress", "full.img")
hsc("decompress", "full.img.hsc", "-o", "again.tif")
again = gdal.Open("again.tif")
assert again.GetRasterBand(2).GetMetadata() == {"wavelength": "550", "fwhm": "10", "wavelength_units": "Nanometers"}
assert again.GetRasterBand(2).GetScale() == 0.0002 and again.GetGeoTransform() == TRANSFORM

# Each kept pixel keeps its place on the map, in either format, rotated or not.
with open("full.hdr") as header, open("turned.hdr", "w") as turned:
    turned.write(header.read().replace("WGS-84}", "WGS-84, rotation=30}"))
os.link("full.img", "turned.img")
hsc("compress", "turned.img")
for source, output in (("full.tif", "part.tif"), ("full.img", "part.img"), ("turned.img", "part.img")):
    hsc("decompress", f"{source}.hsc", "-o", output, "--window", "5,8,30,20", "--level", 2, "--channels", "4,2")
    assert (read(output) == read(source)[[3, 1], 8:28:4, 5:35:4]).all()
    whole, part = (gdal.Open(path).GetGeoTransform() for path in (source, output))
    assert np.allclose(gdal.ApplyGeoTransform(part, 2.5, 1.5), gdal.ApplyGeoTransform(whole, 13.5, 12.5), 0, 1e-6)
    assert hsc("compress", output) and hsc("info", f"{output}.hsc")["arrays"][0]["wavelengths_nm"] == [750, 550]
assert whole[2] != 0
hsc("decompress", "gcps.tif.hsc", "-o", "part.tif", "--window", "5,8,30,20")
part = gdal.Open("part.tif")
assert (part.GetGCPs()[1].GCPPixel, part.GetGCPs()[1].GCPLine) == (45, -8)
assert [float(part.GetMetadataItem(key, "RPC")) for key in ("SAMP_OFF", "LINE_OFF")] == [15, 12]

# Any layout reads alike, chunks far taller than a tile included.
tall = cube(50, 600, 40)
for options in (["INTERLEAVE=PIXEL"], ["INTERLEAVE=BAND", "TILED=YES"], ["INTERLEAVE=BAND", "BLOCKYSIZE=600"]):
    create("tall.tif", tall, [*options, "COMPRESS=LZW"])
    hsc("compress", "tall.tif", "--channels", "2-49,1")
    hsc("decompress", "tall.tif.hsc", "-o", "back.tif")
    assert (read("back.tif") == tall[[*range(1, 49), 0]]).all()
os.truncate("tall.tif", os.path.getsize("tall.tif") // 2)
assert "tall.tif" in hsc("compress", "tall.tif", status=1)["error"]

# Other formats come back as themselves, or as GeoTIFF where that would lose something.
for driver, name, restored in (("PNG", "x.png", "x.png"), ("HFA", "y.img", "y.img"), ("JPEG", "x.jpg", "x.jpg.tif"),
                               ("VRT", "x.vrt", "x.vrt.tif")):
    gdal.Translate(name, "alpha.tif", format=driver, bandList=[1, 2, 3])
    expected = read(name)
    hsc("compress", name, "--keep", "samples")
    os.remove(name)
    report = hsc("decompress", f"{name}.hsc")
    assert report["output"] == restored and (read(restored) == expected).all()
    assert gdal.Open(restored).GetDriver().ShortName == ("GTiff" if report["notices"] else driver)

with open("crowded.vrt", "w") as crowded:
    points = '<GCP Pixel="1" Line="1" X="1" Y="1"/>' * 530_000
    crowded.write(f'<VRTDataset rasterXSize="1" rasterYSize="1"><GCPList>{points}</GCPList>'
                  '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>')
assert "beyond the format's limits" in hsc("compress", "crowded.vrt", status=1)["error"]

gdal.Open("i2.tif", gdal.GA_Update).BuildOverviews("NEAREST", [2])
assert "overviews" in hsc("compress", "i2.tif", "--keep", "samples")["notices"][0]

with zipfile.ZipFile("delivery.zip", "w", zipfile.ZIP_DEFLATED) as delivery:
    for name in ("full.tif", "full.img", "full.hdr"):
        delivery.write(name)
for name in ("full.tif", "full.img"):
    hsc("compress", name)
    hsc("compress", f"/vsizip/delivery.zip/{name}", "-o", "zipped.hsc")
    assert open("zipped.hsc", "rb").read() == open(f"{name}.hsc", "rb").read()
