//! WGSL against Rust, and each instruction set against the others. With no adapter these fail.

use std::sync::{Arc, LazyLock};
mod common;

use std::sync::atomic::Ordering::Relaxed;

use hsc::internals::dct::job::{DctJob, Filtering};
use hsc::internals::dct::model::{Basis, Component, GroupModel};
use hsc::internals::dct::{DctLayout, Quantizer};
use hsc::internals::gpu::{Executor, Gpu};
use hsc::internals::hgi::{
    self, ABSENT, Grid, HgiChannel, HgiJob, MOST_GAIN, MOST_TAPS, Predictor,
};
use hsc::internals::{Isa, Planes, engine_around, executor_of};
use hsc::{Archive, Device, Effort, Engine, Error, Fidelity, Method, Options, Sample, Shape};

fn open() -> Arc<Gpu> {
    Arc::new(
        Gpu::for_device(Device::Gpu)
            .expect("the tests need a Vulkan adapter")
            .unwrap(),
    )
}

static ON_GPU: LazyLock<Executor> =
    LazyLock::new(|| Executor::with(Isa::best(), Some(open()), false, 2).unwrap());

fn random_hgi_job(random: &mut fastrand::Rng, width: usize, height: usize, count: usize) -> HgiJob {
    let groups: Vec<u32> = (0..(width * height) as u32)
        .map(|pixel| {
            if pixel > 0 && random.u8(..9) == 0 {
                ABSENT
            } else {
                pixel
            }
        })
        .collect();
    let grid = Grid::new(width, &groups, random.u32(3..7), 0);
    let shift = random.u32(..12);
    let channel = |index: usize| HgiChannel {
        predictor: Predictor {
            weights: (0..index.min(if count > 100 {
                MOST_TAPS
            } else {
                random.usize(..=MOST_TAPS)
            }))
                .map(|_| random.i16(..) >> random.u32(..16))
                .collect(),
            offset: random.i32(..) >> random.u32(..32),
            gains: std::array::from_fn(|_| random.u8(..=MOST_GAIN)),
            ..Predictor::default()
        },
        max_error: [0, 1, 8, random.u16(..32768)][random.usize(..4)],
        skip: Arc::new(
            grid.padding
                .iter()
                .map(|padding| padding | u8::from(random.u8(..7) == 0))
                .collect(),
        ),
    };
    let channels = (0..count).map(channel).collect();
    let samples = Planes {
        data: (0..count * grid.len())
            .map(|_| random.i16(..) >> shift)
            .collect(),
        len: grid.len(),
    };
    HgiJob {
        grid: Arc::new(grid),
        channels,
        range: [i16::MIN >> shift, i16::MAX >> shift],
        samples,
        codes: Planes::default(),
    }
}

#[test]
fn hgi_agrees_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(20);
    let mut shapes = vec![(1, 1, 1), (1, 70, 3), (7, 5, 2500)];
    shapes.extend((0..20).map(|_| {
        (
            random.usize(1..70),
            random.usize(1..70),
            random.usize(1..40),
        )
    }));
    for (width, height, count) in shapes {
        let job = random_hgi_job(&mut random, width, height, count);
        let mut encoded = job.clone();
        ON_GPU.encode_hgi(&mut encoded).unwrap();
        let mut decoded = HgiJob {
            samples: encoded.codes.clone(),
            ..job.clone()
        };
        ON_GPU.decode_hgi(&mut decoded).unwrap();
        for isa in Isa::available() {
            let mut twin = job.clone();
            hgi::encode(isa, &mut twin);
            assert!(
                twin.codes == encoded.codes && twin.samples == encoded.samples,
                "{width}x{height}x{count} {isa:?}"
            );
            twin.samples = twin.codes.clone();
            hgi::decode(isa, &mut twin);
            assert!(
                twin.samples == decoded.samples,
                "{width}x{height}x{count} {isa:?}"
            );
        }
        for (index, channel) in job.channels.iter().enumerate() {
            for place in (0..job.grid.len()).filter(|&place| channel.skip[place] == 0) {
                assert!(
                    job.samples[index][place].abs_diff(decoded.samples[index][place])
                        <= channel.max_error
                );
            }
        }
    }
}

