"""NumPy's indexing on an array of three dimensions that is read on demand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._tiles import ChannelReader, TileReader


def _is_array(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.ndim > 0


def _takes_an_axis(item: Any) -> bool:
    return item is not None and item is not Ellipsis and not (isinstance(item, np.ndarray) and item.dtype == bool)


def _items(key: Any, shape: tuple[int, ...]) -> list[Any]:
    """The key with an item for each axis, and with masks as their indices."""
    given = key if isinstance(key, tuple) else (key,)
    # NumPy raises its own errors here, on an array that takes no memory.
    np.broadcast_to(np.empty((), np.dtype([])), shape)[given]
    items: list[Any] = []
    for item in given:
        if item is None or item is Ellipsis or isinstance(item, slice):
            items.append(item)
        elif (array := np.asarray(item)).dtype != bool:
            items.append(array.astype(np.intp))
        else:
            items.extend(array.nonzero() if array.ndim else [array])
    unnamed = [slice(None)] * (len(shape) - sum(map(_takes_an_axis, items)))
    # An ellipsis stays, since it parts index arrays even where it stands for no axis.
    at = next((place for place, item in enumerate(items) if item is Ellipsis), len(items))
    return items[:at] + unnamed + items[at:]


def read(reader: TileReader | ChannelReader, key: Any, is_image: bool) -> Any:
    """An image is indexed without its one channel."""
    shape = reader.shape[is_image:]
    items = _items(key, shape)
    places = [place for place, item in enumerate(items) if _takes_an_axis(item)]
    channel = [np.zeros(1, np.intp)] * is_image
    if _is_array(items[places[-2]]) and _is_array(items[places[-1]]):
        # Scattered pixels: all combinations of their rows and columns could be most of the scene.
        chosen = [np.broadcast_to(axis, shape)[tuple(items)] for axis in np.indices(shape, np.intp, sparse=True)]
        flat = [np.broadcast_to(axis, chosen[0].size) for axis in channel] + [axis.reshape(-1) for axis in chosen]
        return reader.points(*flat).reshape(chosen[0].shape)
    # Read what each axis needs, and let NumPy arrange it.
    needed: list[NDArray[np.intp]] = []
    for place, length in zip(places, shape):
        item = items[place]
        if isinstance(item, slice):
            needed.append(np.arange(*item.indices(length), dtype=np.intp))
            items[place] = slice(None)
        else:
            indices, inverse = np.unique(item % length, return_inverse=True)
            needed.append(indices)
            items[place] = inverse.reshape(item.shape) if item.ndim else 0
    samples = reader.grid(*channel, *needed)
    return (samples[0] if is_image else samples)[tuple(items)]
