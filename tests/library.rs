//! The guarantees, through the library, on seeded scenes.

mod common;

use std::io::{Cursor, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::{Pod, cast_slice};
use common::*;
use hsc::{
    Archive, Device, Effort, Error, Fidelity, Method, Options, Region, Sample, Shape, compress,
};

fn bounded(error: f64) -> Options {
    Options::new().fidelity(Fidelity::MaxError(error))
}

fn size<T: Sample>(samples: &[T], shape: Shape, options: &Options) -> f64 {
    compress(samples, shape, options).unwrap().len() as f64
}

fn random_shape(random: &mut fastrand::Rng) -> Shape {
    match random.u8(..6) {
        0 => shape(1, random.usize(1..200), random.usize(1..4)),
        1 => shape(
            random.usize(1..700),
            random.usize(1..3),
            random.usize(1..12),
        ),
        2 => shape(random.usize(1..4), random.usize(1..4), random.usize(1..200)),
        _ => shape(
            random.usize(1..50),
            random.usize(1..50),
            random.usize(1..14),
        ),
    }
}

fn random_options(random: &mut fastrand::Rng, bound: f64) -> Options {
    let options = bounded(bound)
        .effort([Effort::Fast, Effort::Default, Effort::Max][random.usize(..3)])
        .threads(1);
    let options = if random.u8(..4) == 0 {
        options.band_group(random.usize(1..9))
    } else {
        options
    };
    options.method([Method::Auto, Method::Hgi, Method::Hgi, Method::Dct][random.usize(..4)])
}

macro_rules! integer_bounds {
    ($($name:ident: $type:ty,)*) => {$(
        #[test]
        fn $name() {
            let mut random = fastrand::Rng::with_seed(size_of::<$type>() as u64);
            let (min, max) = (<$type>::MIN as i128, <$type>::MAX as i128);
            for case in 0..60 {
                let shape = random_shape(&mut random);
                let (gain, centre) = (2f64.powf(random.f64() * (<$type>::BITS as f64) - 11.0), [min, max, 0, (min + max) / 2][random.usize(..4)]);
                let (wild, nodata) = (random.f64().powi(8), (centre.clamp(-(1 << 50), 1 << 50) + 1).min(max));
                let mut sample = |value: f64| match random.f64() < wild {
                    true => [min, min + 1, max - 1, max, nodata][random.usize(..5)],
                    false => (centre + ((value - 1600.0) * gain) as i128).clamp(min, max),
                };
                let source: Vec<$type> = scene_with(shape, case, |_| 2.0).into_iter().map(|value| sample(value) as $type).collect();
                let bound = [0.0, 0.9, 1.0, 3.5, gain * 40.0, 1e30][random.usize(..6)];
                let back: Vec<$type> = read_all(&compress(&source, shape, &random_options(&mut random, bound).nodata(nodata as f64)).unwrap());
                for (&x, &y) in source.iter().zip(&back) {
                    let (x, y) = (x as i128, y as i128);
                    assert!((x - y).abs() <= bound as i128 && (x == nodata) == (y == nodata), "case {case}: {x} became {y}, bound {bound}");
                }
            }
        }
    )*};
}

integer_bounds! {
    bounds_hold_for_u8: u8, bounds_hold_for_i8: i8, bounds_hold_for_u16: u16, bounds_hold_for_i16: i16,
    bounds_hold_for_u32: u32, bounds_hold_for_i32: i32, bounds_hold_for_u64: u64, bounds_hold_for_i64: i64,
}

macro_rules! float_bounds {
    ($($name:ident: $type:ty,)*) => {$(
        #[test]
        fn $name() {
            let mut random = fastrand::Rng::with_seed(size_of::<$type>() as u64);
            for case in 0..150 {
                let (shape, wild, nodata) = (random_shape(&mut random), random.f64().powi(10), [-9999.0, 0.0][random.usize(..2)]);
                let extreme = f64::from(<$type>::MAX_EXP) - 13.0;
                let gain = 2f64.powf([-12.0 * random.f64(), 0.0, extreme, -extreme - 30.0][random.usize(..4)]);
                let centre = [0.0, 1600.0, -1e7 * random.f64(), 1600.0 + 9999.0 / gain][random.usize(..4)];
                let specials = [<$type>::NAN, <$type>::INFINITY, <$type>::NEG_INFINITY, -0.0, 0.0, <$type>::MAX, <$type>::MIN, <$type>::from_bits(1), nodata];
                let mut sample = |value: f64| match (random.f64() < wild, random.usize(..11)) {
                    (false, _) => ((if case % 3 == 0 { value.round() } else { value } - centre) * gain) as $type,
                    (true, 9) => <$type>::from_bits(<$type>::NAN.to_bits() | random.u16(..) as <$type as Bits>::Word),
                    (true, 10) => <$type>::from_bits(random.u64(..) as _),
                    (true, special) => specials[special],
                };
                let source: Vec<$type> = scene_with(shape, case, |_| 2.0).into_iter().map(&mut sample).collect();
                let bound = gain * [0.0, 0.0, 1e-12, 1e-3, 0.7, 30.0][random.usize(..6)];
                let back: Vec<$type> = read_all(&compress(&source, shape, &random_options(&mut random, bound).nodata(nodata as f64)).unwrap());
                let is_valid = |x: $type| x.is_finite() && x != nodata;
                for (&x, &y) in source.iter().zip(&back) {
                    let is_near = bound > 0.0 && is_valid(x) && is_valid(y) && (x as f64 - y as f64).abs() <= bound;
                    assert!(x.to_bits() == y.to_bits() || is_near, "case {case}: {x:e} became {y:e}, bound {bound:e}");
                }
            }
        }
    )*};
}

trait Bits {
    type Word;
}
impl Bits for f32 {
    type Word = u32;
}
impl Bits for f64 {
    type Word = u64;
}

float_bounds! { bounds_hold_for_f32: f32, bounds_hold_for_f64: f64, }

#[test]
fn every_device_and_thread_count_gives_the_same_bytes() {
    let (wide, deep) = (shape(340, 70, 9), shape(6, 5, 2000));
    let floats: Vec<f32> = scene_with(wide, 1, |_| 3.0)
        .into_iter()
        .map(|x| if x < 1200.0 { f32::NAN } else { x as f32 })
        .collect();
    fn check<T: Sample + Pod>(source: &[T], shape: Shape, options: Options) {
        let bytes = compress(
            source,
            shape,
            &options.clone().device(Device::Cpu).threads(1),
        )
        .unwrap();
        let mut archive = Archive::from_bytes(bytes.clone()).unwrap();
        let on_cpu = decoded_bytes(&archive).unwrap();
        archive.set_device(Device::Gpu, None).unwrap();
        assert!(decoded_bytes(&archive).unwrap() == on_cpu, "{options:?}");
        for (device, threads) in [(Device::Cpu, 5), (Device::Gpu, 2)] {
            assert!(
                compress(
                    source,
                    shape,
                    &options.clone().device(device).threads(threads)
                )
                .unwrap()
                    == bytes,
                "{device:?} {options:?}"
            );
        }
    }
    for options in [
        Options::new(),
        bounded(4.0).effort(Effort::Max),
        bounded(20.0).method(Method::Dct),
        Options::new().fidelity(Fidelity::Psnr(48.0)),
    ] {
        check(&scene(wide, 1), wide, options.clone());
        check(&floats, wide, options.band_group(4));
    }
    check(&scene(deep, 2), deep, bounded(2.0));
}

#[test]
fn sparse_values_cost_no_more_than_their_dense_form() {
    let shape = shape(90, 80, 24);
    let dense = scene(shape, 3);
    fn mapped<T: Sample + Pod>(dense: &[u16], shape: Shape, map: impl Fn(f64, usize) -> T) -> f64 {
        let source: Vec<T> = dense
            .iter()
            .enumerate()
            .map(|(at, &x)| map(x.into(), at / (shape.width * shape.height)))
            .collect();
        let bytes = compress(&source, shape, &Options::new()).unwrap();
        assert!(cast_slice::<T, u8>(&read_all::<T>(&bytes)) == cast_slice::<T, u8>(&source));
        bytes.len() as f64
    }
    let forms = [
        ("shifted", mapped(&dense, shape, |x, _| x as u16 * 16)),
        (
            "a whole gain and an offset",
            mapped(&dense, shape, |x, _| x as i32 * 1001 - 77),
        ),
        ("64 bits", mapped(&dense, shape, |x, _| (x as u64) << 50)),
        (
            "a gain of 2.5",
            mapped(&dense, shape, |x, _| (x * 2.5).round() as u16),
        ),
        (
            "a gain of 1.37",
            mapped(&dense, shape, |x, _| (x * 1.37) as u16),
        ),
        (
            "a gain for each channel",
            mapped(&dense, shape, |x, channel| {
                (x * (3.3 + channel as f64 / 7.0)).round() as u16
            }),
        ),
        ("whole floats", mapped(&dense, shape, |x, _| x as f32)),
        ("whole doubles", mapped(&dense, shape, |x, _| x - 1000.0)),
        (
            "divided floats",
            mapped(&dense, shape, |x, _| x as f32 / 10_000.0),
        ),
        (
            "multiplied floats",
            mapped(&dense, shape, |x, _| x as f32 * 0.0137),
        ),
        (
            "divided doubles",
            mapped(&dense, shape, |x, _| x / 10_000.0),
        ),
        (
            "multiplied doubles",
            mapped(&dense, shape, |x, _| x * 0.0001),
        ),
    ];
    let plain = size(&dense, shape, &Options::new());
    let larger: Vec<_> = forms
        .iter()
        .map(|(form, size)| (form, size / plain))
        .filter(|form| form.1 > 1.01)
        .collect();
    assert!(larger.is_empty(), "{larger:?}");
    let whole: Vec<f32> = dense.iter().map(|&x| x.into()).collect();
    assert!(size(&whole, shape, &bounded(2.0)) < 1.01 * size(&dense, shape, &bounded(2.0)));
    assert!(
        mapped(&dense, shape, |x, _| x as f32 * 0.013 + 1.7) < 1.5 * plain,
        "two roundings"
    );
}

#[test]
fn noise_grows_by_at_most_a_hundredth() {
    let (mut random, shape) = (fastrand::Rng::with_seed(4), shape(70, 60, 10));
    let mut words = vec![0u64; 42_000];
    random.fill(bytemuck::cast_slice_mut(&mut words));
    let sizes = [
        (
            size(
                &cast_slice::<_, u8>(&words)[..42_000],
                shape,
                &Options::new(),
            ),
            1.0,
        ),
        (
            size(
                &cast_slice::<_, i16>(&words)[..42_000],
                shape,
                &Options::new(),
            ),
            2.0,
        ),
        (
            size(
                &cast_slice::<_, f32>(&words)[..42_000],
                shape,
                &bounded(1e-3),
            ),
            4.0,
        ),
        (size(&words, shape, &Options::new()), 8.0),
    ];
    assert!(
        sizes
            .iter()
            .all(|(size, width)| *size <= 42_000.0 * width * 1.01 + 200.0),
        "{sizes:?}"
    );
}

#[test]
fn masks_dead_bands_and_repeats_are_nearly_free() {
    let (small, large) = (shape(60, 60, 30), shape(120, 120, 34));
    let source: Vec<f32> = scene(small, 5).into_iter().map(f32::from).collect();
    let at = |channel: usize, x: usize, y: usize| source[(channel * 60 + y) * 60 + x];
    let build = |sample: &dyn Fn(usize, usize, usize) -> f32| -> Vec<f32> {
        let of_channel = |channel: usize, x, y| match channel {
            10 => f32::NAN,
            11 | 12 => -9999.0,
            13 => 7.0,
            _ => sample(if channel < 10 { channel } else { channel - 4 }, x, y),
        };
        (0..120 * 120 * 34)
            .map(|index| of_channel(index / 14_400, index % 120, index / 120 % 120))
            .collect()
    };
    let slanted = |fill: f32| {
        build(&|channel, x, y| {
            if y < 60 && (y / 2..y / 2 + 60).contains(&x) {
                at(channel, x - y / 2, y)
            } else {
                fill
            }
        })
    };
    let forms = [
        slanted(-9999.0),
        slanted(f32::INFINITY),
        slanted(-3e38),
        build(&|channel, x, y| at(channel, x / 2, y / 2)),
    ];
    for options in [Options::new(), bounded(2.0)] {
        let plain = size(&source, small, &options);
        let ratios = forms
            .each_ref()
            .map(|form| size(form, large, &options.clone().nodata(-9999.0)) / plain);
        assert!(ratios.iter().all(|&ratio| ratio < 1.08), "{ratios:?}");
    }
}

#[test]
fn a_two_valued_raster_is_a_bilevel_map() {
    let cloud = |at: usize| {
        if ((at % 500) as f64 / 40.0).sin() + ((at / 500) as f64 / 31.0).cos() > 0.5 {
            1.5f32
        } else {
            -7.25
        }
    };
    let source: Vec<f32> = (0..500 * 400).map(cloud).collect();
    let bytes = compress(&source, shape(500, 400, 1), &bounded(1.0)).unwrap();
    assert!(
        bytes.len() < 700 && read_all::<f32>(&bytes) == source,
        "{}",
        bytes.len()
    );
}

#[test]
fn sigma_bounds_follow_each_channels_known_noise() {
    let (shape, noise) = (shape(100, 100, 40), |channel: usize| {
        if channel == 17 {
            30.0
        } else {
            2.0 + channel as f64 / 5.0
        }
    });
    let source = scene_with(shape, 6, noise);
    let bytes = compress(
        &source,
        shape,
        &Options::new().fidelity(Fidelity::Sigma(0.5)),
    )
    .unwrap();
    let (archive, back) = (
        Archive::from_bytes(bytes.clone()).unwrap(),
        read_all::<f64>(&bytes),
    );
    for (channel, (source, back)) in source.chunks(10_000).zip(back.chunks(10_000)).enumerate() {
        let bound = archive.arrays()[0].max_error(channel).unwrap();
        assert!(
            (0.88..1.12).contains(&(bound / (0.5 * noise(channel)))),
            "channel {channel}: {bound}"
        );
        assert!(source.iter().zip(back).all(|(x, y)| (x - y).abs() <= bound));
    }
}

fn psnr<T: Into<f64> + Copy>(source: &[T], back: &[T]) -> f64 {
    let valid: Vec<(f64, f64)> = source
        .iter()
        .zip(back)
        .map(|(&x, &y)| (x.into(), y.into()))
        .filter(|pair| pair.0.is_finite())
        .collect();
    let (low, high) = valid
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), pair| {
            (low.min(pair.0), high.max(pair.0))
        });
    10.0 * ((high - low).powi(2) * valid.len() as f64
        / valid.iter().map(|(x, y)| (x - y).powi(2)).sum::<f64>())
    .log10()
}

