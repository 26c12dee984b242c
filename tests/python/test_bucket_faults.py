"""What a network and a server can do to a run, and what it then says."""
import itertools
import json
import os
import random
import signal
from pathlib import Path

import pytest
from buckets import KEY_ID, SECRET, TOKEN, refusal
from helpers import run
from nights import NIGHTLY, envi, restored_tree, start, text, tree_of
from test_buckets import archive_and_verify, deliver, upload_source


def large_file(seed=1):
    """It does not compress, and takes three parts."""
    Path("in/large").write_bytes(random.Random(seed).randbytes(17 << 20))


def changed(data):
    return data[:-1] + bytes([data[-1] ^ 1])


@pytest.mark.parametrize("kind", ["throttled", "server error", "dropped", "answer lost", "answer cut",
                                  "upload changed"])
def test_passing_faults_are_retried(bucket, kind):
    store, seen = f"{bucket.url}/store", set()

    def fails_at_first(request):
        identity = request.method, request.target.partition("uploadId")[0], request.headers.get("range")
        if identity in seen:
            return bucket.forward(request)
        seen.add(identity)
        if kind in ("throttled", "server error", "dropped"):
            return {"throttled": refusal(503, "SlowDown"), "server error": refusal(500, "InternalError")}.get(kind)
        if kind == "upload changed" and request.method == "PUT":
            request.body = changed(request.body)
        answer = bucket.forward(request)
        if kind == "answer cut" and answer.body:
            answer.cut_at = len(answer.body) // 2
        return None if kind == "answer lost" else answer

    bucket.fault = fails_at_first
    for seed in range(2):
        deliver(envi("x.img"), seed=seed)
        large_file(seed)
        run("batch", "in", store, *NIGHTLY)
        seen.clear()
    run("verify", store, "--against", "in", "--exact")
    assert restored_tree("--snapshot", 2, store=store)[0] == tree_of("in")
    assert len(bucket.get("store/manifest.jsonl").splitlines()) == 4
    assert any("partNumber=3" in request.target for request in bucket.requests)


def test_no_snapshot_names_an_upload_that_always_arrives_changed(bucket):
    def change_archives(request):
        if request.method == "PUT" and request.key.endswith(".hsc"):
            request.body = changed(request.body)
        return bucket.forward(request)

    bucket.fault = change_archives
    deliver(envi("x.img"))
    large_file()
    report = run("batch", "in", f"{bucket.url}/store", status=1)
    assert report["failed"] == 2 and all("checksum" in failure["error"] for failure in report["failures"])
    assert not [key for key in bucket.keys() if key.endswith(".hsc")]
    assert run("snapshots", f"{bucket.url}/store")["snapshots"][-1]["files"] == 0


def test_an_upload_is_read_back_only_if_its_etag_says_nothing(bucket):
    def encrypted(request):
        answer = bucket.forward(request)
        if "etag" in answer.headers and "partNumber" not in request.target:
            answer.headers["etag"] = answer.headers["etag"].replace('"', '"k', 1)
        answer.body = answer.body.replace(b"<ETag>", b"<ETag>k") if request.method == "POST" else answer.body
        return answer

    deliver()
    large_file()
    for name, fault, is_read_back in (("a", bucket.forward, False), ("b", encrypted, True)):
        bucket.fault = fault
        bucket.requests.clear()
        run("compress", "in/large", "--keep", "file", "-o", f"{bucket.url}/{name}.hsc")
        assert (sum(request.received for request in bucket.requests) > 17 << 20) == is_read_back


