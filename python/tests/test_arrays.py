"""`compress` and `decompress`."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from conftest import make_cube, program

import hsc


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">i2", "u4", "i4", ">u8", "i8", "f4", ">f4", "f8"])
def test_every_type_and_byte_order_comes_back(dtype):
    cube = make_cube(5, 20, 30, dtype)
    back = hsc.decompress(hsc.compress(cube))
    assert back.dtype.name == cube.dtype.name and np.array_equal(back, cube)


def test_the_layout_in_memory_changes_no_byte(cube, data):
    unaligned = np.frombuffer(b"x" + cube.tobytes(), "u2", offset=1).reshape(cube.shape)
    backwards = cube[::-1, :, ::-1].copy()[::-1, :, ::-1]
    for same in (np.asfortranarray(cube), cube.repeat(2, 2)[..., ::2], backwards, unaligned, cube.astype(">u2")):
        assert hsc.compress(same) == data
    for axis in (1, -1):
        moved = np.ascontiguousarray(np.moveaxis(cube, 0, axis))
        assert hsc.compress(moved, channel_axis=axis) == data
        assert np.array_equal(hsc.decompress(data, channel_axis=axis), moved)


def test_an_image_stays_an_image(cube):
    image = hsc.open(hsc.compress(cube[0]))
    assert image.shape == cube[0].shape and np.array_equal(image[[1, 200], [3, 4]], cube[0][[1, 200], [3, 4]])
    assert np.array_equal(np.asarray(image), cube[0]) and np.array_equal(image[5:9, 7], cube[0, 5:9, 7])


def test_each_fidelity_keeps_its_promise():
    cube = make_cube(20, 70, 80, "f4")

    def errors(**fidelity):
        return np.abs(hsc.decompress(hsc.compress(cube, **fidelity)).astype("f8") - cube)

    assert 0 < errors(max_error=0.25).max() <= 0.25 and 0 < errors(max_error=0.25, method="dct").max() <= 0.25
    by_noise = hsc.open(hsc.compress(cube, max_error="0.5sigma"))
    assert (np.abs(by_noise[:].astype("f8") - cube).max((1, 2)) <= by_noise.max_errors).all()
    assert 0.5 < by_noise.max_errors.mean() < 1.2
    assert 40 <= 20 * np.log10(np.ptp(cube) / np.sqrt((errors(psnr=40) ** 2).mean())) < 40.3
    assert 8 * len(hsc.compress(cube, bpp=1)) <= cube.size
    assert errors(step=1).mean() < errors(step=4).mean()


def test_nodata_masks_and_wavelengths():
    cube = make_cube(3, 20, 30, "i8")
    fill = 2**62 + 1
    masked = np.ma.masked_greater(cube, 90)
    scene = hsc.open(hsc.compress(masked, nodata=fill, max_error=3, wavelengths=[400, 500, 600]))
    assert scene.nodata == fill and np.array_equal(scene[:] == fill, masked.mask)
    assert scene.wavelengths.tolist() == [400, 500, 600]
    with pytest.raises(hsc.Error, match="mask would be lost"):
        hsc.compress(masked)


def test_the_gpu_and_the_program_agree(cube, tmp_path):
    small = cube[:, :60, :70]
    data = hsc.compress(small, max_error=1, device="cpu", threads=1)
    assert hsc.compress(small, max_error=1, device="gpu:0") == data
    (tmp_path / "x.hsc").write_bytes(data)
    program("decompress", tmp_path / "x.hsc", "-o", tmp_path / "x.img")
    assert (tmp_path / "x.img").read_bytes() == hsc.decompress(data, device="gpu").tobytes()


@pytest.mark.parametrize(
    "array, options, words",
    [
        (np.zeros(5), {}, "has 1"),
        (np.zeros((0, 2, 2)), {}, "no samples"),
        (np.zeros((2, 2), "f2"), {}, "float16"),
        (np.zeros((2, 2), object), {}, "object"),
        (np.zeros((2, 2)), {"max_error": -1}, "not a usable"),
        (np.zeros((2, 2)), {"max_error": "much"}, "a number"),
        (np.zeros((2, 2)), {"max_error": 1, "psnr": 40}, "exclude"),
        (np.zeros((2, 2, 2)), {"wavelengths": [1]}, "do not fit"),
        (np.zeros((2, 2, 2)), {"channel_axis": 3}, "no axis"),
        (np.zeros((2, 2)), {"effort": "most"}, "default, fast, max"),
        (np.zeros((2, 2)), {"device": "gpu:99"}, "'99'"),
        (np.zeros((2, 2)), {"threads": -1}, "at least 1"),
    ],
)
def test_a_bad_request_says_why(array, options, words):
    with pytest.raises(hsc.Error, match=words):
        hsc.compress(array, **options)


def test_damage_and_absence_are_errors(data, tmp_path):
    flipped = bytearray(data)
    flipped[len(data) // 2] ^= 1
    cases = (flipped, "damaged"), (data[:-9], "damaged"), (tmp_path / "none.hsc", "none.hsc"), (3, "int")
    for source, words in cases:
        with pytest.raises(hsc.Error, match=words):
            hsc.decompress(source)


def test_other_threads_run_meanwhile(cube):
    # With no forced switches, the main thread runs again only once the worker lets go of the GIL.
    interval, done = sys.getswitchinterval(), []
    sys.setswitchinterval(1000)
    try:
        worker = threading.Thread(target=lambda: done.append(hsc.compress(cube, effort="max", device="cpu")))
        hsc.compress(cube[:1, :1, :1], device="cpu")
        worker.start()
        was_working = not done
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert was_working and done


def test_ctrl_c_stops_a_job_that_would_take_hours():
    script = """
import hsc, numpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
endless = numpy.broadcast_to(numpy.arange(500, dtype="u2"), (100, 10**7, 500))
print(flush=True)
hsc.compress(endless)
"""
    with subprocess.Popen([sys.executable, "-P", "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            job.wait(0.5)
        job.send_signal(signal.SIGINT)
        try:
            assert b"_native.compress" in job.communicate(timeout=60)[1] and job.returncode == -signal.SIGINT
        finally:
            job.kill()
