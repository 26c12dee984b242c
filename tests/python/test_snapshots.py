"""Every night that verified comes back exactly, whatever happens later."""
import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import files_in, run
from nights import (
    EVENTS,
    NIGHTLY,
    delete_all,
    envi,
    labelled_image,
    night,
    picture,
    restored_tree,
    small_files,
    snapshots,
    start,
    stop_when,
    text,
    tree_of,
)

DICE = random.Random(1)


def run_shards(dice, options, at_once):
    """Any shard may fail, since a header need not fit its scene."""
    count = dice.choice([1, 1, 2, 3])
    commands = [("batch", "in", "store", *options, "--shard", f"{shard}/{count}") for shard in range(count)]
    dice.shuffle(commands)
    if at_once:
        return [job.wait() for job in [start(*command) for command in commands]]
    return [start(*command).wait() for command in commands]


def kill_a_run(dice, options):
    """It gets as far as some step of publishing an archive, or of the snapshot."""
    def signs():
        return [sorted(os.listdir(folder)) for folder in ("store", "store/.hsc-work") if os.path.isdir(folder)]
    seen, steps = [signs()], dice.randint(2, 7)

    def has_begun():
        if (now := signs()) != seen[-1]:
            seen.append(now)
        return len(seen) > steps
    stop_when(start("batch", "in", "store", *options), has_begun)


@pytest.mark.parametrize("seed", range(int(os.environ.get("HSC_NIGHT_SEEDS", 8))))
def test_random_nights_against_plain_copies(seed):
    dice, copies = random.Random(seed), {}
    pack_sizes = (["0"], ["4KiB"], ["0", "4KiB", "1MiB"])[seed % 3]
    os.mkdir("in"), os.mkdir("store")
    for _ in range(5):
        options = (*NIGHTLY, "--pack", dice.choice(pack_sizes))
        if dice.random() < 0.3:
            dice.choice(EVENTS)(dice)
            kill_a_run(dice, options)
        for event in dice.sample(EVENTS, dice.randint(1, 5)):
            event(dice)
        earlier, at_once = snapshots(), dice.random() < 0.5
        assert set(run_shards(dice, options, at_once)) <= {0, 1}
        verified = run("verify", "store", "--against", "in", "--exact")["snapshot"]
        listed = snapshots()
        assert listed[-1]["id"] == verified and listed[-1]["complete"]
        # Shards that run at once may both archive a file that two scenes share, and record that in turn.
        assert listed[:len(earlier)] == earlier and len(listed) <= len(earlier) + 1 + at_once
        copies[verified] = tree_of("in")

    run_shards(dice, options, at_once)
    assert snapshots() == listed
    for snapshot, copy in copies.items():
        assert restored_tree("--snapshot", snapshot)[0] == copy
    everything, report = restored_tree()
    files = {name: facts for name, facts in tree_of("in").items() if facts[2]}
    assert all(everything[name] == facts for name, facts in files.items())
    checksums = {facts[2] for copy in copies.values() for facts in copy.values() if facts[2]}
    assert checksums <= {facts[2] for facts in everything.values()} or "--snapshot" in report["printed"]


def test_a_label_its_image_and_a_picture():
    labelled_image(DICE), picture(DICE)
    night(*NIGHTLY)
    assert restored_tree()[0] == tree_of("in")


def test_any_name_is_archived_and_found_without_records():
    names = [".hsc-work/a", ".hsc-partial-restore/b", ".hsc-packs/c", "manifest.jsonl/d", "x", "x.hsc/y", "é" * 127,
             "a\nb\\c", os.fsdecode(b"caf\xe9"), "-", "...", "private/" + "n" * 255]
    for name in names:
        text(name)(DICE)
    os.chmod("in/private", 0o700)
    night()
    run("verify", "store", "--against", "in", "--exact")
    assert restored_tree()[0] == tree_of("in")
    assert [path.stat().st_mode & 0o77 for path in Path("store").rglob("n*.hsc")] == [0]
    listed = subprocess.run([os.environ["HSC"], "list", "store", "--sha256"], capture_output=True, check=True).stdout
    checked = subprocess.run(["sha256sum", "--check", "--strict"], input=listed, capture_output=True, cwd="in")
    assert checked.stdout.count(b": OK\n") == len(names)
    os.remove("store/manifest.jsonl"), shutil.rmtree("store/.hsc-snapshots")
    restored_tree()
    assert files_in("back") == files_in("in")


def test_a_deleted_scene_keeps_its_own_header():
    envi("x.dat")(DICE)
    night()
    first = files_in("in")
    delete_all(), night()
    envi("x.img", 31)(DICE)
    night()
    assert not restored_tree()[1]["printed"]
    assert files_in("back") == files_in("in") | {f"x.dat.~1~/{name}": data for name, data in first.items()}


