"""The `hsc` engine of xarray."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendEntrypoint

from ._array import CACHE_BYTES, TEMPORARY_BYTES, Array
from ._axes import are_rows_x
from ._container import Container
from ._metadata import OWN_DOMAIN, domain, from_json
from ._native import Error
from ._shared import SharedArchive
from ._sources import file_name, place_of
from ._variables import lazy_variable

__all__ = ["HscBackend"]

MAGIC = b"\x89HSC\r\n\x1a\n"


class HscBackend(BackendEntrypoint):
    """A raster is one variable, `band_data`. A netCDF or HDF5 source gives all of its variables, or one `group`'s.

    It takes the options of `xarray.decode_cf`. `array` takes one array alone. That, `cache_bytes`, `temporary_bytes`,
    `threads` and `storage_options` are as for `hsc.open`.
    """

    description = "Open hsc archives of hyperspectral scenes"
    supports_groups = True
    open_dataset_parameters = (
        "filename_or_obj",
        "drop_variables",
        "mask_and_scale",
        "decode_times",
        "decode_timedelta",
        "use_cftime",
        "concat_characters",
        "decode_coords",
    )

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if isinstance(filename_or_obj, str | os.PathLike):
            return file_name(place_of(filename_or_obj, None)).endswith(".hsc")
        if isinstance(filename_or_obj, bytes | memoryview):
            return bytes(filename_or_obj[: len(MAGIC)]) == MAGIC
        if not all(hasattr(filename_or_obj, name) for name in ("read", "seek", "tell")):
            return False
        position = filename_or_obj.tell()
        filename_or_obj.seek(0)
        start = filename_or_obj.read(len(MAGIC))
        filename_or_obj.seek(position)
        return bool(start == MAGIC)

    def open_dataset(self, filename_or_obj: Any, *, group: str | None = None, **options: Any) -> xarray.Dataset:
        return _Reader(filename_or_obj, **options).dataset(group)

    def open_groups_as_dict(
        self, filename_or_obj: Any, *, group: str | None = None, **options: Any
    ) -> dict[str, xarray.Dataset]:
        """Returns a group and all that are inside it, by their paths from it."""
        reader = _Reader(filename_or_obj, **options)
        top = f"/{(group or '').strip('/')}".rstrip("/")
        inner = [path for path in reader.groups() if path.startswith(f"{top}/") and path != "/"]
        return {"/": reader.dataset(top)} | {path.removeprefix(top): reader.dataset(path) for path in inner}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> "xarray.DataTree":
        groups = self.open_groups_as_dict(filename_or_obj, **options)
        tree = xarray.DataTree.from_dict(groups)
        for node in tree.subtree:
            node.set_close(groups[node.path].close)
        return tree


class _Reader:
    """Makes the datasets of one archive."""

    def __init__(
        self,
        source: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        array: int | str | None = None,
        cache_bytes: int = CACHE_BYTES,
        temporary_bytes: int = TEMPORARY_BYTES,
        threads: int | None = None,
        storage_options: dict[str, Any] | None = None,
        **decoding: Any,
    ) -> None:
        self._archive = SharedArchive(place_of(source, storage_options), temporary_bytes)
        self._settings = (cache_bytes, "cpu", threads)
        self._dropped = [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ())
        self._decoding = decoding
        self._which = array
        self._arrays: list[Array] = []
        self._container = None
        if "group" in self._archive.scene and array is None:
            arrays = {number: self._open(number) for number in range(len(self._archive.arrays))}
            self._container = Container(self._archive.scene["group"], arrays, self._masks)

    def _open(self, which: int | str | None) -> Array:
        self._arrays.append(Array(self._archive.place, which, self._settings, self._archive))
        return self._arrays[-1]

    def _masks(self, name: str) -> bool:
        choice = self._decoding.get("mask_and_scale", True)
        return bool(choice.get(name, True) if isinstance(choice, Mapping) else choice)

    def groups(self) -> list[str]:
        return list(self._container.groups) if self._container else ["/"]

    def dataset(self, group: str | None) -> xarray.Dataset:
        if self._container:
            dataset, described = self._container.dataset(group), self._container.main
        elif (group or "").strip("/"):
            raise Error(f"the archive has no group {group!r}; only a netCDF or HDF5 source has any")
        else:
            described = self._open(self._which)
            dataset = self._raster(described)
        try:
            dataset = xarray.decode_cf(dataset.drop_vars(self._dropped, errors="ignore"), **self._decoding)
        except ValueError as error:
            raise Error(f"its CF attributes cannot be applied: {error}") from error
        if described is not None:
            dataset = _with_map(_with_spectrum(dataset, described), described, is_group=group is not None)
        dataset = dataset.drop_vars(self._dropped, errors="ignore")
        dataset.set_close(_Closer(self._archive, *self._arrays))
        return dataset

    def _raster(self, array: Array) -> xarray.Dataset:
        # GDAL repeats these in its own words, and the channels' descriptions have them as numbers.
        repeated = ("_FillValue", "missing_value", "scale_factor", "add_offset", "grid_mapping", "coordinates")
        notes = domain(array._raster, OWN_DOMAIN)
        attrs = array.attrs | from_json(notes.get("ATTRIBUTES", "{}"))
        attrs = {name: value for name, value in attrs.items() if name not in repeated}
        dims = ["band", "x", "y"] if are_rows_x(array.geo_transform) else ["band", "y", "x"]
        name = array.name.rpartition("/")[2] or "band_data"
        coords = {
            key: xarray.Variable([dims[axis] for axis in axes], values, own_attrs)
            for key, (axes, values, own_attrs) in from_json(notes.get("COORDINATES", "{}")).items()
            if key != name and (axes or key not in dims)
        }
        if self._which is None and any(raster.get("is_mask") for raster in self._archive.scene["rasters"][1:2]):
            mask = self._open(1)
            coords["mask"] = lazy_variable(mask, dims[len(mask) == 1 :], mask.shape[-2:], {}, False)
        return xarray.Dataset({name: lazy_variable(array, dims, array.shape[-2:], attrs, self._masks(name))}, coords)


class _Closer:
    """Closes a dataset's archive. A pickle of it does nothing, since the copies of the arrays are not its own."""

    def __init__(self, *open_ones: SharedArchive | Array) -> None:
        self._open_ones = open_ones

    def __call__(self) -> None:
        for own in self._open_ones:
            own.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Closer, ()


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


