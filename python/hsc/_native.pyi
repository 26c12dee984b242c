import os
from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

__version__: str

class Error(Exception): ...

@final
class Engine:
    def __init__(self, device: str, threads: int | None) -> None: ...
    @property
    def threads(self) -> int: ...
    @property
    def gpu_failure(self) -> str | None: ...

@final
class Archive:
    @staticmethod
    def from_path(path: str | os.PathLike[str], temporary_bytes: int) -> Archive: ...
    @staticmethod
    def from_bytes(bytes: bytes, temporary_bytes: int) -> Archive: ...
    @staticmethod
    def from_function(read_at: Callable[[int, int], bytes], len: int, temporary_bytes: int) -> Archive: ...
    @staticmethod
    def from_ranges(
        fetch: Callable[[list[int], list[int]], list[bytes]], len: int, temporary_bytes: int
    ) -> Archive: ...
    def scene(self) -> dict[str, Any]: ...
    def arrays(self) -> list[dict[str, Any]]: ...
    def read_into(
        self,
        engine: Engine,
        out: NDArray[np.uint8],
        array: int,
        window_and_level: tuple[Sequence[int], int],
        channels: Sequence[int],
        interleave: str,
        /,
    ) -> None: ...

def compress(
    engine: Engine, samples: NDArray[np.uint8] | Callable[[int, int], NDArray[np.uint8]], request: object
) -> bytes: ...
