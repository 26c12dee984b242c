"""An archive's array as an xarray variable that is read on demand."""

from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from ._array import Array


class LazySamples(BackendArray):
    """The array with its rows unfolded into the source's axes, and without a channel axis if it had none.

    CF has one fill value and one scale for a whole variable. Where the channels differ, `decodes` applies theirs.
    """

    def __init__(self, array: Array, has_channels: bool, spatial: tuple[int, ...], decodes: bool) -> None:
        self.array = array
        self.has_channels = has_channels
        self.spatial = spatial
        self.decodes = decodes
        self.shape = (len(array.bands),) * has_channels + spatial
        self.dtype = np.result_type(array.dtype, np.float32) if decodes else array.dtype

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.array.__dask_tokenize__(), self.shape, self.decodes

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        chosen = [np.arange(length)[item] for length, item in zip(self.shape, key)]
        axes = [np.atleast_1d(indices) for indices in chosen]
        zero = np.zeros(1, np.intp)
        channels = axes.pop(0) if self.has_channels else zero
        columns = axes.pop() if axes else zero
        rows = np.ravel_multi_index(np.ix_(*axes), self.spatial[:-1]).reshape(-1) if axes else zero
        samples = self.array._reader.grid(channels, rows, columns)
        if self.decodes:
            stored, samples = samples, samples.astype(self.dtype)
            bands = self.array.bands
            for plane, source, band in zip(samples, stored, (bands[channel] for channel in channels)):
                plane[:] = plane * band.scale + band.offset
                if band.nodata is not None:
                    plane[source == band.nodata] = np.nan
        return samples.reshape([len(indices) for indices in chosen if np.ndim(indices)])


def lazy_variable(
    array: Array, dims: list[str], spatial: tuple[int, ...], attrs: dict[str, Any], mask_and_scale: bool
) -> xarray.Variable:
    """`dims` has one more name than `spatial` has sizes if the first is the channels'."""
    bands = array.bands
    is_uniform = len({repr((band.nodata, band.scale, band.offset)) for band in bands}) == 1
    attrs = attrs | {"hsc_guarantee": array.guarantee}
    if not is_uniform:
        for name in ("_FillValue", "missing_value", "scale_factor", "add_offset"):
            attrs.pop(name, None)
    elif array.dtype.kind in "iuf":
        attrs = _cf_attributes(array) | attrs
    if len(units := {band.unit for band in bands}) == 1 and all(units):
        attrs.setdefault("units", bands[0].unit)
    has_channels = len(dims) > len(spatial)
    samples = LazySamples(array, has_channels, spatial, mask_and_scale and not is_uniform)
    group, height, width = array._reader.tile
    chunks = dict(zip(dims[has_channels:][::-1], [width, height] + [1] * len(spatial)))
    encoding = {"preferred_chunks": chunks | ({dims[0]: group} if has_channels else {})}
    return xarray.Variable(dims, indexing.LazilyIndexedArray(samples), attrs, encoding)


def _cf_attributes(array: Array) -> dict[str, Any]:
    band = array.bands[0]
    attrs: dict[str, Any] = {}
    if band.nodata is not None:
        with np.errstate(invalid="ignore", over="ignore"):
            fill = np.array(band.nodata).astype(array.dtype)[()]
        if array.dtype.kind == "f" or fill == band.nodata:
            attrs["_FillValue"] = fill
    if (band.scale, band.offset) != (1, 0):
        attrs |= {"scale_factor": band.scale, "add_offset": band.offset}
    return attrs
