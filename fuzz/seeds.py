"""Writes small files of each layout into the fuzzers' corpora. Usage: seeds.py CORPUS_FOLDER"""
import os
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/python"))
import bundles  # noqa: E402
import layouts  # noqa: E402


def main() -> None:
    corpus = Path(sys.argv[1]).resolve()
    cube = (np.arange(3 * 34 * 33) ** 2 % 19).reshape(3, 34, 33).astype("<i2")
    for number, (name, write) in enumerate(layouts.ALL.items()):
        if any(word in name for word in ("TIFF", "netCDF ", "FITS", "NumPy", "MATLAB", "gzip members", "PDS", "HDF4")):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                (corpus / f"locators/seed{number}").write_bytes(Path(write(cube)).read_bytes())
    for number, pack in enumerate(bundles.PACKERS.values()):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            (corpus / f"bundle/seed{number}").write_bytes(bundles.bundled(pack, bundles.envi, cube).read_bytes())
    for level in (0, 1, 6):
        (corpus / f"extent/seed{level}").write_bytes(b"\1" + zlib.compress(cube.tobytes(), level))


if __name__ == "__main__":
    main()
