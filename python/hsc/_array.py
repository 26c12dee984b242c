"""An archive's array, read on demand."""

import os
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _indexing
from ._engines import channel_position
from ._metadata import OWN_DOMAIN, Band, Record, domain, items, of_channel, text
from ._native import Error
from ._shared import SharedArchive
from ._sources import Place, Source, for_pickle, place_of
from ._tiles import ChannelReader, TileReader

# These keys of an ENVI header show as `wavelengths`, `fwhm` and `bad_channels`.
SPECTRAL_KEYS = ("wavelength", "wavelength_units", "fwhm", "bbl")
CACHE_BYTES = 256 << 20
TEMPORARY_BYTES = 8 << 30


class Array:
    """What `hsc.open` returns. Indexing it gives NumPy arrays, by channel, row and column.

    Any thread may use it, and so may a forked process. A pickle has where the archive is, and none of its tiles.
    """

    def __init__(
        self,
        place: Place,
        which: int | str | None,
        settings: tuple[int, str, int | None],
        archive: SharedArchive | None = None,
        temporary_bytes: int = TEMPORARY_BYTES,
    ) -> None:
        self._archive = archive or SharedArchive(place, temporary_bytes)
        self._place = place
        self._settings = settings
        self._scene = self._archive.scene
        self._number, channel = _find(self._scene.get("rasters", []), which)
        self._raster: Record = self._scene["rasters"][self._number]
        self._facts = self._archive.arrays[self._number]
        self._start_reader()
        was_an_image = domain(self._raster, OWN_DOMAIN).get("DIMENSIONS") == "2"
        self._is_image: bool = was_an_image and self._facts["shape"][0] == 1
        self._channel: int | None = None
        if channel is not None:
            vars(self).update(vars(self._band(channel)))

    def _band(self, channel: int) -> "Array":
        """Returns one channel of a stack, under the name that it had."""
        band = object.__new__(Array)
        vars(band).update(vars(self))
        band._channel = channel
        band._raster = of_channel(self._raster, channel)
        band._facts = self._facts | {"shape": band.shape, "max_errors": [self._facts["max_errors"][channel]]}
        return band

    def _view(self, reader: TileReader) -> TileReader | ChannelReader:
        return reader if self._channel is None else ChannelReader(reader, self._channel)

    def _start_reader(self) -> None:
        self._opened = (os.getpid(), TileReader(self._archive, self._number, *self._settings))

    @property
    def _reader(self) -> TileReader | ChannelReader:
        """A fork may leave locks held, so a child starts with a cache of its own."""
        if self._opened[0] != os.getpid():
            self._start_reader()
        return self._view(self._opened[1])

    def close(self) -> None:
        """Frees its file and its cache. A later read opens the archive again."""
        self._archive.close()
        self._start_reader()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return "hsc", self._archive.digest, self._number, self._channel

    def __reduce__(self) -> tuple[Any, ...]:
        which = self._number if self._channel is None else self.name
        return Array, (for_pickle(self._place), which, self._settings, None, self._archive.temporary_bytes)

    def __getitem__(self, key: Any) -> Any:
        return _indexing.read(self._reader, key, self._is_image)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("compressed samples cannot be had without a copy")
        return np.asarray(self._whole(0), dtype)

    def _whole(self, position: int) -> NDArray[Any]:
        channels, rows, columns = self._reader.shape
        samples = self._reader.window(list(range(channels)), range(rows), range(columns), position)
        return samples.reshape(self.shape) if self._is_image else samples

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<hsc.Array {self.name or self._number}: {self.shape} {self.dtype}, {self.guarantee}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._view(self._opened[1]).shape[self._is_image :]

    @property
    def chunks(self) -> tuple[int, ...]:
        """A tile, which needs no other. It is decoded only as far as the last channel that is asked for."""
        return tuple(map(min, self._opened[1].tile[self._is_image :], self.shape))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._opened[1].dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def name(self) -> str:
        """Its path in a netCDF or HDF5 source; otherwise usually empty."""
        return text(self._raster, "name")

    @property
    def arrays(self) -> list[str]:
        """The names of all the archive's arrays."""
        return [text(raster, "name") for raster in self._scene["rasters"]]

    @property
    def channel_names(self) -> list[str]:
        """The file or the variable that each channel was, if this is a stack. `hsc.open` takes these too."""
        return [name.decode(errors="replace") for name in self._raster.get("channel_names", [])]

    @property
    def guarantee(self) -> str:
        return str(self._facts["guarantee"])

    @property
    def max_errors(self) -> NDArray[np.float64]:
        """The most that a sample of each channel has moved; infinite where no bound in stored units holds."""
        return np.array([np.inf if bound is None else bound for bound in self._facts["max_errors"]])

    @property
    def notices(self) -> list[str]:
        """What a user should know of the archive, such as that its setting may have erased weak signals."""
        return list(self._archive.notices)

    @property
    def wavelengths(self) -> NDArray[np.float64] | None:
        """In nanometres."""
        return np.array(self._raster["wavelengths"]) if "wavelengths" in self._raster else None

    @property
    def fwhm(self) -> NDArray[np.float64] | None:
        """The channels' widths, in nanometres."""
        return np.array(self._raster["fwhm"]) if "fwhm" in self._raster else None

    @property
    def bad_channels(self) -> list[int]:
        return list(self._raster.get("bad_channels", []))

    @property
    def bands(self) -> list[Band]:
        """Each channel's `name`, `nodata`, `scale`, `offset` and `unit`."""
        return [Band.of(band) for band in self._raster.get("bands") or [{}] * self._facts["shape"][0]]

    @property
    def nodata(self) -> float | None:
        """The value of missing samples, if all channels have the same."""
        bands = self.bands
        return bands[0].nodata if len({repr(band.nodata) for band in bands}) == 1 else None

    @property
    def crs(self) -> str | None:
        """As WKT."""
        return text(self._raster.get("crs", {}), "wkt") or None

    @property
    def geo_transform(self) -> tuple[float, ...] | None:
        """The affine map from pixels to map coordinates, in GDAL's order."""
        return tuple(self._raster.get("geo_transform", ())) or None

    @property
    def attrs(self) -> dict[str, str]:
        """The source's other metadata, in GDAL's words. That includes the other keys of an ENVI header."""
        in_header = items(self._archive.envi_keys) | domain(self._raster, "ENVI")
        return {key: value for key, value in in_header.items() if key not in SPECTRAL_KEYS} | domain(self._raster, "")


