"""An array into an archive's bytes."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._engines import INTERLEAVES, bytes_of, channel_position, running_on
from ._native import Error

# In the archive's NUMPY domain, for an image that was given without a channel axis.
IS_AN_IMAGE = "DIMENSIONS=2"

Method = Literal["auto", "hgi", "dct"]
Effort = Literal["default", "fast", "max"]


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
    nodata: float | None
    wavelengths: list[float]
    notes: list[str]


def compress(
    array: ArrayLike,
    *,
    max_error: float | str | None = None,
    psnr: float | None = None,
    bpp: float | None = None,
    step: float | None = None,
    nodata: float | None = None,
    wavelengths: ArrayLike | None = None,
    channel_axis: int = 0,
    method: Method = "auto",
    effort: Effort = "default",
    band_group: int | None = None,
    device: str = "auto",
    threads: int | None = None,
) -> bytes:
    """Compresses a cube, or an image of two dimensions. It is lossless unless one fidelity is named.

    max_error: No sample moves by more. A text such as "0.5sigma" is a multiple of each channel's noise.
    psnr, bpp, step: At least this many dB; at most this many bits for each sample; the DCT's step.
    nodata: The value of missing samples, which stay exact. A masked array's masked samples get it.
    wavelengths: In nanometres, one for each channel.
    channel_axis: The other two axes are the rows and the columns, in that order.
    band_group: How many channels are coded together; by default all.
    device: "auto", "cpu", "gpu" or "gpu:N". The bytes are the same on each.
    """
    samples = _unmasked(array, nodata)
    if samples.ndim not in (2, 3):
        raise Error(f"a cube has three dimensions and an image two, and this array has {samples.ndim}")
    # Programs may rely on this refusal, which every release has made.
    if samples.ndim == 2 and samples.dtype == np.float16:
        raise Error("a float16 image must be given as a cube of one channel: image[None]")
    if band_group is not None and band_group < 1:
        raise Error("a band group must be at least 1")
    cube = samples[None] if samples.ndim == 2 else np.moveaxis(samples, channel_position(channel_axis), 0)
    interleave, source = _in_some_order(cube)
    request = Request(
        sample_type=cube.dtype.name,
        shape=cube.shape,
        interleave=interleave,
        fidelity=_fidelity(max_error=max_error, psnr=psnr, bpp=bpp, step=step),
        method=method,
        effort=effort,
        band_group=band_group,
        nodata=nodata,
        wavelengths=[] if wavelengths is None else np.asarray(wavelengths, float).reshape(-1).tolist(),
        notes=[IS_AN_IMAGE] if samples.ndim == 2 else [],
    )
    with running_on(device, threads) as engine:
        return _native.compress(engine, source, request)


def _unmasked(array: ArrayLike, nodata: float | None) -> NDArray[Any]:
    if isinstance(array, np.ma.MaskedArray) and np.ma.getmaskarray(array).any():
        if nodata is None:
            raise Error("the array's mask would be lost; name a nodata value for its masked samples")
        if not (array.dtype.kind == "f" or np.array(nodata).astype(array.dtype) == nodata):
            raise Error(f"no {array.dtype} sample can hold the nodata value {nodata}")
        return np.asarray(array.filled(nodata))
    return np.asarray(array)


def _fidelity(**targets: float | str | None) -> tuple[str, float]:
    named = [(name, value) for name, value in targets.items() if value is not None]
    if len(named) > 1:
        raise Error(f"{' and '.join(map(operator.itemgetter(0), named))} exclude each other")
    name, value = named[0] if named else ("lossless", 0.0)
    try:
        if name == "max_error" and isinstance(value, str) and value.endswith("sigma"):
            return "sigma", float(value.removesuffix("sigma") or 1)
        return name, float(value)
    except ValueError:
        raise Error(f"{name} is a number, and not {value!r}") from None


def _in_some_order(cube: NDArray[Any]) -> tuple[str, NDArray[np.uint8] | Callable[[int, int], NDArray[np.uint8]]]:
    """The cube's bytes where they lie, or else a function that copies a few rows at a time."""
    is_usable = cube.dtype.isnative and cube.flags.aligned and cube.dtype.kind in "iuf"
    for position, interleave in enumerate(INTERLEAVES):
        arranged = np.moveaxis(cube, 0, position)
        if is_usable and arranged.flags.c_contiguous:
            return interleave, bytes_of(arranged)

    def rows(start: int, stop: int) -> NDArray[np.uint8]:
        return bytes_of(np.ascontiguousarray(cube[:, start:stop], cube.dtype.newbyteorder("=")))

    return "bsq", rows
