"""The parts of xarray's interface beyond one dataset: groups, decoding options, descriptors and URLs."""

import gc
import os
import pickle
import resource
import subprocess
import zipfile

import dask.base
import numpy as np
import pytest
import xarray
from conftest import program

import hsc

WRITE_CONTAINERS = """
import netCDF4, numpy as np
cube = np.load("cube.npy")
with netCDF4.Dataset("swath.nc", "w") as root:
    for name, size in (("line", 70), ("sample", 80), ("bands", 8), ("time", 2)):
        root.createDimension(name, size)
    radiance = root.createVariable("radiance", "u2", ("line", "sample", "bands"), fill_value=41)
    radiance[:] = cube.transpose(1, 2, 0)
    radiance.coordinates = "/location/lat"
    root.createVariable("wavelengths", "f4", "bands")[:] = 400 + 10 * np.arange(8)
    root.createVariable("time", "i4", "time")[:] = [0, 1]
    root["time"].units = "days since 2020-01-01"
    root.createVariable("exposure", "i4", "time")[:] = [3, 4]
    root["exposure"].units = "seconds"
    location = root.createGroup("location")
    location.datum = "made up"
    location.createVariable("lat", "f8", ("line", "sample"))[:] = cube[0] / 100
    location.createGroup("terrain").createVariable("elev", "f4", ("line", "sample"))[:] = cube[1]
for name, power in (("even.nc", 1), ("uneven.nc", 2)):
    with netCDF4.Dataset(name, "w") as root:
        axes = dict(lon=10 + np.linspace(0, 1, 80) ** power, lat=np.linspace(41, 40, 70), wavelength=400 + np.arange(8))
        for dim, values in axes.items():
            root.createDimension(dim, len(values))
            root.createVariable(dim, "f8", dim)[:] = values
        root.createVariable("radiance", "u2", tuple(axes))[:] = cube.T
        root.createGroup("quality").createVariable("cloud", "u2", ("lat", "lon"))[:] = cube[2]
"""


@pytest.fixture(scope="module")
def small(cube):
    return cube[:8, :70, :80]


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    made = tmp_path_factory.mktemp("containers")
    np.save(made / "cube.npy", small)
    subprocess.run([os.environ["GDAL_PYTHON"], "-c", WRITE_CONTAINERS], cwd=made, check=True)
    program("compress", *made.glob("*.nc"))
    return made


def descriptors():
    return len(os.listdir("/dev/fd"))


def test_groups_one_at_a_time_and_as_a_tree(folder, small):
    path = folder / "swath.nc.hsc"
    location = xarray.open_dataset(path, group="/location/")
    assert list(location) == ["lat"] and location.attrs == {"datum": "made up"}
    assert "elev" in xarray.open_dataset(path) and "elev" not in xarray.open_dataset(path, group="/")
    tree = xarray.open_datatree(path, chunks={})
    assert np.array_equal(tree["location/terrain"].elev, small[1]) and tree.radiance.dims == ("band", "y", "x")
    assert list(xarray.open_groups(path, group="location")) == ["/", "/terrain"]
    with pytest.raises(hsc.Error, match="no group 'absent'"):
        xarray.open_dataset(path, group="absent")


def test_each_decoding_option(folder):
    def opened(**options):
        return xarray.open_dataset(folder / "swath.nc.hsc", **options)

    assert "lat" in opened().coords and "lat" not in opened(decode_coords=False).coords
    raw = opened(decode_cf=False)
    assert (raw.radiance.dtype, raw.time.dtype, raw.radiance.attrs["_FillValue"]) == ("u2", "i4", 41)
    assert opened(mask_and_scale={"radiance": False}).radiance.dtype == "u2" != opened().radiance.dtype
    assert [opened(decode_timedelta=choice).exposure.dtype.kind for choice in (True, False)] == ["m", "i"]
    seconds = xarray.coders.CFDatetimeCoder(time_unit="s")
    assert opened(decode_times=seconds, concat_characters=False).time.dtype == "M8[s]"
    assert not {"lat", "wavelength"} & set(opened(drop_variables=["lat", "wavelength"]).variables)


