"""A folder's restore resumes, deletes nothing, and leaves holes for zeros."""
import os
import random
import shutil
import signal
from pathlib import Path

import layouts
import numpy as np
import pytest
from helpers import files_in, read, run
from nights import envi, night, restored_tree, small_files, start, stop_when, text, tree_of

DICE = random.Random(3)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("pack, count", [("0", 60), ("1MiB", 2000)])
def test_a_stopped_restore_goes_on(how, pack, count):
    small_files(count)
    os.chmod("in/day 1", 0o750), os.chmod("in/day 2", 0o555)
    night("--pack", pack)
    stop_when(start("decompress", "store", "-o", "back"), lambda: any(Path("back").glob("day 0/*")), how)
    run("decompress", "store", "-o", "back")
    assert tree_of("back") == tree_of("in") and os.stat("back").st_mode == os.stat("in").st_mode


@pytest.mark.parametrize("options", [(), ("--max-error", 2), ("--pack", "1MiB")])
def test_a_second_restore_writes_only_what_is_missing(options):
    envi("a/x.img")(DICE), text("b/y")(DICE)
    night(*options)
    first = restored_tree()[0]
    inode = os.stat("back/a/x.img").st_ino
    assert all(file["skipped"] for file in run("decompress", "store", "-o", "back")["files"])
    os.remove("back/b/y")
    run("decompress", "store", "-o", "back")
    assert tree_of("back") | {"b": first["b"]} == first and os.stat("back/a/x.img").st_ino == inode


@pytest.mark.parametrize("pack", ["0", "1MiB"])
def test_it_replaces_only_when_forced_and_deletes_nothing(pack):
    envi("x.img")(DICE), text("d/a")(DICE), text("e")(DICE)
    night("--pack", pack)
    os.makedirs("back/d", 0o711), os.makedirs("back/e")
    mine = {"d/a": b"mine", "x.img": b"mine", "x.img.aux.xml": b"mine", "e/f": b"mine"}
    for name, data in mine.items():
        Path("back", name).write_bytes(data)
    assert "--force" in run("decompress", "store", "-o", "back", status=1)["printed"]
    assert mine.items() <= files_in("back").items()
    assert "back/e" in run("decompress", "store", "-o", "back", "--force", status=1)["printed"]
    assert files_in("back") | {"e": files_in("in")["e"]} == mine | files_in("in")
    assert os.stat("back/d").st_mode & 0o777 == 0o711


def test_a_single_archive_sets_aside_the_sidecars_of_the_file_that_it_replaces():
    envi("x.img")(DICE)
    run("compress", "in/x.img", "-o", "x.hsc")
    Path("in/x.img.aux.xml").write_text("mine")
    assert "aux.xml" in run("decompress", "x.hsc", "-o", "in/x.img", "--force")["notices"][0]
    assert Path("in/x.img.aux.xml.~1~").read_text() == "mine" and not os.path.exists("in/x.img.aux.xml")
    # One that the same command has just restored is not the replaced file's.
    shutil.copy("x.hsc", "x.img.hsc")
    run("compress", "in/x.img.aux.xml.~1~", "--keep", "file", "-o", "x.img.aux.xml.hsc")
    run("decompress", "x.img.aux.xml.hsc", "x.img.hsc", "-o", "in/", "--force")
    assert Path("in/x.img.aux.xml").read_text() == "mine"


def test_a_restore_in_place_leaves_the_folders_own_files():
    for name in ("a", "a.hsc", "manifest.jsonl", ".hsc-snapshots/b"):
        text(name)(DICE)
    night()
    before = files_in("store")
    run("decompress", "store", "--force", status=1)
    assert files_in("store") == before | {"a": files_in("in")["a"]}


def test_a_part_of_each_scene_and_of_the_tree():
    envi("a/x.img")(DICE), text("a/notes")(DICE), text("b/notes")(DICE)
    night("--pack", "1KiB")
    assert sorted(restored_tree("--window", "1,2,3,4", "--exclude", "b")[0]) == ["a", "a/notes", "a/x.hdr", "a/x.img"]
    assert (read("back/a/x.img") == read("in/a/x.img")[:, 2:6, 1:4]).all()
    assert sorted(restored_tree("--include", "*.hdr")[0]) == ["a", "a/x.hdr"]
    assert restored_tree("--snapshot", "latest", store="store/a")[0] == tree_of("in/a")
    run("verify", "store/a", "--against", "in/a", "--exact")


@pytest.mark.parametrize("pack", ["0", "64MiB"])
def test_long_runs_of_zeros_come_back_sparse(pack):
    os.mkdir("in")
    cube = np.zeros((4, 1000, 1000), "<i2")
    cube[1, :9] = 7
    cube.tofile("in/x.img")
    Path("in/x.hdr").write_text(layouts.envi_header(cube))
    Path("in/disk").write_bytes(b"start" + bytes(8 << 20) + b"middle" + bytes(1 << 20))
    night("--keep", "file", "--pack", pack)
    assert restored_tree()[0] == tree_of("in")
    assert all(os.stat(f"back/{name}").st_blocks * 512 < 300_000 for name in ("x.img", "disk"))