@pytest.mark.parametrize("change", [
    lambda: os.chmod("in/a", 0o600), lambda: os.utime("in/a", (5, 5)), lambda: os.mkdir("in/empty"),
    lambda: os.chmod("in/d", 0o700), lambda: os.symlink("nowhere", "in/link"), lambda: text(".hsc-work/a")(DICE)])
def test_exact_fails_for_whatever_the_snapshot_would_not_give_back(change):
    text("a")(DICE), text("d/b")(DICE)
    night("--preserve")
    change()
    run("verify", "store", "--against", "in")
    assert len(run("verify", "store", "--against", "in", "--exact", status=1)["unarchived"]) >= 1


def test_a_packed_file_that_changes_behind_its_time_fails():
    text("a")(DICE)
    night("--preserve")
    before = os.stat("in/a")
    Path("in/a").write_bytes(Path("in/a").read_bytes()[::-1])
    os.utime("in/a", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "other bytes" in run("verify", "store", "--against", "in", "--exact", status=1)["printed"]


def test_a_named_snapshot_must_be_that_very_tree():
    text("a")(DICE), text("b")(DICE)
    night()
    os.remove("in/b")
    assert "no longer here" in run("verify", "store", "--against", "in", "--exact")["printed"]
    run("verify", "store", "--against", "in", "--exact", "--snapshot", "latest", status=1)
    assert "hsc snapshots" in run("verify", "store", "--snapshot", "7", status=1)["error"]
    assert "not the rest" in run("verify", "store/a.hsc", "--against", "in", "--exact")["printed"]
    run("verify", "store/a.hsc", "--snapshot", "latest", status=2)


def test_one_night_needs_nothing_of_the_others():
    envi("old.img")(DICE), small_files(50)
    night("--max-error", 3)
    delete_all(), envi("new.img")(DICE)
    night(*NIGHTLY)
    for path in ["store/manifest.jsonl", "store/old.img.hsc", *Path("store/.hsc-snapshots").glob("000001-*")]:
        os.remove(path)
    assert run("verify", "store", "--against", "in", "--exact", "--snapshot", "latest")["verified"] == 1
    assert [entry["source"] for entry in run("list", "store", "--snapshot", "2")["archives"]] == ["new.img"]
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")


@pytest.mark.parametrize("fidelity", [(), ("--max-error", 3)])
def test_a_night_outlives_more_parity_and_a_change(fidelity):
    envi("x.img")(DICE)
    first = night(*fidelity)["snapshot"]
    then = restored_tree()[0]
    night(*fidelity, "--parity", "3%")
    assert not list(Path("store").glob("*~"))
    envi("x.img")(DICE)
    night(*fidelity)
    run("verify", "store")
    assert restored_tree("--snapshot", first)[0] == then


@pytest.mark.parametrize("pack", ["0", "1MiB"])
def test_the_shards_of_a_night_make_one_snapshot(pack):
    small_files(12), envi("x.img")(DICE)
    for number, (options, change) in enumerate([((), None), ((), text("late")), (("--parity", "3%"), None)]):
        change and change(DICE)
        for shard in (2, 0, 1):
            night("--pack", pack, "--shard", f"{shard}/3", *options)
            if number == 0 and shard != 1:
                assert [entry["complete"] for entry in snapshots()] == [False]
                assert "incomplete" in restored_tree("--snapshot", "latest")[1]["printed"]
                run("verify", "store", "--snapshot", "latest", "--exact", status=1)
        assert [entry["complete"] for entry in snapshots()] == [True] * (number + 1)
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")


def test_a_file_that_fails_every_night_makes_no_more_snapshots():
    text("a")(DICE), text("broken.tif")(DICE)
    for _ in range(2):
        assert sorted(start("batch", "in", "store", "--shard", f"{shard}/2").wait() for shard in range(2)) == [0, 1]
    assert [(entry["files"], entry["complete"]) for entry in snapshots()] == [(1, False)]


def test_jobs_with_other_patterns_share_a_folder():
    small_files(10, 2)
    for _ in range(2):
        packed = [night("--preserve", "--exclude", f"day {day}")["packed"] for day in range(2)]
    assert packed == [0, 0] and [entry["files"] for entry in snapshots()] == [5, 10]


def test_a_snapshot_costs_what_changed():
    def size():
        return sum(path.stat().st_size for path in Path("store/.hsc-snapshots").glob("*.snapshot"))
    small_files(3000)
    night("--preserve")
    first, copies = size(), {}
    for number in range(6):
        for changed in range(number, 3000, 500):
            text(f"day {changed % 5}/frame {changed}.csv")(DICE)
        os.remove(f"in/day 4/frame {9 + 5 * number}.csv")
        copies[night("--preserve")["snapshot"]] = tree_of("in")
    # Most of a small snapshot is its least parity.
    assert size() - first < 6 * 9000 < first / 2
    for snapshot in list(copies)[2::3]:
        assert restored_tree("--snapshot", snapshot)[0] == copies[snapshot]
