"""Bundles, stacks and half floats."""

import os
import pickle
import subprocess
import zipfile

import numpy as np
import xarray
from conftest import make_cube, program

import hsc

VARIABLES = """
import sys, netCDF4, numpy
with netCDF4.Dataset(sys.argv[1], "w") as out:
    out.createDimension("y", 40)
    out.createDimension("x", 50)
    for number, band in enumerate(numpy.load(sys.argv[2])):
        out.createVariable(f"rhot_{400 + 10 * number}", "u2", ("y", "x"))[:] = band
"""


def test_every_half_float_comes_back():
    halves = np.arange(1 << 16, dtype="u2").view("f2").reshape(4, 128, 128)
    back = hsc.decompress(hsc.compress(halves))
    assert back.dtype == "f2" and back.tobytes() == halves.tobytes()


def test_half_floats_keep_a_bound():
    cube = make_cube(20, 60, 70, "f2")
    data = hsc.compress(cube, max_error=1)
    assert len(data) < 0.6 * len(hsc.compress(cube))
    assert abs(hsc.decompress(data).astype("f8") - cube).max() <= 1


def test_a_bundles_cubes_are_found_by_their_files(tmp_path):
    cubes = {"a.npy": make_cube(20, 60, 70), "b.npy": make_cube(9, 30, 40)}
    with zipfile.ZipFile(tmp_path / "x.zip", "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, cube in cubes.items():
            with bundle.open(name, "w") as file:
                np.save(file, cube)
    program("compress", tmp_path / "x.zip", "--spectral-axis", 1)
    for name, cube in cubes.items():
        assert (hsc.open(tmp_path / "x.zip.hsc", f"{name}:/array")[:] == cube).all()
        assert hsc.open(tmp_path / "x.zip.hsc", name).name == f"{name}:/array"


def test_each_variable_of_a_stack_keeps_its_name(tmp_path):
    np.save(tmp_path / "cube.npy", cube := make_cube(9, 40, 50))
    subprocess.run([os.environ["GDAL_PYTHON"], "-c", VARIABLES, tmp_path / "x.nc", tmp_path / "cube.npy"], check=True)
    program("compress", tmp_path / "x.nc")
    stack = hsc.open(tmp_path / "x.nc.hsc")
    assert (stack[:] == cube).all() and stack.channel_names[2] == "/rhot_420" and stack.wavelengths[2] == 420
    band = pickle.loads(pickle.dumps(hsc.open(tmp_path / "x.nc.hsc", "rhot_420")))
    assert band.name == "/rhot_420" and band.shape == (1, 40, 50)
    assert (np.asarray(band) == cube[2:3]).all() and (band[0, [3, 5], [7, 9]] == cube[2, [3, 5], [7, 9]]).all()
    dataset = xarray.open_dataset(tmp_path / "x.nc.hsc", engine="hsc")
    assert dataset["rhot_430"].dims == ("y", "x") and (dataset["rhot_430"].values == cube[3]).all()
