"""The labels of a DataArray, as the description of an archive's array."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import direction_of
from ._metadata import OWN_DOMAIN, Record, to_json, with_items

if TYPE_CHECKING:
    from xarray import DataArray

CHANNEL_NAMES = ("band", "bands", "channel", "channels", "wavelength", "wavelengths")
NANOMETRES_IN = {
    **dict.fromkeys(("", "nm", "nanometer", "nanometre"), 1.0),
    **dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1e3),
    **dict.fromkeys(("m", "meter", "metre"), 1e9),
}
# The description of the channels or of the map stands for these attributes.
DESCRIBED = ("_FillValue", "scale_factor", "add_offset", "grid_mapping", "hsc_guarantee")


def channel_axis_of(array: "DataArray") -> int:
    """Finds the channels of a cube by their name or their wavelengths, or as the one axis that is not the map's."""
    dims = [str(dim) for dim in array.dims]
    along_wavelengths = [dim for name in CHANNEL_NAMES if name in array.coords for dim in array.coords[name].dims]
    for found in ([dim for dim in dims if dim in CHANNEL_NAMES or dim in along_wavelengths], _off_the_map(array)):
        if len(found) == 1:
            return dims.index(found[0])
    return 0


def _off_the_map(array: "DataArray") -> list[str]:
    return [str(dim) for dim in array.dims if not direction_of(str(dim), array[dim].attrs)]


def nodata_of(array: "DataArray") -> Any:
    """Where xarray has applied a fill value, NaN has taken its place."""
    for name in ("_FillValue", "missing_value", "nodata"):
        if (value := np.asarray(array.attrs.get(name))).size == 1 and value.dtype.kind in "iuf":
            return value
    was_masked = array.encoding.get("_FillValue") is not None or array.encoding.get("missing_value") is not None
    return np.nan if was_masked and array.dtype.kind == "f" else None