def test_a_kill_at_any_write_loses_no_night(bucket):
    deliver(envi("x.img"))
    run("batch", "in", "first", *NIGHTLY)
    first = tree_of("in")
    deliver(envi("x.img"), seed=2)
    for writes in itertools.count(1):
        store, counter = f"{bucket.url}/{writes}", itertools.count(1)
        for path in filter(Path.is_file, Path("first").rglob("*")):
            bucket.put(f"{writes}/{path.relative_to('first')}", path.read_bytes())
        job = []

        def kill(request, job=job, counter=counter, writes=writes):
            answer = bucket.forward(request)
            if request.method not in ("GET", "HEAD") and next(counter) == writes:
                job[0].kill()
            return answer

        bucket.fault = kill
        job.append(start("batch", "in", store, *NIGHTLY))
        if job[0].wait() == 0:
            break
        bucket.fault = bucket.forward
        assert restored_tree("--snapshot", 1, store=store)[0] == first
        run("batch", "in", store, *NIGHTLY)
        run("verify", store, "--against", "in", "--exact")
        assert restored_tree("--snapshot", 1, store=store)[0] == first
        assert [key for key in bucket.keys(f"{writes}/x")] == [f"{writes}/x.img.hsc", f"{writes}/x.img.hsc.~1~"]
    assert writes > 8 and not os.listdir("scratch")


@pytest.mark.parametrize(("how", "unfinished"), [(signal.SIGTERM, 0), (signal.SIGKILL, 1)])
def test_a_run_that_is_stopped_in_an_upload(bucket, how, unfinished):
    def stop(request):
        if "partNumber=1&" in request.target:
            job.send_signal(how)
        return bucket.forward(request)

    store, bucket.fault = f"{bucket.url}/store", stop
    deliver()
    Path("in/large").write_bytes(random.Random(1).randbytes(50 << 20))
    job = start("batch", "in", store)
    assert job.wait() != 0 and bucket.unfinished_uploads() == unfinished and not bucket.keys("store/large")
    bucket.fault = bucket.forward
    archive_and_verify(store)


@pytest.mark.parametrize("size", [1000, 9 << 20])
def test_a_rival_that_takes_the_name_first_is_kept(bucket, size):
    deliver()
    Path("in/x").write_bytes(b"the rival's")
    run("compress", "in/x", "--keep", "file", "-o", "rival.hsc")
    Path("in/x").write_bytes(random.Random(1).randbytes(size))

    def race(request):
        is_last_step = "uploadId" in request.target if request.method == "POST" else request.method == "PUT"
        if request.key == "store/x.hsc" and is_last_step and "partNumber" not in request.target:
            bucket.fault = bucket.forward
            bucket.put(request.key, Path("rival.hsc").read_bytes())
        return bucket.forward(request)

    bucket.fault = race
    archive_and_verify(f"{bucket.url}/store")
    assert bucket.get("store/x.hsc.~1~") == Path("rival.hsc").read_bytes() and bucket.unfinished_uploads() == 0


@pytest.mark.parametrize("method", ["PUT", "GET"])
def test_no_line_is_lost_when_another_run_merges_the_segments_meanwhile(bucket, method):
    rival = b'{"source":"rival","status":"failed"}\n'

    def merge(request):
        if request.method == method and ".hsc-log/" in request.key:
            bucket.fault = bucket.forward
            segments = bucket.keys("store/.hsc-log/")
            bucket.put("store/manifest.jsonl", b"".join(map(bucket.get, segments)) + rival)
            for key in segments:
                bucket.ask("DELETE", key)
        return bucket.forward(request)

    bucket.fault = merge
    deliver(envi("x.img"), envi("y.img"))
    archive_and_verify(f"{bucket.url}/store")
    lines = bucket.get("store/manifest.jsonl").splitlines()
    assert sorted(json.loads(line)["source"] for line in lines) == ["rival", "x.img", "y.img"]


def test_shards_refuse_a_server_that_ignores_conditions(bucket):
    def ignore(request):
        request.headers.pop("if-none-match", None)
        return bucket.forward(request)

    bucket.fault = ignore
    deliver(*[envi(f"{number}.img") for number in range(4)])
    assert "--shard" in run("batch", "in", f"{bucket.url}/store", "--shard", "0/2", status=1)["error"]
    archive_and_verify(f"{bucket.url}/store")


