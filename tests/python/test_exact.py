"""Every layout comes back byte for byte, with its cube as the archive's array."""
import os
import shutil
import tempfile
from pathlib import Path

import h5py
import layouts
import netCDF4
import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import CUBE, create, files_in, hsc, is_exact, read, restored, textured, written
from osgeo import gdal


def exported(archive):
    hsc("decompress", archive, "-o", "cube.bsq", "--window", f"0,0,{CUBE.shape[2]},{CUBE.shape[1]}")
    return read("cube.bsq")


@pytest.mark.parametrize("layout", [layout for layout in layouts.ALL if "linked blocks" not in layout])
def test_layout(layout):
    is_changeable = layout not in layouts.GZIPPED
    name = written(layouts.ALL[layout])
    before = files_in("in")
    report = hsc("compress", f"in/{name}", "-o", "a.hsc")
    assert report["byte_exact"] and report["source_bytes"] == sum(map(len, before.values()))
    assert restored("a.hsc", name, "out") == before == files_in("in")
    assert (exported("a.hsc") == CUBE).all()
    facts = hsc("info", "a.hsc")
    assert facts["literal_bytes"] < 0.2 * CUBE.nbytes, facts["literal_bytes"]
    hsc("verify", "a.hsc")
    hsc("verify", "a.hsc", "--against", f"in/{name}")

    notices = hsc("compress", f"in/{name}", "-o", "b.hsc", "--max-error", 9)["notices"]
    assert hsc("verify", "b.hsc", "--against", f"in/{name}")["archives"][0]["max_error"] == 9
    assert any("--keep file" in notice for notice in notices) != is_changeable
    if is_changeable:
        after = restored("b.hsc", name, "lossy")
        assert after.keys() == before.keys()
        hsc("compress", f"lossy/{name}", "-o", "c.hsc")
        assert (exported("c.hsc") == exported("b.hsc")).all() and abs(exported("c.hsc") - CUBE).max() == 9

    # Any changed byte of any file shows.
    for path in sorted(before)[-3:]:
        for at in (len(before[path]) // 2, len(before[path]) - 1):
            Path("in", path).write_bytes(before[path][:at] + bytes([before[path][at] ^ 1]) + before[path][at + 1:])
            hsc("verify", "a.hsc", "--against", f"in/{name}", status=1)
        Path("in", path).write_bytes(before[path])


def test_floats_under_predictor_3():
    for options in (["COMPRESS=DEFLATE", "TILED=YES"], ["COMPRESS=LZW", "INTERLEAVE=BAND"]):
        for dtype in ("f4", "f8"):
            create("x.tif", CUBE.astype(dtype) / 7, [*options, "PREDICTOR=3"])
            assert is_exact("x.tif") and (exported("a.hsc") == read("x.tif")).all()
            assert hsc("info", "a.hsc")["literal_bytes"] < 5000


def test_blocks_that_were_never_written():
    dataset = gdal.GetDriverByName("GTiff").Create(
        "x.tif", 61, 70, 1, gdal.GDT_Int16, ["SPARSE_OK=YES", "TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"])
    dataset.GetRasterBand(1).SetNoDataValue(-5)
    dataset.GetRasterBand(1).WriteArray(CUBE[0, :20, :20], 16, 16)
    del dataset
    assert is_exact("x.tif") and (exported("a.hsc") == read("x.tif")).all()
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("x", (70, 61), "i2", chunks=(16, 16), fillvalue=-5, compression="gzip")[3:9] = CUBE[0, 3:9]
    assert is_exact("x.h5") and (exported("a.hsc") == h5py.File("x.h5")["x"][:]).all()


def test_arrays_of_more_dimensions():
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("x", data=CUBE.reshape(2, 3, 4, 70, 61), chunks=(2, 2, 3, 30, 30), compression="gzip")
        out["long"] = CUBE.ravel()
        out["half"] = CUBE[0].astype("f2")
        out["pairs"] = CUBE[0] * 1j
        out["truth"] = CUBE[0] > 999
    assert is_exact("x.h5")
    hsc("decompress", "a.hsc", "-o", "back.nc")
    for name in ("x", "long", "half", "truth"):
        assert (netCDF4.Dataset("back.nc")[name][:] == h5py.File("x.h5")[name][:]).all()


def test_a_lossy_hdf5_keeps_all_else_and_stays_compressed():
    layouts.hdf5(**layouts.CHUNKS, shuffle=True, fletcher32=True)(CUBE)
    hsc("compress", "x.h5", "--max-error", 5)
    hsc("decompress", "x.h5.hsc", "-o", "back.hdf5")
    with h5py.File("back.hdf5") as back:
        data = back[back.attrs["reference"]]
        assert (data.compression, data.shuffle, data.fletcher32) == ("gzip", True, True)
        assert abs(data[:] - CUBE.transpose(1, 2, 0)).max() == 5 and (back["latest/height"][:] == CUBE[0]).all()
        assert back["log"][0]["what"] == b"start"
    assert os.path.getsize("back.hdf5") < 1.2 * os.path.getsize("x.h5")
    assert "/log" in str(hsc("decompress", "x.h5.hsc", "-o", "back.nc")["notices"])


def test_other_readers_take_lossy_files():
    for write, load in ((layouts.matlab(), lambda name: scipy.io.loadmat(name)["scene"].transpose(2, 0, 1)),
                        (layouts.by_tifffile(), tifffile.imread), (layouts.npy(np.asfortranarray), np.load)):
        name = write(CUBE)
        hsc("compress", name, "--max-error", 3)
        hsc("decompress", f"{name}.hsc", "-o", f"back{name}")
        assert abs(load(f"back{name}") - CUBE).max() == 3


def test_files_that_gdal_does_not_list():
    for name, driver in (("x.mpl", "ILWIS"), ("x.mrf", "MRF")):
        with tempfile.TemporaryDirectory(dir=".") as source, tempfile.TemporaryDirectory(dir=".") as back:
            layouts.by_gdal(f"{source}/{name}", driver)(CUBE[:2, :20, :20])
            assert hsc("compress", f"{source}/{name}", "-o", "a.hsc")["byte_exact"]
            hsc("decompress", "a.hsc", "-o", f"{back}/{name}")
            assert (read(f"{back}/{name}") == CUBE[:2, :20, :20]).all()


def test_keep():
    large = textured(12, 150, 150)
    for name, write in (("x.jp2", layouts.by_gdal("x.jp2", "JP2OpenJPEG", "REVERSIBLE=YES QUALITY=100")),
                        ("x.tif", layouts.by_gdal("x.tif", options="COMPRESS=ZSTD")),
                        ("x.tif", layouts.by_tifffile(compression="lzma"))):
        layouts.beside_an_envi_header(write)(large)
        assert not is_exact(name) and "--keep file" in str(hsc("info", "a.hsc")["notices"])
        # GDAL shows only the first of a TIFF's pages.
        samples = read(f"back{name[1:]}")
        assert ((samples if len(samples) > 1 else tifffile.imread("back.tif")) == large).all()
        assert Path("back.hdr").read_text() == Path("x.hdr").read_text()
        hsc("verify", "a.hsc", "--against", name)
        for bound in (0, 4):
            assert is_exact(name, "--keep", "file", "--max-error", bound)
            assert os.path.getsize("a.hsc") <= 1.01 * os.path.getsize(name) + 2000
    create("y.tif", CUBE, ["COMPRESS=DEFLATE"])
    assert not is_exact("y.tif", "--keep", "samples") and (read("back.tif") == CUBE).all()
    # A JPEG is smaller than its samples are without loss.
    layouts.by_gdal("y.jpg", "JPEG")((large[:3] // 16).astype("u1"))
    assert is_exact("y.jpg") and hsc("info", "a.hsc")["arrays"][0]["channels"] == 3


def test_any_file_at_all():
    noise = np.random.default_rng(2).bytes(9_000_000)
    for name, content in (("empty", b""), ("noise.bin", noise), ("broken.tif", b"II*\0" + noise[:999])):
        Path(name).write_bytes(content)
        hsc("compress", name, status=1)
        assert is_exact(name, "--keep", "file") and os.path.getsize("a.hsc") < 1.01 * len(content) + 600
        hsc("verify", "a.hsc", "--against", name)


def test_sidecars_follow_the_output():
    name = written(layouts.CHANGEABLE["TIFF with sidecars"])
    hsc("compress", f"in/{name}", "-o", "a.hsc")
    assert sorted(restored("a.hsc", "y.z.tiff", "out")) == [
        "y.z.hdr", "y.z.tfw", "y.z.tiff", "y.z.tiff.aux.xml", "y.z.tiff.ovr"]
    assert hsc("info", "a.hsc")["arrays"][0]["wavelengths_nm"][1] == 410
    assert ".hdr" in str(hsc("compress", f"in/{name}", "-o", "b.hsc", "--keep", "samples")["notices"])
    Path("in/x.prj").write_text("late")
    assert "x.prj" in hsc("verify", "a.hsc", "--against", f"in/{name}", status=1)["archives"][0]["error"]
    hsc("compress", layouts.labelled("x.lbl")(CUBE))
    assert "'x'" in hsc("decompress", "x.lbl.hsc", "-o", "y.lbl")["notices"][0] and Path("y.img").exists()


def test_a_conversion_that_would_spoil_the_samples():
    layouts.fits(CUBE)
    hsc("compress", "x.fits", "--keep", "samples")
    os.remove("x.fits")
    report = hsc("decompress", "x.fits.hsc")
    assert report["output"] == "x.fits" and CUBE[:, ::-1].astype(">i2").tobytes() in Path("x.fits").read_bytes()
    assert gdal.Open("x.fits").GetMetadataItem("CDELT3") == "10"
    create("f.tif", CUBE[:1].astype("f4") / 9999).SetGeoTransform((0, 1, 0, 0, 0, -1))
    hsc("compress", "f.tif")
    hsc("decompress", "f.tif.hsc", "-o", "f.gpkg")
    assert (read("f.gpkg") == read("f.tif")).all()


def test_zarr_comes_back_as_zarr_from_its_samples_too():
    hsc("compress", layouts.zarr()(CUBE), "--keep", "samples")
    shutil.rmtree("x.zarr")
    assert hsc("decompress", "x.zarr.hsc")["format"] == "Zarr"
    store = gdal.OpenEx("x.zarr", gdal.OF_MULTIDIM_RASTER)
    assert (store.GetRootGroup().OpenMDArray("radiance").ReadAsArray() == CUBE.transpose(1, 0, 2)).all()


def test_neither_threads_nor_memory_change_an_archive():
    layouts.hdf5(chunks=(40, 400, 60), compression="gzip", shuffle=True)(textured(60, 200, 400))
    archives = []
    for options in (("--threads", 1, "--memory", "2MB"), ("--threads", 3)):
        hsc("compress", "x.h5", *options)
        hsc("decompress", "x.h5.hsc", "-o", "back.h5", *options)
        assert Path("back.h5").read_bytes() == Path("x.h5").read_bytes()
        archives.append(Path("x.h5.hsc").read_bytes())
    assert archives[0] == archives[1]