#[test]
fn the_klt_dct_quantizer_and_filters_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(21);
    for case in 0..24 {
        let layout = DctLayout {
            width: random.usize(1..75),
            height: random.usize(1..75),
        };
        let basis = |_| {
            let channels = if case == 0 { 300 } else { random.usize(1..30) };
            let means = (0..channels).map(|_| random.i16(..)).collect();
            let component = |_| Component {
                direction: (0..channels).map(|_| random.i32(-999..999)).collect(),
                filtering: Filtering {
                    pre: random.u8(..5) == 0,
                    post: random.u8(..5) == 0,
                },
            };
            Basis {
                mean_shift: 0,
                means,
                components: (0..channels.min(case * 5 % 31)).map(component).collect(),
            }
        };
        let group = GroupModel::new((0..1 + case % 3).map(basis).collect());
        let channels = group.bases.iter().map(|basis| basis.means.len()).sum();
        let shift = random.u32(..8);
        let job = DctJob {
            layout,
            channels,
            klts: group.klts(),
            filters: group.filters(),
            quantizer: Quantizer {
                step: 32 << random.u32(..15) | random.u32(..32),
                dead_zone: random.u32(128..200),
                pulls: [random.i32(-60..60), random.i32(-60..60)],
            },
            samples: Planes {
                data: (0..channels * layout.samples_len())
                    .map(|_| random.i16(..) >> shift)
                    .collect(),
                len: layout.samples_len(),
            },
            ..DctJob::default()
        };
        let mut encoded = job.clone();
        ON_GPU.encode_dct(&mut encoded).unwrap();
        let mut decoded = DctJob {
            samples: Planes::default(),
            ..encoded.clone()
        };
        ON_GPU.decode_dct(&mut decoded).unwrap();
        assert!(decoded.samples == encoded.samples, "case {case}");
        for isa in Isa::available() {
            let mut twin = job.clone();
            twin.encode(isa);
            assert!(
                twin.levels == encoded.levels && twin.samples == encoded.samples,
                "case {case} {isa:?}"
            );
            twin.decode(isa);
            assert!(twin.samples == decoded.samples, "case {case} {isa:?}");
        }
    }
}

fn engine(isa: Isa, gpu: Option<Arc<Gpu>>, falls_back: bool) -> Engine {
    engine_around(Executor::with(isa, gpu, falls_back, 2).unwrap())
}

fn scene() -> (Vec<u16>, Shape) {
    let shape = common::shape(520, 300, 48);
    (common::scene(shape, 22), shape)
}

#[test]
fn tiles_share_dispatches_and_move_few_bytes() {
    let (samples, shape) = scene();
    let gpu = open();
    let engine = engine(Isa::best(), Some(gpu.clone()), false);
    let options = Options::new().fidelity(Fidelity::MaxError(3.0));
    // As if the GPU were busy: tiles must lend their cores and gather, or this never ends.
    let slots = gpu.take_slots();
    std::thread::scope(|scope| {
        scope.spawn(|| engine.compress(&samples, shape, &options).unwrap());
        let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
        while gpu.waiting() < 6 && std::time::Instant::now() < deadline {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        gpu.return_slots(slots);
    });
    // Of the twelve tiles, six at least ran as one batch, with one dispatch for each pass.
    let counters = &executor_of(&engine).counters;
    assert!(counters.batches.load(Relaxed) <= 7);
    assert_eq!(
        counters.dispatches.load(Relaxed),
        9 * counters.batches.load(Relaxed)
    );
    assert!(counters.bytes_moved.load(Relaxed) < 5 * samples.len() as u64);
}

#[test]
fn a_lost_device_is_an_error_or_is_replaced_by_the_cpu() {
    let (samples, shape) = scene();
    let gpu = open();
    let strict = engine(Isa::best(), Some(gpu.clone()), false);
    let lenient = engine(Isa::best(), Some(gpu.clone()), true);
    let compress = |engine: &Engine| engine.compress(&samples, shape, &Options::new());
    let expected = compress(&lenient).unwrap();
    assert_eq!(lenient.gpu_failure(), None);
    gpu.connection.device.destroy();
    assert!(compress(&lenient).unwrap() == expected);
    assert!(lenient.gpu_failure().is_some() && lenient.device_name().starts_with("CPU"));
    assert!(matches!(compress(&strict), Err(Error::Device(_))));
}

#[test]
fn every_instruction_set_writes_and_reads_the_same_archives() {
    fn check<T: Sample>(samples: &[T], shape: Shape, options: &Options) {
        let outcomes = Isa::available().into_iter().map(|isa| {
            let engine = engine(isa, None, false);
            let bytes = engine.compress(samples, shape, options).unwrap();
            let mut archive = Archive::from_bytes(bytes.clone()).unwrap();
            archive.set_engine(&engine);
            (bytes, common::decoded_bytes(&archive).unwrap())
        });
        let outcomes: Vec<_> = outcomes.collect();
        assert!(
            outcomes.iter().all(|outcome| *outcome == outcomes[0]),
            "{options:?}"
        );
        if Archive::from_bytes(outcomes[0].0.clone()).unwrap().arrays()[0].fidelity()
            == Fidelity::Lossless
        {
            assert!(outcomes[0].1[0] == bytemuck::cast_slice::<T, u8>(samples));
        }
    }
    assert!(matches!(Isa::available()[0], Isa::Portable));
    let shape = common::shape(330, 45, 19);
    let values = common::scene_with(shape, 24, |_| 3.0);
    let holed = |value: &f64| {
        if *value < 1200.0 {
            f32::NAN
        } else {
            *value as f32
        }
    };
    let bounded = Options::new().fidelity(Fidelity::MaxError(4.0));
    for options in [
        Options::new(),
        Options::new().effort(Effort::Fast),
        bounded.clone().effort(Effort::Max),
        bounded.method(Method::Dct),
        Options::new().fidelity(Fidelity::Sigma(1.0)),
        Options::new().fidelity(Fidelity::Psnr(48.0)),
    ] {
        check(&common::scene(shape, 24), shape, &options);
        check(&Vec::from_iter(values.iter().map(holed)), shape, &options);
        check(
            &Vec::from_iter(values.iter().map(|value| (value * 1e5) as i32)),
            shape,
            &options,
        );
    }
}
