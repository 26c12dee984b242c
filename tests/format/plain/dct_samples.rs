//! Section 10: from a tile's levels to its approximation.

use std::f64::consts::PI;

use super::dct_levels::{Square, blocks, levels};
use super::dct_model::{Model, weight};

fn product(terms: impl Iterator<Item = (i64, i64)>) -> i64 {
    let sum: i64 = terms
        .map(|(weight, input)| weight * input.clamp(-1 << 26, 1 << 26))
        .sum();
    (sum + (1 << 14)) >> 15
}

/// By `u` and then `x`.
fn dct(n: usize, rounded: fn(f64) -> i64) -> Vec<Vec<i64>> {
    let entry = |u: usize, x: usize| {
        let scale = (if u == 0 { 1.0 } else { 2.0 } / n as f64).sqrt();
        rounded(scale * (PI * ((2 * x + 1) * u) as f64 / (2 * n) as f64).cos())
    };
    (0..n)
        .map(|u| (0..n).map(|x| entry(u, x)).collect())
        .collect()
}

/// Steps 1 and 2: a component's pixels, row by row.
fn component(model: &Model, levels: &[Square], width: usize, height: usize) -> Vec<i64> {
    let coefficient = |level: i64| {
        let pull = model.pulls[usize::from(level.abs() > 1)];
        level.signum() * ((level.abs() * model.step - ((model.step * pull) >> 8) + 8) >> 4)
    };
    let mut pixels = vec![0; width * height];
    for ([left, top, w, h], levels) in blocks(width, height).into_iter().zip(levels) {
        let (across, down) = (dct(w, weight), dct(h, weight));
        for x in 0..w {
            let over_u =
                |v: usize| product((0..w).map(|u| (across[u][x], coefficient(levels[u][v]))));
            let column = Vec::from_iter((0..h).map(over_u));
            for y in 0..h {
                pixels[(top + y) * width + left + x] =
                    product((0..h).map(|v| (down[v][y], column[v])));
            }
        }
    }
    pixels
}

type Matrix = [[i64; 8]; 8];

fn matrix(entry: impl Fn(usize, usize) -> i64) -> Matrix {
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}

fn times(a: Matrix, b: Matrix) -> Matrix {
    matrix(|row, column| ((0..8).map(|k| a[row][k] * b[k][column]).sum::<i64>() + 2048) >> 12)
}

fn filter(step: i64, samples: &mut [i64], width: i64, height: i64) {
    let threshold = step >> 5;
    let d = threshold.ilog2().saturating_sub(6);
    let weights = dct(8, |entry| (4096.0 * entry).round() as i64);
    let (w, transposed) = (matrix(|u, x| weights[u][x]), matrix(|x, u| weights[u][x]));
    let mut noise = vec![0; samples.len()];
    let mut add_window = |left: i64, top: i64| {
        let nearest =
            |x: i64, y: i64| (y.clamp(0, height - 1) * width + x.clamp(0, width - 1)) as usize;
        let sample = |y: usize, x: usize| samples[nearest(left + x as i64, top + y as i64)] >> d;
        let window = matrix(|y, x| (sample(y, x) - sample(0, 0)).clamp(-32767, 32767));
        let c = times(times(w, window), transposed);
        let is_noise = |v: usize, u: usize| u + v > 0 && c[v][u].abs() < threshold >> d;
        let c = matrix(|v, u| if is_noise(v, u) { c[v][u] } else { 0 });
        let found = times(times(transposed, c), w);
        for y in top.max(0)..height.min(top + 8) {
            for x in left.max(0)..width.min(left + 8) {
                noise[nearest(x, y)] += found[(y - top) as usize][(x - left) as usize];
            }
        }
    };
    for (left, above) in [
        (0, 0),
        (1, 3),
        (2, 6),
        (3, 1),
        (4, 4),
        (5, 7),
        (6, 2),
        (7, 5),
    ] {
        for top in (-above..height).step_by(8) {
            (-left..width)
                .step_by(8)
                .for_each(|left| add_window(left, top));
        }
    }
    for (sample, noise) in samples.iter_mut().zip(noise) {
        *sample -= ((noise << d) + 4) >> 3;
    }
}

/// The doubles of step 5, before any pattern, for each channel of a band group.
pub fn approximation(
    model: &Model,
    group: usize,
    parts: &[&[u8]],
    w: usize,
    h: usize,
) -> Vec<Vec<f64>> {
    let bases = &model.bases[group];
    let count = bases.iter().map(|basis| basis.components.len()).sum();
    let mut levels = levels(parts, model.has_scans, w, h, count).into_iter();
    let unit = (model.high / 65535.0 - model.low / 65535.0).max(f64::MIN_POSITIVE);
    let mut channels = Vec::new();
    for basis in bases {
        let mut planes = Vec::new();
        for own in &basis.components {
            let mut plane = component(model, &levels.next().unwrap(), w, h);
            if own.post {
                filter(model.step, &mut plane, w as i64, h as i64);
            }
            planes.push((&own.weights, plane));
        }
        for (channel, mean) in basis.means.iter().enumerate() {
            let double = |pixel: usize| {
                let terms = planes
                    .iter()
                    .map(|(weights, plane)| (weights[channel], plane[pixel]));
                let working = (product(terms) + mean).clamp(-32768, 32767);
                model.low + unit * (working + 32768) as f64
            };
            channels.push((0..w * h).map(double).collect());
        }
    }
    channels
}