class Labels:
    """Reads a DataArray whose dimensions are the channels, if it has any, then the rows and the columns."""

    def __init__(self, array: "DataArray") -> None:
        self._array = array
        self._channel_dims = array.dims[:-2]
        # Each coordinate leaves this once the description has it.
        self._left = {str(name): coordinate for name, coordinate in array.coords.items()}
        raster: Record = self._spectrum() | self._bands() | self._map()
        if array.name not in (None, "band_data"):
            raster["name"] = str(array.name).encode()
        self.raster = self._with_the_rest(raster)
        self.lost = list(self._left)

    def _along_channels(self, *names: str) -> str | None:
        present = (name for name in names if name in self._left)
        return next((name for name in present if self._left[name].dims == self._channel_dims), None)

    def _nanometres(self, *names: str) -> list[float]:
        if (name := self._along_channels(*names)) is None or self._left[name].dtype.kind not in "iuf":
            return []
        unit = str(self._left[name].attrs.get("units", "")).strip().lower().removesuffix("s")
        if unit not in NANOMETRES_IN:
            return []
        return [float(value) * NANOMETRES_IN[unit] for value in self._left.pop(name).values.flat]

    def _spectrum(self) -> Record:
        raster: Record = {"wavelengths": self._nanometres("wavelength", "wavelengths")}
        raster["fwhm"] = self._nanometres("fwhm")
        if name := self._along_channels("is_good"):
            raster["bad_channels"] = np.flatnonzero(self._left.pop(name).values == 0).tolist()
        if self._along_channels("band") and np.array_equal(self._left["band"], 1 + np.arange(self._left["band"].size)):
            del self._left["band"]
        return raster

    def _bands(self) -> Record:
        attrs = self._array.attrs
        count = self._array.shape[0] if self._channel_dims else 1
        bands: list[Record] = [{} for _ in range(count)]
        # rioxarray has lists where the channels differ.
        for key, usual, names in (("scale", 1, ("scales", "scale_factor")), ("offset", 0, ("offsets", "add_offset"))):
            stated = (np.ravel(attrs[name]) for name in names if name in attrs)
            values = next((own for own in stated if own.size in (1, count)), usual)
            for band, value in zip(bands, np.broadcast_to(values, count)):
                band.update({key: float(value)} if value != usual else {})
        if isinstance(unit := attrs.get("units"), str):
            bands = [band | {"unit": unit.encode()} for band in bands]
        if name := self._along_channels("band_name"):
            bands = [band | {"name": str(own).encode()} for band, own in zip(bands, self._left.pop(name).values.flat)]
        return {"bands": bands} if any(bands) else {}

    def _map(self) -> Record:
        array = self._array
        stated = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
        names = [name for name in (stated, "spatial_ref", "crs") if name in self._left]
        place = self._left.pop(names[0]).attrs if names else {}
        raster: Record = {}
        if wkt := place.get("crs_wkt") or place.get("spatial_ref"):
            raster["crs"] = {"wkt": str(wkt).encode()}
        elif names:
            # A grid mapping of parameters alone is kept like any other coordinate.
            self._left[names[0]] = array.coords[names[0]]
        before = [float(number) for number in place.get("GeoTransform", "").split()]
        if transform := self._transform(before if len(before) == 6 else None):
            raster["geo_transform"] = [float(number) for number in transform]
        return raster

    def _transform(self, before: list[float] | None) -> list[float] | None:
        """Works it out from the coordinates, since the one from `before` does not follow a selection."""
        rows, columns = (str(dim) for dim in self._array.dims[-2:])
        directions = [direction_of(dim, self._array[dim].attrs) for dim in (rows, columns)]
        is_swapped = directions == ["x", "y"]
        east, north = (rows, columns) if is_swapped else (columns, rows)
        left, width, turn_x, top, turn_y, height = before or [0, 1, 0, 0, 0, 1]
        transform = None
        if turn_x or turn_y:
            transform = self._turned([left, width, turn_x, top, turn_y, height], east, north)
        elif set(directions) == {"x", "y"}:
            across, down = self._even(east, east, width), self._even(north, north, height)
            if across and down:
                transform = [across[0], across[1], 0, down[0], 0, down[1]]
                del self._left[east], self._left[north]
            elif east not in self._left and north not in self._left:
                transform = before
        return [transform[place] for place in (0, 2, 1, 3, 5, 4)] if transform and is_swapped else transform

    def _turned(self, before: list[float], east: str, north: str) -> list[float] | None:
        """A turned scene has the numbers of its rows and columns, or from rioxarray the place of every pixel."""
        if {"xc", "yc"} <= self._left.keys() and min(self._array.shape[-2:]) > 1:
            transform = []
            for name in ("xc", "yc"):
                centres = self._left.pop(name).transpose(north, east).values
                across, down = centres[0, 1] - centres[0, 0], centres[1, 0] - centres[0, 0]
                transform += [centres[0, 0] - (across + down) / 2, across, down]
            return transform
        if not {"row", "column"} <= self._left.keys():
            return before
        columns, rows = self._even("column", east, 1), self._even("row", north, 1)
        if not (columns and rows):
            return None
        del self._left["column"], self._left["row"]
        # Pixel `n` has its centre at `n + 0.5`.
        x, y = columns[0] + 0.5, rows[0] + 0.5
        parts = (before[:3], before[3:])
        return [own for at, dx, dy in parts for own in (at + x * dx + y * dy, dx * columns[1], dy * rows[1])]

    def _even(self, name: str, dim: str, usual_step: float) -> tuple[float, float] | None:
        """Returns the outer edge and the step of a coordinate, if it is evenly spaced."""
        if name not in self._left or self._left[name].dims != (dim,) or self._left[name].dtype.kind not in "iuf":
            return None
        stored = self._left[name].values
        centres = stored.astype(float)
        rounding = 2 * float(np.spacing(np.abs(stored).max()))
        for step in (usual_step, (centres[-1] - centres[0]) / max(len(centres) - 1, 1)):
            misses = np.abs(centres[0] + step * np.arange(len(centres)) - centres)
            if step and misses.max() <= min(abs(step) * 1e-6 + rounding, abs(step) / 4):
                return centres[0] - step / 2, step
        return None

    def _with_the_rest(self, raster: Record) -> Record:
        """GDAL shows the attributes as text. Their types, and the other small coordinates, are kept as JSON."""
        attrs = {str(name): value for name, value in self._array.attrs.items() if name not in DESCRIBED}
        if (guarantee := self._array.attrs.get("hsc_guarantee", "lossless")) != "lossless":
            attrs["hsc_source_guarantee"] = guarantee
        shown = {name: str(value) for name, value in attrs.items() if "=" not in name}
        typed = {name: value for name, value in attrs.items() if not (isinstance(value, str) and name in shown)}
        # An axis is counted from the last, so that an image and a cube agree.
        coordinates = {
            name: [[self._array.dims.index(dim) - self._array.ndim for dim in own.dims], own.values, own.attrs]
            for name, own in self._left.items()
            if own.ndim <= 1
        }
        self._left = {name: own for name, own in self._left.items() if name not in coordinates}
        notes = {key: to_json(own) for key, own in (("ATTRIBUTES", typed), ("COORDINATES", coordinates)) if own}
        return with_items(with_items(raster, "", shown), OWN_DOMAIN, notes)
