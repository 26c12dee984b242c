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
    let sizes = [
        ("lossless", size(&counts, deep, Options::new()), 1),
        (
            "fast",
            size(&counts, deep, Options::new().effort(Effort::Fast)),
            1,
        ),
        (
            "max",
            size(&counts, deep, Options::new().effort(Effort::Max)),
            1,
        ),
        ("error 8", size(&counts, deep, bounded(8.0)), 1),
        ("error 40", size(&counts, deep, bounded(40.0)), 1),
        (
            "error 40, max",
            size(
                &counts,
                deep,
                bounded(40.0).effort(Effort::Max).method(Method::Hgi),
            ),
            1,
        ),
        (
            "error 40, DCT",
            size(&counts, deep, bounded(40.0).method(Method::Dct)),
            1,
        ),
        (
            "50 dB",
            size(&counts, deep, Options::new().fidelity(Fidelity::Psnr(50.0))),
            1,
        ),
        ("floats", size(&floats, deep, Options::new()), 1),
        ("floats, bounded", size(&floats, deep, bounded(1e-3)), 1),
        ("image", size(&image, flat, Options::new()), 1),
    ];
    let moved: Vec<_> = sizes
        .iter()
        .filter(|(_, size, pin)| size.abs_diff(*pin) * 200 > *pin)
        .collect();
    assert!(moved.is_empty(), "{moved:?}");
}
