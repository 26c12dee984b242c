//! What detectors and processing chains do to a clean scene.

use hsc::Shape;

use super::{gaussian, scene_with};

pub fn clean(shape: Shape) -> Vec<f64> {
    scene_with(shape, 1, |_| 3.0)
}

pub fn counts(values: &[f64]) -> Vec<u16> {
    values.iter().map(|value| value.round() as u16).collect()
}

/// Each column of each channel, or each row, gets an offset and a gain with these deviations.
pub fn with_pattern(shape: Shape, is_of_rows: bool, offset: f64, gain: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(2);
    let mut values = clean(shape);
    for plane in values.chunks_mut(shape.width * shape.height) {
        let elements = Vec::from_iter(
            (0..shape.width.max(shape.height))
                .map(|_| [offset, gain].map(|size| size * gaussian(&mut random))),
        );
        for (pixel, value) in plane.iter_mut().enumerate() {
            let [offset, gain] = elements[if is_of_rows {
                pixel / shape.width
            } else {
                pixel % shape.width
            }];
            *value += 300.0 + offset + gain * *value;
        }
    }
    values
}

/// One sample in `rarity` is replaced.
pub fn scattered<T>(
    mut samples: Vec<T>,
    rarity: usize,
    replace: impl Fn(&mut fastrand::Rng) -> T,
) -> Vec<T> {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..samples.len() / rarity {
        let at = random.usize(..samples.len());
        samples[at] = replace(&mut random);
    }
    samples
}

/// The five values that ISIS reserves, just above the lowest float.
pub fn isis_special(random: &mut fastrand::Rng) -> f32 {
    f32::from_bits(0xff7f_fffb + random.u32(..5))
}
