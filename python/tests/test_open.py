"""`hsc.open`: indexing, what it reads, and where it can be used."""

import io
import os
import pickle
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from conftest import archived_geotiff

import hsc


class Counting(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        part = super().read(size)
        self.taken += len(part)
        return part


def random_item(random, length):
    ends = [None, *random.integers(-length - 2, length + 2, 2).tolist()]
    return [
        int(random.integers(-length, length)),
        slice(ends[random.integers(3)], ends[random.integers(3)], [None, 2, 3, -1, -4][random.integers(5)]),
        slice(None, None, 4),
        random.integers(-length, length, 3).tolist(),
        random.integers(length, size=(2, 1)),
        np.arange(length) % (length // 3) == 1,
    ][random.integers(6)]


@pytest.mark.parametrize("cache_bytes", [0, 1 << 28])
def test_indexing_is_numpys(cube, cache_bytes):
    scene = hsc.open(hsc.compress(cube, band_group=20, effort="fast"), cache_bytes=cache_bytes)
    random = np.random.default_rng(2)
    keys = [(), ..., True, (0, False), [], cube > 130, (0, cube[0] < 12)]
    keys += [(cube[:, :, 0] > 70, 3), np.s_[[1], 2, ..., [3]]]
    keys += [np.s_[:, ::4, ::4], np.s_[3, 5::2, 7::2], np.s_[:, ::256, ::256], np.s_[1, 2, 3]]
    for _ in range(150 if cache_bytes else 15):
        items = [random_item(random, length) for length in cube.shape][: random.integers(1, 4)]
        items.insert(random.integers(len(items) + 1), [None, ...][random.integers(2)])
        keys.append(tuple(items))
    for key in keys:
        try:
            expected = cube[key]
        except IndexError:
            with pytest.raises(IndexError):
                scene[key]
            continue
        got = scene[key]
        assert type(got) is type(expected) and got.shape == expected.shape and np.array_equal(got, expected), key


def test_it_reads_only_its_tiles_and_keeps_them(cube, data):
    file = Counting(data)
    scene = hsc.open(file)
    assert file.taken < len(data) / 100
    corners = np.s_[:, [0, -1], [0, -1]]
    assert np.array_equal(scene[corners], cube[corners]) and file.taken < len(data) / 4
    taken = file.taken
    scene[3, :10, :10][:] = 0
    assert np.array_equal(scene[:, :99, :99], cube[:, :99, :99]) and file.taken == taken
    assert np.array_equal(scene[:, ::4, ::4], cube[:, ::4, ::4]) and file.taken - taken < len(data) / 8


def test_a_window_over_http_fetches_little(cube, data):
    sent = []

    class Ranges(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            self.send_header("Content-Length", len(data))
            self.end_headers()

        def do_GET(self):
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            part = data[first : last + 1]
            sent.append(len(part))
            self.send_response(206)
            self.send_header("Content-Length", len(part))
            self.end_headers()
            self.wfile.write(part)

    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        scene = pickle.loads(pickle.dumps(hsc.open(f"http://127.0.0.1:{server.server_port}/x.hsc")))
        window = scene[:, 140:200, 140:200]
        server.shutdown()
    assert np.array_equal(window, cube[:, 140:200, 140:200])
    assert len(data) / 10 < sum(sent) < len(data) / 5 and len(sent) < 30


@pytest.mark.filterwarnings("ignore:.*fork")
def test_every_source_pickles_and_survives_threads_and_a_fork(cube, data, tmp_path, monkeypatch):
    (tmp_path / "x.hsc").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    with open("x.hsc", "rb") as file:
        for source in ("x.hsc", tmp_path / "x.hsc", data, memoryview(data), io.BytesIO(data), file):
            scene = hsc.open(source, cache_bytes=0)
            assert np.array_equal(pickle.loads(pickle.dumps(scene))[2, :9], cube[2, :9])
            with ThreadPoolExecutor(3) as pool:
                rows = pool.map(scene.__getitem__, [np.s_[:, row] for row in (0, 150, 299)])
                if (child := os.fork()) == 0:
                    os._exit(int(not np.array_equal(scene[4, 200:], cube[4, 200:])))
                assert np.array_equal(np.stack(list(rows), 1), cube[:, [0, 150, 299]])
            assert os.waitpid(child, 0)[1] == 0


def test_a_failing_file_is_an_error(data):
    file = io.BytesIO(data)
    scene = hsc.open(file)
    file.close()
    with pytest.raises(hsc.Error, match="closed file"):
        scene[0]


def test_the_metadata_of_a_geotiff(cube, tmp_path):
    scene = hsc.open(archived_geotiff(tmp_path / "x.tif", cube[:3]))
    assert (scene.nodata, scene.bands[2].scale, scene.guarantee) == (41, 1e-4, "lossless")
    assert scene.wavelengths.tolist() == [400, 410, 420] and "UTM zone 11N" in scene.crs
    assert scene.geo_transform == (400_000, 30, 0, 4_100_000, 0, -30)


def test_every_golden_archive_opens():
    for path in sorted((Path(__file__).parents[2] / "tests/golden/v1").glob("*.hsc")):
        first = hsc.open(path, 0)
        for number in range(len(first.arrays)):
            array = hsc.open(path, number)
            assert array[...].tobytes() == hsc.decompress(path, number).tobytes() and array.size
