"""The variables of an archived netCDF or HDF5 file, as those of xarray datasets."""

import posixpath
from collections import Counter
from collections.abc import Callable, Iterator
from math import prod

import xarray

from ._array import Array
from ._axes import are_rows_x, direction_of
from ._metadata import Record, attributes, text, values
from ._native import Error
from ._variables import lazy_variable

# A dimension's path in the source, and its size.
Axis = tuple[str, int]


def _groups(group: Record, path: str = "/") -> Iterator[tuple[str, Record]]:
    yield path, group
    for inner in group.get("groups", []):
        yield from _groups(inner, posixpath.join(path, text(inner, "name")))


def _axes(variable: Record) -> list[Axis]:
    """In the order in which the archive has them: the channels first."""
    axes = [(text(dimension, "name"), dimension.get("size", 0)) for dimension in variable.get("dimensions", [])]
    if "array" in variable and "channel_axis" in variable:
        axes.insert(0, axes.pop(variable["channel_axis"]))
    return axes


class _Dimensions:
    """Names the axes. The main array's are `band`, `y` and `x`, and others keep their own."""

    def __init__(self, main: Record, has_x_first: bool) -> None:
        axes = _axes(main)
        has_channels = "channel_axis" in main
        self.plane_names = ["x", "y"] if has_x_first else ["y", "x"]
        self.names: dict[Axis, str] = dict(zip(axes[has_channels:][::-1], self.plane_names[::-1]))
        self.plane = [size for _, size in axes[has_channels:][-2:]]
        if has_channels:
            self.names[axes[0]] = "band"
        self.sizes = {name: axis[1] for axis, name in self.names.items()}

    def of(self, variable: Record) -> list[str]:
        axes = _axes(variable)
        dims = [self._name(axis) for axis in axes]
        # HDF5 need not say which axes are shared, but an array of the same size shows the same pixels.
        if "array" in variable and [size for _, size in axes[-2:]] == self.plane and not {"x", "y"} & set(dims):
            dims[-2:] = self.plane_names[-len(self.plane) :]
        return [f"{name}_{place}" if name in dims[:place] else name for place, name in enumerate(dims)]

    def _name(self, axis: Axis) -> str:
        if axis not in self.names:
            name = axis[0].rpartition("/")[2] or "dim"
            while name in ("band", "y", "x") or self.sizes.setdefault(name, axis[1]) != axis[1]:
                name += "_"
            self.names[axis] = name
        return self.names[axis]


class Container:
    """`masks` says by a variable's name whether its fill value and its scale are applied."""

    def __init__(self, root: Record, arrays: dict[int, Array], masks: Callable[[str], bool]) -> None:
        self.groups = dict(_groups(root))
        self._arrays = arrays
        self._masks = masks
        self._variables = {
            posixpath.join(path, text(variable, "name")): variable
            for path, group in self.groups.items()
            for variable in group.get("variables", [])
        }
        main = max(arrays, key=lambda number: ("is_cube" in arrays[number]._raster, arrays[number].size), default=None)
        self.main = None if main is None else arrays[main]
        # A stack's channels are variables of their own here, which share a map and no spectral axis.
        if self.main is not None and self.main.channel_names:
            self.main = self.main._band(0)
        record: Record = next((own for own in self._variables.values() if own.get("array", -1) == main), {})
        self._dimensions = _Dimensions(record, self._has_x_first(record))

    def _has_x_first(self, main: Record) -> bool:
        if self.main is not None and self.main.geo_transform:
            return are_rows_x(self.main.geo_transform)
        paths = [path for path, _ in _axes(main)["channel_axis" in main :][-2:]]
        coordinates = [attributes(self._variables.get(posixpath.join("/", path), {})) for path in paths]
        return list(map(direction_of, map(posixpath.basename, paths), coordinates)) == ["x", "y"]

    def dataset(self, group: str | None) -> xarray.Dataset:
        """Returns one group's variables, or with `None` those of all groups.

        A variable has its own name, or its path with underscores if another has the same.
        """
        home = posixpath.join("/", (group or "").strip("/"))
        if home not in self.groups:
            raise Error(f"the archive has no group {group!r}; it has {list(self.groups)}")
        chosen = [path for path in self._variables if group is None or posixpath.dirname(path) == home]
        # A group's variables may lie on a map whose coordinates are in another group.
        used = {dim for path in chosen for dim in self._dimensions.of(self._variables[path])}
        chosen += [path for path in self._variables if path not in chosen and self._map_axis(path) in used]
        uses = Counter(map(posixpath.basename, chosen))
        made = {}
        for path in chosen:
            leaf = posixpath.basename(path)
            name = self._map_axis(path) or (leaf if uses[leaf] == 1 else path[1:].replace("/", "_"))
            if (variable := self._variable(self._variables[path], name)) is not None:
                made[name] = variable
        return xarray.Dataset(made, attrs=attributes(self.groups[home]))

    def _map_axis(self, path: str) -> str | None:
        """Returns "x" or "y" for the coordinate variable of that axis."""
        variable = self._variables[path]
        dims = self._dimensions.of(variable)
        if "array" in variable or dims not in (["x"], ["y"]):
            return None
        return dims[0] if posixpath.basename(_axes(variable)[0][0]) == posixpath.basename(path) else None

    def _variable(self, variable: Record, name: str) -> xarray.Variable | None:
        dims = self._dimensions.of(variable)
        sizes = tuple(size for _, size in _axes(variable))
        attrs = attributes(variable)
        if isinstance(attrs.get("coordinates"), str):
            attrs["coordinates"] = " ".join(map(posixpath.basename, attrs["coordinates"].split()))
        if "array" in variable:
            array = self._arrays[variable["array"]]
            own = array._band(variable["channel"]) if "channel" in variable else array
            return lazy_variable(own, dims, sizes["channel_axis" in variable :], attrs, self._masks(name))
        inline = values(variable.get("values", {}))
        return xarray.Variable(dims, inline.reshape(sizes), attrs) if inline.size == prod(sizes) else None
