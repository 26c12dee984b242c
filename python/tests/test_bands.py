"""What a few bands, and a loop over all of them, cost."""

import io
import pickle
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from conftest import make_cube

import hsc

# Six tiles of four cuts.
CUBE = make_cube(128, 256, 384)


@pytest.fixture(scope="module")
def data():
    return hsc.compress(CUBE)


class Counting(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        part = super().read(size)
        self.taken += len(part)
        return part


@pytest.mark.parametrize("cache_bytes", [0, 1 << 23, 1 << 28])
def test_early_bands_cost_little_and_a_loop_a_few_decodes(data, cache_bytes):
    file = Counting(data)
    scene = hsc.open(file, cache_bytes=cache_bytes)
    assert np.array_equal(scene[[29, 9]], CUBE[[29, 9]]) and file.taken < 0.3 * len(data)
    assert all(np.array_equal(scene[band], CUBE[band]) for band in range(128))
    assert file.taken < 3 * len(data)


def test_the_temporary_file_can_be_turned_off(data):
    scene = pickle.loads(pickle.dumps(hsc.open(Counting(data), cache_bytes=0, temporary_bytes=0)))
    assert all(np.array_equal(scene[band], CUBE[band]) for band in range(8))
    assert scene._place.taken > len(data)
    with pytest.raises(hsc.Error, match="negative"):
        hsc.open(data, temporary_bytes=-1)


def test_requests_are_merged_and_run_side_by_side(data):
    sent, running, overlaps = [], set(), []

    class Ranges(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            self.send_header("Content-Length", len(data))
            self.end_headers()

        def do_GET(self):
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            running.add(first)
            time.sleep(0.1)
            overlaps.append(len(running))
            running.discard(first)
            sent.append(len(part := data[first : last + 1]))
            self.send_response(206)
            self.send_header("Content-Length", len(part))
            self.end_headers()
            self.wfile.write(part)

    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        scene = hsc.open(f"http://127.0.0.1:{server.server_port}/x.hsc", cache_bytes=0)
        assert len(sent) == 2
        overlaps.clear()
        assert np.array_equal(scene[[29, 9]], CUBE[[29, 9]])
        assert len(sent) <= 2 + 2 * 6 and sum(sent) < 0.3 * len(data) and max(overlaps) >= 3
        sent.clear()
        assert np.array_equal(scene[...], CUBE) and len(sent) <= 6
        server.shutdown()
