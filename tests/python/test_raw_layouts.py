"""Raw files with other bytes among their samples. The samples are read rightly, and a bound moves nothing else."""
from pathlib import Path

import numpy as np
import pytest
from helpers import CUBE, converted, hsc, round_trip, within

ORDERS = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
BANDS, LINES, SAMPLES = CUBE.shape


def framed(planes, minor=(0, 0), major=(0, 0), start=b"", end=0):
    """Returns a file's bytes, with counters around each row and plane, and which of them are samples."""
    def around(rows, before, after):
        return np.pad(rows.astype("i2"), [(0, 0), (before, after)], constant_values=-1)

    rows = around(np.ascontiguousarray(planes).view("u1").reshape(-1, planes.shape[2] * planes.itemsize), *minor)
    flat = np.pad(around(rows.reshape(len(planes), -1), *major).ravel(), (len(start), end), constant_values=-1)
    data = np.where(flat < 0, np.arange(len(flat)) % 251, flat).astype("u1")
    data[:len(start)] = list(start)
    return data, flat >= 0


def check(name, planes, framing, data_name=None, cube=CUBE):
    data, is_sample = framing
    data.tofile(data_name or name)
    assert round_trip(name)[0]["byte_exact"] and within(0, cube, converted())
    round_trip(name, "--max-error", 2)
    restored = np.fromfile(Path("back", data_name or name), "u1")
    samples = restored[is_sample].view(planes.dtype).reshape(planes.shape)
    assert (restored == data)[~is_sample].all() and within(2, planes, samples) and (samples != planes).any()


def envi_header(interleave, *more):
    Path("x.hdr").write_text("\n".join([
        "ENVI", f"samples = {SAMPLES}", f"lines = {LINES}", f"bands = {BANDS}", "data type = 2", "byte order = 0",
        f"interleave = {interleave}", *more, ""]))


@pytest.mark.parametrize("interleave", ORDERS)
@pytest.mark.parametrize("minor, major", [((0, 4), (0, 0)), ((0, 0), (6, 10)), ((3, 1), (5, 2))])
def test_envi_frames(interleave, minor, major):
    planes = CUBE.transpose(ORDERS[interleave])
    envi_header(interleave, "minor frame offsets = {%d, %d}" % minor, "major frame offsets = {%d, %d}" % major)
    check("x.img", planes, framed(planes, minor, major))
    hsc("decompress", "a.hsc", "-o", "part.img", "--channels", "1-3")
    assert "frame" not in Path("part.hdr").read_text()


def test_a_header_that_does_not_account_for_its_file_gives_no_bound():
    envi_header("bil")
    framed(CUBE.transpose(1, 0, 2), minor=(0, 4))[0].tofile("x.img")
    report, back = round_trip("x.img", "--max-error", 2)
    assert Path(back).read_bytes() == Path("x.img").read_bytes() and "does not account" in str(report["notices"])


def test_an_envi_file_with_a_reader_of_its_own_is_only_bytes():
    envi_header("bsq", "read procedures = {mine, mine}")
    CUBE.tofile("x.img")
    report, back = round_trip("x.img", "--max-error", 2)
    assert report["byte_exact"] and report["samples"] == 0 and Path("back/x.hdr").exists()


def esri_header(*lines, encoding="ascii"):
    Path("x.hdr").write_text("\r\n".join([
        *lines, f"NROWS {LINES}", f"NCOLS {SAMPLES}", f"NBANDS {BANDS}", "NBITS 16", "PIXELTYPE SIGNEDINT", ""]),
        encoding)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_esri_header_with_a_byte_order_mark(encoding):
    planes = CUBE.transpose(1, 2, 0)
    esri_header("LAYOUT BIP", "BYTEORDER I", "ULXMAP 115", "ULYMAP 985", "XDIM 30", "YDIM 30", encoding=encoding)
    check("x.bip", planes, framed(planes))
    assert hsc("info", "a.hsc")["arrays"][0]["geo_transform"] == [100, 30, 0, 1000, 0, -30]


@pytest.mark.parametrize("layout, keys, minor, major", [
    ("bil", [f"BANDROWBYTES {2 * SAMPLES + 2}", f"TOTALROWBYTES {BANDS * (2 * SAMPLES + 2) + 8}"], 2, 8),
    ("bip", [f"TOTALROWBYTES {BANDS * 2 * SAMPLES + 6}"], 0, 6), ("bsq", ["BANDGAPBYTES 100"], 0, 100)])
