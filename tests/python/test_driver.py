"""The GDAL plugin, through gdalinfo, gdal_translate and the Python bindings."""
import json
import os
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from bundles import PACKERS, band_files, bundled
from helpers import assert_same, create, cube, hsc, make_geotiffs, read
from osgeo import gdal

SCENE = cube(50, 300, 400)


@pytest.fixture(autouse=True)
def driver(monkeypatch):
    """Loads the plugin for these tests alone, so that the others see GDAL as it is installed."""
    assert "HSC_DRIVER" in os.environ, "run `make test-files`, which builds the driver and names it in HSC_DRIVER"
    monkeypatch.setenv("GDAL_DRIVER_PATH", os.path.dirname(os.environ["HSC_DRIVER"]))
    gdal.AllRegister()
    yield
    gdal.GetDriverByName("HSC").Deregister()


@pytest.fixture
def archive():
    """Writes x.tif.hsc with 27 tiles, and returns its bytes."""
    create("x.tif", SCENE)
    hsc("compress", "x.tif", "--band-group", 20)
    return Path("x.tif.hsc").read_bytes()


def tool(*command, status=0):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def test_gdal_sees_the_same_in_an_archive_as_in_its_source():
    for name in make_geotiffs():
        hsc("compress", name)
        assert_same(name, f"{name}.hsc")


@pytest.mark.parametrize("options, tiles", [((), 9), (("--band-group", 20), 27)])
def test_gdal_translate_decodes_each_tile_once(options, tiles):
    create("x.tif", SCENE)
    hsc("compress", "x.tif", *options)
    log = tool("gdal_translate", "--debug", "HSC", "x.tif.hsc", "whole.tif").stderr
    runs = [int(count) for count in re.findall(r"decoding (\d+) tiles", log)]
    # Each tile is decoded once, and without band groups several at a time.
    assert sum(runs) == tiles and (options or max(runs) > 1), runs
    assert (read("whole.tif") == SCENE).all()
    tool("gdal_translate", "-b", "40", "-b", "2", "-srcwin", "150", "90", "77", "60", "x.tif.hsc", "part.tif")
    assert (read("part.tif") == SCENE[[39, 1], 90:150, 150:227]).all()


def test_statistics_windows_and_overviews(archive):
    info = json.loads(tool("gdalinfo", "-json", "-stats", "x.tif.hsc").stdout)
    assert info["driverShortName"] == "HSC" and not os.path.exists("x.tif.hsc.aux.xml")
    assert [overview["size"] for overview in info["bands"][0]["overviews"]] == [[200, 150], [100, 75]]
    dataset = gdal.Open("x.tif.hsc")
    assert (dataset.ReadAsArray(100, 120, 64, 64) == SCENE[:, 120:184, 100:164]).all()
    assert (dataset.GetRasterBand(7).GetOverview(1).ReadAsArray() == SCENE[6, ::4, ::4]).all()


def test_an_archive_in_memory(archive):
    gdal.FileFromMemBuffer("/vsimem/x.hsc", archive)
    assert (read("/vsimem/x.hsc") == SCENE).all()


def test_each_array_is_a_subdataset():
    with netCDF4.Dataset("two.nc", "w") as root:
        axes = [root.createDimension(name, size).name for name, size in (("y", 30), ("x", 40), ("bands", 5))]
        root.createVariable("radiance", "u2", axes)[:] = SCENE[:5, :30, :40].transpose(1, 2, 0)
        root.createVariable("wavelengths", "f4", axes[2:])[:] = [400, 500, 600, 700, 800]
        root.createGroup("location").createVariable("elev", "u2", axes[:2])[:] = SCENE[9, :30, :40]
    hsc("compress", "two.nc")
    radiance, elevation = (name for name, _ in gdal.Open("two.nc.hsc").GetSubDatasets())
    assert (read(radiance) == SCENE[:5, :30, :40]).all() and (read(elevation) == SCENE[9, :30, :40]).all()
    dataset = gdal.Open(radiance)
    assert dataset.GetRasterBand(2).GetMetadataItem("wavelength") == "500"


