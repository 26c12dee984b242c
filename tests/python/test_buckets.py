"""Archives and sources in a bucket, judged by what a restore writes and by the requests that the server sees."""
import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from buckets import Answer, listening, refusal
from helpers import CUBE, create, files_in, read, run, textured
from nights import (NIGHTLY, envi, labelled_image, restored_tree, small_files, snapshots, start, text, tree_of,
                    zarr_array)


def deliver(*events, seed=1):
    dice = random.Random(seed)
    Path("in").mkdir(exist_ok=True)
    for event in events:
        event(dice)


def archive_and_verify(store, *options, source="in"):
    report = run("batch", source, store, *NIGHTLY, *options)
    run("verify", store, "--against", source, "--exact", "--snapshot", "latest")
    return report


def upload_source(bucket):
    for name, data in files_in("in").items():
        bucket.put(f"in/{name}", data)
    return f"{bucket.url}/in"


def test_every_night_comes_back_and_the_latest_has_the_scenes_name(bucket):
    store, nights = f"{bucket.url}/store", []
    odd_names = [text(name) for name in ("x", "x.hsc/y", "a+b %41?#&é", "tab\there", os.fsdecode(b"\xff\xfe"),
                                         ".hsc-log/z", "manifest.jsonl", "n" * 255, "status code: 403")]
    for seed, events in enumerate([[envi("a/x.img"), *odd_names], [envi("a/x.img", 40), labelled_image],
                                   [lambda _: shutil.rmtree("in/a"), zarr_array("c.zarr")], [envi("a/x.img")]]):
        deliver(*events, seed=seed)
        nights.append((archive_and_verify(store)["snapshot"], tree_of("in")))
    for snapshot, tree in nights:
        assert restored_tree("--snapshot", snapshot, store=store)[0] == tree
    run("verify", store)
    run("decompress", f"{store}/a/x.img.hsc")
    assert Path("x.img").read_bytes() == Path("in/a/x.img").read_bytes()
    assert [archive["backup"] for archive in run("list", f"{store}/a")["archives"]] == [False, True, True]
    assert not bucket.keys("store/.hsc-log/0") and not bucket.keys("store/.hsc-work") and not os.listdir("scratch")
    assert sum(json.loads(line)["source"] == "a/x.img" for line in bucket.get("store/manifest.jsonl").splitlines()) == 4


def test_each_command_takes_one_archive(bucket):
    create("x.tif", CUBE).FlushCache()
    url = f"{bucket.url}/a b/x.tif.hsc"
    assert run("compress", "x.tif", "-o", f"{bucket.url}/a b/", "--parity", "5%")["output"] == url
    run("compress", "x.tif", "-o", "local.hsc", "--parity", "5%")
    whole = Path("local.hsc").read_bytes()
    assert bucket.get("a b/x.tif.hsc") == whole
    assert "--force" in run("compress", "x.tif", "-o", url, status=1)["error"]
    assert run("info", url)["bytes"] == len(whole) and run("compare", "x.tif", url)["identical"]
    assert run("preview", url)["output"] == "x.tif.hsc.png"
    run("verify", url, "--against", "x.tif", "--exact")
    bucket.put("a b/x.tif.hsc", whole[:9000] + bytes(50) + whole[9050:])
    assert run("verify", url, status=1)["archives"][0]["repairable"]
    assert run("repair", url)["repaired"] == 1 and bucket.get("a b/x.tif.hsc") == whole
    run("compress", "x.tif", "-o", url, "--force")
    assert len(bucket.get("a b/x.tif.hsc")) < len(whole)
    assert "on a disk" in run("decompress", url, "-o", f"{bucket.url}/x.tif", status=2)["error"]
    assert "s3://" in run("batch", ".", f"s3a://{bucket.name}/store", status=2)["error"]
    assert "no such object" in run("info", f"{url}x", status=1)["error"]
    assert sorted(os.listdir()) == ["local.hsc", "scratch", "x.tif", "x.tif.hsc.png"]


def test_a_window_fetches_only_its_tiles(bucket):
    cube = textured(16, 1024, 1280)
    create("x.tif", cube).FlushCache()
    size = run("compress", "x.tif", "-o", f"{bucket.url}/x.hsc")["archive_bytes"]
    bucket.requests.clear()
    run("decompress", f"{bucket.url}/x.hsc", "-o", "part.tif", "--window", "130,300,300,20")
    assert (read("part.tif") == cube[:, 300:320, 130:430]).all()
    assert len(bucket.requests) <= 8 and sum(request.received for request in bucket.requests) < size / 5


