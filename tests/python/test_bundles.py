"""zip, tar and gzip files of scenes, as their own tools write them."""
import gzip
import io
import os
import shutil
import struct
import tarfile
import zipfile
from pathlib import Path

import layouts
import numpy as np
import pytest
from bundles import PACKERS, band_files, bundled, envi
from helpers import CUBE, converted, files_in, hsc, round_trip, size_as_plain, textured
from osgeo import gdal

LARGE = textured(40, 130, 150)


def comes_back(path, *options):
    report, back = round_trip(path, *options)
    assert report["byte_exact"] and Path(back).read_bytes() == Path(path).read_bytes()
    return report


@pytest.mark.parametrize("packer", PACKERS)
def test_a_bundle_costs_about_what_its_cube_does(packer):
    report = comes_back(bundled(PACKERS[packer], envi, LARGE))
    assert report["archive_bytes"] < size_as_plain(LARGE) * (1.1 if packer == "7-Zip" else 1.03)
    assert (converted() == LARGE).all()
    assert gdal.Open("converted.tif").GetRasterBand(2).GetMetadataItem("wavelength") == "410"
    assert (converted("--window", "5,6,20,10", "--channels", 3) == LARGE[2:3, 6:16, 5:25]).all()


@pytest.mark.parametrize("layout", layouts.ALL)
def test_a_scene_gets_inside_what_it_gets_outside(layout):
    Path("loose").mkdir()
    os.chdir("loose")
    loose = hsc("compress", layouts.ALL[layout](CUBE), "-o", "../a.hsc", "--keep", "file")
    os.chdir("..")
    report = comes_back(bundled(PACKERS["Info-ZIP"], layouts.ALL[layout], CUBE))
    assert report["archive_bytes"] < loose["archive_bytes"] * 1.1 + 6000, report["notices"]
    assert (converted() == CUBE).all()
    assert not any("stays as it is stored" in notice for notice in report["notices"])


def test_several_scenes_are_listed_and_found_by_name():
    def write(cube):
        envi(cube)
        np.save("other.npy", cube[:9] + 1)
        band_files(cube[:6] + 2)

    comes_back(bundled(PACKERS["a zip in a tar.gz"], write, CUBE))
    assert "inner.zip/README.txt" in [file["name"] for file in hsc("info", "a.hsc")["contents"]]
    assert "--subdataset" in hsc("decompress", "a.hsc", "-o", "y.tif", status=1)["error"]
    assert (converted("--subdataset", "rdn.img") == CUBE).all()
    assert (converted("--subdataset", "other.npy") == CUBE[:9] + 1).all()
    assert (converted("--subdataset", "EO1H_B*_L1T.TIF") == CUBE[:6] + 2).all()
    assert (converted("--subdataset", "EO1H_B003_L1T.TIF") == CUBE[2] + 2).all()


def test_a_bound_is_not_applied_and_says_why():
    path = bundled(PACKERS["gzip"], envi, CUBE)
    assert any("unpack" in notice for notice in comes_back(path, "--max-error", 5)["notices"])
    Path("source").mkdir()
    shutil.move(path, "source")
    hsc("batch", "source", "store", "--max-error", 5)
    hsc("verify", "store", "--against", "source", "--exact")
    assert (Path("store") / f"{path}.hsc").stat().st_size < 1.1 * size_as_plain(CUBE) + 2000


def nested(data, depth):
    return data if depth == 0 else nested(gzip.compress(data, 1), depth - 1)


def with_overlapping_entries(_):
    """Its central directory lists the one stream of zeros many times."""
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        bundle.writestr("0000", bytes(10 << 20))
    data = out.getvalue()
    start, end = data.index(b"PK\1\2"), data.index(b"PK\5\6")
    entries = b"".join(data[start:end - 4] + b"%04d" % number for number in range(999))
    return data[:start] + entries + struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, 999, 999, len(entries), start, 0)


HARMS = {
    "cut short": lambda data: data[:len(data) // 2],
    "a wrong checksum": lambda data: data[:-8] + bytes(4) + data[-4:],
    "a flipped bit": lambda data: data[:9000] + bytes([data[9000] ^ 4]) + data[9001:],
    "too deep": lambda data: nested(data, 8),
    "too large": lambda _: nested(bytes(300 << 20), 2),
    "overlapping entries": with_overlapping_entries,
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_bundle_that_cannot_be_unpacked_is_stored_as_bytes(harm):
    path = bundled(PACKERS["gzip"], envi, CUBE)
    path.write_bytes(HARMS[harm](path.read_bytes()))
    report = comes_back(path)
    assert any("cannot be unpacked" in notice or "stays as it is" in notice for notice in report["notices"])
    assert report["archive_bytes"] < 1.02 * path.stat().st_size + 1024


def test_an_encrypted_zip_is_stored_as_bytes():
    report = comes_back(bundled(("x.zip", 'zip -qr -P word "$0" *'), envi, CUBE))
    assert any("encrypted" in notice for notice in report["notices"])


def test_no_name_in_a_bundle_becomes_a_path():
    np.save(samples := io.BytesIO(), CUBE)
    Path("secret.bin").write_bytes(CUBE.tobytes())
    vrt = f"""<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Byte" subClass="VRTRawRasterBand">
        <SourceFilename>{Path("secret.bin").resolve()}</SourceFilename></VRTRasterBand></VRTDataset>"""
    with tarfile.open("x.tar", "w") as bundle:
        members = {"../escaped.npy": samples.getvalue(), f"{Path.cwd()}/absolute": b"1", "a.vrt": vrt.encode()}
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            bundle.addfile(entry, io.BytesIO(data))
    comes_back("x.tar")
    assert [array["name"] for array in hsc("info", "a.hsc")["arrays"]] == ["escaped.npy:/array"]
    assert sorted(files_in(".")) == ["a.hsc", "back/x.tar", "secret.bin", "x.tar"]
    assert not Path("../escaped.npy").exists()
