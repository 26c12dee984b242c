"""The xarray engine, against rioxarray's reading of the source and on a Dask cluster."""

import os
import subprocess

import numpy as np
import pytest
import rioxarray
import xarray
from conftest import archived_geotiff, program
from dask.distributed import Client, LocalCluster

import hsc


@pytest.mark.parametrize("masks", [True, False])
def test_a_geotiff_reads_as_in_rioxarray(cube, tmp_path, masks):
    ours = xarray.open_dataarray(archived_geotiff(tmp_path / "x.tif", cube), mask_and_scale=masks)
    theirs = rioxarray.open_rasterio(tmp_path / "x.tif", mask_and_scale=masks)
    assert ours.dims == ("band", "y", "x") and np.allclose(ours, theirs, equal_nan=True)
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours.dims)
    assert (ours.rio.crs, ours.rio.transform()) == (theirs.rio.crs, theirs.rio.transform())
    assert bool(ours.isnull().any()) == masks and ours.wavelength[1] == 410
    points = {"y": xarray.DataArray([5, 250], dims="point"), "x": xarray.DataArray([300, 2], dims="point")}
    fresh = xarray.open_dataarray(tmp_path / "x.tif.hsc", mask_and_scale=masks)
    assert np.allclose(fresh.isel(band=[4, 1], **points), theirs.isel(band=[4, 1], **points), equal_nan=True)


def test_channels_with_scales_of_their_own_and_a_mask(cube, tmp_path):
    mask = cube[0] > 30
    ours = xarray.open_dataarray(archived_geotiff(tmp_path / "x.tif", cube[:2], [0.5, 2], mask))
    expected = np.where(cube[:2] == 41, np.nan, cube[:2] * np.array([0.5, 2])[:, None, None])
    assert np.array_equal(ours, expected, equal_nan=True) and np.array_equal(ours.mask > 0, mask)


def test_chunks_are_the_tiles_and_reach_a_cluster(cube, tmp_path):
    archive = archived_geotiff(tmp_path / "x.tif", cube)
    lazy = xarray.open_dataarray(archive, engine="hsc", chunks={}, mask_and_scale=False)
    assert lazy.data.chunksize == hsc.open(archive).chunks and lazy.data.npartitions == 9
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster, Client(cluster):
        assert np.allclose(lazy.mean(["y", "x"]).compute(), cube.mean((1, 2)))


WRITE_CONTAINERS = """
import h5py, netCDF4, numpy as np
cube = np.load("cube.npy")
with netCDF4.Dataset("x.nc", "w") as root:
    root.title = "made up"
    for name, size in (("downtrack", 300), ("crosstrack", 330), ("bands", 48), ("time", 2)):
        root.createDimension(name, size)
    radiance = root.createVariable("radiance", "u2", ("downtrack", "crosstrack", "bands"), fill_value=41)
    radiance[:] = cube.transpose(1, 2, 0)
    radiance.scale_factor = 0.5
    root.createVariable("wavelengths", "f4", "bands")[:] = 400 + 10 * np.arange(48)
    root.createVariable("time", "i4", "time")[:] = [0, 1]
    root["time"].units = "days since 2020-01-01"
    root.createVariable("cloud", "u2", ("time", "downtrack", "crosstrack"))[:] = cube[:2]
    root.createGroup("location").createVariable("elev", "f4", ("downtrack", "crosstrack"))[:] = cube[9]
with h5py.File("x.h5", "w") as root:
    root["site/reflectance"] = cube.transpose(1, 2, 0)
    root["site/wavelength"] = 400.0 + 10 * np.arange(48)
    root["site/slope"] = cube[9]
"""


def test_a_container_is_a_dataset(cube, tmp_path):
    np.save(tmp_path / "cube.npy", cube)
    subprocess.run([os.environ["GDAL_PYTHON"], "-c", WRITE_CONTAINERS], cwd=tmp_path, check=True)
    program("compress", tmp_path / "x.nc", tmp_path / "x.h5")
    dataset = xarray.open_dataset(tmp_path / "x.nc.hsc", chunks={})
    assert dataset.radiance.dims == ("band", "y", "x") and dataset.attrs["title"] == "made up"
    assert np.array_equal(dataset.radiance, np.where(cube == 41, np.nan, cube / 2), equal_nan=True)
    assert dataset.elev.dims == ("y", "x") and np.array_equal(dataset.elev, cube[9])
    assert np.array_equal(dataset.cloud.sel(time="2020-01-02"), cube[1]) and dataset.wavelength[-1] == 870
    assert np.array_equal(xarray.open_dataarray(tmp_path / "x.nc.hsc", array="elev")[0], cube[9])
    dataset = xarray.open_dataset(tmp_path / "x.h5.hsc", drop_variables="wavelength")
    assert np.array_equal(dataset.reflectance - dataset.slope, cube - cube[9]) and "wavelength" not in dataset
    assert np.array_equal(hsc.decompress(tmp_path / "x.h5.hsc"), cube)
