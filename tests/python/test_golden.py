"""The golden archives that hold files still rebuild them, and the golden folders their trees."""
import json
import shutil
from pathlib import Path

import pytest
from golden_folders import checksums
from golden_recipes import RECIPES, archive_of, listing, restored_hashes
from helpers import GOLDEN, run
from nights import NIGHTLY, flip, night, restored_tree, snapshots, tree_of


@pytest.mark.parametrize("version, name", RECIPES)
def test_it_gives_its_files_back(version, name):
    _, options, *reader = RECIPES[version, name]
    expected = listing(version)[name]
    archive = bytearray(archive_of(version, name).read_bytes())
    if "parity" in options:
        archive[len(archive) // 3] ^= 4
    Path("a.hsc").write_bytes(archive)
    if "parity" in options:
        assert run("repair", "a.hsc")["repaired"] == 1
    assert restored_hashes(expected["output"], *reader) == expected["files"]


@pytest.mark.parametrize("archive", sorted((GOLDEN / "misread").glob("*.hsc")), ids=lambda path: path.stem)
def test_an_archive_that_release_1_1_misread_fails_against_its_source(archive):
    source = archive.with_name(archive.stem.split("-", 1)[1])
    run("verify", archive)
    assert source.name in run("verify", archive, "--against", source, status=1)["archives"][0]["error"]
    run("compress", source, "-o", "a.hsc", "--max-error", 2)
    run("verify", "a.hsc", "--against", source)


@pytest.mark.parametrize("folder", ["snapshots", "bucket"])
def test_each_golden_night_comes_back(folder):
    store, nights = GOLDEN / folder / "store", json.loads((GOLDEN / folder / "nights.json").read_text())
    assert [entry["id"] for entry in snapshots(store) if entry["complete"]] == list(nights)
    run("verify", store)
    for snapshot, tree in nights.items():
        assert restored_tree("--snapshot", snapshot, store=store)[0] == tree


def test_release_1_1s_folder_restores_and_gains_a_snapshot():
    shutil.copytree(GOLDEN / "v2_folder", ".", dirs_exist_ok=True)
    expected = json.loads(Path("restored.json").read_text())
    run("verify", "store", "--against", "in", "--exact")
    assert restored_tree() and checksums("back") == expected and not snapshots()
    report = night(*NIGHTLY)
    assert (report["compressed"], report["stored"], len(snapshots())) == (0, 0, 1)
    assert restored_tree("--snapshot", "latest")[0] == tree_of("in")
    # Its old lines have no checksums, but the snapshot now has a copy of them.
    def recorded(tree):
        return {name: facts for name, facts in tree.items() if not name.endswith("~")}
    everything = recorded(restored_tree()[0])
    for log in ("store/manifest.jsonl", "store/.hsc-folders.jsonl"):
        sound = Path(log).read_bytes()
        flip(log, sound.index(b'"mode":') + 9)
        assert recorded(restored_tree()[0]) == everything and checksums("back") == expected
        assert run("repair", "store")["repaired"] == 1 and Path(log).read_bytes() == sound
