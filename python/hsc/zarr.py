"""A Zarr 3 codec, which makes an archive of each chunk."""

import asyncio
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import asdict, dataclass, fields
from math import prod
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from ._array import open
from ._compress import Effort, Settings, fidelity_of
from ._native import Error

__all__ = ["HscCodec"]

# The chunks that this task has decoded. For a partial write, Zarr decodes and then encodes them in one task.
_decoded: ContextVar[Iterable[NDBuffer | None]] = ContextVar("decoded", default=())


@dataclass(frozen=True)
class HscCodec(ArrayBytesCodec):
    """Pass it to Zarr as the `serializer`, with `compressors=None`.

    The last axis that is not the channels is the columns, and any others are the rows. A chunk of one or two
    dimensions has one channel. With a bound, write whole chunks: a partial write compresses the rest again.

    The array's `fill_value` stays exact, and so does `nodata`.
    """

    max_error: float | str | None = None
    nodata: float | None = None
    channel_axis: int = 0
    effort: Effort = "default"

    is_fixed_size = False

    def __post_init__(self) -> None:
        # JSON has neither NumPy's numbers nor NaN, which stays exact without being named.
        for name in ("max_error", "nodata"):
            value = getattr(self, name)
            object.__setattr__(self, name, None if value is None or value != value else np.asarray(value).item())

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        defaults = {field.name: field.default for field in fields(self)}
        settings = {name: value for name, value in asdict(self).items() if value != defaults[name]}
        return {"name": "hsc", "configuration": settings}

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        # Zarr 3.0 passes NumPy's own type.
        native = dtype if isinstance(dtype, np.dtype) else dtype.to_native_dtype()
        self._compress(np.zeros((1,) * len(shape), native))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size depends on the samples")

    def _channels_first(self, chunk: Any) -> Any:
        if chunk.ndim < 3:
            return chunk.reshape((1,) * (3 - chunk.ndim) + chunk.shape)
        if not -chunk.ndim <= self.channel_axis < chunk.ndim:
            raise Error(f"the array has no axis {self.channel_axis}")
        return np.moveaxis(chunk, self.channel_axis, 0)

    def _compress(self, chunk: Any, fill_value: Any = None) -> bytes:
        arranged = self._channels_first(chunk)
        cube = arranged.reshape(len(arranged), -1, arranged.shape[-1])
        flags = [] if fill_value is None else [float(fill_value)]
        settings = Settings(max_error=self.max_error, nodata=self.nodata, effort=self.effort, device="cpu", flags=flags)
        return settings.run(cube)

    def _would_move_again(self, before: Any, after: Any, fill_value: Any) -> bool:
        """Whether a chunk still has samples that were decoded, and that the bound lets move."""
        kind, bound = fidelity_of(max_error=self.max_error)
        if bound == 0 or (kind == "max_error" and bound < 1 and after.dtype.kind != "f"):
            return False
        return before.shape == after.shape and bool(((before == after) & (after != fill_value)).any())

    async def decode(self, chunks_and_specs: Iterable[tuple[Buffer | None, ArraySpec]]) -> Iterable[NDBuffer | None]:
        chunks = list(await super().decode(chunks_and_specs))
        if self.max_error:
            _decoded.set(chunks)
        return chunks

    async def encode(self, chunks_and_specs: Iterable[tuple[NDBuffer | None, ArraySpec]]) -> Iterable[Buffer | None]:
        given, decoded = list(chunks_and_specs), _decoded.get()
        _decoded.set(())
        for before, (after, spec) in zip(decoded, given):
            if before is None or after is None:
                continue
            if self._would_move_again(before.as_numpy_array(), after.as_numpy_array(), spec.fill_value):
                warnings.warn(
                    "a partial write compresses the rest of its chunk again, so those samples may break the bound; "
                    "write whole chunks",
                    stacklevel=1,
                )
        return await super().encode(given)

    def _decompress(self, data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        arranged = self._channels_first(np.broadcast_to(0, shape)).shape
        stored = open(data)
        if stored.shape != (arranged[0], prod(arranged[1:-1]), arranged[-1]) or stored.dtype.name != dtype.name:
            raise Error(f"a chunk holds {stored.shape} {stored.dtype}, and the array's are {shape} {dtype}")
        samples = np.asarray(stored, dtype).reshape(arranged)
        return samples.reshape(shape) if len(shape) < 3 else np.moveaxis(samples, 0, self.channel_axis)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        data = await asyncio.to_thread(self._compress, chunk_data.as_numpy_array(), chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        declared: Any = chunk_spec.dtype
        dtype = declared if isinstance(declared, np.dtype) else declared.to_native_dtype()
        samples = await asyncio.to_thread(self._decompress, chunk_data.to_bytes(), chunk_spec.shape, dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)
