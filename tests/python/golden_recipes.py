"""The recipes of the golden archives that hold files. Run as a program, it writes those that are missing."""
import gzip
import hashlib
import json
import os
import shutil
import tempfile
import zlib
from pathlib import Path

import h5py
import layouts
import numpy as np
from helpers import GOLDEN, files_in, hsc, restored, textured, written

FOLDER = GOLDEN / "files"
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


RECIPES = {
    "tiff_libdeflate": (layouts.ALL["cloud-optimized TIFF"], ""),
    "tiff_lzw": (layouts.ALL["LZW TIFF"], ""),
    "tiff_predictor_3": (floats, ""),
    "tiff_sidecars_parity": (layouts.ALL["TIFF with sidecars"], "--parity 5%"),
    "hdf5_zlib": (layouts.ALL["gzip HDF5"], ""),
    "hdf5_bounded": (layouts.ALL["gzip HDF5"], "--max-error 4"),
    "envi_corrections": (oddly_gzipped, ""),
    "netcdf_records": (layouts.ALL["netCDF records"], ""),
    "fits": (layouts.ALL["FITS"], ""),
    "zarr": (layouts.ALL["zlib Zarr"], ""),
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
    EXPECTED.write_text(json.dumps(dict(sorted(expected.items())), indent=1) + "\n")


if __name__ == "__main__":
    for missing in (name for name in RECIPES if not (FOLDER / f"v2_{name}.hsc").exists()):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            write(missing)