def test_damage_is_an_error_where_it_lies_and_nowhere_else(archive):
    with open("flipped.hsc", "wb") as flipped, open("cut.hsc", "wb") as cut:
        flipped.write(archive[:-5000] + bytes([archive[-5000] ^ 1]) + archive[-4999:])
        cut.write(archive[:-100])
    assert "damaged: tile 26" in tool("gdal_translate", "flipped.hsc", "no.tif", status=1).stderr
    assert "cut.hsc: the archive is damaged" in tool("gdalinfo", "cut.hsc", status=1).stderr
    dataset = gdal.Open("flipped.hsc")
    assert (dataset.ReadAsArray(0, 0, 200, 200) == SCENE[:, :200, :200]).all()


def test_the_driver_reaches_a_bundles_cube_and_each_band_by_its_name():
    bands = SCENE[:6, :40, :50]
    hsc("compress", bundled(PACKERS["Info-ZIP"], band_files, bands), "-o", "a.hsc")
    assert (read("a.hsc") == bands).all()
    assert (read('HSC:"a.hsc":EO1H_B004_L1T.TIF') == bands[3:4]).all()


def test_an_envi_headers_other_keys_are_in_gdals_own_domain():
    create("x.img", cube(3, 9, 9), driver="ENVI").FlushCache()
    with open("x.hdr", "a") as header:
        header.write("Sun Elevation = 51.5\nsensor type = {<A & B>}\n")
    hsc("compress", "x.img")
    keys = gdal.Open("x.img.hsc").GetMetadata("ENVI")
    assert (keys["sun_elevation"], keys["sensor_type"]) == ("51.5", "{<A & B>}") and "samples" not in keys


def test_half_floats_are_read_as_float32():
    np.save("x.npy", halves := (SCENE[:9, :40, :50] / 100).astype("f2"))
    hsc("compress", "x.npy", "--spectral-axis", 1)
    assert read("x.npy.hsc").dtype == "f4" and (read("x.npy.hsc") == halves).all()


@pytest.fixture
def deep():
    """Writes deep.hsc with six tiles of four cuts, and returns its samples."""
    create("deep.tif", scene := cube(128, 256, 384))
    hsc("compress", "deep.tif", "-o", "deep.hsc")
    return scene


def test_a_few_early_bands_decode_no_later_ones(deep):
    log = tool("gdal_translate", "--debug", "HSC", "-b", "30", "-b", "10", "deep.hsc", "part.tif").stderr
    assert max(map(int, re.findall(r"channels \d+-(\d+)", log))) <= 32
    assert (read("part.tif") == deep[[29, 9]]).all()


@pytest.mark.parametrize("temporary_bytes", ["0", "5000000", "1000000000"])
def test_loops_over_bands_are_right_with_any_cache(deep, temporary_bytes, monkeypatch):
    monkeypatch.setenv("HSC_TEMPORARY_BYTES", temporary_bytes)
    monkeypatch.setenv("GDAL_CACHEMAX", "2")
    dataset = gdal.Open("deep.hsc")
    for band in (*range(0, 128, 9), 3, 127, 40):
        assert (dataset.GetRasterBand(band + 1).ReadAsArray() == deep[band]).all()
    assert [dataset.GetRasterBand(band + 1).ReadAsArray(5, 9, 1, 1) for band in range(128)] == list(deep[:, 9, 5])
    if temporary_bytes != "0":
        bands = json.loads(tool("gdalinfo", "-json", "-stats", "deep.hsc").stdout)["bands"]
        assert [band["maximum"] for band in bands] == deep.max((1, 2)).tolist()


def test_requests_over_http_are_few_and_short(deep):
    data, sent = Path("deep.hsc").read_bytes(), []

    class Ranges(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200 if self.path == "/deep.hsc" else 404)
            self.send_header("Content-Length", len(data))
            self.end_headers()

        def do_GET(self):
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            sent.append(len(part := data[first:last + 1]))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(data)}")
            self.send_header("Content-Length", len(part))
            self.end_headers()
            self.wfile.write(part)

    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"/vsicurl/http://127.0.0.1:{server.server_port}/deep.hsc"
        tool("gdal_translate", "--config", "GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR",
             "-b", "30", "-b", "10", url, "part.tif")
        server.shutdown()
    assert (read("part.tif") == deep[[29, 9]]).all()
    # Two for each tile, and the file's ends.
    assert len(sent) <= 2 * 6 + 3 and sum(sent) < 0.4 * len(data), sent
