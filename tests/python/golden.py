"""The golden archives that hold files still rebuild them. With `write`, makes those that are missing."""
import gzip
import hashlib
import json
import os
import shutil
import sys
import zlib
from functools import partial
from pathlib import Path

import h5py
import layouts
import numpy as np
from exact import restored, textured, written
from helpers import files_in, hsc, run_cases

FOLDER = Path(__file__).parent.parent / "golden/files"
EXPECTED = FOLDER / "sha256.json"
CUBE = textured(24, 32, 24)


def oddly_gzipped(cube):
    """With settings that no replay tries, so that the recipe needs corrections."""
    packer = zlib.compressobj(6, zlib.DEFLATED, 31, 6)
    Path("x.img").write_bytes(packer.compress(cube.tobytes()) + packer.flush())
    assert gzip.decompress(Path("x.img").read_bytes()) == cube.tobytes()
    Path("x.hdr").write_text(layouts.envi_header(cube, "file compression = 1\n"))
    return "x.img"


def note(cube):
    Path("note.txt").write_text("no scene at all\n" * 40)
    return "note.txt"


def floats(cube):
    return layouts.by_gdal("x.tif", options="COMPRESS=DEFLATE PREDICTOR=3")(cube.astype("f4") / 8)


KNOWN = layouts.CHANGEABLE | layouts.COMPRESSED
RECIPES = {
    "tiff_libdeflate": (KNOWN["cloud-optimized TIFF"], ""),
    "tiff_lzw": (KNOWN["LZW TIFF"], ""),
    "tiff_predictor_3": (floats, ""),
    "tiff_sidecars_parity": (KNOWN["TIFF with sidecars"], "--parity 5%"),
    "hdf5_zlib": (KNOWN["gzip HDF5"], ""),
    "hdf5_bounded": (KNOWN["gzip HDF5"], "--max-error 4"),
    "envi_corrections": (oddly_gzipped, ""),
    "netcdf_records": (KNOWN["netCDF records"], ""),
    "fits": (KNOWN["FITS"], ""),
    "zarr": (KNOWN["zlib Zarr"], ""),
    "bytes_alone": (note, "--keep file"),
}


def hashes(files, is_lossy):
    """A lossy HDF5 file is compressed anew, so only its samples are fixed."""
    if is_lossy:
        with h5py.File("out/x.h5") as file:
            files = {"samples": np.asarray(file["site/radiance"]).tobytes()}
    return {name: hashlib.sha256(content).hexdigest() for name, content in sorted(files.items())}


def write(name):
    writer, options = RECIPES[name]
    source = written(writer, CUBE)
    hsc("compress", f"in/{source}", "-o", "a.hsc", *options.split())
    files = restored("a.hsc", source, "out")
    assert "error" in options or files == files_in("in")
    expected = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
    expected[name] = {"output": source, "files": hashes(files, "error" in options)}
    shutil.copy("a.hsc", FOLDER / f"v2_{name}.hsc")
    EXPECTED.write_text(json.dumps(expected, indent=1) + "\n")


def check(name):
    options = RECIPES[name][1]
    expected = json.loads(EXPECTED.read_text())[name]
    archive = bytearray((FOLDER / f"v2_{name}.hsc").read_bytes())
    if "parity" in options:
        archive[len(archive) // 3] ^= 4
    Path("a.hsc").write_bytes(archive)
    if "parity" in options:
        assert os.spawnl(os.P_WAIT, os.environ["HSC"], "hsc", "repair", "a.hsc") == 0
    assert hashes(restored("a.hsc", expected["output"], "out"), "error" in options) == expected["files"]


if sys.argv[1:] == ["write"]:
    FOLDER.mkdir(exist_ok=True)
    run_cases({name: partial(check if (FOLDER / f"v2_{name}.hsc").exists() else write, name) for name in RECIPES})
else:
    run_cases({name: partial(check, name) for name in RECIPES})