def test_esri_padding(layout, keys, minor, major):
    planes = CUBE.transpose(ORDERS[layout]).astype(">i2")
    esri_header(f"LAYOUT {layout}", "BYTEORDER M", "SKIPBYTES 3", *keys)
    check(f"x.{layout}", planes, framed(planes, (0, minor), (0, major), start=b"abc"))


@pytest.mark.parametrize("order", "<>")
def test_an_esri_header_with_no_byte_order(order):
    planes = CUBE.transpose(1, 0, 2).astype(f"{order}i2")
    esri_header("LAYOUT BIL")
    check("x.bil", planes, framed(planes))


def label(*lines):
    lines = ["PDS_VERSION_ID = PDS3", "/* A comment = (with a bracket */", "RECORD_TYPE = FIXED_LENGTH",
             "RECORD_BYTES = 512", 'NOTE = "Two lines', 'END"', *lines, "END", ""]
    return "\r\n".join(lines).encode().ljust(2048)


@pytest.mark.parametrize("axes", ["SAMPLE,LINE,BAND", "SAMPLE,BAND,LINE", "BAND,SAMPLE,LINE", "LINE,SAMPLE,BAND"])
@pytest.mark.parametrize("suffix", [(1, 0, 0), (0, 2, 0), (0, 0, 1), (1, 2, 3)])
def test_a_qube_with_suffix_planes(axes, suffix):
    cube = CUBE.copy()
    cube[:, 5, :9] = 1234
    planes = cube.transpose([["BAND", "LINE", "SAMPLE"].index(axis) for axis in axes.split(",")[::-1]]).astype(">i2")
    core = planes.shape[::-1]
    start = label("^QUBE = 5", "OBJECT = QUBE", "AXES = 3", f"AXIS_NAME = ({axes})", f"CORE_ITEMS = {core}",
                  "CORE_ITEM_BYTES = 2", "CORE_ITEM_TYPE = SUN_INTEGER", f"SUFFIX_ITEMS = {suffix}", "SUFFIX_BYTES = 4",
                  "CORE_HIGH_INSTR_SATURATION = 16#04D2#", "END_OBJECT = QUBE")
    run = 4 * (core[0] + suffix[0])
    framing = framed(planes, (0, 4 * suffix[0]), (0, suffix[1] * run), start, suffix[2] * run * (core[1] + suffix[1]))
    check("x.qub", planes, framing, cube=cube)
    assert ((converted() == 1234) == (cube == 1234)).all()


@pytest.mark.parametrize("storage, interleave, frames", [
    ("BAND_SEQUENTIAL", "bsq", "minor"), ("LINE_INTERLEAVED", "bil", "minor"), ("LINE_INTERLEAVED", "bil", "major"),
    ("SAMPLE_INTERLEAVED", "bip", "major")])
@pytest.mark.parametrize("named", ["x.lbl", "x.img"])
def test_a_pds_image_with_bytes_around_its_lines(storage, interleave, frames, named):
    planes = CUBE.transpose(ORDERS[interleave])
    Path("x.lbl").write_bytes(label(
        '^IMAGE = ("X.IMG", 4 <BYTES>)', "OBJECT = IMAGE", f"LINES = {LINES}", f"LINE_SAMPLES = {SAMPLES}",
        f"BANDS = {BANDS}", "SAMPLE_BITS = 16", "SAMPLE_TYPE = LSB_INTEGER", f"BAND_STORAGE_TYPE = {storage}",
        "LINE_PREFIX_BYTES = 6", "LINE_SUFFIX_BYTES = 2", "END_OBJECT = IMAGE"))
    check(named, planes, framed(planes, start=b"abc", **{frames: (6, 2)}), "x.img")


def test_a_pds_image_in_an_order_that_gdal_does_not_know():
    planes = CUBE.transpose(1, 2, 0)
    start = label("^IMAGE = 5", "OBJECT = IMAGE", f"LINES = {LINES}", f"LINE_SAMPLES = {SAMPLES}", f"BANDS = {BANDS}",
                  "SAMPLE_BITS = 16", "SAMPLE_TYPE = LSB_INTEGER", "BAND_STORAGE_TYPE = SAMPLE_INTERLEAVED",
                  "END_OBJECT = IMAGE")
    check("x.img", planes, framed(planes, start=start))
