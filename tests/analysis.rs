//! What an analyst relies on in the library: relative bounds, flags, and the notice of weak signals.

mod common;

use common::*;
use hsc::metadata::{Raster, Scene};
use hsc::{Archive, Effort, Engine, Fidelity, Method, Options, Sample, Shape, Writer, f16};

fn percent(percentage: f64) -> Options {
    Options::new().fidelity(Fidelity::Percent(percentage))
}

/// Returns the archive's size.
fn keeps_its_share<T: Sample>(samples: &[T], shape: Shape, percentage: f64) -> usize {
    let bytes = hsc::compress(samples, shape, &percent(percentage)).unwrap();
    for (x, y) in samples.iter().zip(read_all::<T>(&bytes)) {
        let (before, after) = (x.to_f64(), y.to_f64());
        let is_near =
            before.is_normal() && (after - before).abs() <= before.abs() * (percentage / 100.0);
        let is_tiny = before.is_subnormal() && (after / before - 1.0).abs() <= percentage / 100.0;
        assert!(
            x.ordinal() == y.ordinal() || is_near || is_tiny,
            "{x:?} became {y:?} at {percentage}%"
        );
    }
    bytes.len()
}

#[test]
fn a_relative_bound_holds_for_every_type_range_and_share() {
    let mut random = fastrand::Rng::with_seed(3);
    for case in 0..36 {
        let shape = shape(random.usize(1..50), random.usize(1..50), random.usize(1..9));
        let percentage = [1e-9, 1e-3, 0.1, 0.5, 7.0, 99.0][case % 6];
        let shift = [0.0, 1500.0, 9000.0][case / 6 % 3];
        let mut values = scene_with(shape, case as u64, |_| 3.0);
        for value in &mut values {
            *value -= shift;
            if case >= 18 {
                let odd = [
                    0.0,
                    -0.0,
                    f64::NAN,
                    f64::INFINITY,
                    1e-42,
                    1e-310,
                    *value * 10f64.powi(random.i32(-30..30)),
                ];
                *value = odd.get(random.usize(..60)).copied().unwrap_or(*value);
            }
        }
        macro_rules! check {
            ($($convert:expr),*) => {$(
                keeps_its_share(&Vec::from_iter(values.iter().copied().map($convert)), shape, percentage);
            )*};
        }
        check!(
            |x| x,
            |x| x * 1e300,
            |x| x * 1e-300,
            |x| x as f32,
            f16::from_f64,
            |x| (x / 12.0) as u8,
            |x| (x / 12.0) as i8,
            |x| (x * 20.0) as u16,
            |x| x as i16,
            |x| (x * 1e5) as i32,
            |x| (x * 1e15) as u64,
            |x| (x * 1e15) as i64
        );
    }
}

#[test]
fn a_relative_bound_beats_rounded_bits_and_never_costs_more_than_lossless() {
    let shape = shape(64, 64, 30);
    let lossless = |samples: &[f32]| {
        hsc::compress(samples, shape, &Options::new())
            .unwrap()
            .len()
    };
    for shift in [0.0, 1500.0] {
        let values = scene_with(shape, 1, |_| 3.0);
        let floats = Vec::from_iter(values.iter().map(|x| (x - shift) as f32));
        let with_bits = |kept: u32| {
            let dropped = 23 - kept;
            Vec::from_iter(floats.iter().map(|x| {
                f32::from_bits((x.to_bits() + (1 << (dropped - 1))) >> dropped << dropped)
            }))
        };
        assert!(100 * keeps_its_share(&floats, shape, 0.1) < 97 * lossless(&with_bits(9)));
        // These are coarser than the bound already.
        for coarse in [
            with_bits(6),
            floats.iter().map(|x| (x / 16.0).round() / 1e4).collect(),
        ] {
            assert!(100 * keeps_its_share(&coarse, shape, 0.1) < 101 * lossless(&coarse));
        }
    }
}

#[test]
fn a_relative_bound_is_reported_as_one_and_refuses_what_it_cannot_keep() {
    let shape = shape(20, 20, 4);
    let cube = scene(shape, 1);
    let archive = Archive::from_bytes(
        hsc::compress(&cube, shape, &percent(0.07).effort(Effort::Max)).unwrap(),
    )
    .unwrap();
    let info = archive.arrays()[0];
    assert_eq!(
        (info.fidelity(), info.max_error(0)),
        (Fidelity::Percent(0.07), None)
    );
    assert_eq!(info.fidelity().to_string(), "maximum error 0.07%");
    for wrong in [
        percent(100.0),
        percent(-1.0),
        percent(1.0).method(Method::Dct),
    ] {
        assert!(hsc::compress(&cube, shape, &wrong).is_err());
    }
}

#[test]
fn found_and_named_flags_stay_exact() {
    let shape = shape(60, 50, 12);
    let mut cube = Vec::from_iter(scene(shape, 1).into_iter().map(|x| x.min(2300) as i16));
    for (at, sample) in cube.iter_mut().enumerate() {
        *sample = match at % 3000 {
            ..100 => 0,
            pixel if pixel % 7 == 0 => -9999,
            _ => *sample,
        };
    }
    for fidelity in [Fidelity::MaxError(8.0), Fidelity::Percent(1.0)] {
        let options = Options::new().fidelity(fidelity).flag(1500.0);
        let bytes = hsc::compress(&cube, shape, &options).unwrap();
        let back: Vec<i16> = read_all(&bytes);
        assert!(back != cube);
        for flag in [0, -9999, 2300, 1500] {
            assert!(cube.contains(&flag));
            assert!(
                cube.iter()
                    .zip(&back)
                    .all(|(&x, &y)| (x == flag) == (y == flag)),
                "{flag}"
            );
        }

        let (scene, mut streamed) = (Scene::new([Raster::default()]), Vec::new());
        let mut writer = Writer::new(&Engine::default(), &mut streamed, &scene).unwrap();
        let fill = |_, samples: &mut [i16]| {
            samples.copy_from_slice(&cube);
            Ok(())
        };
        writer
            .write_rows(shape, &options.reread_rows(), fill)
            .unwrap();
        writer.finish().unwrap();
        assert!(streamed == bytes);
    }
}

#[test]
fn only_a_setting_that_may_erase_weak_signals_says_so() {
    let shape = shape(200, 150, 24);
    // The noise is 3, and most of the scene is an empty border.
    let mut cube = scene(shape, 1);
    cube.chunks_mut(200).for_each(|row| row[..130].fill(0));
    let cases = [
        (Fidelity::Lossless, Method::Dct, false),
        (Fidelity::MaxError(3.0), Method::Auto, false),
        (Fidelity::Sigma(1.0), Method::Auto, false),
        (Fidelity::Percent(0.1), Method::Auto, false),
        (Fidelity::MaxError(8.0), Method::Auto, true),
        (Fidelity::Sigma(2.0), Method::Auto, true),
        (Fidelity::Percent(1.0), Method::Auto, true),
        (Fidelity::MaxError(2.0), Method::Dct, true),
        (Fidelity::Psnr(60.0), Method::Auto, true),
    ];
    for (fidelity, method, warns) in cases {
        let bytes = hsc::compress(
            &cube,
            shape,
            &Options::new().fidelity(fidelity).method(method),
        );
        let notices = Archive::from_bytes(bytes.unwrap()).unwrap().notices();
        assert_eq!(
            notices.iter().any(|notice| notice.contains("weak signals")),
            warns,
            "{fidelity}"
        );
    }
}