@pytest.mark.parametrize("name", ["even", "uneven"])
def test_x_is_longitude_though_the_file_has_it_first(folder, small, name):
    tree = xarray.open_datatree(folder / f"{name}.nc.hsc")
    assert np.array_equal(tree.radiance.transpose("band", "y", "x"), small)
    assert tree.radiance.sel(x=11, y=41).values.tolist() == small[:, 0, -1].tolist()
    assert xarray.open_dataset(folder / f"{name}.nc.hsc", group="quality").cloud.sel(x=10, y=40) == small[2, -1, 0]


def test_closing_frees_the_file_and_a_later_read_opens_it_again(folder, small):
    gc.collect()
    before = descriptors()
    for opened in (xarray.open_dataset, xarray.open_datatree, hsc.open):
        with opened(folder / "even.nc.hsc") as scene:
            assert descriptors() == before + 1
        assert descriptors() == before
    assert np.array_equal(scene[:], small.transpose(0, 2, 1))
    copy = pickle.loads(pickle.dumps(xarray.open_dataset(folder / "even.nc.hsc")))
    assert copy.radiance.sum() == small.sum()


def test_more_archives_than_descriptors(small, tmp_path):
    for number in range(150):
        (tmp_path / f"{number:03}.hsc").write_bytes(hsc.compress(small[:2, :4, :4] + number))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors() + 60, limits[1]))
    try:
        first = hsc.open(tmp_path / "000.hsc")
        stack = xarray.open_mfdataset(f"{tmp_path}/*.hsc", combine="nested", concat_dim="time")
        assert np.array_equal(stack.band_data[:, 0, 0, 0], small[0, 0, 0] + np.arange(150))
        (tmp_path / "000.hsc").write_bytes(hsc.compress(small))
        with pytest.raises(hsc.Error, match="changed since it was opened"):
            first[:]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_the_home_folder_and_chained_urls(small, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    hsc.save(small, "~/x.hsc")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as bundle:
        bundle.write(tmp_path / "x.hsc", "in/x.hsc")
    chains = [f"zip://in/x.hsc::{tmp_path}/all.zip", f"simplecache::file://{tmp_path}/x.hsc"]
    for address in ("~/x.hsc", *chains, f"simplecache::{tmp_path}/x.hsc", f"simplecache::{chains[0]}"):
        assert np.array_equal(xarray.open_dataarray(address), small)
    with pytest.raises(hsc.Error, match="absent"):
        hsc.open(f"zip://absent.hsc::{tmp_path}/all.zip")


def test_a_dask_token_follows_the_content(small, tmp_path):
    def token(samples, name):
        hsc.save(samples, tmp_path / name)
        return dask.base.tokenize(hsc.open(tmp_path / name))

    assert token(small, "a.hsc") == token(small, "b.hsc") != token(small + 1, "a.hsc")


def test_an_envi_headers_other_keys_and_the_guarantee_show(small, tmp_path):
    small.tofile(tmp_path / "x.img")
    header = "ENVI\nsamples = 80\nlines = 70\nbands = 8\ndata type = 12\nSun  Elevation = 51.5\n"
    (tmp_path / "x.hdr").write_text(header + "wavelength = {1, 2, 3, 4, 5, 6, 7, 8}\n")
    program("compress", tmp_path / "x.img", "--max-error", 1)
    attrs = xarray.open_dataarray(tmp_path / "x.img.hsc").attrs
    assert attrs == {"sun_elevation": "51.5", "hsc_guarantee": "maximum error 1"}
    assert hsc.open(hsc.compress(hsc.open(tmp_path / "x.img.hsc"))).attrs["sun_elevation"] == "51.5"
    with pytest.warns(UserWarning, match="lossy"):
        assert len(hsc.restore(tmp_path / "x.img.hsc", tmp_path / "back")) == 2
