//! The nightly job, left alone with awkward trees, crashes and other runs.

mod common;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use common::*;
use serde_json::Value;

/// Lists the archive folder's files but for its snapshots.
fn stored(sandbox: &Sandbox) -> Vec<String> {
    let mut files = sandbox.list("out");
    files.retain(|name| !name.contains(".hsc-snapshots"));
    files
}

fn tree(scenes: u64, side: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    (0..scenes).for_each(|number| {
        drop(sandbox.envi(
            format!("in/day{}/s{number}.img", number % 2),
            shape(side, side, 8),
            number,
            "",
        ))
    });
    sandbox
}

/// The numbers compressed, skipped and failed.
#[track_caller]
fn night(sandbox: &Sandbox, options: &str, status: i32) -> [u64; 3] {
    counts(&sandbox.json_with(&format!("batch in out {options}"), status))
}

fn counts(report: &Value) -> [u64; 3] {
    ["compressed", "skipped", "failed"].map(|key| report[key].as_u64().unwrap())
}

fn manifest(sandbox: &Sandbox) -> Vec<Value> {
    sandbox
        .text("out/manifest.jsonl")
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

/// hsc leaves an ignored signal ignored, so it must not inherit that from tests that run under `nohup`.
fn start(sandbox: &Sandbox, options: &str) -> Child {
    sandbox
        .command("env")
        .args(["--default-signal", env!("CARGO_BIN_EXE_hsc")])
        .args(format!("batch in out --json {options}").split_whitespace())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

fn finish(job: Child) -> Value {
    serde_json::from_slice(&job.wait_with_output().unwrap().stdout).unwrap()
}

fn wait_for<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    std::iter::repeat_with(|| std::thread::sleep(Duration::from_millis(1)))
        .take_while(|()| Instant::now() < deadline)
        .find_map(|()| found())
        .unwrap()
}

fn wait_for_partial(sandbox: &Sandbox) {
    wait_for(|| {
        sandbox
            .list("out")
            .into_iter()
            .find(|name| name.ends_with(".partial"))
    });
}

fn worker_of(job: &Child) -> Option<String> {
    let parent = |process: &str| {
        Some(
            std::fs::read_to_string(format!("/proc/{process}/stat"))
                .ok()?
                .rsplit(')')
                .next()?
                .split(' ')
                .nth(2)?
                .to_owned(),
        )
    };
    let processes = std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    processes
        .into_iter()
        .find(|process| parent(process) == Some(job.id().to_string()))
}

fn signal(name: &str, process: impl ToString) {
    std::process::Command::new("sh")
        .args([
            "-c",
            &format!("kill -{name} {} 2>/dev/null", process.to_string()),
        ])
        .status()
        .unwrap();
}

#[test]
fn mirrors_an_awkward_tree_and_restores_it() {
    let sandbox = tree(3, 30);
    let odd = std::path::Path::new("in").join(OsStr::from_bytes(b"caf\xe9 1.img"));
    sandbox.envi(&odd, shape(9, 9, 2), 9, "");
    sandbox.write("in/day0/s0.txt", "a flight log, named like the scene");
    sandbox.write("in/day0/s0.img.aux.xml", "<PAMDataset/>");
    sandbox.envi("in/scratch/s.img", shape(9, 9, 2), 9, "");
    sandbox.write("in/lonely.hdr", "ENVI");
    sandbox.write("in/day1/s1.sta", "statistics");
    symlink("..", sandbox.path("in/day1/loop")).unwrap();
    symlink("gone", sandbox.path("in/dangling.img")).unwrap();
    let before = sandbox.list("in");
    assert_eq!(
        counts(&sandbox.json("batch in in/out --dry-run --include *.img --exclude day1")),
        [4, 0, 0]
    );
    assert_eq!(sandbox.list("in"), before);
    let report = sandbox.json("batch in in/out --exclude scratch");
    assert!(
        counts(&report) == [4, 0, 0] && report["ignored"] == 2 && report["stored"] == 2,
        "{report}"
    );
    assert_eq!(
        counts(&sandbox.json("batch in in/out --exclude scratch")),
        [0, 4, 0]
    );
    assert_eq!(
        sandbox.json("verify in/out --against in --exclude scratch")["verified"],
        6
    );
    assert_eq!(sandbox.json("decompress in/out -o back")["restored"], 6);
    assert_eq!(
        sandbox.read(std::path::Path::new("back").join(odd.file_name().unwrap())),
        sandbox.read(&odd)
    );
    assert_eq!(
        sandbox.list("back/day0"),
        [
            "s0.hdr",
            "s0.img",
            "s0.img.aux.xml",
            "s0.txt",
            "s2.hdr",
            "s2.img"
        ]
    );
    sandbox.refuses("batch in in", 1, &["folder of their own"]);
}

#[test]
fn redoes_only_what_changed_and_keeps_what_it_replaces() {
    let sandbox = tree(4, 30);
    assert_eq!(night(&sandbox, "--max-error 2", 0), [4, 0, 0]);
    let record = &manifest(&sandbox)[0];
    let first = sandbox.read("out/day0/s0.img.hsc");
    let archive = format!("out/{}", record["archive"].as_str().unwrap());
    assert!(
        record["max_error"] == 2.0
            && record["settings"]["max-error"] == "2"
            && record["source_files"].as_array().unwrap().len() == 2,
        "{record}"
    );
    assert_contains(
        &expect(
            sandbox.command("sha256sum").arg(archive).output().unwrap(),
            0,
        ),
        &[record["archive_sha256"].as_str().unwrap()],
    );

    sandbox.envi("in/day0/s0.img", shape(30, 30, 8), 77, "");
    sandbox.write("in/day1/s1.img.aux.xml", "<PAMDataset/>");
    sandbox.write("in/day0/s2.img", sandbox.read("in/day0/s2.img"));
    std::fs::remove_file(sandbox.path("in/day1/s3.img")).unwrap();
    assert_eq!(night(&sandbox, "--max-error 2", 0), [2, 1, 0]);
    assert!(
        sandbox.read("out/day0/s0.img.hsc.~1~") == first
            && sandbox.path("out/day1/s3.img.hsc").exists()
    );

    // Looser settings leave archives alone, and may not replace one even when its source changes.
    sandbox.envi("in/day0/s0.img", shape(30, 30, 8), 78, "");
    for looser in ["--max-error 3", "--psnr 80", "--max-error 2 --channels 1-4"] {
        assert_eq!(night(&sandbox, looser, 1), [0, 2, 1]);
        assert_contains(
            manifest(&sandbox).last().unwrap()["error"]
                .as_str()
                .unwrap(),
            &["s0.img.hsc", "--force"],
        );
    }
    assert_eq!(night(&sandbox, "--max-error 3 --force", 0), [3, 0, 0]);
    assert_eq!(night(&sandbox, "", 0), [3, 0, 0]);
    assert!(
        sandbox.path("out/day0/s0.img.hsc.~3~").exists()
            && sandbox.json("info out/day0/s0.img.hsc")["byte_exact"] == true
    );

    // With no record left, the same archives are made again and need no backup.
    std::fs::remove_file(sandbox.path("in/day1/s3.hdr")).unwrap();
    std::fs::remove_dir_all(sandbox.path("out/.hsc-snapshots")).unwrap();
    let files = stored(&sandbox);
    sandbox.write("out/manifest.jsonl", "{\"source\": \"day0/s");
    assert_eq!(night(&sandbox, "", 0), [3, 0, 0]);
    assert!(night(&sandbox, "", 0) == [0, 3, 0] && stored(&sandbox) == files);
}

#[test]
fn bad_scenes_and_a_full_disk_fail_alone_and_are_tried_again() {
    let sandbox = tree(2, 30);
    sandbox.envi("in/large.img", shape(200, 200, 8), 5, "");
    sandbox.write("in/broken.tif", "II*\0 not really");
    assert_contains(
        &expect(sandbox.hsc_after("ulimit -f 50", "batch in out"), 1),
        &["large.img.hsc", "broken.tif", "2 compressed", "2 failed"],
    );
    assert_eq!(
        stored(&sandbox),
        ["day0/s0.img.hsc", "day1/s1.img.hsc", "manifest.jsonl"]
    );
    assert_eq!(night(&sandbox, "", 1), [1, 2, 1]);
}

#[test]
fn a_source_that_changes_while_it_is_read_fails_for_that_night() {
    let sandbox = tree(1, 500);
    let job = start(&sandbox, "--effort max");
    wait_for_partial(&sandbox);
    sandbox.write(
        "in/day0/s0.hdr",
        sandbox.text("in/day0/s0.hdr") + "; edited\n",
    );
    assert_contains(
        finish(job)["failures"][0]["error"].as_str().unwrap(),
        &["changed while it was read"],
    );
    assert!(stored(&sandbox) == ["manifest.jsonl"] && night(&sandbox, "", 0) == [1, 0, 0]);
}

#[test]
fn signals_stop_it_cleanly_and_the_next_run_clears_up_after_a_kill() {
    let sandbox = tree(6, 300);
    for name in ["INT", "TERM", "HUP", "KILL"] {
        let job = start(&sandbox, "--effort max --threads 1");
        wait_for_partial(&sandbox);
        signal(name, job.id());
        let output = job.wait_with_output().unwrap();
        if name != "KILL" {
            assert_contains(&expect(output, 1), &["\"interrupted\":true"]);
            assert!(sandbox.list("out/.hsc-work").is_empty());
        }
    }
    assert!(!sandbox.list("out/.hsc-work").is_empty());
    assert_eq!(night(&sandbox, "", 0)[..2].iter().sum::<u64>(), 6);
    assert!(
        sandbox.list("out/.hsc-work").is_empty()
            && sandbox.json("verify out --against in")["verified"] == 6
    );
}

fn crash_worker_twice(sandbox: &Sandbox, job: &Child) {
    let mut last = None;
    for _ in 0..2 {
        let worker = wait_for(|| worker_of(job).filter(|worker| Some(worker) != last.as_ref()));
        wait_for_partial(sandbox);
        signal("ABRT", &worker);
        last = Some(worker);
    }
}

#[test]
fn a_crashed_worker_costs_at_most_the_scene_that_it_had_alone() {
    let sandbox = tree(2, 400);
    let job = start(&sandbox, "--effort max --threads 1");
    // The first crash could be either scene's fault, so both get a run of their own; the second is
    // not.
    crash_worker_twice(&sandbox, &job);
    let report = finish(job);
    assert_eq!(counts(&report), [1, 0, 1]);
    assert_contains(
        report["failures"][0]["error"].as_str().unwrap(),
        &["SIGABRT"],
    );
    assert_eq!(night(&sandbox, "", 0), [1, 1, 0]);
}

#[test]
fn under_keep_file_a_scene_that_crashes_the_worker_is_stored_as_bytes() {
    let sandbox = tree(1, 400);
    let job = start(&sandbox, "--effort max --threads 1 --keep file");
    // The first crash earns the scene a run of its own.
    crash_worker_twice(&sandbox, &job);
    let report = finish(job);
    assert_eq!(
        (counts(&report), &report["samples"]),
        ([1, 0, 0], &0.into())
    );
    assert_eq!(
        sandbox.json("verify out --against in --exact")["verified"],
        1
    );
}

#[test]
fn shards_and_simultaneous_runs_do_each_scene_once() {
    let sandbox = tree(12, 60);
    let shards = [0, 1, 2]
        .map(|index| start(&sandbox, &format!("--shard {index}/3")))
        .map(|job| counts(&finish(job))[0]);
    // The shares are part of the contract: SHA-256 of the relative path, modulo N.
    assert_eq!(shards, [2, 7, 3]);
    std::fs::remove_dir_all(sandbox.path("out")).unwrap();
    let runs = [(); 3]
        .map(|()| start(&sandbox, ""))
        .map(|job| counts(&finish(job)));
    assert!(
        runs.iter().map(|run| run[0]).sum::<u64>() == 12
            && runs.iter().all(|run| run[0] + run[1] == 12),
        "{runs:?}"
    );
    // Beside the archives are the manifest, and one snapshot with its spare.
    assert_eq!(
        (manifest(&sandbox).len(), sandbox.list("out").len()),
        (12, 15)
    );
}

#[test]
fn one_gpu_serves_scenes_side_by_side() {
    let sandbox = tree(5, 60);
    let report = sandbox.json("batch in out --device gpu --max-error 1");
    assert!(counts(&report) == [5, 0, 0] && report["gpu_dispatches"].as_u64().unwrap() > 0);
    sandbox.run("batch in cpu --device cpu --max-error 1");
    assert_eq!(
        sandbox.read("out/day1/s3.img.hsc"),
        sandbox.read("cpu/day1/s3.img.hsc")
    );
}

#[test]
fn the_slurm_script_takes_the_jobs_gpu_or_none() {
    use std::os::unix::fs::PermissionsExt;

    let sandbox = Sandbox::new();
    sandbox.write(
        "nvidia-smi",
        "#!/bin/sh\n[ \"$1\" = --id=1 ] && echo 00000000:3B:00.0\n",
    );
    std::fs::set_permissions(
        sandbox.path("nvidia-smi"),
        std::fs::Permissions::from_mode(0o755),
    )
    .unwrap();
    let script = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/contrib/slurm/hsc-batch.sbatch"
    );
    for (job, options, expected) in [
        ("", "", "cpu"),
        ("CUDA_VISIBLE_DEVICES=1", "", "cpu"),
        (
            "SLURM_JOB_GPUS=3,5 CUDA_VISIBLE_DEVICES=1,2",
            "",
            "auto:00000000:3B:00.0",
        ),
        ("SLURM_JOB_GPUS=3 CUDA_VISIBLE_DEVICES=7", "", "cpu"),
        ("", "--device gpu:2", "gpu:2"),
    ] {
        let line = format!(
            "env -i PATH=.:/usr/bin:/bin HSC=echo HSC_SHARDS=1 SLURM_ARRAY_TASK_ID=0 \
             {job} bash \"$0\" a b {options}"
        );
        let output = sandbox
            .command("sh")
            .args(["-c", &line, script])
            .output()
            .unwrap();
        let said = String::from_utf8(output.stdout).unwrap();
        assert_eq!(
            said,
            format!("batch a b --device {expected} --shard 0/1 --threads 1\n")
        );
    }
}
