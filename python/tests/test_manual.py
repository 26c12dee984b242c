"""The Python examples of the README and the docs run as they are written."""

import re
from pathlib import Path

import pytest
from conftest import program

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program("synthetic", "scene.img", "--size", "200x160x48")
    program("compress", "scene.img")
    blocks = re.findall(r"^```python\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)
    assert blocks
    names = {}
    for block in blocks:
        exec(block, names)
