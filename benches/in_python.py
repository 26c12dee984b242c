"""The Python package against the program, and the Zarr codec against Blosc and pcodec."""
import argparse
import os
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zarr
from measuring import print_table, run
from numpy.typing import NDArray
from zarr.codecs import BloscCodec
from zarr.codecs.numcodecs import PCodec

import hsc
from hsc.zarr import HscCodec

CODECS: dict[str, dict[str, Any]] = {
    "hsc": {"serializer": HscCodec(), "compressors": None},
    "pcodec": {"serializer": PCodec(level=8), "compressors": None},
    "Blosc, Zstandard 5 with bit shuffle": {"compressors": BloscCodec(cname="zstd", clevel=5, shuffle="bitshuffle")},
    "Blosc, LZ4 with shuffle": {"compressors": BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")},
}


def seconds(work: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        os.sync()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def against_the_program(program: Path, scene: Path, cube: NDArray[Any], work: Path) -> None:
    archive, back = work / "packed/x.hsc", work / "back/x.img"
    packing = run([program, "compress", scene, "-o", archive], archive, 5).seconds
    unpacking = run([program, "decompress", archive, "-o", back], back, 5).seconds
    rows = [
        ("compress", packing, seconds(lambda: hsc.compress(cube), 5)),
        ("decompress", unpacking, seconds(lambda: hsc.decompress(archive), 5)),
    ]
    print_table(
        ["M samples/s", "The program, file to file", "Python, in memory"],
        [[name, *(f"{cube.size / taken / 1e6:.0f}" for taken in times)] for name, *times in rows],
    )


def zarr_row(name: str, cube: NDArray[Any], store: Path) -> list[str]:
    shutil.rmtree(store, ignore_errors=True)
    array = zarr.create_array(store, shape=cube.shape, dtype=cube.dtype, chunks=(len(cube), 128, 128), **CODECS[name])
    writing = seconds(lambda: array.__setitem__(..., cube), 3)
    reading = seconds(lambda: array[...], 3)
    speeds = [f"{cube.size / taken / 1e6:.0f}" for taken in (writing, reading)]
    return [name, f"{8 * array.nbytes_stored() / cube.size:.2f}", *speeds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?", type=Path, help="an ENVI data file; without it, a synthetic scene")
    parser.add_argument("--hsc", type=Path, required=True)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        scene = args.scene or work / "scene.img"
        if not args.scene:
            run([args.hsc, "synthetic", scene, "--size", "640x1024x200"])
        run([args.hsc, "compress", scene, "-o", work / "x.hsc"])
        cube = hsc.decompress(work / "x.hsc")
        against_the_program(args.hsc, scene, cube, work)
        heads = ["Zarr, in chunks of 128x128 pixels", "Bits per sample", "Write, M samples/s", "Read, M samples/s"]
        print_table(heads, [zarr_row(codec, cube, work / "store") for codec in CODECS])


if __name__ == "__main__":
    main()
