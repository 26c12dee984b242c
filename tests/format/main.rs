//! What a release stored keeps opening, and `docs/format.md` says enough to open it.

#[path = "../common/mod.rs"]
mod common;
mod plain;
mod recipes;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use common::*;
use hsc::{Archive, Device, Effort, Fidelity, Method, Options};
use sha2::{Digest, Sha256};

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests")
        .join(name)
}

/// Each file of a list, with the rest of its line. No file of the folder may be missing from the
/// list.
fn listed(name: &str, list: &str) -> Vec<(PathBuf, String)> {
    let text = std::fs::read_to_string(folder(name).join(list)).unwrap();
    let files: Vec<_> = text
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|(file, rest)| (folder(name).join(file), rest.to_owned()))
        .collect();
    assert_eq!(
        files.len() + 1,
        std::fs::read_dir(folder(name)).unwrap().count()
    );
    files
}

fn hashes(arrays: &[Vec<u8>]) -> String {
    let hex = |bytes: &Vec<u8>| {
        Sha256::digest(bytes)
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    arrays.iter().map(hex).collect::<Vec<_>>().join(" ")
}

fn golden() -> Vec<(PathBuf, String)> {
    [
        listed("golden/v1", "sha256.txt"),
        listed("golden/made", "sha256.txt"),
    ]
    .concat()
}

/// Never replaces a file.
#[test]
#[ignore = "writes into the source tree; run `make golden`"]
fn write_missing_golden_archives() {
    let made = folder("golden/made");
    let mut list = std::fs::read_to_string(made.join("sha256.txt")).unwrap();
    for (name, make) in recipes::RECIPES
        .iter()
        .filter(|(name, _)| !made.join(name).exists())
    {
        let bytes = make();
        let archive = Archive::from_bytes(bytes.clone()).unwrap();
        assert!(name.starts_with(&format!("v{}_", archive.format_version())));
        list += &format!("{name} {}\n", hashes(&decoded_bytes(&archive).unwrap()));
        std::fs::write(made.join(name), bytes).unwrap();
        std::fs::write(made.join("sha256.txt"), &list).unwrap();
    }
}

#[test]
fn each_new_golden_archive_has_a_recipe_that_still_runs() {
    let files = listed("golden/made", "sha256.txt");
    assert_eq!(files.len(), recipes::RECIPES.len());
    for (name, make) in recipes::RECIPES {
        let shapes = |archive: Archive| {
            Vec::from_iter(
                archive
                    .arrays()
                    .iter()
                    .map(|array| (array.shape(), array.sample_type())),
            )
        };
        let stored = Archive::open(folder("golden/made").join(name)).unwrap();
        assert_eq!(
            shapes(Archive::from_bytes(make()).unwrap()),
            shapes(stored),
            "{name}"
        );
    }
}

#[test]
fn a_later_version_is_not_salvaged_as_this_one() {
    let sandbox = Sandbox::new();
    let mut bytes = std::fs::read(folder("golden/v1/source_envi.hsc")).unwrap();
    bytes[8] = 99;
    for len in [bytes.len(), bytes.len() - 9] {
        sandbox.write("x.hsc", &bytes[..len]);
        sandbox.refuses(
            "decompress x.hsc -o y.img --salvage",
            1,
            &["x.hsc", "format version 99"],
        );
        assert_eq!(
            sandbox.json_with("verify x.hsc", 1)["archives"][0]["error_kind"],
            "unsupported"
        );
    }
}

#[test]
fn golden_archives_decode_on_both_devices() {
    for (path, expected) in golden() {
        let mut archive = Archive::open(&path).unwrap();
        for device in [Device::Cpu, Device::Gpu] {
            archive.set_device(device, Some(1)).unwrap();
            assert_eq!(
                hashes(&decoded_bytes(&archive).unwrap()),
                expected,
                "{path:?} on {device:?}"
            );
        }
    }
}

#[test]
fn golden_archives_restore_their_sources_metadata() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(folder("golden/v1"), sandbox.path("v1")).unwrap();
    sandbox.run("decompress v1/source_envi.hsc -o x.img");
    assert_eq!(
        hashes(&[sandbox.read("x.img")]),
        "c2aca65abf5ef53053d23e6e9d011c7391d22d2775f598c2d0b06689e8995499"
    );
    assert_eq!(
        sandbox.read("x.img.HDR"),
        std::fs::read(folder("golden/envi.hdr")).unwrap()
    );
    assert_eq!(sandbox.text("x.img.aux.xml"), "<PAMDataset/>\n");
    let array = &sandbox.json("info v1/source_envi.hsc")["arrays"][0];
    let facts = ["wavelengths_nm", "fwhm_nm", "bad_channels"].map(|key| array[key].to_string());
    assert_eq!(facts, ["[460.0,550.0,640.0]", "[10.0,10.0,20.0]", "[2]"]);
    for (name, output, tool, words) in [
        (
            "geotiff_full",
            "a.tif",
            "gdalinfo",
            &[
                "UTM zone 11N",
                "500000.0",
                "AREA_OR_POINT=Point",
                "NoData Value=41",
                "Scale:0.0002",
                "µW",
                "wavelength=0.55",
                "DEFLATE",
            ][..],
        ),
        (
            "geotiff_gcps",
            "b.tif",
            "gdalinfo",
            &["(50,0) -> (10.5,50,0)", "LINE_OFF=20"],
        ),
        (
            "geotiff_palette",
            "c.tif",
            "gdalinfo",
            &["150,9,200,255", "1: a & b"],
        ),
        ("geotiff_mask", "d.tif", "gdalinfo", &["PER_DATASET"]),
        (
            "netcdf",
            "e.nc",
            "gdalmdiminfo",
            &[
                "Synthetic",
                "valid_range",
                "\"sensor\"",
                "labels",
                "\"/bands\"",
                "nodata_value",
            ],
        ),
    ] {
        sandbox.run(&format!("decompress v1/source_{name}.hsc -o {output}"));
        assert_contains(
            &expect(sandbox.command(tool).arg(output).output().unwrap(), 0),
            words,
        );
    }
}

