"""These tests run the program, and judge its files with each format's own library.

HSC names the program. Without it they use the one that `cargo build` made.
"""
import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("helpers")
os.environ["HSC"] = os.path.abspath(os.environ.get("HSC", Path(__file__).parents[2] / "target/debug/hsc"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
