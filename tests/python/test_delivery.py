"""A whole delivery through batch, verify, repair and back, as its operator would."""
import os
import shutil
import subprocess
from pathlib import Path

import layouts
import numpy as np
from helpers import CUBE, GOLDEN, files_in, run, textured

RELEASE_1 = GOLDEN / "v1_folder"


def night(*options, status=0):
    return run("batch", "in", "store", *options, status=status)


def counts(report):
    return [report[key] for key in ("compressed", "stored", "skipped", "failed")]


def put(folder, write, cube=CUBE):
    home = os.getcwd()
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    write(cube)
    os.chdir(home)


def envi(cube):
    cube.tofile("x.img")
    Path("x.hdr").write_text(layouts.envi_header(cube))


def stamps(folder):
    return {str(path.relative_to(folder)): (path.stat().st_mode, path.stat().st_mtime_ns)
            for path in Path(folder).rglob("*")}


def flip(path, at):
    before = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def delivery():
    """Eight scenes, and seven other files."""
    for name in ("PDS3 by its label", "PDS4", "Zarr", "TIFF with sidecars", "gzip HDF5"):
        put(f"in/{name}", layouts.CHANGEABLE[name])
    put("in/both", layouts.beside_an_envi_header(layouts.labelled("x.img")))
    put("in/shared", envi)
    shutil.copy("in/shared/x.img", "in/shared/x.rfl")
    os.makedirs("in/shared/x/empty")
    Path("in/shared/x.log").write_text("a log\n" * 99999)
    Path("in/lonely.hdr").write_text("ENVI")
    Path("in/._y.tif").write_bytes(b"\0\5\x16\7" + bytes(99))
    Path("in/no header.img").write_bytes(CUBE.tobytes())
    Path("in/run.sh").touch()
    subprocess.run(["gdalbuildvrt", "-q", "in/all.vrt", "in/TIFF with sidecars/x.tif"], check=True)
    run("compress", "in/shared/x.img", "-o", "in/old.hsc")
    for number, path in enumerate(sorted(Path("in").rglob("*"), reverse=True)):
        path.chmod((0o700, 0o750, 0o755)[number % 3] & (0o777 if path.is_dir() or path.suffix == ".sh" else 0o666))
        os.utime(path, (1e9 + number, 1e9 + number))


def test_a_tree_comes_back_as_it_was():
    delivery()
    assert counts(night("--dry-run")) == [8, 7, 0, 0] and not os.path.exists("store")
    report = night("--keep", "file", "--parity", "3%")
    assert counts(report) == [8, 7, 0, 0] and not report["printed"]
    before = stamps("store")
    assert counts(night("--keep", "file", "--parity", "3%")) == counts(night()) == [0, 0, 8, 0]
    assert {path: stamp for path, stamp in stamps("store").items() if stamp != before[path]}.keys() <= {".hsc-work"}
    run("verify", "store", "--against", "in", "--exact")
    run("decompress", "store", "-o", "back")
    assert files_in("back") == files_in("in") and stamps("back") == stamps("in")
    for path in Path("store").rglob("*"):
        source = Path("in", str(path.relative_to("store")).removesuffix(".hsc"))
        assert not source.is_file() or path.stat().st_mode & 0o44 & ~source.stat().st_mode == 0, path

    assert [entry["source"] for entry in run("list", "store", "--include", "shared")["archives"]] == [
        "shared/x.img", "shared/x.log", "shared/x.rfl"]
    run("decompress", "store", "-o", "some", "--include", "*.rfl")
    assert sorted(files_in("some")) == ["shared/x.hdr", "shared/x.rfl"]
    assert run("verify", "store/shared", "--against", "in/shared", "--exact")["verified"] == 3


def test_shards_store_each_file_once():
    delivery()
    assert np.sum([counts(night("--shard", f"{shard}/4")) for shard in range(4)], 0).tolist() == [8, 7, 0, 0]
    run("verify", "store", "--against", "in", "--exact")


def test_what_is_left_out_or_inexact_is_named_even_when_quiet():
    put("in", layouts.by_gdal("x.tif", options="COMPRESS=ZSTD"))
    os.mkfifo("in/x.hdr")
    os.symlink("nowhere", "in/link")
    Path("in/arriving.txt").touch()
    os.utime("in/x.tif", (1e9, 1e9))
    report = night("--min-age", "1h", "--exclude", "*.tmp")
    assert counts(report) == [1, 0, 0, 0] and (report["inexact"], report["ignored"]) == (1, 3)
    for name in ("x.tif", "x.hdr", "link", "arriving.txt"):
        assert all(name in text for text in (
            report["printed"], str(report["warnings"]), Path("store/manifest.jsonl").read_text()))
    assert "*.tmp" in report["printed"]
    run("verify", "store", "--against", "in")
    assert run("verify", "store", "--against", "in", "--exact", status=1)["failed"] == 4
    assert counts(night("--keep", "file")) == [1, 1, 0, 0]
    run("verify", "store", "--against", "in", "--exact", "--exclude", "link", "--exclude", "x.hdr")