#[test]
fn psnr_and_size_targets_are_met_on_the_decoded_samples() {
    // The last is too large to be its own sample, and has several tiles.
    for (shape, targets) in [
        (shape(45, 70, 20), &[25.0, 40.0, 55.0, 70.0, 80.0][..]),
        (shape(300, 9, 1), &[45.0]),
        (self::shape(330, 300, 48), &[58.0]),
    ] {
        let values = scene_with(shape, 7, |_| 3.0);
        let integers: Vec<u16> = values.iter().map(|value| (value * 16.0) as u16).collect();
        let floats: Vec<f32> = values
            .iter()
            .enumerate()
            .map(|(at, value)| {
                if at % shape.width < 11 {
                    f32::NAN
                } else {
                    *value as f32 / 1e4
                }
            })
            .collect();
        for &target in targets {
            let options = Options::new().fidelity(Fidelity::Psnr(target));
            let back = read_all::<f32>(&compress(&floats, shape, &options).unwrap());
            assert!(
                floats
                    .iter()
                    .zip(&back)
                    .all(|(x, y)| x.is_nan() == y.is_nan())
            );
            for reached in [
                psnr(
                    &integers,
                    &read_all(&compress(&integers, shape, &options).unwrap()),
                ),
                psnr(&floats, &back),
            ] {
                assert!(
                    (target..target + 0.3).contains(&reached),
                    "{shape:?}: {reached} for {target}"
                );
            }
        }
        let bits =
            8.0 * size(
                &integers,
                shape,
                &Options::new().fidelity(Fidelity::BitsPerSample(1.5)),
            ) / integers.len() as f64;
        assert!((1.455..=1.5).contains(&bits), "{shape:?}: {bits}");
    }
}

