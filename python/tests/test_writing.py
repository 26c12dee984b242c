"""What is written keeps its flags and its labels, and an archive gives its files back."""

import io
import tracemalloc
import warnings
from pathlib import Path

import dask.array
import fsspec
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
from conftest import archived_geotiff, make_cube, program

import hsc

GOLDEN = Path(__file__).parents[2] / "tests/golden"


def reopened(data, **options):
    return xarray.open_dataarray(io.BytesIO(data), **options)


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def archive(cube, tmp_path_factory):
    return archived_geotiff(tmp_path_factory.mktemp("scene") / "x.tif", cube[:6, :150, :140])


@pytest.mark.parametrize("given", [np.asarray, np.asfortranarray, dask.array.from_array])
def test_an_undeclared_fill_stays_however_the_array_is_held(cube, given):
    filled = cube[:8, :90].astype("i2")
    filled[:, ::5, ::3] = -9999
    back = hsc.decompress(hsc.compress(given(filled), max_error=2))
    assert np.array_equal(back == -9999, filled == -9999) and abs(back - filled).max() == 2


def test_a_relative_bound_and_the_warning_of_weak_signals():
    samples = make_cube(20, 60, 60, "f4") - 40
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = hsc.open(hsc.compress(samples, max_error="0.1%"))
    errors = abs(stored[:].astype("f8") - samples)
    assert errors.any() and (errors <= abs(samples) * 0.001).all() and stored.guarantee == "maximum error 0.1%"
    with pytest.warns(hsc.WeakSignalWarning):
        assert "weak signals" in hsc.open(hsc.compress(samples, max_error=9)).notices[0]


@pytest.mark.parametrize("masks", [True, False])
@pytest.mark.parametrize("order", [("band", "y", "x"), ("y", "x", "band"), ("x", "band", "y")])
def test_a_selection_keeps_its_labels_in_any_order(archive, order, masks):
    scene = xarray.open_dataarray(archive, mask_and_scale=masks)[[4, 1, 2], 100:10:-2, 20:].transpose(*order)
    scene = scene.rename("radiance").assign_coords(time=np.datetime64("2020-01-02T03:04:05", "ns"))
    scene.attrs.update({"site": "Zürich", "gain": np.float32(1.5), "corners": [1, 2], "a=b": "c"})
    data = hsc.compress(scene)
    again = reopened(data, mask_and_scale=masks)
    xarray.testing.assert_equal(again.transpose(*order), scene)
    assert again.name == "radiance" and again.attrs == scene.attrs and again.attrs["gain"].dtype == "f4"
    assert again.rio.crs == scene.rio.crs and again.rio.transform() == scene.rio.transform(recalc=True)
    assert np.array_equal(hsc.decompress(data), scene, equal_nan=True)


def test_rioxarrays_own_array_and_a_single_band(archive):
    theirs = rioxarray.open_rasterio(archive.with_suffix(""))
    for part in (theirs, theirs[2], theirs[:, 5:6, 7:8]):
        stored = hsc.open(hsc.compress(part))
        assert rasterio.CRS.from_wkt(stored.crs) == theirs.rio.crs and stored.shape == part.shape
        assert stored.geo_transform == (part.x[0] - 15, 30, 0, part.y[0] + 15, 0, -30)
        assert (stored.nodata, stored.bands[0].scale) == (41, 1e-4)
    assert reopened(hsc.compress(theirs[2])).shape == (1, 150, 140)


def test_a_part_of_a_turned_scene_stays_in_its_place(cube, tmp_path):
    transform = rasterio.Affine(24, 18, 400_000, 18, -24, 4_100_000)
    with rasterio.open(tmp_path / "x.tif", "w", "GTiff", 40, 30, 2, "EPSG:32611", transform, "uint16") as tiff:
        tiff.write(cube[:2, :30, :40])
    program("compress", tmp_path / "x.tif")
    expected = transform * rasterio.Affine(2, 0, 6.5, 0, 1, 5)
    for scene in (xarray.open_dataarray(tmp_path / "x.tif.hsc"), rioxarray.open_rasterio(tmp_path / "x.tif")):
        assert np.allclose(hsc.open(hsc.compress(scene[:, 5:, 7::2])).geo_transform, expected.to_gdal())


