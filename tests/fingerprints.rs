//! What this processor decodes and writes, as a list that `make test-arm` compares with another's.

use std::path::Path;

use hsc::{Archive, Effort, Fidelity, Method, Options, Sample, Shape};

const SMALL: Shape = Shape {
    width: 70,
    height: 50,
    channels: 20,
};
/// Large enough for cuts and lane groups.
const LARGE: Shape = Shape {
    width: 128,
    height: 128,
    channels: 70,
};

/// Smooth spectra with noise. It uses whole numbers only, so every processor makes the same.
fn counts(shape: Shape) -> Vec<u16> {
    let mut random = fastrand::Rng::with_seed(1);
    let shares = Vec::from_iter(
        (0..shape.width * shape.height)
            .map(|at| at % shape.width + at / shape.width + random.usize(..40)),
    );
    let mut samples = Vec::new();
    for channel in 0..shape.channels {
        let gain = 5 + channel.abs_diff(30) / 4;
        samples.extend(
            shares
                .iter()
                .map(|share| (share * gain + random.usize(..=channel)) as u16),
        );
    }
    samples
}

fn settings() -> Vec<Options> {
    let with = |fidelity| Options::new().fidelity(fidelity);
    vec![
        Options::new(),
        Options::new().effort(Effort::Fast),
        with(Fidelity::MaxError(3.0)),
        with(Fidelity::MaxError(40.0)).effort(Effort::Max),
        with(Fidelity::MaxError(4.0)).method(Method::Dct),
        with(Fidelity::Sigma(1.0)),
        with(Fidelity::Psnr(50.0)),
    ]
}

fn new_archives<T: Sample>(
    samples: &[T],
    shape: Shape,
    settings: &[Options],
    lines: &mut Vec<String>,
) {
    for options in settings {
        let bytes = hsc::compress(samples, shape, options).unwrap();
        let archive = Archive::from_bytes(bytes.clone()).unwrap();
        archive.verify().unwrap();
        let kind = std::any::type_name::<T>();
        lines.push(format!(
            "{kind} {options:?} {} {:08x}",
            bytes.len(),
            crc32fast::hash(&bytes)
        ));
    }
}

#[test]
#[ignore = "run by `make test-arm`, once for each processor"]
fn write_fingerprints() {
    let mut lines = Vec::new();
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    for entry in walkdir::WalkDir::new(&golden).sort_by_file_name() {
        let path = entry.unwrap().into_path();
        if path.extension().is_some_and(|ending| ending == "hsc")
            && !path.starts_with(golden.join("refused"))
        {
            // Every tile has the checksum of the samples that it must decode to.
            let outcome = Archive::open(&path).and_then(|archive| archive.verify());
            assert!(outcome.is_ok(), "{path:?}: {outcome:?}");
            lines.push(format!("{path:?}"));
        }
    }
    assert!(lines.len() > 80);
    let all = &settings();
    new_archives(&counts(LARGE), LARGE, &all[..3], &mut lines);
    let counts = counts(SMALL);
    let radiance = |&count: &u16| {
        if count < 150 {
            f32::NAN
        } else {
            f32::from(count).sqrt() * 40.0
        }
    };
    new_archives(&counts, SMALL, all, &mut lines);
    new_archives(
        &Vec::from_iter(counts.iter().map(radiance)),
        SMALL,
        all,
        &mut lines,
    );
    new_archives(
        &Vec::from_iter(counts.iter().map(|&count| f64::from(count).sqrt() * 1e4)),
        SMALL,
        all,
        &mut lines,
    );
    std::fs::write(
        std::env::var_os("HSC_FINGERPRINTS").unwrap(),
        lines.join("\n") + "\n",
    )
    .unwrap();
}
