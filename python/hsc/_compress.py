"""An array into an archive: its bytes, a file or an object on a server."""

import contextlib
import operator
import os
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._cubes import Cube, cube_of
from ._engines import running_on
from ._metadata import Record
from ._native import Error
from ._sources import Url, file_system_of, is_url, open_archive

Method = Literal["auto", "hgi", "dct"]
Effort = Literal["default", "fast", "max"]


class WeakSignalWarning(UserWarning):
    """The setting may have erased signals that are fainter than the noise."""


@dataclass
class Request:
    """Must match `Request` in `src/compress.rs`."""

    sample_type: str
    shape: tuple[int, ...]
    interleave: str
    fidelity: tuple[str, float]
    method: str
    effort: str
    band_group: int | None
    flags: list[float]
    raster: Record


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `compress`. `flags` are further values that stay exact."""

    max_error: float | str | None = None
    psnr: float | None = None
    bpp: float | None = None
    step: float | None = None
    nodata: float | None = None
    wavelengths: ArrayLike | None = None
    channel_axis: int | None = None
    method: Method = "auto"
    effort: Effort = "default"
    band_group: int | None = None
    device: str = "auto"
    threads: int | None = None
    flags: Sequence[float] = ()

    def run(self, array: Any, path: str | None = None) -> bytes:
        """Returns the archive, or writes it to `path`."""
        cube = cube_of(array, self.channel_axis, self.nodata)
        # Programs may rely on this refusal, which every release has made.
        if cube.samples.ndim == 2 and cube.samples.dtype == np.float16:
            raise Error("a float16 image must be given as a cube of one channel: image[None]")
        if self.band_group is not None and self.band_group < 1:
            raise Error("a band group must be at least 1")
        if cube.lost:
            warnings.warn(f"an archive has no place for {', '.join(cube.lost)}; save that apart", stacklevel=3)
        interleave, samples = cube.as_bytes()
        request = Request(
            sample_type=cube.samples.dtype.name,
            shape=cube.shape,
            interleave=interleave,
            fidelity=fidelity_of(max_error=self.max_error, psnr=self.psnr, bpp=self.bpp, step=self.step),
            method=self.method,
            effort=self.effort,
            band_group=self.band_group,
            flags=list(self.flags),
            raster=self._raster(cube),
        )
        with running_on(self.device, self.threads, not isinstance(cube.samples, np.ndarray)) as engine:
            data = _native.compress(engine, samples, request, path)
        for notice in open_archive(path or data).notices() if request.fidelity[1] else ():
            warnings.warn(notice, WeakSignalWarning, stacklevel=3)
        return data

    def _raster(self, cube: Cube) -> Record:
        """What the caller names outranks the array's own labels."""
        raster = dict(cube.raster)
        if self.wavelengths is not None:
            raster["wavelengths"] = np.asarray(self.wavelengths, float).reshape(-1).tolist()
            raster["wavelengths_are_in_metadata"] = False
        if cube.nodata is not None:
            nodata = {"nodata": _nodata_record(np.asarray(cube.nodata).item(), cube.samples.dtype.name)}
            raster["bands"] = [band | nodata for band in raster.get("bands") or [{}] * cube.shape[0]]
        return raster


def compress(
    array: ArrayLike,
    *,
    max_error: float | str | None = None,
    psnr: float | None = None,
    bpp: float | None = None,
    step: float | None = None,
    nodata: float | None = None,
    wavelengths: ArrayLike | None = None,
    channel_axis: int | None = None,
    method: Method = "auto",
    effort: Effort = "default",
    band_group: int | None = None,
    device: str = "auto",
    threads: int | None = None,
) -> bytes:
    """Compresses a cube, or an image of two dimensions. It is lossless unless one fidelity is named.

    array: Of NumPy, Dask, xarray or `hsc.open`. The last two keep their map, wavelengths, nodata and attributes.
    max_error: No sample moves by more. "0.5sigma" is a multiple of each channel's noise, and "0.1%" of each sample.
    psnr, bpp, step: At least this many dB; at most this many bits for each sample; the DCT's step.
    nodata: The value of missing samples, which stay exact. A masked array's masked samples get it.
    wavelengths: In nanometres, one for each channel.
    channel_axis: By default 0, or found by name in a DataArray. The others are the rows and the columns, in order.
    band_group: How many channels are coded together; by default all.
    device: "auto", "cpu", "gpu" or "gpu:N". The bytes are the same on each.
    """
    settings = Settings(
        max_error=max_error,
        psnr=psnr,
        bpp=bpp,
        step=step,
        nodata=nodata,
        wavelengths=wavelengths,
        channel_axis=channel_axis,
        method=method,
        effort=effort,
        band_group=band_group,
        device=device,
        threads=threads,
    )
    return settings.run(array)


def save(
    array: ArrayLike, target: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None, **options: Any
) -> None:
    """Writes an archive to a path, or to a URL for fsspec. The options are those of `compress`.

    An array that is read on demand is taken a strip at a time, so it may be larger than the memory. The archive is
    written to a temporary file first. It replaces a file of that name only once it is whole.
    """
    address = os.fsdecode(target)
    is_remote = isinstance(target, str) and is_url(address)
    path = os.path.realpath(os.path.expanduser(address))
    try:
        remote = file_system_of(Url(address, storage_options or {})) if is_remote else None
        with tempfile.TemporaryDirectory(prefix=".hsc-partial-", dir=None if remote else os.path.dirname(path)) as work:
            partial = os.path.join(work, "archive.hsc")
            Settings(**options).run(array, partial)
            if remote:
                remote[0].put_file(partial, remote[1])
            else:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(path, partial)
                os.replace(partial, path)
    except OSError as error:
        raise Error(f"{address}: it cannot be written: {error.strerror or error}") from error


def _nodata_record(value: float, sample_type: str) -> Record:
    """A double cannot hold every 64-bit integer."""
    if isinstance(value, int) and sample_type in ("int64", "uint64"):
        limits = np.iinfo(sample_type)
        if limits.min <= value <= limits.max:
            return {"signed" if sample_type == "int64" else "unsigned": value}
    return {"float": float(value)}


def fidelity_of(**targets: float | str | None) -> tuple[str, float]:
    named = [(name, value) for name, value in targets.items() if value is not None]
    if len(named) > 1:
        raise Error(f"{' and '.join(map(operator.itemgetter(0), named))} exclude each other")
    name, value = named[0] if named else ("lossless", 0.0)
    try:
        if name == "max_error" and isinstance(value, str) and value.endswith("sigma"):
            return "sigma", float(value.removesuffix("sigma") or 1)
        if name == "max_error" and isinstance(value, str) and value.rstrip().endswith("%"):
            return "percent", float(value.rstrip().removesuffix("%"))
        return name, float(value)
    except ValueError:
        raise Error(f"{name} is a number, and not {value!r}") from None
