"""Which of a scene's axes is `x`, and which `y`."""

from collections.abc import Mapping
from typing import Any

NAMES = {
    "x": ("x", "lon", "longitude", "easting", "grid_longitude", "projection_x_coordinate", "degrees_east"),
    "y": ("y", "lat", "latitude", "northing", "grid_latitude", "projection_y_coordinate", "degrees_north"),
}


def direction_of(name: str, attrs: Mapping[Any, Any]) -> str | None:
    """Returns "x" or "y" for an axis of the map. Its coordinate's CF attributes outrank its name."""
    words = [str(word).lower() for word in (*map(attrs.get, ("axis", "standard_name", "units")), name)]
    return next((direction for word in words for direction, known in NAMES.items() if word in known), None)


def are_rows_x(transform: tuple[float, ...] | None) -> bool:
    """Whether a transform in GDAL's order has `x` follow the row alone, and `y` the column."""
    return transform is not None and transform[1] == transform[5] == 0
