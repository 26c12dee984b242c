"""GeoTIFF and other GDAL rasters, there and back."""
import os
import zipfile

import numpy as np
import pytest
from helpers import TRANSFORM, assert_same, create, crs, cube, hsc, make_geotiffs, read
from osgeo import gdal


@pytest.fixture
def geotiffs():
    return make_geotiffs()


@pytest.fixture
def full_img(geotiffs):
    """Converts full.tif to ENVI through an archive."""
    hsc("compress", "full.tif")
    hsc("decompress", "full.tif.hsc", "-o", "full.img")


@pytest.mark.parametrize("keep", ["auto", "samples"])
def test_a_geotiff_keeps_what_gdal_sees(geotiffs, keep):
    for name in geotiffs:
        assert hsc("compress", name, "--keep", keep)["byte_exact"] == (keep == "auto")
        hsc("decompress", f"{name}.hsc", "-o", "back.tif")
        assert_same(name, "back.tif")
        hsc("verify", f"{name}.hsc", "--against", name)


def test_the_check_against_a_source_covers_its_metadata(geotiffs):
    hsc("compress", "i4.tif", "--keep", "samples")
    gdal.Open("i4.tif", gdal.GA_Update).SetGeoTransform(TRANSFORM)
    assert "geotransform" in hsc("verify", "i4.tif.hsc", "--against", "i4.tif", status=1)["archives"][0]["error"]


@pytest.mark.parametrize("setting", [("--max-error", 9), ("--psnr", 25)])
def test_labels_stay_exact_and_the_user_is_told(geotiffs, setting):
    for name, exact in (("palette.tif", [0]), ("alpha.tif", [3]), ("c8.tif", [0, 1, 2])):
        assert "lossless" in hsc("compress", name, "-o", "lossy.hsc", *setting)["notices"][0]
        hsc("decompress", "lossy.hsc", "-o", "back.tif")
        assert [index for index, same in enumerate(read(name) == read("back.tif")) if same.all()] == exact


def test_wavelengths_and_names_go_to_envi_and_back_and_a_name_writes_no_header_line(full_img):
    envi = gdal.Open("full.img")
    assert (read("full.img") == read("full.tif")).all() and envi.GetSpatialRef().IsSame(crs(32611))
    assert envi.GetMetadataItem("fwhm", "ENVI") == "{10, 10, 10, 10, 10}"
    assert envi.GetRasterBand(2).GetNoDataValue() == 41
    assert "\nlines = 1" not in open("full.hdr").read() and envi.GetMetadataItem("gain", "SENSOR") == "high"
    os.remove("full.img.aux.xml")
    hsc("compress", "full.img")
    hsc("decompress", "full.img.hsc", "-o", "again.tif")
    again = gdal.Open("again.tif")
    assert again.GetRasterBand(2).GetMetadata() == {"wavelength": "550", "fwhm": "10", "wavelength_units": "Nanometers"}
    assert again.GetRasterBand(2).GetScale() == 0.0002 and again.GetGeoTransform() == TRANSFORM


def test_each_kept_pixel_keeps_its_place_on_the_map(full_img):
    os.remove("full.img.aux.xml")
    with open("full.hdr") as header, open("turned.hdr", "w") as turned:
        turned.write(header.read().replace("WGS-84}", "WGS-84, rotation=30}"))
    os.link("full.img", "turned.img")
    hsc("compress", "full.img")
    hsc("compress", "turned.img")
    for source, output in (("full.tif", "part.tif"), ("full.img", "part.img"), ("turned.img", "part.img")):
        hsc("decompress", f"{source}.hsc", "-o", output, "--window", "5,8,30,20", "--level", 2, "--channels", "4,2")
        assert (read(output) == read(source)[[3, 1], 8:28:4, 5:35:4]).all()
        whole, part = (gdal.Open(path).GetGeoTransform() for path in (source, output))
        assert np.allclose(gdal.ApplyGeoTransform(part, 2.5, 1.5), gdal.ApplyGeoTransform(whole, 13.5, 12.5), 0, 1e-6)
        assert hsc("compress", output) and hsc("info", f"{output}.hsc")["arrays"][0]["wavelengths_nm"] == [750, 550]
    assert whole[2] != 0


def test_control_points_follow_a_window(geotiffs):
    hsc("compress", "gcps.tif")
    hsc("decompress", "gcps.tif.hsc", "-o", "part.tif", "--window", "5,8,30,20")
    part = gdal.Open("part.tif")
    assert (part.GetGCPs()[1].GCPPixel, part.GetGCPs()[1].GCPLine) == (45, -8)
    assert [float(part.GetMetadataItem(key, "RPC")) for key in ("SAMP_OFF", "LINE_OFF")] == [15, 12]


def test_any_layout_reads_alike_with_chunks_far_taller_than_a_tile():
    tall = cube(50, 600, 40)
    for options in (["INTERLEAVE=PIXEL"], ["INTERLEAVE=BAND", "TILED=YES"], ["INTERLEAVE=BAND", "BLOCKYSIZE=600"]):
        create("tall.tif", tall, [*options, "COMPRESS=LZW"])
        hsc("compress", "tall.tif", "--channels", "2-49,1")
        hsc("decompress", "tall.tif.hsc", "-o", "back.tif")
        assert (read("back.tif") == tall[[*range(1, 49), 0]]).all()
    os.truncate("tall.tif", os.path.getsize("tall.tif") // 2)
    assert "tall.tif" in hsc("compress", "tall.tif", status=1)["error"]


@pytest.mark.parametrize("driver, name, restored", [
    ("PNG", "x.png", "x.png"), ("HFA", "y.img", "y.img"), ("JPEG", "x.jpg", "x.jpg.tif"),
    ("VRT", "x.vrt", "x.vrt.tif")])
def test_other_formats_come_back_as_themselves_or_as_geotiff(geotiffs, driver, name, restored):
    gdal.Translate(name, "alpha.tif", format=driver, bandList=[1, 2, 3])
    expected = read(name)
    hsc("compress", name, "--keep", "samples")
    os.remove(name)
    report = hsc("decompress", f"{name}.hsc")
    assert report["output"] == restored and (read(restored) == expected).all()
    assert gdal.Open(restored).GetDriver().ShortName == ("GTiff" if report["notices"] else driver)


def test_too_much_metadata_is_refused():
    with open("crowded.vrt", "w") as crowded:
        points = '<GCP Pixel="1" Line="1" X="1" Y="1"/>' * 530_000
        crowded.write(f'<VRTDataset rasterXSize="1" rasterYSize="1"><GCPList>{points}</GCPList>'
                      '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>')
    assert "beyond the format's limits" in hsc("compress", "crowded.vrt", status=1)["error"]


def test_overviews_that_are_left_out_are_named(geotiffs):
    gdal.Open("i2.tif", gdal.GA_Update).BuildOverviews("NEAREST", [2])
    assert "overviews" in hsc("compress", "i2.tif", "--keep", "samples")["notices"][1]


def test_a_zipped_source_gives_the_same_archive(full_img):
    os.remove("full.img.aux.xml")
    with zipfile.ZipFile("delivery.zip", "w", zipfile.ZIP_DEFLATED) as delivery:
        for name in ("full.tif", "full.img", "full.hdr"):
            delivery.write(name)
    for name in ("full.tif", "full.img"):
        hsc("compress", name)
        hsc("compress", f"/vsizip/delivery.zip/{name}", "-o", "zipped.hsc")
        assert open("zipped.hsc", "rb").read() == open(f"{name}.hsc", "rb").read()