def _with_map(dataset: xarray.Dataset, array: Array, is_group: bool) -> xarray.Dataset:
    """Adds the pixels' centres, and the CRS and the transform as rioxarray keeps them."""
    is_on_map = {"x", "y"} <= set(dataset.dims)
    place = {"crs_wkt": array.crs, "spatial_ref": array.crs} if array.crs and (is_on_map or not is_group) else {}
    if (transform := array.geo_transform) and is_on_map:
        if are_rows_x(transform):
            transform = tuple(transform[number] for number in (0, 2, 1, 3, 5, 4))
        place["GeoTransform"] = " ".join(map(repr, transform))
        left, width, turn_x, top, turn_y, height = transform
        for dim, number, start, step in (("x", "column", left, width), ("y", "row", top, height)):
            pixels = np.arange(dataset.sizes[dim])
            # A turned scene has no coordinate for a whole row or column. Their numbers say where a part of it lay.
            name, values = (number, pixels) if turn_x or turn_y else (dim, start + step * (pixels + 0.5))
            if name not in dataset.variables:
                dataset = dataset.assign_coords({name: (dim, values)})
    if not place:
        return dataset
    dataset = dataset.assign_coords(spatial_ref=xarray.Variable((), 0, place))
    for variable in dataset.data_vars.values():
        if {"x", "y"} <= set(variable.dims):
            variable.attrs.pop("grid_mapping", None)
            variable.encoding["grid_mapping"] = "spatial_ref"
    return dataset
