"""Where an archive's bytes are. A source is opened anew after a fork, and in whatever process unpickles it."""

import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias
from urllib.parse import unquote, urlsplit

from ._native import Archive, Error

CONCURRENT_REQUESTS = 32


class File(Protocol):
    def read(self, size: int = ..., /) -> bytes: ...

    def seek(self, offset: int, whence: int = ..., /) -> int: ...


Source: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | File


@dataclass(frozen=True)
class Url:
    address: str
    options: dict[str, Any]


Place: TypeAlias = str | bytes | Url | File


def is_url(address: str) -> bool:
    """A chain for fsspec, such as `simplecache::x.hsc`, need have no slashes."""
    return "://" in address or (bool(re.match(r"\w+::", address)) and not os.path.exists(address))


def file_name(place: Place) -> str:
    """Returns the last part of a place's path, or nothing if it has none. In a chain, the first path counts."""
    if isinstance(place, Url):
        links = [link for link in re.split(r"::(?![^[]*])", place.address) if not link.isidentifier()] or [""]
        address = urlsplit(links[0])
        is_on_web = address.scheme in ("http", "https")
        return (unquote(address.path) if is_on_web else links[0]).rpartition("/")[2]
    path = place if isinstance(place, str) else getattr(place, "name", "")
    return os.path.basename(path) if isinstance(path, str) else ""


def place_of(source: Source, storage_options: dict[str, Any] | None) -> Place:
    """What names the same bytes later on, whatever the working folder is by then."""
    if isinstance(source, str) and is_url(source):
        return Url(source, storage_options or {})
    if isinstance(source, str | os.PathLike):
        return os.path.abspath(os.path.expanduser(os.fsdecode(source)))
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source)
    if not (hasattr(source, "read") and hasattr(source, "seek")):
        raise Error(f"an archive is a path, a URL, bytes or a file that can seek, and not {type(source).__name__}")
    return source


def for_pickle(place: Place) -> Place:
    """An open file of the system cannot be pickled, but its name can."""
    name = getattr(place, "name", None)
    return os.path.abspath(name) if _descriptor(place) is not None and isinstance(name, str) else place


def open_archive(place: Place, temporary_bytes: int = 0) -> Archive:
    if temporary_bytes < 0:
        raise Error("temporary_bytes cannot be negative")
    if isinstance(place, str):
        return Archive.from_path(place, temporary_bytes)
    if isinstance(place, bytes):
        return Archive.from_bytes(place, temporary_bytes)
    try:
        system, file = _open_url(place) if isinstance(place, Url) else (None, place)
        size = file.seek(0, os.SEEK_END)
    except (OSError, ValueError, KeyError, ImportError) as error:
        name = f"{place.address}: " if isinstance(place, Url) else ""
        raise Error(f"{name}it cannot be opened: {error!r}") from error
    if fetch := _range_fetcher(file):
        return Archive.from_ranges(fetch, size, temporary_bytes)

    # Some file systems, such as that of a zip file, close their files once nothing refers to them.
    def read_at(offset: int, count: int, system: object = system) -> bytes:
        if (descriptor := _descriptor(file)) is not None:
            # A forked process shares the file's position with its parent.
            return os.pread(descriptor, count, offset)
        file.seek(offset)
        return bytes(file.read(count))

    return Archive.from_function(read_at, size, temporary_bytes)


def _range_fetcher(file: Any) -> Callable[[list[int], list[int]], list[bytes]] | None:
    """Returns a function that fetches ranges side by side, if fsspec can do that for this file."""
    system = getattr(file, "fs", None)
    if not (getattr(system, "async_impl", False) and hasattr(file, "path")):
        return None
    # A file of a bucket that keeps versions names its own.
    version = {"version_id": file.version_id} if getattr(file, "version_id", None) else {}

    def fetch(starts: list[int], ends: list[int]) -> list[bytes]:
        answers = file.fs.cat_ranges([file.path] * len(starts), starts, ends, batch_size=CONCURRENT_REQUESTS, **version)
        for answer in answers:
            if isinstance(answer, BaseException):
                raise answer
        return [bytes(answer) for answer in answers]

    return fetch


def _descriptor(file: object) -> int | None:
    raw = file.raw if isinstance(file, io.BufferedReader) else file
    return raw.fileno() if isinstance(raw, io.FileIO) and hasattr(os, "pread") else None


def file_system_of(url: Url) -> tuple[Any, str]:
    """Returns fsspec's file system for a URL, and the path within that."""
    try:
        import fsspec
    except ImportError:
        raise Error(f"{url.address}: a URL needs the fsspec package") from None
    system, path = fsspec.core.url_to_fs(url.address, **url.options)
    return system, path


def _open_url(url: Url) -> tuple[Any, File]:
    system, path = file_system_of(url)
    # Just what a read needs is fetched, so reading ahead would only waste bytes. A chain's caches take no such option.
    options = {} if hasattr(system, "target_protocol") else {"cache_type": "none"}
    return system, system.open(path, "rb", **options)
