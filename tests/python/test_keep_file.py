"""`--keep file` stores every file, and a job says what a scene needs that is not stored."""
import os
import subprocess
import tarfile
import zlib
from pathlib import Path

import h5py
import pytest
from helpers import CUBE, create, files_in, hsc, run, textured

ENVI_HEADER = "ENVI\nsamples = {2}\nlines = {1}\nbands = {0}\ndata type = 2\n"
VRT = ('<VRTDataset rasterXSize="{0}" rasterYSize="{0}"><VRTRasterBand dataType="Int16" band="1">{1}</VRTRasterBand>'
       '</VRTDataset>')


def vrt_of(name):
    return VRT.format(60, f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename></SimpleSource>')


def test_files_that_are_no_readable_scenes_are_stored():
    os.mkdir("in")
    CUBE.tofile("x.img")
    Path("x.hdr").write_text(ENVI_HEADER.format(*CUBE.shape))
    with tarfile.open("in/x.tar", "w") as bundle:
        bundle.add("x.hdr")
        bundle.add("x.img")
    with h5py.File("in/external.h5", "w") as out:
        out.create_dataset("radiance", CUBE.shape, CUBE.dtype, external=[("gone.raw", 0, CUBE.nbytes)])
    cards = dict(SIMPLE="T", BITPIX=8, NAXIS=2, NAXIS1=700, NAXIS2=0)
    header = "".join(f"{key:<8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    Path("in/no rows.fits").write_text(header.ljust(2880))
    Path("in/huge.vrt").write_text(VRT.format(1000000, ""))
    Path("in/not really.tif").write_text("some text")
    report = run("batch", "in", "store", "--keep", "file")
    assert [warning["kind"] for warning in report["warnings"]] == ["needs_other_file"]
    hsc("verify", "store", "--against", "in", "--exact")
    hsc("decompress", "store", "-o", "back")
    assert files_in("back") == files_in("in")


def test_a_huge_empty_scene_is_not_gone_through():
    Path("huge.vrt").write_text(VRT.format(1000000, ""))
    report = hsc("compress", "huge.vrt")
    assert report["byte_exact"] and report["samples"] == 0


def test_a_scene_that_is_cut_short_is_stored_and_still_fails():
    os.mkdir("in")
    Path("in/x.img").write_bytes(CUBE.tobytes()[:-100])
    Path("in/x.hdr").write_text(ENVI_HEADER.format(*CUBE.shape))
    report = run("batch", "in", "store", "--keep", "file", status=1)
    assert "cut short" in report["failures"][0]["error"]
    hsc("decompress", "store", "-o", "back")
    assert files_in("back") == files_in("in")


def test_external_storage_is_found_beside_its_file():
    os.mkdir("in")
    CUBE.tofile("in/samples.raw")
    with h5py.File("in/x.h5", "w") as out:
        out.create_dataset("radiance", CUBE.shape, CUBE.dtype, external=[("samples.raw", 0, CUBE.nbytes)])
    assert hsc("compress", "in/x.h5", "-o", "a.hsc")["samples"] == CUBE.size


@pytest.mark.parametrize("image, options, cause", [
    ("../x.tif", (), "outside the source folder"), ("x.tif", ("--exclude", "*.tif"), "left out by the patterns")])
def test_a_needed_file_that_is_not_kept_gets_a_warning(image, options, cause):
    os.mkdir("in")
    create(f"in/{image}", CUBE[:1]).FlushCache()
    Path("in/x.vrt").write_text(vrt_of(image))
    report = run("batch", "in", "store", "--keep", "file", *options)
    assert cause in report["printed"] and report["warnings"][0]["kind"] == "needs_other_file"


def test_no_library_prints_into_a_piped_archive():
    cube = textured(60, 150, 150)
    packed = subprocess.run(["gzip"], input=cube.tobytes(), capture_output=True, check=True).stdout
    Path("x.img").write_bytes(packed)
    Path("x.hdr").write_text(ENVI_HEADER.format(*cube.shape) + "file compression = 1\n")
    piped = subprocess.run([os.environ["HSC"], "compress", "x.img", "-o", "-"], capture_output=True, check=True).stdout
    hsc("compress", "x.img", "-o", "a.hsc")
    assert piped == Path("a.hsc").read_bytes()


@pytest.mark.parametrize("odd_one", [None, "level", "tail"])
def test_a_night_makes_the_archive_that_compress_does_whoever_wrote_the_chunks(odd_one):
    """A night takes one recipe for all chunks until its check says otherwise."""
    os.mkdir("in")
    with h5py.File("in/x.h5", "w") as out:
        cube = out.create_dataset("cube", data=CUBE, chunks=(2, 70, 61), compression="gzip", compression_opts=4)
        plain = (CUBE[6:8] // 64).tobytes()
        if odd_one:
            stream = zlib.compress(plain, 1) if odd_one == "level" else zlib.compress(plain, 4) + b"tail"
            cube.id.write_direct_chunk((6, 0, 0), stream)
    run("batch", "in", "store", "--keep", "file")
    hsc("compress", "in/x.h5", "-o", "alone.hsc", "--keep", "file")
    assert Path("store/x.h5.hsc").read_bytes() == Path("alone.hsc").read_bytes()
    hsc("decompress", "store/x.h5.hsc", "-o", "back.h5")
    assert Path("back.h5").read_bytes() == Path("in/x.h5").read_bytes()
