"""A bound touches only measurements."""
import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
from helpers import CUBE, create, cube, describe, read, round_trip

SMOOTH = cube(1, 70, 61, "f4")[0]


def classes(values):
    return np.array(values)[np.digitize(SMOOTH, np.quantile(SMOOTH, np.linspace(0, 1, len(values) + 1)[1:-1]))]


@pytest.mark.parametrize("values", [(64, 66, 68, 96, 130), range(1, 13), (21824, 21952, 22280, 55052)])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_classes_stay_exact_under_any_name(values, dtype):
    tifffile.imwrite("x.tif", classes(values).astype(dtype))
    report, back = round_trip("x.tif", "--max-error", 2)
    assert (read(back) == read("x.tif")).all() and "flags or classes" in str(report["notices"])


def test_a_coarsely_quantized_picture_is_no_map_of_classes():
    picture = (CUBE[0] // 100 * 8).astype("u1")
    tifffile.imwrite("x.tif", picture)
    assert 16 < len(np.unique(picture)) <= 32 and not round_trip("x.tif", "--max-error", 8)[0]["byte_exact"]


def test_a_pixel_that_gdal_marks_as_missing_keeps_its_values():
    samples = CUBE[:3].copy()
    samples[:, 10:20, 5] = [[1500], [1501], [1502]]
    create("x.tif", samples).SetMetadataItem("NODATA_VALUES", "1500 1501 1502")
    _, back = round_trip("x.tif", "--max-error", 5)
    assert describe(back)["mask 1"] == describe("x.tif")["mask 1"] and (read(back) != samples).any()


def test_a_band_of_flags_in_a_cube_stays_exact_and_a_dark_band_does_not():
    dark = np.random.default_rng(1).normal(20, 3, SMOOTH.shape)
    samples = np.concatenate([CUBE, [classes((64, 66, 68, 96, 130)), dark]]).astype("i2")
    tifffile.imwrite("x.tif", samples, planarconfig="separate", photometric="minisblack")
    _, back = round_trip("x.tif", "--max-error", 2)
    assert list((read(back) == samples).all((1, 2))) == [False] * len(CUBE) + [True, False]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_text_along_a_spectral_axis_stays_exact(kind):
    letters = np.random.default_rng(1).integers(33, 250, (12, 24, 30)).astype("u1").view("S1")
    with netCDF4.Dataset("x.nc", "w", format=kind) as out:
        for name, size in zip(("bands", "y", "x", "time", "letters"), CUBE.shape + (12, 30)):
            out.createDimension(name, size)
        out.createVariable("radiance", "i2", ("bands", "y", "x"))[:] = CUBE
        out.createVariable("acquired", "S1", ("time", "bands", "letters"))[:] = letters
    with netCDF4.Dataset(round_trip("x.nc", "--max-error", 2)[1]) as restored:
        assert restored["acquired"][:].tobytes() == letters.tobytes() and (restored["radiance"][:] != CUBE).any()


def test_an_enumeration_stays_exact():
    names = {f"kind {number}": number for number in range(250)}
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("material", data=CUBE % 250, dtype=h5py.enum_dtype(names, "u1"))
        out["wavelength"] = np.linspace(400, 900, len(CUBE))
    assert round_trip("x.h5", "--max-error", 2)[0]["byte_exact"]


@pytest.mark.parametrize("attribute", ["nodata", "FillValue", "missing value", "NO_DATA_VALUE"])
def test_a_fill_value_under_another_spelling(attribute):
    with h5py.File("x.h5", "w") as out:
        out["radiance"] = CUBE
        out["radiance"].attrs[attribute] = fill = np.int16(np.median(CUBE))
    with h5py.File(round_trip("x.h5", "--max-error", 5)[1]) as restored:
        samples = restored["radiance"][:]
    assert ((samples == fill) == (CUBE == fill)).all() and (samples != CUBE).any()
