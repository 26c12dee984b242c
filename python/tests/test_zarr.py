"""The Zarr codec."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import zarr
from conftest import make_cube

import hsc
from hsc.zarr import HscCodec


def stored(store, samples, chunks, shards=None, **settings):
    layout = {"shape": samples.shape, "dtype": samples.dtype, "chunks": chunks, "shards": shards}
    array = zarr.create_array(store, serializer=HscCodec(**settings), compressors=None, **layout)
    array[...] = samples
    return array


def test_another_process_finds_the_codec_by_its_entry_point(cube, data, tmp_path):
    assert stored(tmp_path, cube, (48, 128, 128)).nbytes_stored() < 1.05 * len(data)
    script = "import sys, zarr; print(zarr.open_array(sys.argv[1])[:].sum())"
    assert int(subprocess.check_output([sys.executable, "-P", "-c", script, tmp_path])) == cube.sum()


@pytest.mark.parametrize(
    "shape, chunks, axis",
    [((600,), (250,), 0), ((20, 30), (8, 30), 0), ((10, 6, 10), (4, 4, 10), -1), ((2, 3, 10, 10), (2, 3, 7, 7), 1)],
)
def test_any_number_of_dimensions_keeps_its_bound(tmp_path, shape, chunks, axis):
    samples = make_cube(1, 20, 30, "f4").reshape(shape)
    samples.flat[5] = -9999
    stored(tmp_path, samples, chunks, max_error=np.float32(0.5), nodata=-9999, channel_axis=axis)
    back = zarr.open_array(tmp_path)[...]
    assert 0 < np.abs(back.astype("f8") - samples).max() <= 0.5 and back.flat[5] == -9999


def test_shards_and_partial_writes(cube, tmp_path):
    expected = cube[:8, :64, :64].copy()
    array = stored(tmp_path, expected, (8, 16, 16), (8, 32, 32))
    array[2, 10:40, 5] = expected[2, 10:40, 5] = 7
    assert np.array_equal(array[:], expected)


def test_wrong_types_and_foreign_chunks_are_refused(cube, tmp_path):
    with pytest.raises(hsc.Error, match="bool"):
        stored(tmp_path / "flags", cube > 0, cube.shape)
    array = stored(tmp_path / "x", cube[:2, :4, :6], (2, 4, 6))
    (tmp_path / "x/c/0/0/0").write_bytes(hsc.compress(cube[:2, :6, :4]))
    with pytest.raises(hsc.Error, match="a chunk holds"):
        array[:]


@pytest.mark.filterwarnings("ignore::hsc.WeakSignalWarning")
@pytest.mark.parametrize("max_error", [4, "5%"])
def test_the_fill_value_stays_beside_nodata(cube, max_error):
    samples = cube[:8, :64, :64]
    codec = HscCodec(max_error=max_error, nodata=50)
    zarr.create_array(store := {}, data=samples, fill_value=60, serializer=codec, compressors=None)
    back = zarr.open_array(store)[:]
    assert (back != samples).any() and all(np.array_equal(back == flag, samples == flag) for flag in (50, 60))


@pytest.mark.parametrize("shards", [None, (8, 32, 32)])
def test_only_a_write_that_compresses_samples_again_warns(cube, shards):
    samples = cube[:8, :40, :40]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        array = stored({}, samples, (8, 16, 16), shards, max_error=1)
        array[:, :16, :16] = array[:, :16, :16]
        stored({}, samples, (8, 16, 16), shards)[2, 5] = 7
    with pytest.warns(UserWarning, match="partial write"):
        array[2, 5] = 7
