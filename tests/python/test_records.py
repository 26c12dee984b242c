"""An archive folder's own records protect themselves, and can be made again."""
import json
import os
import random
import shutil
import struct
import zlib
from pathlib import Path

import pytest
from helpers import files_in, run
from nights import NIGHTLY, delete_all, envi, flip, night, restored_tree, small_files, snapshots, text, tree_of

DICE = random.Random(2)
OPTIONS = (*NIGHTLY, "--pack", "2KiB")


def two_nights():
    """A backup, a deleted private scene and two packs. Returns each night's tree by its snapshot."""
    envi("gone.img")(DICE), envi("x.img")(DICE), small_files(6)
    os.chmod("in/gone.img", 0o600)
    copies = {night(*OPTIONS)["snapshot"]: tree_of("in")}
    os.remove("in/gone.img"), os.remove("in/gone.hdr"), envi("x.img")(DICE), text("late")(DICE)
    return copies | {night(*OPTIONS)["snapshot"]: tree_of("in")}


def zero_a_sector(path):
    data = path.read_bytes()
    path.write_bytes(bytes(len(data[:4096])) + data[4096:])


@pytest.mark.parametrize("harm", [flip, lambda path: flip(path, 8), zero_a_sector,
                                  lambda path: os.truncate(path, path.stat().st_size - 300)])
def test_any_one_file_rots_and_is_mended_to_its_very_bytes(harm):
    two_nights()
    sound, everything = files_in("store"), restored_tree()[0]
    assert len(sound) == 10
    for name in sound:
        harm(Path("store", name))
        assert Path(name).name in run("verify", "store", status=1)["printed"]
        if ".hsc" not in Path(name).name:
            assert restored_tree()[0] == everything
        assert run("repair", "store")["repaired"] == 1 and files_in("store") == sound


def ruin_the_middle(path):
    """Leaves the head, so that a reader meets the damage only once it has begun."""
    data = path.read_bytes()
    head_end = 21 + struct.unpack_from("<I", data, 9)[0]
    path.write_bytes(data[:head_end] + bytes(len(data) - head_end))


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b""), ruin_the_middle])
@pytest.mark.parametrize("mend", [("repair", "store"), ("batch", "in", "store", *OPTIONS, "--scrub")])
def test_a_snapshot_outlives_the_loss_of_either_of_its_files(harm, mend):
    copies = two_nights()
    sound = files_in("store")
    for path in sorted(Path("store/.hsc-snapshots").iterdir()):
        harm(path)
        is_only_late = path.suffix == ".spare" and not path.exists()
        report = run("verify", "store", status=0 if is_only_late else 1)
        assert is_only_late or path.name in report["printed"]
        assert [entry["id"] for entry in snapshots()] == list(copies)
        for snapshot, tree in copies.items():
            assert restored_tree("--snapshot", snapshot)[0] == tree
        run(*mend)
        assert files_in("store") == sound


def test_a_changed_line_does_not_change_a_files_permissions():
    two_nights()
    manifest = Path("store/manifest.jsonl")
    manifest.write_text(manifest.read_text().replace('"mode":384', '"mode":386'))
    assert restored_tree()[0]["gone.img"][0] == 0o100600


@pytest.mark.parametrize("lost", [["manifest.jsonl"], ["manifest.jsonl", ".hsc-snapshots"]])
def test_scrub_finds_rot_after_records_are_lost(lost):
    envi("a.img")(DICE)
    night(*NIGHTLY)
    envi("b.img")(DICE)
    night("--include", "b.img")
    delete_all()
    for name in lost:
        shutil.move(f"store/{name}", name)
    flip("store/a.img.hsc", 900), flip("store/b.img.hsc", 900)
    report = night("--scrub", status=1)
    assert report["repaired"] == 1 and [failure["source"] for failure in report["failures"]] == ["b.img"]


def test_with_every_record_gone_it_restores_and_repair_records_it_anew():
    two_nights()
    restored_tree()
    everything = files_in("back")
    os.remove("store/manifest.jsonl"), shutil.rmtree("store/.hsc-snapshots"), shutil.rmtree("store/.hsc-work")
    assert "earlier versions" in restored_tree()[1]["printed"] and files_in("back") == everything
    assert run("repair", "store")["recorded"] == 3 and len(snapshots()) == 1
    run("verify", "store")
    restored_tree("--snapshot", "latest")
    assert files_in("back") == everything
    report = night(*OPTIONS)
    assert (report["compressed"], report["skipped"]) == (0, 1)
    run("verify", "store", "--against", "in", "--exact")
    shutil.copy("store/gone.img.hsc", "store/x.img.hsc.~1~")
    assert "~1~" in run("verify", "store", status=1)["printed"]


