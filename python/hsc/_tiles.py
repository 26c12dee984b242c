"""Reads chosen samples of an array from only the tiles that hold them, and keeps the latest tiles."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from itertools import groupby
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._engines import INTERLEAVES, bytes_of, engine_for, running_on
from ._metadata import dtype_of
from ._shared import SharedArchive

Indices = NDArray[np.intp]
# A band group, a row of tiles and a column of tiles.
Tile = tuple[int, int, int]


class ChannelReader:
    """One channel of a stack, as an array of its own. It shares the stack's tiles."""

    def __init__(self, stack: "TileReader", channel: int) -> None:
        self.shape = (1, *stack.shape[1:])
        self.tile = (1, *stack.tile[1:])
        self.dtype = stack.dtype
        self._stack = stack
        self._channel = channel

    def window(self, channels: list[int], rows: range, columns: range, channel_position: int = 0) -> NDArray[Any]:
        return self._stack.window([self._channel] * len(channels), rows, columns, channel_position)

    def grid(self, channels: Indices, rows: Indices, columns: Indices) -> NDArray[Any]:
        return self._stack.grid(channels + self._channel, rows, columns)

    def points(self, channels: Indices, rows: Indices, columns: Indices) -> NDArray[Any]:
        return self._stack.points(channels + self._channel, rows, columns)


