"""Whatever a caller gives to be compressed, as a cube of channels, rows and columns with its description."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._array import Array
from ._engines import INTERLEAVES, bytes_of, channel_position
from ._labels import Labels, channel_axis_of, nodata_of
from ._metadata import OWN_DOMAIN, Record, domain, with_items
from ._native import Error

# The rows that are computed at a time take at most this much, unless one row of tiles is larger.
STRIP_BYTES = 64 << 20
# These say where an array stood in its archive, and how its file was laid out.
NOT_COPIED = ("source_channels", "is_cube", "is_mask", "is_auxiliary", "layout")


@dataclass
class Cube:
    """`samples` is in memory, or can be sliced into rows that then are. It has two dimensions if it is an image."""

    samples: Any
    raster: Record = field(default_factory=dict)
    nodata: Any = None
    # The labels that an archive has no place for.
    lost: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return (1, *self.samples.shape)[-3:]

    def as_bytes(self) -> tuple[str, NDArray[np.uint8] | Callable[[int, int], NDArray[np.uint8]]]:
        """Returns an interleave, and the bytes where they lie or else a function that copies a few rows at a time."""
        samples = self.samples
        if isinstance(samples, np.ndarray) and samples.dtype.isnative and samples.dtype.kind in "iuf":
            for position, interleave in enumerate(INTERLEAVES):
                arranged = np.moveaxis(samples.reshape(self.shape), 0, position)
                if arranged.flags.aligned and arranged.flags.c_contiguous:
                    return interleave, bytes_of(arranged)
        return "bsq", _Strips(samples, self.nodata).rows


class _Strips:
    """Gives rows of an array that is read on demand. Dask computes a chunk for any row of it, so more are kept."""

    def __init__(self, samples: Any, nodata: Any) -> None:
        self._samples = samples
        self._nodata = nodata
        self._held = range(0)
        self._strip: Any = None
        heights = (getattr(samples, "chunks", None) or [(), ()])[-2]
        self._chunk_ends = np.cumsum(heights if isinstance(heights, tuple) else ()).tolist()

    def rows(self, start: int, stop: int) -> NDArray[np.uint8]:
        if start not in self._held or stop > self._held.stop:
            self._strip = None
            self._held = range(start, self._end_of_strip(start, stop))
            self._strip = _unmasked(_computed(self._samples[..., start : self._held.stop, :]), self._nodata)
        rows = self._strip[..., start - self._held.start : stop - self._held.start, :]
        return bytes_of(np.ascontiguousarray(rows, self._samples.dtype.newbyteorder("=")))

    def _end_of_strip(self, start: int, stop: int) -> int:
        height = stop - start
        row_bytes = self._samples.size // self._samples.shape[-2] * self._samples.dtype.itemsize
        most = start + max(STRIP_BYTES // (row_bytes * height), 1) * height
        return int(min(most, next((end for end in self._chunk_ends if end >= stop), stop)))


def _computed(samples: Any) -> Any:
    return samples.compute() if hasattr(samples, "compute") else samples


def _unmasked(array: Any, nodata: Any) -> NDArray[Any]:
    if isinstance(array, np.ma.MaskedArray) and np.ma.getmaskarray(array).any():
        if nodata is None:
            raise Error("the array's mask would be lost; name a nodata value for its masked samples")
        if not (array.dtype.kind == "f" or np.array(nodata).astype(array.dtype) == nodata):
            raise Error(f"no {array.dtype} sample can hold the nodata value {nodata}")
        return np.asarray(array.filled(nodata))
    return np.asarray(array)


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Needs no import, since whoever has such a value has imported its module."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def cube_of(array: Any, channel_axis: int | None, nodata: Any) -> Cube:
    if _is_instance(array, "xarray", "Dataset"):
        raise Error(f"an archive is made of one variable; choose one of {list(array.data_vars)}")
    is_labelled = _is_instance(array, "xarray", "DataArray")
    if not (is_labelled or isinstance(array, Array) or _is_instance(array, "dask.array", "Array")):
        array = _unmasked(array, nodata)
    if array.ndim not in (2, 3):
        raise Error(f"a cube has three dimensions and an image two, and this array has {array.ndim}")
    notes = {"DIMENSIONS": "2"} if array.ndim == 2 else {}
    if array.ndim == 3 and is_labelled and channel_axis is None and (channel_axis := channel_axis_of(array)):
        notes["CHANNEL_AXIS"] = str(channel_axis)
    if array.ndim == 3 and (first := channel_position(channel_axis or 0)):
        order = [first, *(axis for axis in range(3) if axis != first)]
        array = array.transpose(*(array.dims[axis] for axis in order)) if is_labelled else np.transpose(array, order)
    if is_labelled:
        labels = Labels(array)
        samples = array.variable if array.chunks or not array.variable._in_memory else array.values
        cube = Cube(samples, labels.raster, nodata_of(array) if nodata is None else nodata, labels.lost)
    elif isinstance(array, Array):
        cube = _of_archive(array, nodata)
    else:
        cube = Cube(array, nodata=nodata)
    cube.raster = with_items(cube.raster, OWN_DOMAIN, notes)
    return cube


def _of_archive(array: Array, nodata: Any) -> Cube:
    raster = {key: value for key, value in array._raster.items() if key not in NOT_COPIED}
    attrs = {key: value for key, value in array.attrs.items() if key not in domain(raster, "")}
    if array.guarantee != "lossless":
        attrs["hsc_source_guarantee"] = array.guarantee
    has_mask = array._number == 0 and any(other.get("is_mask") for other in array._scene["rasters"])
    return Cube(array, with_items(raster, "", attrs), nodata, ["mask"] if has_mask else [])