def test_an_idle_night_only_lists_and_reads_the_records(bucket):
    store = bucket.url
    deliver()
    small_files(60)
    run("batch", "in", store)

    def short_pages(request):
        request.target += "&max-keys=25" * ("list-type" in request.target)
        return bucket.forward(request)

    bucket.fault = short_pages
    bucket.requests.clear()
    assert run("batch", "in", store)["stored"] == 0
    assert {request.method for request in bucket.requests} == {"GET", "HEAD"} and len(bucket.requests) < 30
    assert sum("continuation-token" in request.target for request in bucket.requests) == 2
    assert len(snapshots(store)) == 1


@pytest.mark.parametrize("shards", [["0/4", "1/4", "2/4", "3/4"], ["0/1", "0/1"]])
def test_runs_side_by_side_need_no_lock(bucket, shards):
    store, trees = f"{bucket.url}/store", {}
    for seed in range(2):
        deliver(*[envi(f"{number}.img") for number in range(8)], *map(text, "abcdefgh"), seed=seed)
        jobs = [start("batch", "in", store, *NIGHTLY, "--pack", "1KiB", "--shard", shard) for shard in shards]
        assert [job.wait() for job in jobs] == [0] * len(jobs)
        trees[run("verify", store, "--against", "in", "--exact")["snapshot"]] = tree_of("in")
        assert run("batch", "in", store, *NIGHTLY, "--pack", "1KiB")["archive_bytes"] == 0
    for snapshot, tree in trees.items():
        assert restored_tree("--snapshot", snapshot, store=store)[0] == tree


@pytest.mark.parametrize("options", [(), ("--pack", "1KiB")])
def test_a_folder_is_copied_to_a_bucket_and_back(bucket, options):
    store = f"{bucket.url}/store"
    deliver(envi("a/x.img"), text("x"), text("x.hsc/y"), text("50% +.txt"))
    archive_and_verify("first", *options)
    bucket.rclone("sync", "first", store)
    assert archive_and_verify(store, *options)["archive_bytes"] == 0
    deliver(envi("a/x.img"), text("new"), seed=2)
    archive_and_verify(store, *options)
    # This night is not over, so its lines are still in segments.
    deliver(*[envi(f"{number}.img") for number in range(6)], seed=3)
    run("batch", "in", store, *NIGHTLY, *options, "--shard", "0/2")
    assert bucket.keys("store/.hsc-log")
    bucket.rclone("sync", store, "second")
    run("verify", "second")
    assert 0 < archive_and_verify("second", *options)["compressed"] < 6
    assert restored_tree("--snapshot", "latest", store="second")[0] == tree_of("in")
    assert not os.listdir("second/.hsc-log")


def test_the_records_in_a_bucket_are_mended(bucket):
    store = f"{bucket.url}/store"
    deliver(envi("x.img"), text("a"))
    archive_and_verify(store)
    for key in bucket.keys("store/"):
        whole = bucket.get(key)
        bucket.put(key, whole[:40] + b"?" + whole[41:])
        run("verify", store, status=1)
        assert run("repair", store)["repaired"] == 1 and bucket.get(key) == whole
    for key in [*bucket.keys("store/.hsc-"), "store/manifest.jsonl"]:
        bucket.ask("DELETE", key)
    assert run("repair", store)["recorded"] == 2
    run("decompress", store, "--snapshot", "latest", "-o", "back")
    assert files_in("back") == files_in("in")


@pytest.mark.parametrize("store", ["store", "{}/store/", "{}/in/store"])
def test_a_source_in_a_bucket(bucket, store):
    store = store.format(bucket.url)
    deliver(envi("a/b.img"), labelled_image, zarr_array("c.zarr"), text("notes"), lambda _: Path("in/nothing").touch())
    Path("in/x.lbl").rename("in/label.lbl")
    source = upload_source(bucket)
    bucket.put("in/empty/", b""), bucket.put("in/a/", b"")
    assert run("batch", source, store, "--dry-run")["compressed"] > 0
    first = archive_and_verify(store, source=source)
    assert (first["compressed"], first["stored"]) == (3, 2)
    run("decompress", store, "-o", "back")
    assert files_in("back") == files_in("in") and Path("back/empty").is_dir() and not os.listdir("scratch")

    bucket.requests.clear()
    assert run("batch", source, store, *NIGHTLY)["snapshot"] == first["snapshot"]
    assert not [request for request in bucket.requests if request.key in ("in/a/b.img", "in/nothing", "in/empty")]
    # The size and perhaps the second are the same, so only the ETag tells.
    bucket.put("in/a/b.img", bucket.get("in/a/b.img")[::-1])
    failure = run("verify", store, "--against", source, "--exact", status=1)["printed"]
    assert f"{source}/a/b.img" in failure and "scratch" not in failure
    assert archive_and_verify(store, source=source)["compressed"] == 1
    assert "counts as empty" in run("batch", f"{bucket.url}/nowhere", store)["printed"]
    assert "no object" in run("batch", f"{bucket.url}/nowhere", "new", status=1)["error"]


