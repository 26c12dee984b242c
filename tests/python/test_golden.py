"""The golden archives that hold files still rebuild them."""
import json
from pathlib import Path

import pytest
from golden_recipes import EXPECTED, FOLDER, RECIPES, hashes
from helpers import restored, run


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