def test_verify_fails_whenever_deleting_would_lose_something():
    put("in/a", envi)
    put("in/b", envi, CUBE + 1)
    night()
    os.makedirs("store/.hsc-partial-left/over")
    Path("store/.hsc-partial-left/over/x.hsc").touch()
    put("in/b", envi, CUBE + 2)
    assert "x.img.hsc.~1~" in night()["printed"]
    shutil.copytree("store", "sound")
    assert run("verify", "store", "--against", "in")["verified"] == 3
    for named, harm in (("a/x.img", lambda: os.remove("store/a/x.img.hsc")),
                        ("a/x.img", lambda: shutil.copy("store/b/x.img.hsc", "store/a/x.img.hsc")),
                        ("stray", lambda: shutil.copy("store/b/x.img.hsc", "store/stray.hsc")),
                        ("~1~", lambda: flip("store/b/x.img.hsc.~1~", 900))):
        harm()
        assert named in run("verify", "store", status=1)["printed"]
        shutil.rmtree("store")
        shutil.copytree("sound", "store")
    shutil.rmtree("in/a")
    run("verify", "store", "--against", "in", "--exact")
    put("in/c", envi)
    assert "c/x.img" in run("verify", "store", "--against", "in", status=1)["printed"]


def test_scrub_mends_redoes_or_fails():
    for name in "abc":
        put(f"in/{name}", envi)
    night("--include", "a", "--parity", "5%")
    night()
    before = files_in("store")
    shutil.rmtree("in/a")
    shutil.rmtree("in/c")
    for name in "abc":
        flip(f"store/{name}/x.img.hsc", 2000)
    assert [entry["repairable"] for entry in run("verify", "store", status=1)["archives"]] == [True, False, False]
    report = night("--scrub", status=1)
    assert counts(report) == [1, 0, 0, 1] and report["repaired"] == 1 and "c/x.img" in report["failures"][0]["error"]
    after = files_in("store")
    assert [name for name in after if ".hsc" in name and after[name] != before.get(name)
            and not name.startswith(".hsc-")] == ["c/x.img.hsc"]


def test_repair_of_a_small_archive_and_of_one_inside_another():
    Path("note.txt").write_text("the only copy")
    run("compress", "note.txt", "--keep", "file", "--parity", "1%")
    whole = Path("note.txt.hsc").read_bytes()
    for at in range(0, len(whole), 7):
        flip("note.txt.hsc", at)
        assert run("repair", "note.txt.hsc")["repaired"] == 1 and Path("note.txt.hsc").read_bytes() == whole
    run("compress", "note.txt.hsc", "--keep", "file")
    flip("note.txt.hsc.hsc", 12)
    assert "no parity" in run("repair", "note.txt.hsc.hsc", status=1)["printed"]


def test_a_lost_sidecar_or_a_reused_name_hides_nothing():
    put("in", envi)
    night()
    original = files_in("in")
    os.remove("in/x.hdr")
    assert "x.hdr" in night()["printed"] and not night()["printed"] and not list(Path("store").glob("*~"))
    run("verify", "store", "--against", "in", "--exact")
    os.remove("in/x.img")
    night()
    put("in", envi, CUBE[:2])
    assert "deleted" in night()["printed"]
    run("decompress", "store", "-o", "back")
    assert files_in("back/x.img.~1~") == original and Path("back/x.img").read_bytes() == CUBE[:2].tobytes()


def test_a_scene_that_hangs_fails_alone():
    put("in", envi)
    os.mkfifo("pipe.tif")
    Path("in/hangs.vrt").write_text(
        '<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        f'<SourceFilename>{os.path.abspath("pipe.tif")}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>')
    report = night("--timeout", "4", status=1)
    assert counts(report) == [1, 0, 0, 1] and "--timeout" in report["failures"][0]["error"]


def test_another_computers_partial_file_stays():
    put("in", envi)
    os.makedirs("store/.hsc-work")
    for name in ("0123.feedbeef.4000000.partial", "4567.feedbeef.1.partial"):
        Path("store/.hsc-work", name).touch()
    os.utime("store/.hsc-work/4567.feedbeef.1.partial", (1e9, 1e9))
    night()
    assert os.listdir("store/.hsc-work") == ["0123.feedbeef.4000000.partial"]


def test_release_1s_folder_stays_up_to_date():
    for name in ("in", "store"):
        shutil.copytree(RELEASE_1 / name, name)
    assert counts(night()) == [0, 1, 2, 0]
    assert "map.tif" in run("verify", "store", "--against", "in", "--exact", status=1)["printed"]
    assert counts(night("--keep", "file")) == [1, 0, 1, 0]
    run("verify", "store", "--against", "in", "--exact")
    run("decompress", "store", "-o", "back")
    assert files_in("back") == files_in("in")


def test_habits():
    put("a", envi)
    put("b", layouts.npy(np.asarray), textured(9))
    os.chmod("a/x.hdr", 0o640)
    os.utime("a/x.img", (1e9, 1e9))
    assert run("compress", "a/x.img", "a/x.hdr", "b/x.npy", "gone", "-o", "out/", "-kT1", status=1)["compressed"] == 2
    run("decompress", "out/x.img.hsc", "out/x.npy.hsc", "-o", "back/")
    assert files_in("back") == files_in("a") | files_in("b") and stamps("back")["x.img"] == (0o100640, 10**18)
    shutil.copy("b/x.npy", "a")
    assert run("compress", "a/x.npy", "b/x.npy", "-o", "clash/", "--force", status=1)["failed"] == 1
    assert run("compress", "a/x.img", "b/x.npy", "-o", "one.hsc", status=2)["error_kind"] == "usage"
    for name in ("b/x.npy", "a/x.hdr"):
        subprocess.run(["bash", "-o", "pipefail", "-c", '"$HSC" compress - <$0 | "$HSC" decompress - -o - | cmp - $0',
                        name], check=True)
