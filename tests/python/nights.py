"""Source trees that change from night to night, and plain copies of them to judge a restore by."""
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import chdir
from pathlib import Path

import layouts
import numpy as np
from helpers import run

NIGHTLY = ("--keep", "file", "--parity", "3%")


def night(*options, status=0):
    return run("batch", "in", "store", *options, status=status)


def start(*arguments):
    return subprocess.Popen([os.environ["HSC"], *map(str, arguments), "--quiet"], stderr=subprocess.DEVNULL)


def stop_when(job, has_begun, how=signal.SIGKILL):
    while job.poll() is None and not has_begun():
        time.sleep(0.0005)
    job.send_signal(how)
    job.wait()


def snapshots(store="store"):
    return run("snapshots", store)["snapshots"]


def tree_of(folder):
    """Each path with its mode and time, and a file's checksum."""
    return {str(path.relative_to(folder)): [path.stat().st_mode, path.stat().st_mtime_ns,
                                            path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest()]
            for path in Path(folder).rglob("*")}


def restored_tree(*options, store="store", status=0):
    shutil.rmtree("back", ignore_errors=True)
    report = run("decompress", store, "-o", "back", *options, status=status)
    return tree_of("back"), report


def flip(path, at=None):
    """Changes one bit, and leaves the file's time."""
    before, data = os.stat(path), bytearray(Path(path).read_bytes())
    data[len(data) // 2 if at is None else at] ^= 2
    Path(path).write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def room_for(name):
    """Removes whatever is in the way of a file in the source."""
    path = Path("in", name)
    for above in reversed(path.parents):
        if above.is_file():
            above.unlink()
    if path.is_dir():
        shutil.rmtree(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def text(name, lines=1):
    return lambda dice: room_for(name).write_text("".join(f"{dice.random()}\n" for _ in range(lines)))


def samples(dice, width):
    return np.random.default_rng(dice.getrandbits(32)).integers(0, 99, (3, 20, width)).astype("<i2")


def envi(name, width=30):
    def write(dice):
        cube = samples(dice, width)
        cube.tofile(room_for(name))
        room_for(Path(name).with_suffix(".hdr")).write_text(layouts.envi_header(cube))
    return write


def labelled_image(dice):
    room_for("x.img"), room_for("x.lbl")
    with chdir("in"):
        layouts.ALL["PDS3 by its label"](samples(dice, 60))


def picture(dice):
    room_for("x.jpg")
    with chdir("in"):
        layouts.by_gdal("x.jpg", driver="JPEG")(samples(dice, 30)[:1].astype("u1"))


def zarr_array(name):
    def write(dice):
        cube = samples(dice, 40)
        room_for(f"{name}/.zarray").write_text(json.dumps(dict(
            zarr_format=2, shape=cube.shape, chunks=cube.shape, dtype="<i2", compressor=None, fill_value=0, order="C",
            filters=None)))
        cube.tofile(room_for(f"{name}/0.0.0"))
    return write


def small_files(count, folders=5):
    dice = random.Random(count)
    for number in range(count):
        text(f"day {number % folders}/frame {number}.csv", 20)(dice)


def any_file(action):
    def event(dice):
        if files := sorted(path for path in Path("in").rglob("*") if path.is_file()):
            action(dice.choice(files))
    return event


def delete_all(_=None):
    shutil.rmtree("in")
    os.mkdir("in")


EVENTS = [
    labelled_image, picture, envi("x.img"), envi("x.img", 70), envi("x.dat", 31), envi("x"), envi("d/x.img", 70),
    text("x.hdr"), text("x.img.aux.xml"), text("x.img.ovr", 400), text("d"), text("d/a"), text("d", 400),
    text("x.img.hsc"), text("x.img.hsc/a", 400), text("x.img.~1~/x.img"), text("x.img.hsc.~1~/a", 400),
    text(".hsc-work/a", 400), text(".hsc-snapshots/a", 400), text("manifest.jsonl/a", 400), text("n" * 255, 400),
    zarr_array("c.zarr/a"), zarr_array("c.zarr/b"), zarr_array("c.zarr"), text("c.zarr"),
    lambda _: room_for("c.zarr/.zgroup").write_text('{"zarr_format": 2}'),
    lambda _: room_for("d/empty/x").parent.chmod(0o750),
    any_file(os.remove), any_file(os.remove), any_file(os.utime), any_file(lambda path: path.chmod(0o600)), delete_all,
]
