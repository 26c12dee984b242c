"""These tests run the program, and judge its files with each format's own library.

HSC names the program. Without it they use the one that `cargo build` made.
"""
import os
from pathlib import Path

import buckets
import pytest

pytest.register_assert_rewrite("helpers")
os.environ["HSC"] = os.path.abspath(os.environ.get("HSC", Path(__file__).parents[2] / "target/debug/hsc"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def s3_server():
    with buckets.moto() as port:
        yield port


@pytest.fixture
def bucket(s3_server, tmp_path, monkeypatch):
    """An empty bucket, and the only server that hsc's variables lead to."""
    new = buckets.Bucket(s3_server)
    for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_", "AZURE_"))]:
        monkeypatch.delenv(name)
    (tmp_path / "scratch").mkdir()
    for name, value in (new.environment() | {"TMPDIR": str(tmp_path / "scratch")}).items():
        monkeypatch.setenv(name, value)
    yield new
    new.close()