class TileReader:
    def __init__(self, archive: SharedArchive, number: int, cache_bytes: int, device: str, threads: int | None) -> None:
        facts = archive.arrays[number]
        self.shape: tuple[int, int, int] = facts["shape"]
        self.tile: tuple[int, int, int] = facts["tile"]
        self.dtype = dtype_of(facts["sample_type"])
        self._archive = archive
        self._number = number
        self._engine = (device, threads)
        self._cache_bytes = cache_bytes
        self._cut: int = facts["cut"]
        self._plane_bytes = prod(map(min, self.tile[1:], self.shape[1:])) * self.dtype.itemsize
        self._cached_bytes = 0
        # The first channels of each tile, as far as it has been decoded.
        self._cache: OrderedDict[Tile, NDArray[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def window(self, channels: list[int], rows: range, columns: range, channel_position: int = 0) -> NDArray[Any]:
        """Decodes on all threads, past the cache. Both ranges have one step, which is a power of two."""
        shape = [len(rows), len(columns)]
        shape.insert(channel_position, len(channels))
        out = np.empty(shape, self.dtype)
        window = (columns[0], rows[0], columns[-1] + 1 - columns[0], rows[-1] + 1 - rows[0])
        level = rows.step.bit_length() - 1
        interleave = INTERLEAVES[channel_position]
        with running_on(*self._engine) as engine:
            archive = self._archive.opened()
            archive.read_into(engine, bytes_of(out), self._number, (window, level), channels, interleave)
        return out

    def grid(self, channels: Indices, rows: Indices, columns: Indices) -> NDArray[Any]:
        """The samples at every combination of these indices."""
        axes = (channels, rows, columns)
        parts = [_by_tile(indices // size) for indices, size in zip(axes, self.tile)]
        count = prod(map(len, parts))
        ranges = _as_window(rows, columns) if count else None
        depths = self._depths(channels)
        tiles_bytes = sum(depths.values()) * len(parts[1]) * len(parts[2]) * self._plane_bytes
        # What would only flush the cache goes past it, and so does an overview, which has streams of its own.
        if ranges and (tiles_bytes > self._cache_bytes or (ranges[0].step > 1 and count > 1)):
            if ranges[0].step <= min(self.tile[1:]):
                return self.window(channels.tolist(), *ranges)
        out = np.empty([len(indices) for indices in axes], self.dtype)
        tiles = [(group, row, column) for group in parts[0] for row in parts[1] for column in parts[2]]
        for tile, samples in self._tiles(tiles, depths):
            places = [part[number] for part, number in zip(parts, tile)]
            within = [indices[place] % size for indices, place, size in zip(axes, places, self.tile)]
            out[_crossed(places)] = samples[_crossed(within)]
        return out

    def points(self, channels: Indices, rows: Indices, columns: Indices) -> NDArray[Any]:
        """The sample at each triple of indices."""
        axes = (channels, rows, columns)
        counts = [-(-length // size) for length, size in zip(self.shape, self.tile)]
        numbers = np.ravel_multi_index([indices // size for indices, size in zip(axes, self.tile)], counts)
        places = {
            (number // counts[2] // counts[1], number // counts[2] % counts[1], number % counts[2]): place
            for number, place in _by_tile(numbers).items()
        }
        out = np.empty(len(channels), self.dtype)
        for tile, samples in self._tiles(list(places), self._depths(channels)):
            place = places[tile]
            out[place] = samples[tuple(indices[place] % size for indices, size in zip(axes, self.tile))]
        return out

    def _depths(self, channels: Indices) -> dict[int, int]:
        """Returns how many channels of each band group are decoded to get these: up to the end of a cut."""
        depths = {}
        for channel in np.unique(channels).tolist():
            group, own = divmod(channel, self.tile[0])
            depths[group] = min((own // self._cut + 1) * self._cut, self.tile[0], self.shape[0] - (channel - own))
        return depths

    def _tiles(self, wanted: list[Tile], depths: dict[int, int]) -> Iterator[tuple[Tile, NDArray[Any]]]:
        """Those that are kept come first. Neighbours in a row are decoded together, a few for each thread."""
        missing = []
        for tile in wanted:
            with self._lock:
                if (samples := self._cache.get(tile)) is not None:
                    self._cache.move_to_end(tile)
            if samples is None or len(samples) < depths[tile[0]]:
                missing.append(tile)
            else:
                yield tile, samples
        longest = 2 * engine_for(*self._engine, False).threads
        for _, numbered in groupby(enumerate(sorted(missing)), lambda item: (*item[1][:2], item[1][2] - item[0])):
            run = [tile for _, tile in numbered]
            for start in range(0, len(run), longest):
                yield from self._decode(run[start : start + longest], depths[run[0][0]])

    def _decode(self, run: list[Tile], depth: int) -> Iterator[tuple[Tile, NDArray[Any]]]:
        channels, rows, columns = (
            range(first * size, min((last + 1) * size, length))
            for first, last, size, length in zip(run[0], run[-1], self.tile, self.shape)
        )
        strip = self.window(list(channels[:depth]), rows, columns)
        width = self.tile[2]
        for index, tile in enumerate(run):
            samples = np.ascontiguousarray(strip[..., index * width : (index + 1) * width])
            with self._lock:
                self._cached_bytes += samples.nbytes - self._cache.pop(tile, samples[:0]).nbytes
                self._cache[tile] = samples
                while self._cache and self._cached_bytes > self._cache_bytes:
                    self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
            yield tile, samples


def _by_tile(numbers: Indices) -> dict[int, Indices]:
    """For each number that occurs, its places in rising order."""
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:])))


def _as_range(indices: Indices, step: int) -> range | None:
    evenly = range(indices[0], indices[0] + step * len(indices), step)
    return evenly if np.array_equal(indices, np.arange(evenly.start, evenly.stop, step)) else None


def _as_window(rows: Indices, columns: Indices) -> tuple[range, range] | None:
    longer = max(rows, columns, key=len)
    step = int(longer[1] - longer[0]) if len(longer) > 1 else 1
    if step < 1 or step.bit_count() > 1:
        return None
    down, across = _as_range(rows, step), _as_range(columns, step)
    return (down, across) if down and across else None


def _crossed(axes: list[Indices]) -> tuple[Any, ...]:
    """An index for every combination. Slices are far quicker, so runs become those where NumPy allows."""
    runs = [_as_range(indices, 1) for indices in axes]
    if sum(run is None for run in runs) > 1:
        return np.ix_(*axes)
    return tuple(indices if run is None else slice(run.start, run.stop) for indices, run in zip(axes, runs))
