"""Relative bounds, the notice of weak signals and the error against the noise, in the program."""
from pathlib import Path

import numpy as np
import pytest
from helpers import create, hsc, read, round_trip, textured


def noisy(noise):
    """A scene of floats with this much noise in each channel."""
    random = np.random.default_rng(2)
    spectra = 900 + 600 * np.sin(np.arange(len(noise))[:, None] / 9 + np.arange(3) * 2)
    scene = np.einsum("cm,myx->cyx", spectra, random.uniform(0, 1, (3, 90, 80)))
    return (scene + random.normal(0, 1, scene.shape) * np.array(noise)[:, None, None]).astype("f4")


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_relative_bound_holds_and_verify_checks_it(dtype):
    cube = (textured().astype("f8") - 700).astype(dtype)
    cube[:, :3] = -9999
    create("x.tif", cube).FlushCache()
    _, back = round_trip("x.tif", "--max-error", "0.5%")
    errors = abs(read(str(back)).astype("f8") - cube)
    assert errors.any() and (errors <= abs(cube.astype("f8")) * 0.5 / 100).all() and not errors[:, :3].any()
    array = hsc("info", "a.hsc")["arrays"][0]
    assert (array["guarantee"], array["lossless"], array["max_errors"][0]) == ("maximum error 0.5%", False, None)
    assert 0.004 < hsc("compare", "x.tif", "a.hsc")["max_relative_error"] <= 0.005

    # This change is far less than the largest error, but more than its own share.
    cube.flat[abs(cube).argmin()] += 1
    create("x.tif", cube).FlushCache()
    assert "its bound is 0.5%" in hsc("verify", "a.hsc", "--against", "x.tif", status=1)["archives"][0]["error"]


@pytest.mark.parametrize("options, warns", [(["--max-error", 2], False), (["--max-error", 8], True),
                                            (["--psnr", 60], True), (["--max-error", "1sigma"], False)])
def test_compress_batch_and_info_tell_of_weak_signals(options, warns):
    Path("in").mkdir()
    create("in/x.tif", noisy([10] * 22 + [2] * 8)).FlushCache()
    said = hsc("compress", "in/x.tif", "-o", "a.hsc", *options)["notices"]
    assert any("weak signals" in notice and "1sigma" in notice for notice in said) == warns
    assert hsc("info", "a.hsc")["notices"] == said
    hsc("batch", "in", "out", *options)
    assert any("weak signals" in path.read_text() for path in Path("out").glob("*.jsonl")) == warns


def test_compare_sets_the_error_against_the_noise():
    noise = np.linspace(2, 6, 30)
    cube = noisy(noise)
    create("x.tif", cube).FlushCache()
    create("y.tif", cube + np.random.default_rng(3).normal(0, 2, cube.shape).astype("f4")).FlushCache()
    answer = hsc("compare", "x.tif", "y.tif", "--report", "page.html")
    # A channel at either end is predicted from one side only, so its estimate is rougher.
    tolerance = np.array([0.25] * 2 + [0.1] * 26 + [0.25] * 2)
    assert (abs([channel["noise"] for channel in answer["channels"]] / noise - 1) < tolerance).all()
    assert (abs([channel["error_over_noise"] for channel in answer["channels"]] * noise / 2 - 1) < tolerance).all()
    assert answer["error_over_noise"] == pytest.approx(0.5, rel=0.1)
    assert "RMSE over the noise" in Path("page.html").read_text()

    create("flat.tif", np.ones((3, 9, 9), "u1")).FlushCache()
    assert hsc("compare", "flat.tif", "flat.tif")["error_over_noise"] is None
