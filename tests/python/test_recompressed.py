"""Files whose samples are compressed again when they are restored. All else in them must stay."""
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from helpers import converted, describe, hsc, read, round_trip, textured, within
from layouts import by_gdal, quantized_fits
from osgeo import gdal, gdal_array

LARGE = textured(24, 150, 130)


@pytest.mark.parametrize("options", [
    "COMPRESS=DEFLATE", "COMPRESS=LZW PREDICTOR=2 INTERLEAVE=BAND BLOCKYSIZE=17", "COMPRESS=PACKBITS ENDIANNESS=BIG",
    "COMPRESS=ZSTD PREDICTOR=2 TILED=YES BLOCKXSIZE=48 BLOCKYSIZE=32 BIGTIFF=YES", "COMPRESS=LZMA INTERLEAVE=BAND",
    "COMPRESS=LERC_ZSTD INTERLEAVE=BAND", "NBITS=12", "COMPRESS=DEFLATE NBITS=12 INTERLEAVE=BAND"])
@pytest.mark.parametrize("bound", [0, 2])
def test_a_tiff_keeps_its_structure(options, bound):
    cube = LARGE.astype("u2").clip(0, 4095)
    by_gdal("x.tif", options=options, overviews=gdal.GA_Update)(cube)
    _, back = round_trip("x.tif", "--max-error", bound)
    assert within(bound, cube, read(back)) and (read(back) != cube).any() == (bound > 0)
    assert describe(back) | {"samples": 0} == describe("x.tif") | {"samples": 0}
    before, after = gdal.Open("x.tif"), gdal.Open(back)
    assert after.GetMetadata("IMAGE_STRUCTURE") == before.GetMetadata("IMAGE_STRUCTURE")
    assert after.GetRasterBand(2).GetOverview(1).ReadRaster() == before.GetRasterBand(2).GetOverview(1).ReadRaster()
    assert Path(back).stat().st_size < 1.3 * Path("x.tif").stat().st_size


@pytest.mark.parametrize("layout", [dict(planarconfig="separate"), dict(tile=(32, 32), byteorder=">"), {}])
def test_a_makers_tags_stay_and_a_conversion_names_them(layout):
    tifffile.imwrite("x.tif", LARGE, compression="zlib", photometric="minisblack", **layout,
                     extratags=[(50714, "H", 2, (4800, 4801)), (48020, "s", 0, "calibration")])
    _, back = round_trip("x.tif", "--max-error", 2)
    assert within(2, LARGE, tifffile.imread(back))
    with tifffile.TiffFile(back) as restored:
        assert restored.pages[0].tags[48020].value == "calibration"
    assert "48020, 50714" in str(hsc("decompress", "a.hsc", "-o", "y.img")["notices"])


def blocks_of(page):
    return [(offset, length) for offset, length in zip(page.dataoffsets, page.databytecounts) if length]


@pytest.mark.parametrize("has_mask", [False, True])
def test_a_cog_stays_valid(has_mask):
    source = gdal.GetDriverByName("MEM").CreateCopy("", gdal_array.OpenArray(LARGE))
    if has_mask:
        source.CreateMaskBand(gdal.GMF_PER_DATASET)
        source.GetRasterBand(1).GetMaskBand().WriteArray((LARGE[0] > 900) * 255)
    gdal.Translate("x.tif", source, format="COG", creationOptions=["BLOCKSIZE=64", "COMPRESS=DEFLATE"])
    _, back = round_trip("x.tif", "--max-error", 2)
    assert within(2, LARGE, read(back)) and describe(back)["mask 1"] == describe("x.tif")["mask 1"]
    assert gdal.Open(back).GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
    data = Path(back).read_bytes()
    with tifffile.TiffFile(back) as restored:
        full_size = [blocks_of(page) for page in restored.pages if page.imagewidth == 130]
        overviews = [block for page in restored.pages if page.imagewidth < 130 for block in blocks_of(page)]
    # The image's blocks come last and in order, each before its mask's, and each in its frame.
    position = max(map(sum, overviews)) + 4
    for offset, length in (block for blocks in zip(*full_size) for block in blocks):
        assert offset == position + 4 and data[position:offset] == struct.pack("<I", length)
        position = offset + length + 4
        assert data[position - 4:position] == data[position - 8:position - 4]
    assert position == len(data) and len(full_size) == 1 + has_mask