@pytest.mark.parametrize("pattern", ["x.img.hsc.~1~", "gone.img.hsc", ".hsc-packs/*", ".hsc-snapshots/000001*"])
def test_what_is_missing_is_an_error_until_it_is_given_up(pattern):
    two_nights()
    missing = min(Path("store").glob(pattern))
    missing.unlink()
    missing.with_suffix(".spare").unlink(missing_ok=True)
    for command in ("verify", "store"), ("repair", "store"), ("batch", "in", "store", *OPTIONS, "--scrub", "--dry-run"):
        status = 0 if "--scrub" in command and "packs" in pattern else 1
        assert missing.name in run(*command, status=status)["printed"]
    assert run("repair", "store", "--force")["given_up"] == 1
    text("later")(DICE)
    night(*OPTIONS)
    run("verify", "store", "--against", "in", "--exact")
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")


def test_a_night_goes_on_without_a_ruined_snapshot():
    copies = two_nights()
    ruined = max(Path("store/.hsc-snapshots").glob("*.snapshot"))
    ruined.write_bytes(b""), ruined.with_suffix(".spare").write_bytes(b"")
    assert ruined.name in night(*OPTIONS)["printed"]
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")
    assert restored_tree("--snapshot", "1")[0] == copies[min(copies)]


def test_repair_checks_the_recorded_checksum():
    two_nights()
    shutil.copy("store/gone.img.hsc", "store/x.img.hsc")
    assert "x.img.hsc" in run("repair", "store", status=1)["printed"]
    flip("store/x.img.hsc", 700)
    damaged = Path("store/x.img.hsc").read_bytes()
    for named in ("store", "store/x.img.hsc"):
        run("repair", named, status=1)
        assert Path("store/x.img.hsc").read_bytes() == damaged
    assert "x.img" not in restored_tree("--snapshot", "latest", status=1)[0]


def test_a_line_that_a_killed_run_announced_is_not_lost():
    text("a")(DICE)
    night()
    text("b")(DICE)
    shutil.copytree("store", "before")
    night()
    line = json.loads(Path("store/manifest.jsonl").read_text().splitlines()[-1])
    shutil.copy("store/b.hsc", "before"), shutil.rmtree("store"), os.rename("before", "store")
    Path("store/.hsc-work/0123.lock").write_text(json.dumps(line))
    expected = files_in("in")
    delete_all()
    night()
    assert run("verify", "store")["verified"] == 2 and restored_tree() and files_in("back") == expected


@pytest.mark.parametrize("outside", ["../outside", "{here}/outside"])
def test_no_line_leads_outside_the_folder(outside):
    outside = outside.format(here=os.getcwd())
    text("a")(DICE)
    night(*NIGHTLY)
    shutil.rmtree("store/.hsc-snapshots")
    shutil.copy("store/a.hsc", "outside.hsc")
    flip("outside.hsc", 20)
    line = json.loads(Path("store/manifest.jsonl").read_text())
    del line["crc32"]
    others = [line | {"source": outside}, line | {"source": "b", "archive": f"{outside}.hsc"},
              line | {"backup": f"{outside}.hsc"},
              line | {"source_files": [line["source_files"][0] | {"path": outside}]}]
    Path("store/manifest.jsonl").write_text("".join(json.dumps(each) + "\n" for each in [*others, line]))
    Path("store/.hsc-folders.jsonl").write_text(json.dumps(dict(folder=outside, mode=0o777, modified=0)) + "\n")
    damaged = Path("outside.hsc").read_bytes()
    assert list(restored_tree()[0]) == ["a"]
    run("repair", "store"), night(*NIGHTLY, "--scrub")
    assert not os.path.exists("outside") and Path("outside.hsc").read_bytes() == damaged


def block(plain):
    """A Zstandard frame of one raw block, as a block of a snapshot."""
    frame = b"\x28\xb5\x2f\xfd\x00\x58" + (len(plain) << 3 | 1).to_bytes(3, "little") + plain
    return struct.pack("<III", len(frame), len(plain), zlib.crc32(frame)) + frame


@pytest.mark.parametrize("path", [b"../outside", b"/outside", b"a/../../outside"])
def test_no_snapshot_leads_outside_the_folder(path):
    head = dict(time=0, files=0, bytes=0, unarchived=0, tree_sha256="0" * 64, changes=1, logs=[])
    columns = [bytes([0, len(path)]) + path, b"\1\0", b"\0", b"\0", b"\0", b"", b"", b""]
    os.makedirs("store/.hsc-snapshots")
    Path(f"store/.hsc-snapshots/000001-{'0' * 16}.snapshot").write_bytes(
        b"\x89HSS\r\n\x1a\n\1" + block(json.dumps(head).encode()) + block(b"".join(
            bytes([len(column)]) + column for column in columns)))
    assert "outside its folder" in run("decompress", "store", "--snapshot", "1", "-o", "back", status=1)["error"]