def test_uneven_coordinates_are_kept_and_what_cannot_be_is_named(cube):
    coords = {"x": np.arange(9.0) ** 2, "wavelength": ("band", [0.5, 0.75], {"units": "µm"})}
    scene = xarray.DataArray(cube[:2, :8, :9], coords, ("band", "y", "x"))
    with pytest.warns(UserWarning, match="no place for lat"):
        again = reopened(hsc.compress(scene.assign_coords(lat=(("y", "x"), cube[0, :8, :9]))))
    assert np.array_equal(again.x, scene.x) and again.wavelength.values.tolist() == [500, 750]
    with pytest.raises(hsc.Error, match="one variable"):
        hsc.compress(scene.to_dataset(name="a"))


def test_an_open_archive_is_saved_over_itself_on_one_thread(archive, tmp_path):
    source = hsc.open(archive)
    hsc.save(source, tmp_path / "a.hsc", max_error=1)
    hsc.save(hsc.open(tmp_path / "a.hsc", threads=1), tmp_path / "a.hsc", device="cpu", threads=1)
    again = hsc.open(tmp_path / "a.hsc")
    assert all(getattr(again, name) == getattr(source, name) for name in ("crs", "geo_transform", "bands"))
    assert np.array_equal(again.wavelengths, source.wavelengths) and abs(again[:] - source[:].astype(int)).max() == 1
    assert again.attrs == source.attrs | {"hsc_source_guarantee": "maximum error 1"}


def test_save_holds_a_strip_of_a_dask_array_and_reaches_a_url():
    lazy = dask.array.from_array(make_cube(16, 256, 512, "i4"), -1)
    tall = dask.array.concatenate([lazy + number for number in range(24)], axis=1)
    tracemalloc.start()
    hsc.save(tall, "memory://tall.hsc", effort="fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < tall.nbytes / 4 and np.array_equal(hsc.open("memory://tall.hsc")[3, -300:], tall[3, -300:])
    fsspec.filesystem("memory").rm("tall.hsc")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(cube, tmp_path):
    (tmp_path / "a.hsc").write_bytes(b"old")

    def broken(block):
        raise RuntimeError("no such chunk")

    with pytest.raises(hsc.Error, match="no such chunk"):
        hsc.save(dask.array.from_array(cube).map_blocks(broken, meta=cube), tmp_path / "a.hsc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    with pytest.raises(hsc.Error, match="absent"):
        hsc.save(cube, tmp_path / "absent/a.hsc")


@pytest.mark.parametrize("path", [GOLDEN / "v1/source_envi.hsc", *sorted(GOLDEN.glob("files/*.hsc"))], ids=str)
def test_restore_gives_what_the_program_does_or_refuses(path, tmp_path):
    try:
        with warnings.catch_warnings(record=True):
            written = hsc.restore(path, tmp_path / "ours")
    except hsc.Error as error:
        assert "hsc decompress" in str(error) and hsc.open(path).guarantee != "lossless"
        return
    (tmp_path / "theirs").mkdir()
    program("decompress", path, "-o", tmp_path / "theirs" / written[-1].name)
    assert files_in(tmp_path / "ours") == files_in(tmp_path / "theirs") != {}
    assert sorted(written) == sorted((tmp_path / "ours").iterdir())


def test_restore_replaces_nothing_unasked_and_needs_the_files(archive, data, tmp_path):
    (tmp_path / "x.tif").write_bytes(b"mine")
    with pytest.raises(hsc.Error, match="x.tif: it already exists"):
        hsc.restore(archive, tmp_path)
    assert hsc.restore(archive.read_bytes(), tmp_path, name="x.tif", overwrite=True) == [tmp_path / "x.tif"]
    assert (tmp_path / "x.tif").read_bytes() == archive.with_suffix("").read_bytes()
    with pytest.raises(hsc.Error, match="hsc decompress"):
        hsc.restore(data, tmp_path)
