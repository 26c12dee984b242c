"""The recipes of the golden archives that hold files. Run as a program, it writes those that are missing."""
import gzip
import hashlib
import json
import os
import random
import shutil
import tempfile
import zlib
from contextlib import chdir
from pathlib import Path

import h5py
import layouts
import netCDF4
import numpy as np
import scipy.io
import zarr
from astropy.io import fits
from bundles import PACKERS, band_files, bundled, envi
from helpers import GOLDEN, files_in, hsc, read, restored, textured, written
from pyhdf.SD import SD

# The folder of each format version's archives.
FOLDERS = {2: GOLDEN / "files", 3: GOLDEN / "v3_files"}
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


def with_a_log(cube):
    """It takes two segments of a predicted stream, and its noise makes stored blocks."""
    envi(cube)
    dice = random.Random(1)
    lines = [f"frame {dice.randrange(1000)}: shutter {'open' * dice.randrange(80)}\n" for _ in range(40)]
    Path("log.txt").write_text("".join(dice.choices(lines, k=9000)))
    Path("noise.bin").write_bytes(dice.randbytes(9000))


def with_a_long_block(cube):
    """One Deflate block has more bytes than a segment may, so it is cut."""
    envi(cube)
    Path("log.txt").write_text("".join(f"frame {number // 9000}: shutter open\n" for number in range(250_000)))


def bundle(packer, fill=envi):
    return lambda cube: bundled(packer, fill, cube).name


def a_file_for_each_band(cube):
    return band_files(cube[:6], "b{}.tif", ["COMPRESS=DEFLATE"])[0]


def a_variable_for_each_band(cube):
    with netCDF4.Dataset("x.nc", "w") as out:
        out.createDimension("y", cube.shape[1])
        out.createDimension("x", cube.shape[2])
        for number, band in enumerate(cube[:6]):
            out.createVariable(f"rhot_{400 + 10 * number}", band.dtype, ("y", "x"), zlib=True)[:] = band
    return "x.nc"


def tiled_fits(cube):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(cube, compression_type="RICE_1")]).writeto("x.fits")
    return "x.fits"


def hdf5_samples(path):
    with h5py.File(path) as file:
        return np.asarray(file["site/radiance"])


def matlab_samples(path):
    return max((value for value in scipy.io.loadmat(path).values() if isinstance(value, np.ndarray)), key=np.size)


# A recipe has the source's writer and the options. A file that a restore compresses again has no fixed bytes, so
# its recipe also has a reader of its samples.
VERSION_2 = {
    "tiff_libdeflate": (layouts.ALL["cloud-optimized TIFF"], ""),
    "tiff_lzw": (layouts.ALL["LZW TIFF"], ""),
    "tiff_predictor_3": (floats, ""),
    "tiff_sidecars_parity": (layouts.ALL["TIFF with sidecars"], "--parity 5%"),
    "hdf5_zlib": (layouts.ALL["gzip HDF5"], ""),
    "hdf5_bounded": (layouts.ALL["gzip HDF5"], "--max-error 4", hdf5_samples),
    "envi_corrections": (oddly_gzipped, ""),
    "netcdf_records": (layouts.ALL["netCDF records"], ""),
    "fits": (layouts.ALL["FITS"], ""),
    "zarr": (layouts.ALL["zlib Zarr"], ""),
    "bytes_alone": (note, "--keep file"),
}
VERSION_3 = {
    "predicted_gzip": (bundle(PACKERS["gzip"], with_a_long_block), ""),
    "predicted_gzip_fast": (bundle(PACKERS["gzip -1"]), ""),
    "predicted_pigz": (bundle(PACKERS["pigz"], with_a_log), ""),
    # hsc does not try to replay so small a stream at this level.
    "predicted_libdeflate": (bundle(("x.tgz", 'tar c * | libdeflate-gzip -7 > "$0"')), ""),
    "predicted_7zip": (bundle(PACKERS["7-Zip"]), ""),
    "nested_bundles": (bundle(PACKERS["a zip in a tar.gz"]), "--parity 3%"),
    "stacked_files": (a_file_for_each_band, "--stack b2.tif b3.tif b4.tif b5.tif b6.tif"),
    "stacked_variables": (a_variable_for_each_band, ""),
    "hdf5_lzf": (layouts.ALL["HDF5 with LZF"], ""),
    "hdf5_float16": (layouts.hdf5(dtype=">f2"), ""),
    "hdf4_chunks": (layouts.ALL["HDF4 in deflated chunks"], ""),
    "hdf4_bounded": (layouts.ALL["HDF4, deflated"], "--max-error 4",
                     lambda path: SD(path).select("CalibratedData")[:]),
    "matlab_bounded": (layouts.ALL["compressed MATLAB"], "--max-error 4", matlab_samples),
    "dropped_tiff": (layouts.by_gdal("x.tif", options="COMPRESS=ZSTD"), "--max-error 4", read),
    "dropped_hdf5": (layouts.hdf5(chunks=(30, 20, 8), compression="szip"), "--max-error 4", hdf5_samples),
    "dropped_zarr": (layouts.zarr("ARRAY:COMPRESS=ZSTD"), "--max-error 4",
                     lambda path: zarr.open(path, mode="r")["radiance"][:]),
    "dropped_fits": (tiled_fits, "--max-error 4", fits.getdata),
}
RECIPES = {(version, name): recipe for version, recipes in {2: VERSION_2, 3: VERSION_3}.items()
           for name, recipe in recipes.items()}


def archive_of(version, name):
    return FOLDERS[version] / f"v{version}_{name}.hsc"


def listing(version):
    """Each archive's output name, and the checksums of what it must restore."""
    path = FOLDERS[version] / "sha256.json"
    return json.loads(path.read_text()) if path.exists() else {}


def restored_hashes(output, read_samples=None):
    """Restores `a.hsc` into `out`, and returns the checksums of its files, or of its samples."""
    files = restored("a.hsc", output, "out")
    if read_samples:
        files = {"samples": read_samples(f"out/{output}").tobytes()}
    return {name: hashlib.sha256(content).hexdigest() for name, content in sorted(files.items())}


def write(version, name):
    writer, options, *reader = RECIPES[version, name]
    source = written(writer, CUBE)
    with chdir("in"):
        assert hsc("compress", source, *options.split(), "-o", "../a.hsc")["byte_exact"] != bool(reader)
    assert hsc("info", "a.hsc")["format_version"] == version
    expected = listing(version) | {name: {"output": source, "files": restored_hashes(source, *reader)}}
    assert reader or files_in("out") == files_in("in")
    FOLDERS[version].mkdir(exist_ok=True)
    shutil.copy("a.hsc", archive_of(version, name))
    (FOLDERS[version] / "sha256.json").write_text(json.dumps(dict(sorted(expected.items())), indent=1) + "\n")


if __name__ == "__main__":
    for missing in (key for key in RECIPES if not archive_of(*key).exists()):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            write(*missing)
