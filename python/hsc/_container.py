"""The variables of an archived netCDF or HDF5 file, as those of one xarray dataset."""

from collections import Counter
from collections.abc import Iterator
from math import prod

import xarray

from ._array import Array
from ._metadata import Record, attributes, text, values
from ._variables import lazy_variable

# A dimension's path in the source, and its size.
Axis = tuple[str, int]


def _walk(group: Record, prefix: str = "") -> Iterator[tuple[str, Record]]:
    for variable in group.get("variables", []):
        yield prefix + text(variable, "name"), variable
    for inner in group.get("groups", []):
        yield from _walk(inner, f"{prefix}{text(inner, 'name')}/")


def _axes(variable: Record) -> list[Axis]:
    """In the order in which the archive has them: the channels first."""
    axes = [(text(dimension, "name"), dimension.get("size", 0)) for dimension in variable.get("dimensions", [])]
    if "array" in variable and "channel_axis" in variable:
        axes.insert(0, axes.pop(variable["channel_axis"]))
    return axes


class _Dimensions:
    """Names the axes. The main array's are `band`, `y` and `x`, and others keep their own."""

    def __init__(self, main: Record) -> None:
        axes = _axes(main)
        has_channels = "channel_axis" in main
        self.names: dict[Axis, str] = dict(zip(axes[has_channels:][::-1], ["x", "y"]))
        self.plane = [size for _, size in axes[has_channels:][-2:]]
        if has_channels:
            self.names[axes[0]] = "band"
        self.sizes = {name: axis[1] for axis, name in self.names.items()}

    def of(self, variable: Record) -> list[str]:
        axes = _axes(variable)
        dims = [self._name(axis) for axis in axes]
        # HDF5 need not say which axes are shared, but an array of the same size shows the same pixels.
        if "array" in variable and [size for _, size in axes[-2:]] == self.plane and not {"x", "y"} & set(dims):
            dims[-2:] = ["y", "x"][-len(self.plane) :]
        return [f"{name}_{place}" if name in dims[:place] else name for place, name in enumerate(dims)]

    def _name(self, axis: Axis) -> str:
        if axis not in self.names:
            name = axis[0].rpartition("/")[2] or "dim"
            while name in ("band", "y", "x") or self.sizes.setdefault(name, axis[1]) != axis[1]:
                name += "_"
            self.names[axis] = name
        return self.names[axis]


def container_variables(
    root: Record, arrays: dict[int, Array], main: int | None, mask_and_scale: bool
) -> dict[str, xarray.Variable]:
    """A variable in a group has its own name, or its path with underscores if another has the same."""
    variables = dict(_walk(root))
    uses = Counter(path.rpartition("/")[2] for path in variables)
    dimensions = _Dimensions(next((own for own in variables.values() if own.get("array", -1) == main), {}))
    made = {}
    for path, variable in variables.items():
        leaf = path.rpartition("/")[2]
        name = leaf if uses[leaf] == 1 else path.replace("/", "_")
        axes = _axes(variable)
        dims = dimensions.of(variable)
        sizes = tuple(size for _, size in axes)
        if "array" in variable:
            spatial = sizes["channel_axis" in variable :]
            array = arrays[variable["array"]]
            own = array._band(variable["channel"]) if "channel" in variable else array
            made[name] = lazy_variable(own, dims, spatial, attributes(variable), mask_and_scale)
        elif (inline := values(variable.get("values", {}))).size == prod(sizes):
            is_map_axis = dims in (["x"], ["y"]) and axes[0][0].rpartition("/")[2] == leaf
            made[dims[0] if is_map_axis else name] = xarray.Variable(dims, inline.reshape(sizes), attributes(variable))
    return made
