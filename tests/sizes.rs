//! Sizes on seeded cubes, so that a worse predictor, fit or coder is noticed.
//!
//! A size may be up to half a percent either side of its pin. After a gain, lower the pin.

mod common;

use common::*;
use hsc::{Effort, Fidelity, Method, Options, Sample, Shape};

fn size<T: Sample>(samples: &[T], shape: Shape, options: Options) -> usize {
    hsc::compress(samples, shape, &options).unwrap().len()
}

#[test]
fn sizes_stay_at_their_pins() {
    let deep = shape(96, 80, 40);
    // Noise that varies by channel and by place, so that every context has something to find.
    let mut random = fastrand::Rng::with_seed(1);
    let mut values = scene_with(deep, 1, |channel| 1.0 + (channel % 7) as f64);
    for (at, value) in values.iter_mut().enumerate() {
        *value += if at % 96 > 60 {
            9.0 * gaussian(&mut random)
        } else {
            0.0
        };
    }
    let counts: Vec<u16> = values.iter().map(|value| value.round() as u16).collect();
    let floats: Vec<f32> = values.iter().map(|value| (value / 7000.0) as f32).collect();
    // One smooth channel, where only the interpolation can help.
    let flat = shape(200, 150, 1);
    let hills = |at: usize| {
        2000.0 + 1500.0 * ((at % 200) as f64 / 17.0).sin() * ((at / 200) as f64 / 11.0).cos()
    };
    let image: Vec<u16> = (0..200 * 150).map(|at| hills(at) as u16).collect();

    let bounded = |error: f64| Options::new().fidelity(Fidelity::MaxError(error));
    let of_counts = |options: Options| size(&counts, deep, options);
    let with_effort = |effort: Effort| of_counts(Options::new().effort(effort));
    let best_hgi = bounded(40.0).effort(Effort::Max).method(Method::Hgi);
    let dct = bounded(40.0).method(Method::Dct);
    let psnr = Options::new().fidelity(Fidelity::Psnr(50.0));
    let sizes = [
        ("lossless", with_effort(Effort::Default), 193110),
        ("fast", with_effort(Effort::Fast), 201013),
        ("max", with_effort(Effort::Max), 186745),
        ("error 8", of_counts(bounded(8.0)), 52599),
        ("error 40", of_counts(bounded(40.0)), 13222),
        ("error 40, max", of_counts(best_hgi), 11635),
        ("error 40, DCT", of_counts(dct), 8017),
        ("50 dB", of_counts(psnr), 9661),
        ("floats", size(&floats, deep, Options::new()), 685127),
        ("floats, bounded", size(&floats, deep, bounded(1e-3)), 59780),
        ("image", size(&image, flat, Options::new()), 16630),
    ];
    let moved: Vec<_> = sizes
        .iter()
        .filter(|(_, size, pin)| size.abs_diff(*pin) * 200 > *pin)
        .collect();
    assert!(moved.is_empty(), "{moved:?}");
}
