//! The command line's contract: names, exit statuses, JSON, and nothing lost or left behind.

mod common;

use std::process::Stdio;

use common::*;

const WAVELENGTHS: &str = "wavelength units = Micrometers\n\
    wavelength = {0.46, 0.55, 0.64, 0.86, 1.4, 2.2}\n\
    bbl = {1, 1, 1, 1, 0, 1}\n";

fn small() -> (Sandbox, Vec<u16>) {
    let sandbox = Sandbox::new();
    let samples = sandbox.envi("x.img", shape(50, 40, 6), 1, WAVELENGTHS);
    (sandbox, samples)
}

#[test]
fn default_names_restore_the_source() {
    let (sandbox, _) = small();
    let source = [sandbox.read("x.img"), sandbox.read("x.hdr")];
    assert_contains(
        &sandbox.run("compress x.img --channels all --device cpu"),
        &["x.img.hsc", "ratio", "bits per sample", "samples/s", "CPU"],
    );
    ["x.img", "x.hdr"]
        .iter()
        .for_each(|name| std::fs::remove_file(sandbox.path(name)).unwrap());
    assert_eq!(sandbox.run("decompress x.img.hsc --quiet"), "");
    assert_eq!([sandbox.read("x.img"), sandbox.read("x.hdr")], source);
    assert_eq!(sandbox.list(""), ["x.hdr", "x.img", "x.img.hsc"]);
}

#[test]
fn failures_name_the_file_and_leave_nothing() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    sandbox.write("notes.txt", "no raster");
    sandbox.write("taken.hdr", "mine");
    sandbox.refuses("compress missing.tif", 1, &["missing.tif", "No such file"]);
    sandbox.refuses("compress notes.txt", 1, &["notes.txt", "raster"]);
    sandbox.refuses("compress . -o y.hsc", 1, &["raster"]);
    sandbox.refuses("compress x.img.hsc", 1, &["already an hsc archive"]);
    sandbox.refuses(
        "compress x.img -o y.hsc --channels 7",
        1,
        &["x.img", "channel 7", "1 to 6"],
    );
    sandbox.refuses(
        "compress x.img -o y.hsc --psnr 50 --bpp 1",
        2,
        &["--psnr", "--bpp"],
    );
    sandbox.refuses(
        "compress x.img -o y.hsc --psnr 50 --method hgi",
        2,
        &["DCT"],
    );
    sandbox.refuses("compress x.img -o y.hsc --max-error -1", 2, &["at least 0"]);
    sandbox.refuses(
        "compress x.img -o y.hsc --bpp 0.0001",
        1,
        &["x.img", "needs at least"],
    );
    sandbox.refuses("compress x.img", 1, &["x.img.hsc", "exists", "--force"]);
    sandbox.refuses("compress x.img -o x.hdr --force", 1, &["x.hdr", "input"]);
    sandbox.refuses(
        "compress x.img -o nowhere/y.hsc",
        1,
        &["nowhere/y.hsc", "folder"],
    );
    sandbox.refuses("decompress x.img.hsc", 1, &["x.img", "exists"]);
    sandbox.refuses(
        "decompress x.img.hsc -o taken.img",
        1,
        &["taken.hdr", "exists"],
    );
    sandbox.refuses("decompress x.img.hsc -o y.what", 1, &["--format"]);
    sandbox.refuses(
        "decompress x.img.hsc -o y.png",
        1,
        &["y.png", "cannot hold"],
    );
    sandbox.refuses(
        "decompress x.img.hsc -o y.img --window 40,0,20,5",
        1,
        &["x.img.hsc", "50x40"],
    );
    sandbox.refuses(
        "decompress x.img -o y.img",
        1,
        &["x.img", "not an hsc archive"],
    );
    assert!(
        sandbox.json_with("info missing.hsc", 1)["error"]
            .as_str()
            .unwrap()
            .contains("missing.hsc")
    );
    sandbox.run("compress x.img --force --max-error 3");
    assert_eq!(sandbox.json("info x.img.hsc")["byte_exact"], false);
}

#[test]
fn a_full_disk_is_an_error_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.envi("x.img", shape(200, 200, 8), 2, "");
    sandbox.run("compress x.img");
    let before = sandbox.list("");
    for (command, output) in [
        ("compress x.img", "y.hsc"),
        ("decompress x.img.hsc", "y.img"),
        ("decompress x.img.hsc", "y.tif"),
        ("decompress x.img.hsc", "y.nc"),
    ] {
        assert_contains(
            &expect(
                sandbox.hsc_after("ulimit -f 20", &format!("{command} -o {output}")),
                1,
            ),
            &[output],
        );
        assert_eq!(sandbox.list(""), before);
        let answer = sandbox.hsc_after("ulimit -f 20", &format!("{command} -o {output} --json"));
        assert_contains(&expect(answer, 1), &["\"error_kind\":\"disk_full\""]);
    }
}