#[test]
fn impossible_requests_are_errors() {
    let shape = shape(30, 30, 8);
    let source = scene_with(shape, 8, |_| 3.0);
    let wrong = [
        Options::new().fidelity(Fidelity::Psnr(200.0)),
        Options::new().fidelity(Fidelity::BitsPerSample(0.001)),
        Options::new()
            .fidelity(Fidelity::Psnr(40.0))
            .method(Method::Hgi),
        Options::new().wavelengths(&[1.0]),
        Options::new().band_group(0),
        bounded(-1.0),
        bounded(f64::NAN),
    ];
    wrong.iter().for_each(|options| {
        assert!(
            matches!(compress(&source, shape, options), Err(Error::Invalid(_))),
            "{options:?}"
        )
    });
    assert!(
        compress(&source[1..], shape, &Options::new()).is_err()
            && compress::<u8>(&[], self::shape(0, 3, 3), &Options::new()).is_err()
    );
    let archive = Archive::from_bytes(compress(&source, shape, &Options::new()).unwrap()).unwrap();
    for region in [
        Region::new().array(1),
        Region::new().channels([8]),
        Region::new().window(29, 0, 2, 1),
        Region::new().window(usize::MAX, 0, 2, 1),
    ] {
        assert!(matches!(
            archive.read::<f64>(&region),
            Err(Error::Invalid(_))
        ));
    }
    assert!(archive.read::<f32>(&Region::new()).is_err());
}