def test_the_scratch_folder_holds_one_scene_of_the_stated_size(bucket):
    deliver(*[envi(f"{number}.img", 3000) for number in range(4)], envi("large.img", 5000), envi("cut.img", 3000),
            *[text(f"{number}.csv", 2000) for number in range(40)])
    os.truncate("in/cut.img", 200_000)
    source, sizes = upload_source(bucket), []

    def measure(request):
        sizes.append(sum(int(size) for size in subprocess.run(
            ["find", "own", "-type", "f", "-printf", "%s\n"], capture_output=True).stdout.split()))
        return bucket.forward(request)

    bucket.fault = measure
    report = run("batch", source, f"{bucket.url}/store", "--scratch", "own", "--scratch-size", "1MB", "--pack", "99kB",
                 status=1)
    errors = {failure["source"]: failure["error"] for failure in report["failures"]}
    assert (report["compressed"], report["packed"], sorted(errors)) == (4, 40, ["cut.img", "large.img"])
    assert "--scratch-size" in errors["large.img"] and errors["cut.img"].startswith(f"{source}/cut.img")
    assert 100_000 < max(sizes) <= 1_000_000 and not os.listdir("own")


@pytest.mark.parametrize("gives_ranges", [True, False])
def test_a_signed_web_address_is_sent_as_typed_and_never_shown(bucket, gives_ranges):
    create("x.tif", CUBE).FlushCache()
    run("compress", "x.tif", "-o", f"{bucket.url}/a=b+c.hsc")
    signed = f"/{bucket.name}/a%3Db%2Bc.hsc?Signature=s3cr3t%2B&Expires=1"

    def check_signature(request):
        if not gives_ranges:
            request.headers.pop("range", None)
        return bucket.forward(request) if (request.method, request.target) == ("GET", signed) else refusal(403, "No")

    bucket.fault = check_signature
    url = bucket.endpoint + signed
    reports = [run("decompress", url, "-o", "back.tif"), run("verify", url), run("compare", "x.tif", url),
               run("info", f"{url}0", status=1), run("repair", url, status=2), run("info", "x", url, status=2),
               run("info", f"s3://id:s3cr3t/x@{bucket.name}/x.hsc", status=2)]
    assert Path("back.tif").read_bytes() == Path("x.tif").read_bytes()
    assert "denied" in reports[3]["error"] and "s3cr3t" not in str(reports)


def test_a_folder_on_a_web_server(bucket):
    deliver(envi("a b/x.img"), text("x"), text("x.hsc/y"))
    run("batch", "in", "web/my store")
    serve = ["rclone", "--config", "", "serve", "webdav", "web", "--user", "me", "--pass", "s3cr3t@"]
    with listening(lambda port: [*serve, f"--addr=127.0.0.1:{port}"]) as port:
        store = f"http://me:s3cr3t%40@127.0.0.1:{port}/my%20store"
        assert "s3cr3t" not in str(run("verify", store, "--against", "in", "--exact"))
        assert restored_tree(store=store)[0] == tree_of("in")
    bucket.fault = lambda _: Answer({}, b"", 405)
    assert "WebDAV" in run("list", f"{bucket.endpoint}/store/", status=1)["error"]


def test_google_cloud_storage(bucket, monkeypatch):
    """Its XML interface is S3's, but for the header of a condition."""
    def translate(request):
        if (generation := request.headers.pop("x-goog-if-generation-match", None)) is not None:
            request.headers |= {"If-None-Match": "*"} if generation == "0" else {"If-Match": generation}
        answer = bucket.forward(request)
        answer.headers["x-goog-generation"] = answer.headers.get("etag", "")
        return answer

    bucket.fault = translate
    monkeypatch.setenv("GOOGLE_SERVICE_ACCOUNT_KEY", json.dumps(dict(
        gcs_base_url=bucket.endpoint, disable_oauth=True, client_email="", private_key="", private_key_id="")))
    monkeypatch.setenv("GOOGLE_ALLOW_HTTP", "true")
    store = f"gs://{bucket.name}/store"
    for seed in range(2):
        deliver(envi("x.img"), seed=seed)
        Path("in/large").write_bytes(np.random.default_rng(seed).bytes(9 << 20))
        archive_and_verify(store)
    assert restored_tree(store=store)[0] == tree_of("in")