#[test]
fn each_kind_of_failure_has_its_word_and_names_its_own_file() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    let mut bytes = sandbox.read("x.img.hsc");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    sandbox.write("rotten.hsc", bytes);
    for (command, kind, file) in [
        ("compress gone.img -o y.hsc", "read", "gone.img: "),
        ("compress x.img -o gone/y.hsc", "write", "gone/y.hsc: "),
        ("compress x.img -o y.hsc --channels 9", "invalid", "x.img: "),
        ("decompress rotten.hsc -o y.tif", "damaged", "rotten.hsc: "),
        (
            "decompress x.img.hsc -o y.tif --channels 9",
            "invalid",
            "x.img.hsc: ",
        ),
        ("decompress x.img.hsc -o y.png", "invalid", "y.png: "),
    ] {
        let answer = sandbox.json_with(command, 1);
        assert!(
            answer["error_kind"] == kind && answer["error"].as_str().unwrap().starts_with(file),
            "{answer}"
        );
    }
}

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
fn channels_are_chosen_by_number_wavelength_or_quality() {
    let (sandbox, samples) = small();
    sandbox.run("compress x.img");
    for (list, expected) in [
        ("5-6,2", &[4, 5, 1][..]),
        ("500-900nm", &[1, 2, 3]),
        ("1.4-2.5um", &[4, 5]),
        ("good", &[0, 1, 2, 3, 5]),
    ] {
        let expected: Vec<u16> = expected
            .iter()
            .flat_map(|channel| &samples[channel * 2000..][..2000])
            .copied()
            .collect();
        sandbox.run(&format!(
            "decompress x.img.hsc -f -o late.img --channels {list}"
        ));
        sandbox.run(&format!("compress x.img -f -o part.hsc --channels {list}"));
        sandbox.run("decompress part.hsc -f -o early.img");
        assert!(
            sandbox.read("late.img") == bytemuck::cast_slice::<_, u8>(&expected)
                && sandbox.read("early.img") == sandbox.read("late.img")
        );
        assert_eq!(sandbox.text("early.hdr"), sandbox.text("late.hdr"));
        sandbox.run("verify part.hsc --against x.img");
        assert_eq!(sandbox.json("compare x.img part.hsc")["identical"], true);
    }
}

#[test]
fn info_shows_each_channels_bound_and_accounts_for_every_byte() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img --max-error 2sigma --method dct");
    assert_contains(
        &sandbox.run("info x.img.hsc"),
        &[
            "50 x 40",
            "uint16",
            "460 to 2200 nm",
            "2 sigma",
            "bounds",
            "residual layer",
        ],
    );
    let array = &sandbox.json("info x.img.hsc")["arrays"][0];
    let uses = &array["bytes_by_use"];
    let number = |value: &serde_json::Value| value.as_u64().unwrap();
    assert_eq!(
        [
            &uses["tile_heads"],
            &uses["level_streams"][0],
            &uses["dct_streams"],
            &uses["framing"]
        ]
        .map(number)
        .iter()
        .sum::<u64>(),
        number(&array["bytes"])
    );
    assert!(
        array["max_errors"]
            .as_array()
            .unwrap()
            .iter()
            .all(|bound| (3.0..14.0).contains(&bound.as_f64().unwrap())),
        "{array}"
    );
}

#[test]
fn compare_and_verify_measure_known_errors() {
    let sandbox = Sandbox::new();
    for (name, samples) in [("a", [3u16, 0, 9, 4, 0, 9]), ("b", [4, 0, 9, 3, 0, 0])] {
        sandbox.write(format!("{name}.img"), bytemuck::cast_slice(&samples));
        sandbox.write(
            format!("{name}.hdr"),
            envi_header(shape(3, 1, 2), 12) + "data ignore value = 0\n",
        );
    }
    let report = sandbox.json("compare a.img b.img");
    let is = |value: &serde_json::Value, expected: f64| {
        assert!(
            (value.as_f64().unwrap() - expected).abs() < 1e-9,
            "{value} is not {expected}"
        )
    };
    is(&report["max_error"], 1.0);
    is(&report["mask_changes"], 1.0);
    is(&report["rmse"], (2.0f64 / 3.0).sqrt());
    is(&report["psnr"], 10.0 * 54f64.log10());
    is(&report["channels"][1]["rmse"], 1.0);
    is(
        &report["spectral_angle_degrees"]["max"],
        (24.0f64 / 25.0).acos().to_degrees(),
    );
    sandbox.run("compress a.img");
    sandbox.refuses(
        "verify a.img.hsc --against b.img",
        1,
        &["a.img.hsc", "b.img", "channel 1"],
    );
}

