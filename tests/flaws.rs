//! Raw and flawed scenes cost little more than clean ones, and keep every promise.

mod common;

use common::flawed::*;
use common::*;
use hsc::{Archive, Device, Effort, Fidelity, Method, Options, Sample, Shape};

fn bounded(error: f64) -> Options {
    Options::new().fidelity(Fidelity::MaxError(error))
}

/// The archive's size, once its samples have proved to be within the bound.
#[track_caller]
fn checked_size<T: Sample + Into<f64>>(samples: &[T], shape: Shape, error: f64) -> f64 {
    let bytes = hsc::compress(samples, shape, &bounded(error)).unwrap();
    assert_within(samples, &read_all(&bytes), error);
    bytes.len() as f64
}

#[track_caller]
fn assert_within<T: Sample + Into<f64>>(source: &[T], decoded: &[T], error: f64) {
    let moved = |(&x, &y): (&T, &T)| (x.into() - y.into()).abs();
    assert_eq!(source.len(), decoded.len());
    assert!(
        source
            .iter()
            .zip(decoded)
            .map(moved)
            .all(|moved| moved <= error)
    );
}

#[test]
fn a_fixed_pattern_costs_little() {
    let shape = shape(120, 128, 32);
    let plain = checked_size(&counts(&clean(shape)), shape, 0.0);
    for (is_of_rows, gain, most) in [(false, 0.0, 1.1), (true, 0.0, 1.1), (false, 0.01, 1.1)] {
        let raw = counts(&with_pattern(shape, is_of_rows, 40.0, gain));
        let ratio = checked_size(&raw, shape, 0.0) / plain;
        assert!(ratio < most, "{ratio} with gains of {gain}");
        checked_size(&raw, shape, 3.0);
    }
}

#[test]
fn a_pattern_pays_on_three_lines() {
    let shape = shape(600, 3, 64);
    let raw = counts(&with_pattern(shape, false, 60.0, 0.0));
    // The quickest effort does not look for one.
    let without = hsc::compress(&raw, shape, &Options::new().effort(Effort::Fast)).unwrap();
    assert!(checked_size(&raw, shape, 0.0) < 0.9 * without.len() as f64);
}

#[test]
fn a_long_scene_stores_its_pattern_once() {
    let shape = shape(100, 1500, 48);
    let clean = counts(&clean(shape));
    let raw = counts(&with_pattern(shape, false, 40.0, 0.0));
    let floats =
        |counts: &[u16]| Vec::from_iter(counts.iter().map(|&x| f32::from(x).mul_add(1.1e-4, 0.3)));
    // About eight bits for each element, in each of the header's two copies. Twelve tiles have it.
    let most = 2.0 * 1.5 * (100 * 48) as f64;
    let extra = checked_size(&raw, shape, 2.0) - checked_size(&clean, shape, 2.0);
    assert!(
        extra < most + 0.01 * checked_size(&clean, shape, 2.0),
        "{extra}"
    );
    let ratio =
        checked_size(&floats(&raw), shape, 3e-4) / checked_size(&floats(&clean), shape, 3e-4);
    assert!(ratio < 1.03, "{ratio}");
    checked_size(&floats(&raw), shape, 0.0);
}

#[test]
fn a_pattern_that_changes_on_the_way_is_not_forced_on_later_tiles() {
    let half = shape(128, 256, 48);
    let shape = shape(128, 512, 48);
    let [top, bottom] =
        [with_pattern(half, false, 40.0, 0.0), clean(half)].map(|values| counts(&values));
    let planes = top.chunks(128 * 256).zip(bottom.chunks(128 * 256));
    let both = Vec::from_iter(
        planes
            .flat_map(|(top, bottom)| [top, bottom])
            .flatten()
            .copied(),
    );
    let apart = checked_size(&top, half, 0.0) + checked_size(&bottom, half, 0.0);
    assert!(checked_size(&both, shape, 0.0) < 1.01 * apart);
}

#[test]
fn the_dct_method_passes_over_patterns_and_spikes() {
    let shape = shape(200, 260, 48);
    let size = |samples: &[u16]| {
        let bytes = hsc::compress(samples, shape, &bounded(3.0).method(Method::Dct)).unwrap();
        assert_within(samples, &read_all(&bytes), 3.0);
        let by_step = hsc::compress(
            samples,
            shape,
            &Options::new().fidelity(Fidelity::Step(8.0)),
        )
        .unwrap();
        assert_within(samples, &read_all(&by_step), 24.0);
        [bytes.len() as f64, by_step.len() as f64]
    };
    let scene = counts(&clean(shape));
    let plain = size(&scene);
    for (name, flawed) in [
        ("columns", counts(&with_pattern(shape, false, 40.0, 0.01))),
        ("rows", counts(&with_pattern(shape, true, 40.0, 0.01))),
        (
            "spikes",
            scattered(scene, 1000, |random| random.u16(10_000..)),
        ),
    ] {
        let ratios = size(&flawed)
            .into_iter()
            .zip(plain)
            .map(|(size, plain)| size / plain);
        let worst = ratios.fold(0.0, f64::max);
        assert!(worst < 1.25, "{name}: {worst}");
    }
}

