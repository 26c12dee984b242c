"""`verify --against` reads a source as release 1 did, so that its archives can still be checked."""
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from helpers import GOLDEN, hsc

FOLDER = GOLDEN / "v1_sources"
# Each archive's source, and the largest error that it has.
ARCHIVES = {
    "classic": ("classic.nc", 0),
    "groups": ("groups.nc", 0),
    "groups_bounded": ("groups.nc", 3),
    "groups_subdataset": ("groups.nc", 0),
    "site": ("site.h5", 0),
    "site_bounded": ("site.h5", 3),
    "cube": ("cube.fits", 0),
    "cube_bounded": ("cube.fits", 3),
}


def verify(name, status=0):
    return hsc("verify", FOLDER / f"{name}.hsc", "--against", ARCHIVES[name][0], status=status)["archives"][0]


def change_a_sample(source):
    """Moves one sample of the cube further than any of the bounds allows."""
    if source.endswith(".nc"):
        with netCDF4.Dataset(source, "a") as root:
            root["radiance"][3, 4, 5] += 100
    elif source.endswith(".h5"):
        with h5py.File(source, "a") as root:
            root["site/radiance"][3, 4, 5] += 100
    else:
        # The samples follow a header of one FITS block.
        samples = np.memmap(source, ">i2", "r+", offset=2880)
        samples[345] += 100
        samples.flush()


@pytest.mark.parametrize("name", ARCHIVES)
def test_the_source_passes_until_one_sample_changes(name):
    source, max_error = ARCHIVES[name]
    shutil.copy(FOLDER / source, source)
    assert hsc("info", FOLDER / f"{name}.hsc")["format_version"] == 1
    assert verify(name)["max_error"] == max_error
    change_a_sample(source)
    assert "is off by up to" in verify(name, status=1)["error"]


@pytest.mark.parametrize("name", ["classic", "groups", "site", "cube"])
def test_a_source_that_is_cut_short_fails(name):
    source = ARCHIVES[name][0]
    whole = (FOLDER / source).read_bytes()
    Path(source).write_bytes(whole[:len(whole) // 2])
    assert source in verify(name, status=1)["error"]


def test_a_changed_attribute_fails():
    shutil.copy(FOLDER / "groups.nc", "groups.nc")
    with netCDF4.Dataset("groups.nc", "a") as root:
        root["radiance"].units = "other"
    assert "radiance" in verify("groups", status=1)["error"]