#[test]
fn the_report_is_self_contained_and_keeps_text_as_text() {
    let sandbox = Sandbox::new();
    sandbox.envi(
        "<b>&.img",
        shape(50, 40, 6),
        3,
        &format!("{WAVELENGTHS}band names = {{<script>alert(1)</script>, b, c, d, e, f}}\n"),
    );
    sandbox.run("compress <b>&.img --max-error 4 -o x.hsc");
    sandbox.run("compare <b>&.img x.hsc --report r.html");
    let page = sandbox.text("r.html");
    assert_contains(
        &page,
        &[
            "&#60;b&#62;&#38;.img",
            "&#60;script&#62;",
            "keeps its guarantee",
            "Wavelength (nm)",
            "Bits in each channel",
            "bound",
        ],
    );
    assert!(
        !page.contains("<script")
            && page.matches("src=\"").count() == 3
            && page.matches("src=\"data:image/png").count() == 3
            && !page.contains("href")
    );
}

#[test]
fn a_preview_is_true_colour_with_transparent_nodata() {
    let (sandbox, mut samples) = small();
    samples.chunks_mut(50).for_each(|row| row[..10].fill(0));
    sandbox.write("x.img", bytemuck::cast_slice(&samples));
    sandbox.write("x.hdr", sandbox.text("x.hdr") + "data ignore value = 0\n");
    sandbox.run("compress x.img");
    assert_eq!(
        sandbox.json("preview x.img.hsc -o p.png --size 25")["channels"],
        serde_json::json!([3, 2, 1])
    );
    let mut pixels = vec![0; 25 * 20 * 4];
    png::Decoder::new(std::io::Cursor::new(sandbox.read("p.png")))
        .read_info()
        .unwrap()
        .next_frame(&mut pixels)
        .unwrap();
    assert!(
        pixels
            .chunks(4)
            .enumerate()
            .all(|(at, pixel)| pixel[3] == if at % 25 < 5 { 0 } else { 255 })
    );
    assert!(
        [0, 255].iter().all(|end| pixels
            .chunks(4)
            .any(|pixel| pixel[3] > 0 && pixel[0] == *end)),
        "the contrast is stretched"
    );
    sandbox.refuses("preview x.img.hsc --channels 1,2", 1, &["three channels"]);
}

#[test]
fn salvage_names_the_lost_tile_and_restores_the_others() {
    let sandbox = Sandbox::new();
    let samples = sandbox.envi("x.img", shape(512, 512, 8), 4, "data ignore value = 7\n");
    sandbox.run("compress x.img");
    let whole = sandbox.read("x.img.hsc");
    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat();
    let middle = whole.len() * 3 / 8;
    let cases = [
        (flipped(middle), vec![1]),
        ([&whole[..middle], &whole[middle + 900..]].concat(), vec![1]),
        (whole[..whole.len() * 5 / 8].to_vec(), vec![2, 3]),
        (flipped(whole.len() - 9), vec![]),
        ([&[0; 300], &whole[300..]].concat(), vec![0]),
    ];
    for (bytes, lost) in cases {
        sandbox.write("broken.hsc", bytes);
        assert_eq!(
            sandbox.json_with("verify broken.hsc", 1)["archives"][0]["damaged_tiles"]
                .as_array()
                .unwrap()
                .len(),
            lost.len()
        );
        sandbox.refuses(
            "decompress broken.hsc -o z.img",
            1,
            &["broken.hsc", "damaged"],
        );
        let report = sandbox.json_with("decompress broken.hsc -o y.img --salvage -f", 1);
        lost.iter().zip(0..).for_each(|(tile, line)| {
            assert_contains(
                report["lost_tiles"][line].as_str().unwrap(),
                &[&format!("tile {tile} (window")],
            )
        });
        let expected = samples.iter().enumerate().map(|(at, &x)| {
            if lost.contains(&(at % 512 / 256 + at / 512 % 512 / 256 * 2)) {
                7
            } else {
                x
            }
        });
        assert!(
            sandbox.read("y.img") == bytemuck::cast_slice::<_, u8>(&Vec::from_iter(expected))
                && sandbox.read("y.hdr") == sandbox.read("x.hdr")
        );
    }
}

#[test]
fn help_completions_and_the_manual_come_out_and_a_closed_pipe_is_quiet() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    assert_contains(
        &sandbox.run("compress --help"),
        &["Examples:", "--max-error"],
    );
    assert_contains(&sandbox.run("completions bash"), &["--salvage"]);
    assert_contains(&sandbox.run("man"), &[".TH hsc"]);
    let coloured = |no_color: &str| {
        expect(
            sandbox
                .hsc("--help")
                .env("CLICOLOR_FORCE", "1")
                .env("NO_COLOR", no_color)
                .output()
                .unwrap(),
            0,
        )
        .contains('\x1b')
    };
    assert!(coloured("") && !coloured("1"));
    for command in ["info x.img.hsc", "completions zsh", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            expect(
                sandbox
                    .hsc(command)
                    .stdout(writer)
                    .stderr(Stdio::piped())
                    .output()
                    .unwrap(),
                0
            ),
            ""
        );
    }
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
