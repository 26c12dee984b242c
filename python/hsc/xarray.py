"""The `hsc` engine of xarray."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendEntrypoint

from ._array import CACHE_BYTES, TEMPORARY_BYTES, Array
from ._container import container_variables
from ._metadata import attributes
from ._native import Error
from ._sources import open_archive, place_of
from ._variables import lazy_variable

__all__ = ["HscBackend"]


class HscBackend(BackendEntrypoint):
    """A raster is one variable, `band_data`. A netCDF or HDF5 source gives all of its variables."""

    description = "Open hsc archives of hyperspectral scenes"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "mask_and_scale", "decode_times")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        return isinstance(filename_or_obj, str | os.PathLike) and os.fspath(filename_or_obj).endswith(".hsc")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: bool = True,
        array: int | str | None = None,
        cache_bytes: int = CACHE_BYTES,
        temporary_bytes: int = TEMPORARY_BYTES,
        threads: int | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> xarray.Dataset:
        """`array` takes one array alone. It and the rest are as for `hsc.open`."""
        place = place_of(filename_or_obj, storage_options)
        archive = open_archive(place, temporary_bytes)
        scene = archive.scene()

        def opened(which: int | str | None) -> Array:
            return Array(place, which, (cache_bytes, "cpu", threads), archive, temporary_bytes)

        if "group" in scene and array is None:
            rasters = scene.get("rasters", [])
            arrays = {number: opened(number) for number in range(len(rasters))}
            main = max(arrays, key=lambda number: ("is_cube" in rasters[number], arrays[number].size), default=None)
            variables = container_variables(scene["group"], arrays, main, mask_and_scale)
            dataset = xarray.Dataset(variables, attrs=attributes(scene["group"]))
            described = None if main is None else arrays[main]
            # A stack's channels are variables of their own here, which share a map and no spectral axis.
            if described is not None and described.channel_names:
                described = described._band(0)
        else:
            described = opened(array)
            dataset = _raster(described, mask_and_scale)
            if scene["rasters"][1:2] and scene["rasters"][1].get("is_mask") and array is None:
                dataset.coords["mask"] = _mask(opened(1))
        if described is not None:
            dataset = _with_map(_with_spectrum(dataset, described), described)
        if drop_variables is not None:
            dataset = dataset.drop_vars(drop_variables, errors="ignore")
        try:
            return xarray.decode_cf(dataset, mask_and_scale=mask_and_scale, decode_times=decode_times)
        except ValueError as error:
            raise Error(f"its CF attributes cannot be applied: {error}") from error


def _raster(array: Array, mask_and_scale: bool) -> xarray.Dataset:
    # GDAL repeats these in its own words, and the channels' descriptions have them as numbers.
    decoded = ("_FillValue", "missing_value", "scale_factor", "add_offset")
    attrs = {name: value for name, value in array.attrs.items() if name not in decoded}
    variable = lazy_variable(array, ["band", "y", "x"], array.shape[-2:], attrs, mask_and_scale)
    return xarray.Dataset({array.name.rpartition("/")[2] or "band_data": variable})


def _mask(array: Array) -> xarray.Variable:
    return lazy_variable(array, ["band", "y", "x"][len(array) == 1 :], array.shape[-2:], {}, False)


def _with_spectrum(dataset: xarray.Dataset, array: Array) -> xarray.Dataset:
    if "band" not in dataset.dims:
        return dataset
    count = dataset.sizes["band"]
    coords: dict[str, Any] = {} if "band" in dataset.variables else {"band": np.arange(1, count + 1)}
    for name, nanometres in (("wavelength", array.wavelengths), ("fwhm", array.fwhm)):
        if nanometres is not None and len(nanometres) == count:
            coords[name] = ("band", nanometres, {"units": "nm"})
    if array.bad_channels:
        coords["is_good"] = ("band", ~np.isin(np.arange(count), array.bad_channels))
    if any(names := [band.name for band in array.bands]):
        coords["band_name"] = ("band", names)
    return dataset.assign_coords(coords)


def _with_map(dataset: xarray.Dataset, array: Array) -> xarray.Dataset:
    """Adds the pixels' centres, and the CRS and the transform as rioxarray keeps them."""
    place = {"crs_wkt": array.crs, "spatial_ref": array.crs} if array.crs else {}
    if (transform := array.geo_transform) and {"x", "y"} <= set(dataset.dims):
        place["GeoTransform"] = " ".join(map(repr, transform))
        left, width, turn_x, top, turn_y, height = transform
        # A turned scene has no coordinate for a whole row or column.
        for name, start, step in (("x", left, width), ("y", top, height)) if turn_x == turn_y == 0 else ():
            if name not in dataset.variables:
                dataset = dataset.assign_coords({name: start + step * (np.arange(dataset.sizes[name]) + 0.5)})
    if not place:
        return dataset
    dataset = dataset.assign_coords(spatial_ref=xarray.Variable((), 0, place))
    for variable in dataset.data_vars.values():
        if {"x", "y"} <= set(variable.dims):
            variable.encoding["grid_mapping"] = "spatial_ref"
    return dataset
