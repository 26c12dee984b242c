"""The recipes of the golden archive folders. Run with one's name, it writes that folder if it is missing."""
import json
import os
import random
import shutil
import sys
import tempfile
from pathlib import Path

import buckets
from helpers import GOLDEN, run
from nights import NIGHTLY, delete_all, envi, labelled_image, night, picture, small_files, text, tree_of


def checksums(folder):
    return {name: facts[2] for name, facts in tree_of(folder).items() if facts[2]}


def v2_folder(dice):
    """HSC must name release 1.1.0."""
    envi("x.dat")(dice)
    night(*NIGHTLY)
    gone = {f"x.dat.~1~/{name}": sha256 for name, sha256 in checksums("in").items()}
    delete_all(), night(*NIGHTLY)
    labelled_image(dice), picture(dice), envi("x.raw", 31)(dice), text("notes/log")(dice)
    for name in ("x.img", "x.lbl", "x.jpg"):
        os.rename(f"in/{name}", f"in/notes/{name}")
    os.remove("in/x.jpg.aux.xml")
    night(*NIGHTLY)
    return {"restored.json": gone | checksums("in")}, ["in", "store"]


def snapshots(dice):
    def record():
        return {night(*NIGHTLY, "--pack", "2KiB")["snapshot"]: tree_of("in")}
    envi("x.img")(dice), small_files(12, 2), text("manifest.jsonl/log", 200)(dice)
    os.mkdir("in/empty", 0o750), os.chmod("in/x.hdr", 0o600)
    nights = record()
    envi("x.img")(dice)
    nights |= record()
    os.remove("in/day 0/frame 0.csv")
    return {"nights.json": nights | record()}, ["store"]


def bucket(dice):
    """A whole night, and one shard of the next. That leaves manifest segments and a provisional snapshot."""
    with buckets.moto() as port:
        store = buckets.Bucket(port)
        os.environ |= store.environment()
        envi("x.img")(dice), small_files(4, 1)
        nights = {run("batch", "in", store.url, *NIGHTLY, "--pack", "2KiB")["snapshot"]: tree_of("in")}
        for name in ("a.img", "b.img", "c.img"):
            envi(name)(dice)
        assert run("batch", "in", store.url, *NIGHTLY, "--pack", "2KiB", "--shard", "0/2")["compressed"]
        for key in store.keys():
            Path("store", key).parent.mkdir(parents=True, exist_ok=True)
            Path("store", key).write_bytes(store.get(key))
        store.close()
    return {"nights.json": nights}, ["store"]


if __name__ == "__main__" and not (golden := GOLDEN.absolute() / sys.argv[1]).exists():
    with tempfile.TemporaryDirectory() as work:
        os.chdir(work)
        recipes = {"v2_folder": v2_folder, "snapshots": snapshots, "bucket": bucket}
        listings, folders = recipes[golden.name](random.Random(1))
        for folder in folders:
            shutil.copytree(folder, golden / folder, ignore=shutil.ignore_patterns(".hsc-work"))
        for name, listing in listings.items():
            (golden / name).write_text(json.dumps(listing, indent=1, sort_keys=True) + "\n")