#[test]
fn any_part_equals_that_part_of_the_whole() {
    let (mut random, shape) = (fastrand::Rng::with_seed(9), shape(400, 340, 10));
    let resampled = |(at, x): (usize, f64)| {
        if at % 400 < at / 400 % 340 / 3 {
            f32::NAN
        } else {
            x as f32
        }
    };
    let mut source: Vec<f32> = scene_with(shape, 9, |_| 3.0)
        .into_iter()
        .enumerate()
        .map(resampled)
        .collect();
    (0..source.len())
        .filter(|at| at % 400 % 7 == 2)
        .for_each(|at| source[at] = source[at - 1]);
    for options in [
        Options::new(),
        bounded(5.0).band_group(4),
        Options::new().fidelity(Fidelity::Step(30.0)),
    ] {
        let archive = Archive::from_bytes(compress(&source, shape, &options).unwrap()).unwrap();
        let whole: Vec<f32> = archive.read(&Region::new()).unwrap();
        for case in 0..24 {
            let (level, [x, y]) = (
                case % 12 % 10,
                [400, 340].map(|size| random.usize(..size) & !(case % 4)),
            );
            let (width, height, channels) = (
                random.usize(1..=400 - x),
                random.usize(1..=340 - y),
                [random.usize(..10), random.usize(..10)],
            );
            let part: Vec<f32> = archive
                .read(
                    &Region::new()
                        .window(x, y, width, height)
                        .channels(channels)
                        .level(level as u32),
                )
                .unwrap();
            let rows = channels.iter().flat_map(|channel| {
                (y..y + height)
                    .step_by(1 << level)
                    .map(move |y| (channel * 340 + y) * 400)
            });
            let expected: Vec<f32> = rows
                .flat_map(|row| whole[row + x..][..width].iter().step_by(1 << level))
                .copied()
                .collect();
            assert!(
                cast_slice::<_, u32>(&part) == cast_slice::<_, u32>(&expected),
                "case {case} of {options:?}"
            );
        }
    }
}