#[test]
fn the_plain_decoder_reads_every_golden_archive() {
    let mut count = 0;
    for (path, expected) in golden() {
        let arrays = plain::decode(&std::fs::read(&path).unwrap());
        assert_eq!(hashes(&arrays), expected, "{path:?}");
        count += 1;
    }
    assert!(count > 60);
}

#[test]
fn the_plain_decoder_rebuilds_the_golden_archives_files() {
    let listing = std::fs::read(folder("golden/files/sha256.json")).unwrap();
    let listing: serde_json::Map<String, serde_json::Value> =
        serde_json::from_slice(&listing).unwrap();
    let mut left_out = Vec::new();
    for (name, entry) in &listing {
        let archive = std::fs::read(folder(&format!("golden/files/v2_{name}.hsc"))).unwrap();
        let Some(members) = plain::members(&archive) else {
            left_out.push(name.as_str());
            continue;
        };
        let expected = entry["files"]
            .as_object()
            .unwrap()
            .values()
            .map(|hash| hash.as_str().unwrap());
        let found = hashes(&members);
        assert_eq!(
            BTreeSet::from_iter(found.split(' ')),
            BTreeSet::from_iter(expected),
            "{name}"
        );
    }
    assert_eq!(left_out, ["envi_corrections", "hdf5_bounded"]);
}

#[test]
fn the_plain_decoder_reads_what_is_written_today() {
    let mut random = fastrand::Rng::with_seed(1);
    for case in 0..60 {
        let shape = shape(
            random.usize(1..70),
            random.usize(1..70),
            random.usize(1..20),
        );
        let border = |(at, x): (usize, f64)| {
            if at % shape.width < case % 4 * 3 {
                f32::NAN
            } else {
                x as f32
            }
        };
        let source: Vec<f32> = scene_with(shape, 1, |channel| channel as f64)
            .into_iter()
            .enumerate()
            .map(border)
            .collect();
        let bounded = Fidelity::MaxError([0.0, 0.01, 1.0, 9.0, 50.0][case % 5]);
        let (method, fidelity) = match case {
            ..30 => (Method::Hgi, bounded),
            30..40 => (Method::Dct, bounded),
            _ => (
                Method::Dct,
                Fidelity::Step([0.5, 2.0, 9.0, 60.0, 400.0][case % 5]),
            ),
        };
        let options = Options::new()
            .fidelity(fidelity)
            .method(method)
            .effort([Effort::Fast, Effort::Default, Effort::Max][case % 3]);
        let bytes = hsc::compress(&source, shape, &options).unwrap();
        assert!(
            plain::decode(&bytes) == decoded_bytes(&Archive::from_bytes(bytes).unwrap()).unwrap(),
            "case {case}"
        );
    }
}

