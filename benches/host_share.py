"""The CPU time that a GPU leaves to the host in a long job, as a share of the CPU's time alone.

Opening a device and the first use of each buffer are paid once. So each job runs on a short and on a long
synthetic scene, and only the difference counts. This needs Linux.
"""
import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import print_table, run

SHORT_ROWS = 128
# Mesa's software adapter does the GPU's work on these threads. One keeps the name of the thread that opened it.
ADAPTER_THREADS = ("llvmpipe", "hsc-open-gpu")
ENVI_TYPES = {"uint16": 12, "float32": 4, "float64": 5}


@dataclass
class Job:
    sample_type: str
    options: str
    rows: int


# The DCT is so slow on a software adapter that it gets fewer rows.
JOBS = (Job("uint16", "", 896), Job("uint16", "--max-error 2", 896), Job("float32", "", 896),
        Job("float32", "--max-error 0.0002", 896), Job("float64", "", 512), Job("uint16", "--psnr 65", 384))


def host_seconds(command: Sequence[object]) -> float:
    """The process's CPU time, less that of a software adapter's threads."""
    process = subprocess.Popen([*map(str, command), "--force", "--quiet"], stderr=subprocess.DEVNULL)
    in_adapter: dict[str, float] = {}
    while True:
        ended, status, usage = os.wait4(process.pid, os.WNOHANG)
        if ended:
            break
        # A thread's clock goes with the thread, so its last reading stands for its end.
        for thread in Path(f"/proc/{process.pid}/task").iterdir():
            with suppress(OSError):
                if (thread / "comm").read_text().startswith(ADAPTER_THREADS):
                    in_adapter[thread.name] = int((thread / "schedstat").read_text().split()[0]) / 1e9
        time.sleep(0.005)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(map(str, command))}")
    return usage.ru_utime + usage.ru_stime - sum(in_adapter.values())


def write_scene(hsc: Path, path: Path, sample_type: str, rows: int) -> Path:
    """Floats get a fraction, so that every bit of their mantissas is used."""
    run([hsc, "synthetic", path, "--size", f"640x{rows}x200", "--force"])
    if sample_type != "uint16":
        counts = np.fromfile(path, "<u2")
        fractions = np.random.default_rng(1).random(counts.size)
        ((counts + fractions) / 10_000).astype(sample_type).tofile(path)
        header = path.with_suffix(".hdr")
        header.write_text(header.read_text().replace("data type = 12", f"data type = {ENVI_TYPES[sample_type]}"))
    return path


def share(short: Sequence[object], long: Sequence[object], rounds: int) -> float:
    def further_seconds(device: str) -> float:
        differences = (host_seconds([*long, "--device", device]) - host_seconds([*short, "--device", device])
                       for _ in range(rounds))
        return statistics.median(differences)

    return further_seconds("gpu") / further_seconds("cpu")


def measure(hsc: Path, work: Path, job: Job, rounds: int) -> list[str]:
    scenes = [write_scene(hsc, work / f"{rows}.img", job.sample_type, rows) for rows in (SHORT_ROWS, job.rows)]
    packing = [[hsc, "compress", scene, *job.options.split(), "-o", f"{scene}.hsc"] for scene in scenes]
    unpacking = [[hsc, "decompress", f"{scene}.hsc", "-o", work / "back.img"] for scene in scenes]
    shares = [f"{share(short, long, rounds):.2f}" for short, long in (packing, unpacking)]
    bits = 8 * Path(f"{scenes[1]}.hsc").stat().st_size / (640 * job.rows * 200)
    return [f"{job.sample_type}, {f'`{job.options}`' if job.options else 'lossless'}", f"{bits:.1f}", *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hsc", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=3, help="how many runs each median is of")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        rows = [measure(args.hsc, Path(name), job, args.rounds) for job in JOBS]
    print_table(["Host share of a long job", "Bits for each sample", "Compress", "Decompress"], rows)


if __name__ == "__main__":
    main()