struct Counting(Cursor<Vec<u8>>, Arc<AtomicUsize>);

impl Read for Counting {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.1.fetch_add(buffer.len(), Relaxed);
        self.0.read(buffer)
    }
}

impl Seek for Counting {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn partial_reads_touch_only_the_bytes_that_they_need() {
    let shape = shape(512, 512, 8);
    let bytes = compress(&scene(shape, 10), shape, &Options::new().band_group(4)).unwrap();
    for (region, most) in [
        (Region::new().window(300, 300, 64, 64), 0.27),
        (Region::new().level(2), 0.1),
        (Region::new().channels([6]), 0.52),
    ] {
        let count = Arc::new(AtomicUsize::new(0));
        Archive::from_reader(Counting(Cursor::new(bytes.clone()), count.clone()))
            .unwrap()
            .read::<u16>(&region)
            .unwrap();
        assert!(
            (count.load(Relaxed) as f64) < most * bytes.len() as f64,
            "{region:?}"
        );
    }
}

#[test]
fn every_flipped_bit_and_every_cut_is_detected() {
    let shape = shape(14, 11, 6);
    for options in [
        bounded(2.0).band_group(3).nodata(1650.0),
        bounded(30.0).method(Method::Dct),
    ] {
        let bytes = compress(&scene(shape, 11), shape, &options).unwrap();
        let is_refused = |bytes: Vec<u8>| {
            Archive::from_bytes(bytes)
                .and_then(|archive| archive.verify())
                .is_err()
        };
        assert!(!is_refused(bytes.clone()) && is_refused([&bytes[..], &[0]].concat()));
        for at in 0..bytes.len() {
            assert!(is_refused(bytes[..at].to_vec()), "cut at {at}");
            for bit in 0..8 {
                let mut flipped = bytes.clone();
                flipped[at] ^= 1 << bit;
                assert!(is_refused(flipped), "bit {bit} of byte {at}");
            }
        }
    }
}

#[test]
fn many_threads_can_read_one_archive_at_once() {
    let shape = shape(40, 30, 5);
    let source = scene(shape, 12);
    let mut archive =
        Archive::from_bytes(compress(&source, shape, &Options::new()).unwrap()).unwrap();
    for device in [Device::Cpu, Device::Gpu] {
        archive.set_device(device, Some(1)).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..24 {
                scope.spawn(|| assert_eq!(archive.read::<u16>(&Region::new()).unwrap(), source));
            }
        });
    }
}
