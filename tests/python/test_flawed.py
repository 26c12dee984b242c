"""Sources and archives that are cut, damaged, unreadable or hostile."""
import gzip
import os
import subprocess
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import layouts
import numpy as np
import pytest
from helpers import CUBE, create, hsc, is_exact, read, textured


def overwrite(name, at, content):
    with open(name, "r+b") as out:
        out.seek(at)
        out.write(content)


def refusal(name, *options):
    """The one line that a failed compression prints."""
    done = subprocess.run([os.environ["HSC"], "compress", name, "-o", "no.hsc", *options], capture_output=True,
                          text=True, timeout=60)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and name in done.stderr, done.stderr
    assert not Path("no.hsc").exists()
    return done.stderr


@contextmanager
def bad_sector(extension, at):
    source = Path(__file__).parent.parent / "unreadable.c"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", "unreadable.so", "-ldl"], check=True)
    os.environ.update(LD_PRELOAD=os.path.abspath("unreadable.so"), BAD_EXTENSION=extension, BAD_BYTE=str(at))
    try:
        yield
    finally:
        del os.environ["LD_PRELOAD"]


@pytest.mark.parametrize("layout", [
    "netCDF records", "netCDF-4", "gzip HDF5", "FITS", "BigTIFF of pages", "LZW TIFF", "NumPy by line",
    "compressed MATLAB", "gzipped ENVI", "VICAR", "tiled ISIS3", "ESRI", "ENVI with frames", "LAN beside a header",
    "PCIDSK beside a header", "ERDAS Imagine", "NITF"])
def test_a_source_that_is_cut_short(layout):
    name = layouts.ALL[layout](CUBE)
    os.truncate(name, os.path.getsize(name) * 4 // 5)
    refusal(name)


def test_a_source_with_a_bad_sector():
    for layout, extension in (("netCDF records", "nc"), ("gzip HDF5", "h5"), ("BigTIFF of pages", "tif")):
        name = layouts.CHANGEABLE[layout](CUBE)
        with bad_sector(extension, os.path.getsize(name) // 2):
            assert "Input/output error" in refusal(name, "--keep", "file")


def test_a_file_that_inflates_beyond_what_it_declares():
    with h5py.File("x.h5", "w") as out:
        data = out.create_dataset("x", (8, 8, 8), "i2", chunks=(8, 8, 8), compression="gzip")
        data.id.write_direct_chunk((0, 0, 0), zlib.compress(bytes(200_000_000), 1))
    Path("x.img").write_bytes(gzip.compress(bytes(200_000_000), 1))
    Path("x.hdr").write_text(layouts.envi_header(CUBE, "file compression = 1\n"))
    for name in ("x.h5", "x.img"):
        assert "more than it declares" in refusal(name)


def test_one_damaged_dataset_among_healthy_ones():
    with h5py.File("x.h5", "w") as out:
        for name in "abc":
            out.create_dataset(name, data=CUBE[0], chunks=(20, 61), compression="gzip")
        header, chunk = h5py.h5o.get_info(out["b"].id).addr, out["c"].id.get_chunk_info(1).byte_offset
    overwrite("x.h5", header, b"\xff" * 8)
    assert is_exact("x.h5")
    facts = hsc("info", "a.hsc")
    assert [array["name"] for array in facts["arrays"]] == ["/a", "/c"] and "/b" in facts["notices"][0]
    assert "/b" in refusal("x.h5", "--keep", "samples")
    overwrite("x.h5", chunk + 30, b"damage")
    assert "/c" in refusal("x.h5")
    assert is_exact("x.h5", "--keep", "file")


def test_a_missing_filter():
    with h5py.File("x.h5", "w") as out:
        # HDF5 sets the filter numbers from 256 to 511 aside for tests, so no library has this one.
        cube = out.create_dataset("cube", CUBE.shape, CUBE.dtype, chunks=CUBE.shape, compression=411,
                                  allow_unknown_filter=True)
        cube.id.write_direct_chunk((0, 0, 0), CUBE.tobytes())
    assert is_exact("x.h5")
    assert all(word in refusal("x.h5", "--keep", "samples") for word in ("/cube", "411"))


def test_salvage_gives_a_readable_file_and_its_sidecars():
    large = textured(8, 600, 600)
    for options in ([], ["COMPRESS=DEFLATE", "TILED=YES"]):
        create("x.tif", large, options)
        Path("x.prj").write_text("a sidecar")
        size = hsc("compress", "x.tif")["archive_bytes"]
        with bad_sector("hsc", size // 2):
            assert hsc("decompress", "x.tif.hsc", "-o", "a.tif", status=1)["error_kind"] == "read"
            assert hsc("decompress", "x.tif.hsc", "-o", "a.tif", "--salvage", status=1)["lost_tiles"]
        os.truncate("x.tif.hsc", size * 4 // 5)
        hsc("decompress", "x.tif.hsc", "-o", "b.tif", "--salvage", status=1)
        for stem in "ab":
            assert 0.5 < (read(f"{stem}.tif") == large).mean() < 1 and Path(f"{stem}.prj").read_text() == "a sidecar"


def test_salvage_is_not_fooled_by_an_archive_inside():
    create("inner.tif", textured(30, 200, 200))
    hsc("compress", "inner.tif")
    np.save("x.npy", CUBE)
    with open("x.npy", "ab") as out:
        out.write(Path("inner.tif.hsc").read_bytes())
    size = hsc("compress", "x.npy")["archive_bytes"]
    whole = Path("x.npy.hsc").read_bytes()
    for damaged in (whole[:-20], bytes(40) + whole[40:], bytes(40) + whole[40:size - 20]):
        Path("bad.hsc").write_bytes(damaged)
        hsc("decompress", "bad.hsc", "-o", "back.npy", "--salvage", status=1)
        assert (np.load("back.npy") == CUBE).all()


def test_many_hdf5_files_at_once():
    os.mkdir("in")
    for number in range(24):
        write = layouts.CHANGEABLE[("netCDF-4", "gzip HDF5", "netCDF records")[number % 3]]
        name = write(CUBE + number)
        os.rename(name, f"in/{number}{name}")
    report = hsc("batch", "in", "store", "--threads", 6, "--max-error", 2)
    assert (report["compressed"], report["failed"]) == (24, 0)
