//! The choice of device, and the benchmark that compares devices.

use crate::common::*;
use crate::fixtures::*;

#[test]
fn json_counts_real_dispatches_and_no_driver_means_the_cpu() {
    let (sandbox, _) = small();
    for (device, dispatches) in [("cpu", false), ("gpu", true)] {
        for command in ["compress x.img -f", "decompress x.img.hsc -o y.img -f"] {
            assert_eq!(
                sandbox.json(&format!("{command} --device {device}"))["gpu_dispatches"]
                    .as_u64()
                    .unwrap()
                    > 0,
                dispatches
            );
        }
    }
    assert_eq!(sandbox.run("compress x.img -f -q --device gpu"), "");
    // The last adapter is the software one.
    let last = sandbox.json("devices")["adapters"]
        .as_array()
        .unwrap()
        .len()
        - 1;
    let on_software = sandbox.hsc_after("true", &format!("compress x.img -f --device gpu:{last}"));
    assert_contains(&expect(on_software, 0), &["warning", "is not a GPU"]);
    sandbox.refuses(
        "compress x.img -f --device gpu:99",
        1,
        &["'99'", "hsc devices"],
    );
    sandbox.refuses("compress x.img -f --device cpu:0", 2, &["gpu:N"]);
    let devices = sandbox.json("devices");
    assert_contains(
        &devices["adapters"].to_string(),
        &["\"passed_tests\":true", "it runs on the CPU"],
    );
    assert!(
        !devices["adapters"].as_array().unwrap().is_empty()
            && !devices["auto"].as_str().unwrap().contains("software")
    );
    let no_driver = "export VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none";
    assert_eq!(
        expect(sandbox.hsc_after(no_driver, "compress x.img -f -q"), 0),
        ""
    );
    assert_contains(
        &expect(
            sandbox.hsc_after(no_driver, "compress x.img -f --device gpu"),
            1,
        ),
        &["no adapter"],
    );
}

#[test]
fn every_coder_and_filter_keeps_its_promise_on_both_devices() {
    let (sandbox, _) = small();
    let mut sizes = Vec::new();
    for options in [
        "--coder two-stream",
        "--coder zscan --entropy cpu",
        "--spectral off",
        "--coder two-stream --max-error 40",
        "--max-error 1sigma --band-group 2 --effort fast",
        "--step 60 --filter none --dead-zone off",
        "--step 60 --filter pre",
        "--step 60 --filter post --dead-zone 0.55",
        "--psnr 45 --filter both --spectral off",
    ] {
        sandbox.run(&format!(
            "compress x.img -f -o cpu.hsc --device cpu --memory 1MB {options}"
        ));
        sandbox.run(&format!(
            "compress x.img -f -o gpu.hsc --device gpu {options}"
        ));
        assert_eq!(
            sandbox.read("cpu.hsc"),
            sandbox.read("gpu.hsc"),
            "{options}"
        );
        sandbox.run("verify cpu.hsc --against x.img --device gpu");
        sizes.push(sandbox.read("cpu.hsc").len());
    }
    assert!(
        sizes[1] < sizes[2],
        "spectral prediction should pay: {sizes:?}"
    );
}

#[test]
fn bench_runs_each_method_on_each_device_and_finds_the_same_bytes() {
    let sandbox = Sandbox::new();
    sandbox.run("synthetic s.img --size 64x48x40");
    assert_contains(
        &sandbox.text("s.hdr"),
        &["Synthetic", "map info", "wavelength"],
    );
    let report = sandbox.json("bench s.img --report r.html");
    assert_contains(
        &sandbox.text("r.html"),
        &["class=\"software\"", "Host share", "says nothing of a GPU"],
    );
    let runs = report["runs"].as_array().unwrap();
    assert!(report["same_bytes"] == true && runs.len() >= 12);
    assert!(
        runs[0]["largest_gpu_speedup"].as_f64().unwrap() >= 1.0
            && runs[6]["bytes_moved_per_sample"].as_f64().unwrap() > 2.0
            && runs[6]["host_share"].as_f64().unwrap() > 0.0
            && runs[6]["invocations_per_dispatch"].as_f64().unwrap() >= 16.0
            && runs[0]["serial_share"].as_f64().unwrap() > 0.0
    );
    assert_eq!(
        runs[6]["is_software_adapter"],
        runs[6]["device"].as_str().unwrap().contains("software")
    );
}
