"""Small files and scenes share packs."""
import json
import os
import random
import signal
from contextlib import chdir
from pathlib import Path

import layouts
from helpers import files_in, run, textured
from nights import (
    envi,
    flip,
    labelled_image,
    night,
    restored_tree,
    small_files,
    snapshots,
    start,
    stop_when,
    text,
    tree_of,
)

DICE = random.Random(4)


def packs():
    return sorted(Path("store/.hsc-packs").iterdir())


def sources():
    return sorted(json.loads(line)["source"] for line in Path("store/manifest.jsonl").read_text().splitlines())


def size(folder):
    return sum(map(len, files_in(folder).values()))


def test_only_large_scenes_and_files_get_a_line():
    small_files(20), envi("small.img", 9)(DICE), envi("large.img", 90)(DICE), text("log", 900)(DICE)
    labelled_image(DICE)
    assert night("--pack", "4KiB", "--dry-run")["packed"] == 22 and not os.path.exists("store")
    assert night("--pack", "4KiB", "--max-error", 0)["packed"] == 22
    assert sources() == ["large.img", "log", "x.lbl"] and len(packs()) == 1
    listed = run("list", "store")["archives"]
    assert len(listed) == 25 and sum(entry["packed"] for entry in listed) == 22
    assert restored_tree()[0] == tree_of("in")
    # A pack is an archive like any other.
    run("info", packs()[0]), run("decompress", packs()[0], "-o", "one")
    assert len(files_in("one")) == 22 and files_in("one").items() <= files_in("in").items()


def test_small_scenes_take_no_more_than_on_their_own():
    for number, name in enumerate(["NumPy by line", "gzip HDF5", "LZW TIFF", "FITS"] * 2):
        os.makedirs(f"in/{number}")
        with chdir(f"in/{number}"):
            layouts.ALL[name](textured(30 + number))
    run("batch", "in", "apart")
    assert night("--pack", "1MiB", "--max-error", 5)["samples"] > 0
    assert size("store/.hsc-packs") < size("apart")
    run("verify", "store", "--against", "in", "--exact")
    assert restored_tree()[0] == tree_of("in")


def test_only_changed_files_are_packed_again():
    small_files(10)
    night("--preserve")
    os.utime("in/day 1/frame 1.csv", (9, 9)), text("day 2/frame 2.csv")(DICE)
    assert night("--preserve")["packed"] == 1
    report = night()
    assert (report["packed"], report["stored"], len(snapshots())) == (0, 0, 2)
    assert night("--preserve", "--parity", "10%")["packed"] == 10
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")


def test_a_label_waits_in_a_pack_for_its_large_image():
    labelled_image(DICE)
    os.rename("in/x.img", "x.img")
    start("batch", "in", "store", "--pack", "4KiB").wait()
    os.rename("x.img", "in/x.img")
    assert night("--pack", "4KiB")["compressed"] == 1


def test_a_small_scene_that_is_cut_short_is_packed_and_still_fails():
    envi("x.img")(DICE)
    os.truncate("in/x.img", 100)
    assert "cut short" in night("--preserve", status=1)["failures"][0]["error"]
    run("verify", "store", "--against", "in", "--exact")


def test_a_pack_is_no_more_readable_than_any_of_its_files():
    text("private/a")(DICE)
    os.chmod("in/private", 0o700)
    night("--preserve")
    assert packs()[0].stat().st_mode & 0o77 == 0


def test_an_interrupted_night_keeps_its_packs():
    small_files(9000)
    job = start("batch", "in", "store", "--preserve", "--threads", 1)
    stop_when(job, lambda: any(Path("store").glob(".hsc-packs/*")), signal.SIGTERM)
    assert night("--preserve")["packed"] <= 9000 - 4096
    assert [(entry["files"], entry["complete"]) for entry in snapshots()] == [(9000, True)]


def test_a_damaged_pack_is_made_again_or_salvaged():
    Path("in").mkdir()
    for number in range(3):
        Path(f"in/{number}").write_bytes(DICE.randbytes(3 << 20))
    night("--pack", "4MiB")
    flip(packs()[0], 8 << 20 | 1 << 19)
    assert sorted(restored_tree("--salvage", status=1)[0]) == ["0", "1"]
    night("--pack", "4MiB", "--scrub")
    run("verify", "store", "--against", "in", "--exact")
    flip(packs()[0])
    os.remove("in/0")
    assert "beyond repair" in night("--pack", "4MiB", "--scrub", status=1)["printed"]
    run("verify", "store", "--against", "in", "--exact", "--snapshot", "latest")
