"""The golden archives that hold files still rebuild them."""
import json
from pathlib import Path

import pytest
from golden_recipes import EXPECTED, FOLDER, RECIPES, hashes
from helpers import GOLDEN, restored, run


@pytest.mark.parametrize("name", RECIPES)
def test_it_gives_its_files_back(name):
    options = RECIPES[name][1]
    expected = json.loads(EXPECTED.read_text())[name]
    archive = bytearray((FOLDER / f"v2_{name}.hsc").read_bytes())
    if "parity" in options:
        archive[len(archive) // 3] ^= 4
    Path("a.hsc").write_bytes(archive)
    if "parity" in options:
        assert run("repair", "a.hsc")["repaired"] == 1
    assert hashes(restored("a.hsc", expected["output"], "out"), "error" in options) == expected["files"]


@pytest.mark.parametrize("archive", sorted((GOLDEN / "misread").glob("*.hsc")), ids=lambda path: path.stem)
def test_an_archive_that_release_1_1_misread_fails_against_its_source(archive):
    source = archive.with_name(archive.stem.split("-", 1)[1])
    run("verify", archive)
    assert source.name in run("verify", archive, "--against", source, status=1)["archives"][0]["error"]
    run("compress", source, "-o", "a.hsc", "--max-error", 2)
    run("verify", "a.hsc", "--against", source)
