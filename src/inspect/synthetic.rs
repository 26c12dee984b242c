//! A plausible made-up scene for the demo and the benchmarks: patches of mixed materials under a
//! sun and an atmosphere, with texture, photon noise and read noise.

use crate::api::Engine;
use crate::api::metadata::envi_header::Header;
use crate::api::metadata::{Raster, Text};
use crate::base::{Block, Interleave, Result, SampleType, Shape, Window};
use crate::disk::Staging;
use crate::formats::envi::write::{new_files, write};
use crate::formats::gdal::crs::crs_from_epsg;

const MATERIALS: usize = 5;

fn bump(wavelength: f32, centre: f32, width: f32) -> f32 {
    (-((wavelength - centre) / width).powi(2)).exp()
}

/// Counts for green plants, dry plants, soil, concrete and water, at a wavelength in nanometres.
fn spectra(nm: f32) -> [f32; MATERIALS] {
    let edge = |at: f32, width: f32| 1.0 / (1.0 + ((at - nm) / width).exp());
    let leaf = 0.04
        + 0.07 * bump(nm, 550.0, 35.0)
        + 0.45
            * edge(715.0, 14.0)
            * (1.0 - 0.5 * edge(1380.0, 40.0))
            * (1.0 - 0.5 * edge(1880.0, 40.0));
    let straw = 0.08 + 0.3 * edge(640.0, 90.0) - 0.1 * bump(nm, 2100.0, 90.0);
    let soil = 0.06 + 0.28 * edge(800.0, 260.0)
        - 0.04 * bump(nm, 900.0, 110.0)
        - 0.07 * bump(nm, 2205.0, 25.0);
    let concrete = 0.25 + 0.08 * edge(520.0, 60.0) - 0.05 * bump(nm, 2335.0, 35.0);
    let water = 0.01 + 0.06 * bump(nm, 490.0, 110.0);
    let sun = 3.9e18 / (nm.powi(5) * ((2490.0 / nm).exp() - 1.0)) * 60.0;
    let air = [
        (762.0, 8.0, 0.5),
        (940.0, 25.0, 0.55),
        (1135.0, 28.0, 0.6),
        (1385.0, 55.0, 0.99),
        (1880.0, 70.0, 0.99),
    ];
    let light = air
        .iter()
        .fold(sun.sqrt() * 70.0, |light, &(centre, width, depth)| {
            light * (1.0 - depth * bump(nm, centre, width))
        });
    [leaf, straw, soil, concrete, water].map(|reflectance| reflectance * light)
}

/// Smooth noise between 0 and 1, with features from `size` pixels down to a few.
fn terrain(x: usize, y: usize, size: usize, seed: u64) -> f32 {
    let corner = |x: usize, y: usize, octave: usize| {
        fastrand::Rng::with_seed(seed << 56 ^ (octave as u64) << 48 ^ (y as u64) << 24 ^ x as u64)
            .f32()
    };
    let layer = |octave: usize| {
        let cell = (size >> octave).max(1);
        let [across, down] = [x, y]
            .map(|at| (at % cell) as f32 / cell as f32)
            .map(|t| t * t * (3.0 - 2.0 * t));
        let row = |y: usize| {
            corner(x / cell, y, octave) * (1.0 - across) + corner(x / cell + 1, y, octave) * across
        };
        (row(y / cell) * (1.0 - down) + row(y / cell + 1) * down) * 0.6f32.powi(octave as i32)
    };
    (0..5).map(layer).sum::<f32>() / 2.3056
}

pub fn wavelengths(channels: usize) -> Vec<f64> {
    (0..channels)
        .map(|channel| (4000.0 + 21_000.0 * channel as f64 / channels as f64).round() / 10.0)
        .collect()
}

/// Computes one window of an endless scene.
pub fn render(window: Window, channels: usize) -> Block {
    let mixture = |(x, y): (usize, usize)| {
        let shares: [f32; MATERIALS] = std::array::from_fn(|material| {
            (28.0 * terrain(x, y, 96, material as u64) - material as f32 * 0.7).exp()
        });
        let brightness = (0.7 + 0.6 * terrain(x, y, 16, 9)) / shares.iter().sum::<f32>();
        shares.map(|share| share * brightness)
    };
    let mixtures: Vec<_> = window
        .rows()
        .flat_map(|y| window.columns().map(move |x| (x, y)))
        .map(mixture)
        .collect();
    let mut block = Block::zeroed(SampleType::U16, window.with_channels(channels));
    let mut random = fastrand::Rng::with_seed((window.y << 24 ^ window.x) as u64);
    for (channel, wavelength) in wavelengths(channels).into_iter().enumerate() {
        let spectra = spectra(wavelength as f32);
        for (sample, shares) in block.plane_mut::<u16>(channel).iter_mut().zip(&mixtures) {
            let signal: f32 = shares
                .iter()
                .zip(spectra)
                .map(|(share, counts)| share * counts)
                .sum();
            // Eight uniform bytes add up to nearly a Gaussian.
            let gaussian = (f32::from(
                random
                    .u64(..)
                    .to_le_bytes()
                    .map(u16::from)
                    .iter()
                    .sum::<u16>(),
            ) - 1020.0)
                / 209.0;
            *sample = (100.5 + signal + gaussian * (9.0 + signal / 40.0).sqrt()) as u16;
        }
    }
    block
}

pub fn write_scene(engine: &Engine, staging: &Staging, shape: Shape) -> Result<()> {
    shape.check()?;

    let raster = Raster {
        geo_transform: Some([500_000.0, 5.0, 0.0, 4_200_000.0, 0.0, -5.0]),
        crs: crs_from_epsg(32611),
        wavelengths: wavelengths(shape.channels),
        fwhm: vec![(21_000.0 / shape.channels as f64).round() / 10.0; shape.channels],
        ..Raster::default()
    };
    let mut files = new_files(SampleType::U16, shape, &raster)?;
    let mut header = Header::parse(&files.header.0)?;
    header.set_list(
        "description",
        ["Synthetic scene made by hsc. It is not a measurement of any place."],
    );
    files.header = Text(header.to_bytes());
    write(
        staging,
        files,
        (SampleType::U16, shape),
        Some(Interleave::Bil),
        |sink| {
            shape.whole().pieces(1024, 32).try_for_each(|strip| {
                let pieces = strip.pieces(128, 32).collect();
                let blocks = engine.map(pieces, |piece| render(piece, shape.channels))?;
                sink.write_whole(strip, &blocks)
            })
        },
    )
}
