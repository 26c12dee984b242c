"""A seeded sweep of the ways in which HDF5 stores a cube, judged by h5py."""
import ctypes
import itertools
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from helpers import converted, hsc, round_trip, textured, within

FILTERS = [{}, dict(compression="gzip"), dict(compression="gzip", compression_opts=9, shuffle=True, fletcher32=True),
           dict(shuffle=True), dict(compression="szip")]
# With the latest format these give a fixed array, three extensible arrays and a B-tree of version 2.
UNLIMITED = [(), (0,), (1,), (2,), (0, 2)]


def write_in_any_order(dataset, cube, random):
    """Leaves out up to two of the chunks."""
    chunks = list(dataset.iter_chunks())
    order = [chunks, chunks[::-1], [chunks[index] for index in random.permutation(len(chunks))]][random.integers(3)]
    for chunk in order[:len(order) - random.integers(3) * (len(order) > 8)]:
        dataset[chunk] = cube[chunk]


@pytest.mark.parametrize("seed", range(50))
def test_a_cube_is_read_and_restored_rightly(seed):
    random = np.random.default_rng(seed)
    unlimited, filters = list(itertools.product(UNLIMITED, FILTERS))[seed % 25]
    cube = textured(12, 41, 37).astype(random.choice(["<i2", ">u2", "<f4", ">f8"]))
    chunks = tuple(int(random.choice([size, 4, 7, 11])) for size in cube.shape)
    version = "latest" if seed < 25 or seed % 2 else "earliest"
    with h5py.File("x.h5", "w", libver=version, userblock_size=512 * (seed % 3 == 0), rdcc_nbytes=0) as out:
        limits = tuple(None if axis in unlimited else size for axis, size in enumerate(cube.shape))
        dataset = out.create_dataset("radiance", cube.shape, cube.dtype, chunks=chunks, maxshape=limits, fillvalue=777,
                                     **filters)
        write_in_any_order(dataset, cube, random)
        stored = dataset[:]
        out["wavelength"] = np.linspace(400, 900, 12)
        out["log"] = np.array([(1, b"start")], [("n", "i4"), ("what", "S8")])

    report, back = round_trip("x.h5")
    assert within(0, stored, converted()) and hsc("info", "a.hsc")["arrays"][0]["nodata"][0] == 777
    assert Path(back).read_bytes() == Path("x.h5").read_bytes() or filters == dict(compression="szip")
    assert not any("library" in notice for notice in report["notices"])
    for bound in (0, 3):
        _, back = round_trip("x.h5", "--max-error", bound)
        with h5py.File(back) as restored:
            samples = restored["radiance"][:]
            assert within(bound, stored, samples) and (samples != stored).any() == (bound > 0)
            assert ((samples == 777) == (stored == 777)).all() and restored["log"][0]["what"] == b"start"
            assert restored["radiance"].chunks == chunks
            assert restored["radiance"].compression == filters.get("compression")


def test_chunks_at_the_edge_that_skip_their_filters():
    library = ctypes.CDLL(h5py.h5p.__file__)
    cube = textured(12, 41, 37)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk((5, 16, 16))
    properties.set_shuffle()
    assert library.H5Pset_chunk_opts(ctypes.c_int64(properties.id), 2) >= 0
    with h5py.File("x.h5", "w", libver="latest") as out:
        space = h5py.h5s.create_simple(cube.shape)
        h5py.Dataset(h5py.h5d.create(out.id, b"radiance", h5py.h5t.STD_I16LE, space, properties))[:] = cube
        out["wavelength"] = np.linspace(400, 900, 12)
    report, back = round_trip("x.h5", "--max-error", 2)
    with h5py.File(back) as restored:
        assert within(2, cube, restored["radiance"][:]) and (restored["radiance"][:] != cube).any()
    assert within(2, cube, converted()) and not report["notices"]


def test_virtual_datasets_beside_a_lossy_cube():
    with h5py.File("other.h5", "w") as out:
        out["radiance"] = textured()
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("radiance", data=textured(), compression="gzip")
        for name, file in dict(view=".", far="other.h5").items():
            layout = h5py.VirtualLayout(textured().shape, "i2")
            layout[:] = h5py.VirtualSource(file, "radiance", textured().shape)
            out.create_virtual_dataset(name, layout)
        out["wavelength"] = np.linspace(400, 900, 24)
    with h5py.File(round_trip("x.h5", "--max-error", 2)[1]) as restored:
        assert within(2, textured(), restored["view"][:]) and restored["far"].is_virtual


def test_a_filter_that_could_change_samples_keeps_its_bytes():
    with h5py.File("x.h5", "w") as out:
        out.create_dataset("radiance", data=textured().astype("f4"), scaleoffset=1)
    report, back = round_trip("x.h5", "--max-error", 2)
    assert Path(back).read_bytes() == Path("x.h5").read_bytes()
    assert any("--keep samples" in notice for notice in report["notices"])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_an_empty_attribute_has_no_values(kind):
    with netCDF4.Dataset("x.nc", "w", format=kind) as out:
        for name, size in zip(("bands", "y", "x"), textured().shape):
            out.createDimension(name, size)
        out.createVariable("radiance", "i2", ("bands", "y", "x"))[:] = textured()
        out["radiance"].nothing = out.none = np.array([], "f8")
    archives = set()
    for _ in range(3):
        round_trip("x.nc")
        archives.add(Path("a.hsc").read_bytes())
    assert len(archives) == 1 and within(0, textured(), converted())
    hsc("decompress", "a.hsc", "-o", "part.nc", "--channels", "1-2")
    with netCDF4.Dataset("part.nc") as part:
        assert np.size(getattr(part["radiance"], "nothing", [])) == 0