#[test]
fn outliers_cost_only_themselves() {
    let shape = shape(100, 90, 32);
    let scene = counts(&clean(shape));
    let plain = checked_size(&scene, shape, 0.0);
    let saturated = scattered(scene.clone(), 1000, |_| u16::MAX);
    let spiked = scattered(scene.clone(), 1000, |random| random.u16(10_000..));
    let is_dead = |at: usize| {
        (at % shape.width + 37 * (at / (shape.width * shape.height))).is_multiple_of(211)
    };
    let dead = Vec::from_iter((0..scene.len()).map(|at| if is_dead(at) { 0 } else { scene[at] }));
    for (name, flawed) in [("saturated", saturated), ("spiked", spiked), ("dead", dead)] {
        let ratio = checked_size(&flawed, shape, 0.0) / plain;
        assert!(ratio < 1.04, "{name}: {ratio}");
        checked_size(&flawed, shape, 5.0);
    }
}

#[test]
fn outliers_among_repeated_pixels_come_back() {
    let small = shape(48, 40, 12);
    let shape = shape(96, 80, 12);
    for rarity in [12, 100] {
        let spike = |random: &mut fastrand::Rng| 30_000 + 500 * random.u16(..3);
        let spiked = scattered(counts(&clean(small)), rarity, spike);
        // Resampled to the nearest pixel, with some rows and columns doubled.
        let nearest = |at: usize| {
            at / (96 * 80) * 48 * 40 + at / 96 % 80 * 3 / 4 % 40 * 48 + at % 96 * 3 / 4 % 48
        };
        let resampled = Vec::from_iter((0..96 * 80 * 12).map(|at| spiked[nearest(at)]));
        checked_size(&resampled, shape, 0.0);
        checked_size(&resampled, shape, 2.0);
    }
}

#[test]
fn a_narrow_swath_is_not_taken_for_spikes() {
    let wide = shape(128, 128, 16);
    let scene = counts(&clean(wide));
    let swath = Vec::from_iter(scene.chunks(128).flat_map(|row| &row[..20]).copied());
    let bordered =
        Vec::from_iter((0..scene.len()).map(|at| if at % 128 < 20 { scene[at] } else { 0 }));
    let size = hsc::compress(&bordered, wide, &Options::new().nodata(0.0))
        .unwrap()
        .len();
    assert!((size as f64) < 1.05 * checked_size(&swath, shape(20, 128, 16), 0.0));
}

#[test]
fn far_special_values_leave_a_bounded_tile_small() {
    let shape = shape(100, 90, 16);
    let scene = Vec::from_iter(clean(shape).iter().map(|value| (value / 7000.0) as f32));
    let special = scattered(scene.clone(), 2000, isis_special);
    assert!(checked_size(&special, shape, 1e-3) < 1.05 * checked_size(&scene, shape, 1e-3));
}

#[test]
fn a_nearly_empty_scene_costs_almost_nothing() {
    let shape = shape(500, 400, 1);
    let in_plume = |at: usize| (at % 500).abs_diff(200) < 8 && (at / 500).abs_diff(90) < 5;
    let map = Vec::from_iter((0..200_000).map(|at| {
        if in_plume(at) {
            (at as f32).sin() * 900.0
        } else {
            0.0
        }
    }));
    assert!(8.0 * checked_size(&map, shape, 0.0) < 0.05 * 200_000.0);
    let by_dct = hsc::compress(&map, shape, &bounded(0.5).method(Method::Dct)).unwrap();
    assert!(8 * by_dct.len() < 200_000 / 20);
}

#[test]
fn flawed_scenes_are_the_same_on_both_devices_and_in_overviews() {
    let shape = shape(75, 66, 20);
    let raw = counts(&with_pattern(shape, false, 40.0, 0.01));
    let raw = scattered(raw, 300, |random| random.u16(30_000..));
    for (method, error) in [(Method::Hgi, 0.0), (Method::Hgi, 4.0), (Method::Dct, 4.0)] {
        let on = |device: Device| {
            hsc::compress(&raw, shape, &bounded(error).method(method).device(device)).unwrap()
        };
        let bytes = on(Device::Cpu);
        assert!(bytes == on(Device::Gpu));
        let archive = Archive::from_bytes(bytes).unwrap();
        let is_kept = |at: &usize| (at % 75).is_multiple_of(4) && (at / 75 % 66).is_multiple_of(4);
        let expected = Vec::from_iter((0..raw.len()).filter(is_kept).map(|at| raw[at]));
        let overview: Vec<u16> = archive.read(&hsc::Region::new().level(2)).unwrap();
        assert_within(&expected, &overview, error);
    }
}
