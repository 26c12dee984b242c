"""HDF4, LZF, sounders' arrays, FITS in any order, and half floats, judged by each format's own library."""
from pathlib import Path

import h5py
import layouts
import netCDF4
import numpy as np
import pytest
import tifffile
import zarr
from helpers import CUBE, converted, hsc, round_trip, size_as_plain, textured, within
from pyhdf.SD import SD

LARGE = textured(40, 130, 150)


def exact_size(name, *options):
    report, back = round_trip(name, *options)
    assert report["byte_exact"] and (Path(name).is_dir() or Path(back).read_bytes() == Path(name).read_bytes())
    return report["archive_bytes"]


@pytest.mark.parametrize("layout", layouts.HDF4)
def test_hdf4_is_located_and_keeps_a_bound(layout):
    name = layouts.HDF4[layout](LARGE)
    assert exact_size(name) < 1.15 * size_as_plain(LARGE)
    assert (converted() == LARGE).all()
    report, back = round_trip(name, "--max-error", 3)
    after = SD(back)
    assert within(3, LARGE, after.select("CalibratedData")[:].transpose(1, 0, 2))
    assert (after.select("Latitude")[:] == LARGE[0]).all()
    assert report["byte_exact"] == ("linked blocks" in layout)


def test_hdf4_subdatasets_keep_their_numbers():
    hsc("compress", layouts.hdf4()(CUBE), "--subdataset", 2, "-o", "a.hsc")
    hsc("verify", "a.hsc", "--against", "x.hdf")
    assert (converted() == CUBE[0]).all()


@pytest.mark.parametrize("shuffle", [False, True])
def test_lzf_is_rebuilt_and_keeps_a_bound(shuffle):
    cube = LARGE // 8
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("radiance", data=cube, chunks=(8, 64, 64), compression="lzf", shuffle=shuffle)
        out.create_dataset("wavelength", data=400.0 + np.arange(len(cube)), compression="lzf")
    assert exact_size("x.h5") < 1.05 * size_as_plain(cube)
    report, back = round_trip("x.h5", "--max-error", 2)
    assert not report["byte_exact"] and within(2, cube, h5py.File(back)["radiance"])


SOUNDERS = {
    "a table": (("obs", "wnum"), lambda cube: cube.reshape(len(cube), -1).T),
    "a table with a list of wavenumbers": (("n", "m"), lambda cube: cube.reshape(len(cube), -1).T),
    "a table by channel": (("nchan", "obs"), lambda cube: cube.reshape(len(cube), -1)),
    "four axes": (("atrack", "xtrack", "fov", "wnum"), lambda cube: cube.transpose(1, 2, 0).reshape(130, 30, 5, -1)),
    "four axes, the spectrum second": (("time", "n", "a", "b"),
                                       lambda cube: cube.reshape(-1, 2, 65, 150).swapaxes(0, 1)),
}


@pytest.mark.parametrize("kind", SOUNDERS)
def test_a_sounders_spectra_are_the_channels(kind):
    axes, arrange = SOUNDERS[kind]
    values = arrange(LARGE)
    with netCDF4.Dataset("x.nc", "w") as out:
        for axis, size in zip(axes, values.shape):
            out.createDimension(axis, size)
        out.createVariable("rad", "i2", axes)[:] = values
        out.createVariable("lat", "i2", axes)[..., :1] = values[..., :1]
        out.createVariable("wavenumber", "f4", [axes[values.shape.index(len(LARGE))]])[:] = np.arange(len(LARGE))
    assert exact_size("x.nc") < 1.25 * size_as_plain(LARGE)
    _, back = round_trip("x.nc", "--max-error", 3)
    after = netCDF4.Dataset(back)
    assert within(3, values, after["rad"][:]) and (after["rad"][:] != values).any()
    assert (after["lat"][..., :1] == values[..., :1]).all()


@pytest.mark.parametrize("kind", ["WAVE", "FREQ", "VRAD", None])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_fits_has_its_spectral_axis_anywhere(place, kind):
    cards = {f"CTYPE{3 - place}": f"'{kind}'"} if kind else {}
    stored = np.moveaxis(LARGE[:, ::-1], 0, place)
    Path("x.fits").write_bytes(layouts.fits_unit({"SIMPLE": "T"} | cards, stored))
    assert exact_size("x.fits") < 1.03 * size_as_plain(LARGE)
    assert (converted() == LARGE).all()
    _, back = round_trip("x.fits", "--max-error", 3)
    assert within(3, stored, np.fromfile(back, ">i2", stored.size, offset=2880).reshape(stored.shape))


def half_hdf5(dtype, **storage):
    def write(cube):
        with h5py.File("x.h5", "w") as out:
            out.create_dataset("radiance", data=cube.astype(dtype), **storage)
            out["wavelength"] = (400 + np.arange(len(cube))).astype("f2")
        return "x.h5"
    return write, lambda path: h5py.File(path)["radiance"][:]


def half_zarr(cube):
    array = zarr.open_group("x.zarr", "w").array("radiance", cube, compressor=zarr.Zlib(), fill_value=-1)
    array.attrs["_ARRAY_DIMENSIONS"] = ["band", "y", "x"]
    return "x.zarr"


def half_tiff(**options):
    def write(cube):
        tifffile.imwrite("x.tif", cube, planarconfig="separate", **options)
        return "x.tif"
    return write, tifffile.imread


HALVES = {
    "NumPy": (lambda cube: np.save("x.npy", cube) or "x.npy", np.load),
    "HDF5": half_hdf5("<f2"),
    "big-endian gzip HDF5": half_hdf5(">f2", compression="gzip", shuffle=True),
    "Zarr": (half_zarr, lambda path: zarr.open(path, "r")["radiance"][:]),
    "TIFF": half_tiff(),
    "deflated TIFF": half_tiff(compression="zlib"),
}


@pytest.mark.parametrize("kind", HALVES)
def test_half_floats_are_samples(kind):
    write, read = HALVES[kind]
    cube = (LARGE / 1e4).astype("f2")
    cube[3, 4, :4] = np.nan, -0.0, 6e-8, -65504
    name = write(cube)
    assert exact_size(name) < 0.5 * cube.nbytes
    assert hsc("info", "a.hsc")["arrays"][0]["sample_type"] == "float16"
    assert within(0, cube, converted())
    if "TIFF" not in kind:
        hsc("decompress", "a.hsc", "-o", "wide.nc")
        wide = [own[:].data for own in netCDF4.Dataset("wide.nc").variables.values() if own.ndim == 3]
        assert within(0, cube, wide[0])
    report, back = round_trip(name, "--max-error", 0.002)
    assert not report["byte_exact"] and read(back).dtype.itemsize == 2 and within(0.002, cube, read(back))
