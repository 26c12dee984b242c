"""The threads and the GPU, which all calls with the same settings share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._native import Engine, Error

# By where the channels are among the axes.
INTERLEAVES = ("bsq", "bil", "bip")


@cache
def engine_for(device: str, threads: int | None, calls_back: bool = False) -> Engine:
    """A job that `calls_back` for its samples may wait for a read of another archive, so it has threads of its own."""
    if threads is not None and threads < 1:
        raise Error("the number of threads must be at least 1")
    return Engine(device, threads)


@contextmanager
def running_on(device: str, threads: int | None, calls_back: bool = False) -> Iterator[Engine]:
    """Warns if the CPU has to take over meanwhile."""
    engine = engine_for(device, threads, calls_back)
    earlier = engine.gpu_failure
    yield engine
    if engine.gpu_failure != earlier:
        warnings.warn(f"the GPU failed, so the CPU did the work: {engine.gpu_failure}", RuntimeWarning, stacklevel=4)


def bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Of a contiguous array, without a copy."""
    return array.reshape(-1).view(np.uint8)


def channel_position(channel_axis: int) -> int:
    if not -3 <= channel_axis < 3:
        raise Error(f"a cube has no axis {channel_axis}")
    return channel_axis % 3