def test_a_salvage_still_gives_a_readable_tiff():
    large = textured(64, 260, 260)
    by_gdal("x.tif", options="COMPRESS=ZSTD")(large)
    assert not hsc("compress", "x.tif", "-o", "a.hsc")["byte_exact"]
    archive = bytearray(Path("a.hsc").read_bytes())
    archive[len(archive) // 2] ^= 1
    Path("a.hsc").write_bytes(archive)
    assert len(hsc("decompress", "a.hsc", "-o", "y.tif", "--salvage", status=1)["lost_tiles"]) == 1
    assert 0.5 < (read("y.tif") == large).mean() < 1


def test_a_jpeg_tiff_is_kept_as_it_is():
    by_gdal("x.tif", options="COMPRESS=JPEG")((LARGE[:3] // 16).astype("u1"))
    report, back = round_trip("x.tif", "--max-error", 2)
    assert Path(back).read_bytes() == Path("x.tif").read_bytes()
    assert any("larger" in notice and "--keep file" in notice for notice in report["notices"])


@pytest.mark.parametrize("dtype, codec", [("f4", "RICE_1"), ("f8", "GZIP_2"), ("i2", "RICE_1"), ("u2", "RICE_1"),
                                          ("i4", "HCOMPRESS_1")])
@pytest.mark.parametrize("bound", [0, 2])
def test_a_tiled_fits_keeps_its_nans_and_its_tables(dtype, codec, bound):
    cube = LARGE.astype(dtype)
    if dtype[0] == "f":
        cube[:, 0, :5] = np.nan
    image = fits.CompImageHDU(cube, name="SCI", compression_type=codec, quantize_method=1)
    image.header["OBSERVER"] = ("model-made", "a comment")
    table = fits.BinTableHDU.from_columns([fits.Column("nm", "D", array=np.arange(24.0))], name="WAVE")
    fits.HDUList([fits.PrimaryHDU(), image, table]).writeto("x.fits")
    before = fits.getdata("x.fits", "SCI")
    _, back = round_trip("x.fits", "--max-error", bound)
    assert within(bound, before, fits.getdata(back, "SCI")) and within(bound, before[:, ::-1], converted())
    assert fits.getheader(back, "SCI").comments["OBSERVER"] == "a comment"
    assert (fits.getdata(back, "WAVE")["nm"] == np.arange(24)).all()


def test_the_blanks_of_a_quantized_fits_are_nan():
    cube = LARGE.astype("f4")
    cube[:, 0, :5] = np.nan
    quantized_fits("x.fits", cube)
    _, back = round_trip("x.fits", "--max-error", 2)
    samples = converted()[:, ::-1]
    assert within(50, cube, samples) and within(0, samples, fits.getdata(back))


def test_a_matlab_file_keeps_its_other_variables():
    logical = LARGE > 1500
    others = dict(note="some text", settings={"gain": 2.5}, is_cloud=logical)
    scipy.io.savemat("x.mat", dict(first=np.arange(3), scene=LARGE, **others), do_compression=True)
    _, back = round_trip("x.mat", "--max-error", 2)
    restored = scipy.io.loadmat(back, simplify_cells=True)
    assert within(2, LARGE, restored["scene"]) and (restored["scene"] != LARGE).any()
    assert (restored["note"], restored["settings"]) == ("some text", {"gain": 2.5})
    assert (restored["is_cloud"] == logical).all()


@pytest.mark.parametrize("name, driver, options, keep", [
    ("x.jp2", "JP2OpenJPEG", "REVERSIBLE=YES QUALITY=100", "auto"), ("x.tif", "GTiff", "", "samples")])
def test_a_file_that_is_written_anew_says_what_is_not_compared(name, driver, options, keep):
    by_gdal(name, driver, options)(LARGE)
    assert "neither kept nor compared" in str(hsc("compress", name, "-o", "a.hsc", "--keep", keep)["notices"])
    assert "besides its samples" in hsc("verify", "a.hsc", "--against", name)["archives"][0]["not_compared"]
