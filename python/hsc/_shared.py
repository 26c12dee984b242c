"""Archives that arrays share, of which only so many are open at a time."""

import hashlib
import itertools
import os
import sys
import weakref
from functools import cached_property

import numpy as np

from ._metadata import Record
from ._native import Archive, Error
from ._sources import Place, open_archive

_uses = itertools.count()
# The archives that are open, by their `id`. It needs no lock, which a fork could leave held.
_open: dict[int, weakref.ref["SharedArchive"]] = {}


def _most_open() -> int:
    """An archive takes up to two descriptors, and half of the process's are left to others."""
    if sys.platform == "win32":
        return 128
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit == resource.RLIM_INFINITY else max(limit // 4, 1)


def _stamp(place: Place) -> tuple[int, int] | None:
    """Returns what changes when a file is replaced."""
    if not (isinstance(place, str) and os.path.exists(place)):
        return None
    found = os.stat(place)
    return found.st_size, found.st_mtime_ns


class SharedArchive:
    """It may be closed at any time, and opens again when it is next read. So it does in a forked process."""

    def __init__(self, place: Place, temporary_bytes: int) -> None:
        self.place = place
        self.temporary_bytes = temporary_bytes
        self._stamp = _stamp(place)
        self._opened: tuple[int, Archive] | None = None
        self._last_use = 0
        archive = self.opened()
        self.scene: Record = archive.scene()
        self.arrays: list[Record] = archive.arrays()
        self.envi_keys: Record = archive.envi_keys()
        self.notices = archive.notices()

    def opened(self) -> Archive:
        self._last_use = next(_uses)
        if (opened := self._opened) and opened[0] == os.getpid():
            return opened[1]
        _make_room()
        archive = open_archive(self.place, self.temporary_bytes)
        if _stamp(self.place) != self._stamp:
            raise Error(f"{self.place!s}: it has changed since it was opened; open it again")
        self._opened = (os.getpid(), archive)
        key, open_ones = id(self), _open
        open_ones[key] = weakref.ref(self, lambda _: open_ones.pop(key, None))
        return archive

    def close(self) -> None:
        """A read that is under way keeps the file until it ends."""
        self._opened = None
        _open.pop(id(self), None)

    @cached_property
    def digest(self) -> str:
        """Stands for the content, wherever that is stored."""
        return hashlib.sha256(np.array(self.opened().checksums(), "<u4").tobytes()).hexdigest()


def _make_room() -> None:
    """Closes the archives that were used longest ago."""
    if (excess := len(_open) + 1 - _most_open()) > 0:
        archives = [archive for reference in list(_open.values()) if (archive := reference())]
        for archive in sorted(archives, key=lambda own: own._last_use)[:excess]:
            archive.close()