def _find(rasters: list[Record], which: int | str | None) -> tuple[int, int | None]:
    """Returns an array's number, and a channel's if `which` names one band of a stack."""
    names = [text(raster, "name") for raster in rasters]
    matches: list[tuple[int, int | None]]
    if which is None:
        cubes = [number for number, raster in enumerate(rasters) if raster.get("is_cube")]
        others = [n for n, raster in enumerate(rasters) if not (raster.get("is_mask") or raster.get("is_auxiliary"))]
        matches = [(number, None) for number in cubes or others]
    elif isinstance(which, str):
        places: dict[tuple[int, int | None], str] = {(number, None): name for number, name in enumerate(names)}
        for number, raster in enumerate(rasters):
            for channel, name in enumerate(raster.get("channel_names", [])):
                places[number, channel] = name.decode(errors="replace")
        whole = [place for place, name in places.items() if name.lstrip("/") == which.lstrip("/")]
        matches = whole or [place for place, name in places.items() if name.endswith((f"/{which}", f":{which}"))]
        # The name of a netCDF or HDF file in a bundle stands for its cube.
        in_file = [number for number, name in enumerate(names) if f"/{which.lstrip('/')}:" in f"/{name}"]
        cubes = [number for number in in_file if rasters[number].get("is_cube")]
        matches = matches or [(number, None) for number in cubes or in_file]
    else:
        matches = [(which, None)] if 0 <= which < len(names) else []
    if len(matches) == 1:
        return matches[0]
    if not names:
        raise Error("the archive holds only the bytes of its files; `hsc decompress` restores them")
    problem = "name one with array=" if which is None else f"{which!r} is not exactly one of them"
    raise Error(f"the archive has the arrays {names}; {problem}")


def open(
    source: Source,
    array: int | str | None = None,
    *,
    cache_bytes: int = CACHE_BYTES,
    temporary_bytes: int = TEMPORARY_BYTES,
    device: str = "cpu",
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Array:
    """Opens an archive without decoding any of it.

    source: A path, the archive's bytes, a file object that can seek, or a URL for fsspec.
    array: Which of several, by its number, its path or the end of that. By default the one cube. A file
        or a variable that became one channel of a stack is found by its name too.
    cache_bytes: For the latest tiles.
    temporary_bytes: The limit of a temporary file, for tiles that are decoded more than once.
    storage_options: For fsspec.
    """
    return Array(place_of(source, storage_options), array, (cache_bytes, device, threads), None, temporary_bytes)


def decompress(
    source: Source,
    array: int | str | None = None,
    *,
    channel_axis: int | None = None,
    device: str = "auto",
    threads: int | None = None,
) -> NDArray[Any]:
    """All samples of an array. The first two are as for `open`.

    channel_axis: By default 0, or the one that `compress` found by its name in a DataArray.
    """
    with open(source, array, device=device, threads=threads) as stored:
        if channel_axis is None:
            channel_axis = int(domain(stored._raster, OWN_DOMAIN).get("CHANNEL_AXIS", 0))
        return stored._whole(channel_position(channel_axis))
