//! What a release stored keeps opening, and `docs/format.md` says enough to open it.

#[path = "../common/mod.rs"]
mod common;
mod plain;
mod recipes;
mod worked_example;

use std::collections::BTreeMap;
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
        listed("golden/v3", "sha256.txt"),
    ]
    .concat()
}

/// Never replaces a file.
#[test]
#[ignore = "writes into the source tree; run `make golden`"]
fn write_missing_golden_archives() {
    for (place, recipes) in recipes::FOLDERS {
        let made = folder(place);
        std::fs::create_dir_all(&made).unwrap();
        let mut list = std::fs::read_to_string(made.join("sha256.txt")).unwrap_or_default();
        for (name, make) in recipes.iter().filter(|(name, _)| !made.join(name).exists()) {
            let bytes = make();
            let archive = Archive::from_bytes(bytes.clone()).unwrap();
            assert!(name.starts_with(&format!("v{}_", archive.format_version())));
            list += &format!("{name} {}\n", hashes(&decoded_bytes(&archive).unwrap()));
            std::fs::write(made.join(name), bytes).unwrap();
            std::fs::write(made.join("sha256.txt"), &list).unwrap();
        }
    }
}

#[test]
fn each_new_golden_archive_has_a_recipe_that_still_runs() {
    let shapes = |archive: Archive| {
        let arrays = archive.arrays().into_iter();
        Vec::from_iter(arrays.map(|array| (array.shape(), array.sample_type())))
    };
    for (place, recipes) in recipes::FOLDERS {
        assert_eq!(listed(place, "sha256.txt").len(), recipes.len());
        for (name, make) in recipes {
            let stored = Archive::open(folder(place).join(name)).unwrap();
            let remade = Archive::from_bytes(make()).unwrap();
            assert_eq!(shapes(remade), shapes(stored), "{name}");
        }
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

fn json_map(path: &Path) -> serde_json::Map<String, serde_json::Value> {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

#[test]
fn the_plain_decoder_rebuilds_the_golden_archives_files() {
    for (place, version) in [("golden/files", 2), ("golden/v3_files", 3)] {
        for (name, entry) in json_map(&folder(place).join("sha256.json")) {
            let archive =
                std::fs::read(folder(place).join(format!("v{version}_{name}.hsc"))).unwrap();
            let members = plain::members(&archive, entry["output"].as_str().unwrap());
            // Where only the samples are listed, the format's own library compresses them again.
            let needs_a_library =
                name == "envi_corrections" || entry["files"]["samples"].is_string();
            assert_eq!(members.is_none(), needs_a_library, "{name}");
            if let Some(members) = members {
                let found = members
                    .into_iter()
                    .map(|(path, bytes)| (path, hashes(&[bytes])));
                assert_eq!(
                    serde_json::json!(BTreeMap::from_iter(found)),
                    entry["files"],
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn the_plain_decoder_restores_each_golden_night() {
    for place in ["golden/snapshots", "golden/bucket"].map(folder) {
        let store = place.join("store");
        for (id, expected) in json_map(&place.join("nights.json")) {
            let mut found = serde_json::Map::new();
            for (name, entry) in plain::snapshot::tree(&store, &id) {
                // The listing has each path's `st_mode`, its time, and a file's checksum.
                let facts = match entry.bytes(&store, &name) {
                    Some(bytes) => serde_json::json!([
                        0o100000 | entry.permissions,
                        entry.modified,
                        hashes(&[bytes])
                    ]),
                    None => {
                        serde_json::json!([0o040000 | entry.permissions, entry.modified, false])
                    }
                };
                found.insert(name, facts);
            }
            found.remove("");
            assert_eq!(Some(&found), expected.as_object(), "{id}");
        }
    }
}

#[test]
fn the_plain_decoder_joins_a_manifests_segments() {
    let store = folder("golden/bucket/store");
    let sources = |log: Vec<u8>| {
        let lines = serde_json::Deserializer::from_slice(&log).into_iter::<serde_json::Value>();
        Vec::from_iter(lines.map(|line| line.unwrap()["source"].as_str().unwrap().to_owned()))
    };
    assert_eq!(
        sources(std::fs::read(store.join("manifest.jsonl")).unwrap()),
        ["x.img"]
    );
    let joined = sources(plain::snapshot::manifest(&store));
    assert!(
        joined.len() > 1
            && joined
                .iter()
                .all(|source| store.join(format!("{source}.hsc")).exists())
    );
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