@pytest.mark.parametrize(("answer", "cause"), [
    (refusal(403, "InvalidAccessKeyId"), "keys"), (refusal(403, "SignatureDoesNotMatch"), "keys"),
    (refusal(400, "ExpiredToken"), "expired"), (refusal(404, "NoSuchBucket"), "bucket does not exist"),
    (refusal(301, "PermanentRedirect"), "region"), (refusal(503, "SlowDown"), "busy"), (None, "cannot be reached"),
])
def test_a_lasting_failure_names_its_cause_and_no_key(bucket, monkeypatch, answer, cause):
    monkeypatch.setenv("HSC_RETRIES", "0")
    bucket.fault = lambda _: answer
    deliver(envi("x.img"))
    store = f"{bucket.url}/store"
    for arguments in (["batch", "in", store], ["batch", store, "local"], ["verify", store], ["list", store],
                      ["snapshots", store], ["repair", store], ["decompress", store, "-o", "back"],
                      ["info", f"{store}/x.hsc"], ["compare", "in/x.img", f"{store}/x.hsc"],
                      ["compress", "in/x.img", "-o", f"{store}/x.hsc"]):
        report = run(*arguments, status=1)
        assert cause in report["printed"] and store in report["printed"], arguments
        assert not any(secret in str(report) for secret in (KEY_ID, SECRET, TOKEN))


def test_settings_that_cannot_work_are_refused_before_any_request(bucket, monkeypatch):
    for variables, cause in (({"AWS_ACCESS_KEY_ID": f"{KEY_ID}\n"}, "AWS_ACCESS_KEY_ID has"),
                             ({"AWS_ALLOW_HTTP": None}, "AWS_ALLOW_HTTP"),
                             ({"AWS_SECRET_ACCESS_KEY": None}, "incomplete"),
                             ({"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}, "no keys")):
        with monkeypatch.context() as changes:
            for name, value in variables.items():
                changes.delenv(name) if value is None else changes.setenv(name, value)
            # Even if the refusal failed, no request could leave this computer.
            changes.setenv("AWS_METADATA_ENDPOINT", bucket.endpoint)
            assert cause in run("info", f"{bucket.url}/x.hsc", status=1)["error"]
    assert not bucket.requests


def test_a_computer_with_no_keys_says_so_at_once(bucket, monkeypatch):
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", bucket.endpoint)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_EC2_METADATA_DISABLED"):
        monkeypatch.delenv(name)
    bucket.fault = lambda _: None
    assert "no keys" in run("info", f"{bucket.url}/x.hsc", status=1)["error"] and len(bucket.requests) == 1


def test_cold_storage_is_named_and_never_taken_for_damage(bucket):
    store = f"{bucket.url}/store"
    deliver(envi("x.img"))
    archive_and_verify(store)
    bucket.put("store/x.img.hsc", bucket.get("store/x.img.hsc"), {"x-amz-storage-class": "GLACIER"})
    deliver(envi("y.img"))
    assert run("batch", "in", store, *NIGHTLY)["compressed"] == 1
    for arguments in (["verify", store], ["decompress", store, "-o", "back"], ["info", f"{store}/x.img.hsc"],
                      ["repair", store, "--force"], ["batch", "in", store, *NIGHTLY, "--scrub"]):
        printed = run(*arguments, status=1)["printed"]
        assert "x.img.hsc: it is in cold storage" in printed and "damaged" not in printed, arguments
    deliver(envi("x.img"), seed=2)
    assert "cold storage" in run("batch", "in", store, *NIGHTLY, status=1)["printed"]
    assert b'"lost"' not in bucket.get("store/manifest.jsonl") and bucket.keys("store/x") == ["store/x.img.hsc"]


def test_a_source_in_cold_storage_fails_alone(bucket):
    deliver(envi("x.img"), envi("y.img"), *map(text, "abc"))
    source = upload_source(bucket)
    for key in ("in/b", "in/y.img"):
        bucket.put(key, bucket.get(key), {"x-amz-storage-class": "GLACIER"})
    report = run("batch", source, "store", "--pack", "1KiB", status=1)
    assert [failure["source"] for failure in report["failures"]] == ["y.img", "b"]
    assert all("cold storage" in failure["error"] for failure in report["failures"])
    run("decompress", "store", "-o", "back")
    assert {"a", "c", "x.img", "x.hdr"} <= set(os.listdir("back")) and not os.listdir("scratch")
