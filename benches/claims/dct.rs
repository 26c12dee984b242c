//! Quantizers and filters of the DCT method.

use hsc::internals::dct::dead_zone::published_width;
use hsc::internals::dct::{DctLayout, forward};
use hsc::internals::{DeadZone, Filter, Isa, entropy, tuned};
use hsc::{Archive, Fidelity, Options, Region};

use crate::{Image, row, table};

/// Coefficients are in 256ths of a grey level.
const UNIT: f64 = 256.0;

fn ac_coefficients(image: &Image) -> Vec<i32> {
    let layout = DctLayout {
        width: image.shape.width / 32 * 32,
        height: image.shape.height / 32 * 32,
    };
    let plane: Vec<i32> = image
        .planes
        .data
        .chunks(image.shape.width)
        .flat_map(|row| &row[..layout.width])
        .map(|&value| i32::from(value) * UNIT as i32)
        .collect();
    let mut coefficients = vec![0; layout.coefficients_len()];
    forward(Isa::best(), layout, &plane, &mut coefficients);
    coefficients
        .chunks(1024)
        .flat_map(|block| &block[1..])
        .copied()
        .collect()
}

/// The mean squared error and the entropy, for a quantizer that gives each sorted value its
/// reconstruction.
fn outcome(sorted: &[i32], reconstruct: impl Fn(f64) -> f64) -> (f64, f64) {
    let count = sorted.len() as f64;
    let decoded = Vec::from_iter(sorted.iter().map(|&value| reconstruct(value.into())));
    let error: f64 = sorted
        .iter()
        .zip(&decoded)
        .map(|(&value, decoded)| ((f64::from(value) - decoded) / UNIT).powi(2))
        .sum();
    (
        error / count,
        entropy(decoded.chunk_by(|a, b| a == b).map(|run| run.len() as u64)) / count,
    )
}

/// Lloyd's minimum-error quantizer with this many levels.
fn lloyd(sorted: &[i32], count: usize) -> (f64, f64) {
    let sums: Vec<f64> = [0]
        .iter()
        .chain(sorted)
        .scan(0.0, |sum, &value| {
            Some(*sum + f64::from(value)).inspect(|next| *sum = *next)
        })
        .collect();
    let mut levels: Vec<f64> = (0..count)
        .map(|level| (level as f64 - (count - 1) as f64 / 2.0) * 30.0 * UNIT)
        .collect();
    let borders =
        |levels: &[f64]| Vec::from_iter(levels.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0));
    for _ in 0..5000 {
        let inner = borders(&levels)
            .into_iter()
            .map(|border| sorted.partition_point(|&value| f64::from(value) < border));
        let ends: Vec<usize> = [0].into_iter().chain(inner).chain([sorted.len()]).collect();
        levels
            .iter_mut()
            .zip(ends.windows(2))
            .filter(|(_, cell)| cell[1] > cell[0])
            .for_each(|(level, cell)| {
                *level = (sums[cell[1]] - sums[cell[0]]) / (cell[1] - cell[0]) as f64
            });
    }
    let borders = borders(&levels);
    outcome(sorted, |value| {
        levels[borders.partition_point(|&border| border <= value)]
    })
}

pub fn quantizers(images: &[Image]) {
    let mut sorted: Vec<i32> = images.iter().flat_map(ac_coefficients).collect();
    sorted.sort_unstable();
    let at_error = |error: f64, width: &dyn Fn(f64) -> f64| {
        let mut fine = UNIT;
        let mut coarse = 4000.0 * UNIT;
        let mut found = (0.0, 0.0);
        for _ in 0..16 {
            let step = f64::sqrt(fine * coarse);
            let width = width(step);
            let reached = outcome(&sorted, |value| {
                if value.abs() < width * step {
                    0.0
                } else {
                    (value / step).round() * step
                }
            });
            *(if reached.0 > error {
                &mut coarse
            } else {
                &mut fine
            }) = step;
            found = (reached.1, width);
        }
        found
    };
    let rows = [17, 13, 11, 7, 5].map(|levels| {
        let (error, bits) = lloyd(&sorted, levels);
        let (dead_zone, width) = at_error(error, &|step| published_width(&sorted, step, 1.0));
        row(
            format!("{error:.1} ({levels} levels)"),
            3,
            [bits, at_error(error, &|_| 0.5).0, dead_zone, width],
        )
    });
    table(
        "Quantizers: order-0 bits for each AC coefficient at equal error",
        &["MSE", "Lloyd", "Uniform", "Dead zone", "Its width"],
        rows,
    );
}

pub fn filters(images: &[Image]) {
    const RATES: [f64; 3] = [0.25, 0.5, 1.0];
    let psnr = |filter: Filter, dead_zone: DeadZone, rate: f64| {
        let each = images.iter().map(|image| {
            let source = image.bytes();
            let options = tuned(
                Options::new().fidelity(Fidelity::BitsPerSample(rate)),
                false,
                filter,
                dead_zone,
            );
            let back: Vec<u8> =
                Archive::from_bytes(hsc::compress(&source, image.shape, &options).unwrap())
                    .unwrap()
                    .read(&Region::new())
                    .unwrap();
            10.0 * (65025.0 * source.len() as f64
                / source
                    .iter()
                    .zip(back)
                    .map(|(&x, y)| f64::from(x.abs_diff(y)).powi(2))
                    .sum::<f64>())
            .log10()
        });
        each.sum::<f64>() / images.len() as f64
    };
    // With a filter that may be the post-filter, `Auto` also tries a narrower dead zone, so the
    // published one is given.
    let uniform = DeadZone::Width(0.5);
    let published = DeadZone::Width(0.63);
    let plain = RATES.map(|rate| psnr(Filter::None, uniform, rate));
    let pairings = [
        ("Dead zone", Filter::None, published),
        ("Pre-filter", Filter::Pre, uniform),
        ("Pre-filter, dead zone", Filter::Pre, published),
        ("Post-filter", Filter::Post, uniform),
        ("Post-filter, dead zone", Filter::Post, published),
        ("Both, dead zone", Filter::Both, published),
        ("`auto`", Filter::Auto, DeadZone::Auto),
    ];
    let rows = pairings.map(|(name, filter, dead_zone)| {
        row(
            name,
            2,
            RATES
                .iter()
                .zip(plain)
                .map(|(&rate, plain)| psnr(filter, dead_zone, rate) - plain),
        )
    });
    table(
        "Filters: dB gained over the uniform quantizer at equal size",
        &["Pairing", "0.25 bpp", "0.5 bpp", "1 bpp"],
        rows,
    );
}