#[test]
fn the_plain_decoder_reads_relative_bounds() {
    let shape = shape(36, 48, 16);
    let striped = common::flawed::with_pattern(shape, false, 40.0, 0.0);
    for values in [scene_with(shape, 2, |_| 3.0), striped] {
        for (percentage, shift) in [
            (0.1, 0.0),
            (2.0, 0.0),
            (0.1, 1800.0),
            (0.5, 1800.0),
            (30.0, 1800.0),
        ] {
            let options = Options::new().fidelity(Fidelity::Percent(percentage));
            let shifted = || values.iter().map(|x| x - shift);
            let archives = [
                hsc::compress(
                    &Vec::from_iter(shifted().map(|x| x as f32)),
                    shape,
                    &options,
                ),
                hsc::compress(
                    &Vec::from_iter(shifted().map(|x| x as i16)),
                    shape,
                    &options,
                ),
                hsc::compress(
                    &Vec::from_iter(shifted().map(|x| (x * 1e14) as i64)),
                    shape,
                    &options,
                ),
            ];
            for bytes in archives.map(Result::unwrap) {
                let plain = plain::decode(&bytes);
                assert!(
                    plain == decoded_bytes(&Archive::from_bytes(bytes).unwrap()).unwrap(),
                    "{percentage}% at {shift}"
                );
            }
        }
    }
}

#[test]
fn the_plain_decoder_reads_cuts_and_lane_groups() {
    let shape = shape(128, 128, 72);
    let mut floats = Vec::from_iter(scene_with(shape, 2, |_| 30.0).into_iter().map(|x| x as f32));
    // A whole cut without codes.
    floats[32 * 128 * 128..64 * 128 * 128].fill(7.0);
    let counts = scene(shape, 2);
    let archives = [
        hsc::compress(&floats, shape, &Options::new()),
        hsc::compress(&counts, shape, &Options::new()),
        hsc::compress(
            &counts,
            shape,
            &Options::new().fidelity(Fidelity::MaxError(90.0)),
        ),
    ];
    for bytes in archives.map(Result::unwrap) {
        let archive = Archive::from_bytes(bytes.clone()).unwrap();
        assert_eq!(archive.arrays()[0].channels_per_cut(), 32);
        assert!(plain::decode(&bytes) == decoded_bytes(&archive).unwrap());
    }
}

/// With 1 GiB of address space, of which the program's libraries take a good part.
#[test]
fn hostile_archives_are_refused_under_a_memory_cap() {
    let sandbox = Sandbox::new();
    let capped = |arguments: &str| {
        sandbox.hsc_after(
            "ulimit -v 1048576",
            &format!("{arguments} --device cpu --threads 1"),
        )
    };
    for (path, cause) in listed("golden/refused", "causes.txt") {
        sandbox.write("x.hsc", std::fs::read(path).unwrap());
        assert_contains(
            &expect(capped("decompress x.hsc -o y.img"), 1),
            &["x.hsc", &cause],
        );
        assert_eq!(sandbox.list(""), ["x.hsc"]);
        expect(capped("verify x.hsc"), 1);
    }
    // The most channels that the format allows, in whole tiles of the largest size.
    let shape = shape(32, 33, 16_384);
    let samples = Vec::from_iter((0..32 * 33 * 16_384).map(|at| (at % 251) as u8));
    sandbox.write("deep.img", &samples);
    sandbox.write("deep.hdr", envi_header(shape, 1));
    expect(capped("compress deep.img --effort fast"), 0);
    expect(capped("decompress deep.img.hsc -o back.img"), 0);
    assert!(sandbox.read("back.img") == samples);
    sandbox.write(
        "deep.hdr",
        envi_header(
            hsc::Shape {
                channels: 16_385,
                height: 32,
                ..shape
            },
            1,
        ),
    );
    sandbox.refuses(
        "compress deep.img -o y.hsc",
        1,
        &["deep.hdr", "16384 channels"],
    );
}

/// Each of these once made a fuzzer's target panic, hang or exhaust its memory.
#[cfg(feature = "internals")]
#[test]
fn the_fuzzers_findings_are_harmless() {
    let mut count = 0;
    for (name, target) in hsc::internals::fuzz::TARGETS {
        for entry in std::fs::read_dir(folder("findings").join(name))
            .into_iter()
            .flatten()
        {
            target(&std::fs::read(entry.unwrap().path()).unwrap());
            count += 1;
        }
    }
    assert!(count > 0);
}
