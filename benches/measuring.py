"""Timing whole processes, until their output is on disk."""
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Cost:
    seconds: float
    peak_mib: float
    cpu_seconds: float


def run(command: Sequence[object], output: Path | None = None, rounds: int = 1) -> Cost:
    """The median of some runs. The output's folder is emptied before each."""
    costs = []
    for _ in range(rounds):
        if output:
            shutil.rmtree(output.parent, ignore_errors=True)
            output.parent.mkdir(parents=True)
        os.sync()
        start = time.perf_counter()
        done = subprocess.run(["/usr/bin/time", "-f", "%U %S %M", *map(str, command)], capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{command[0]} failed: {done.stderr}")
        if output:
            subprocess.run(["sync", output], check=True)
        user, system, peak_kib = map(float, done.stderr.split()[-3:])
        costs.append(Cost(time.perf_counter() - start, peak_kib / 1024, user + system))
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.peak_mib for cost in costs),
                statistics.median(cost.cpu_seconds for cost in costs))


def print_table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print()
    for row in (heads, ["---"] * len(heads), *rows):
        print("| " + " | ".join(row) + " |", flush=True)
