//! WGSL against Rust, each instruction set against the others, and devices that go wrong. With no
//! adapter these fail.

mod common;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use hsc::internals::gpu::{
    Accelerator, Adapter, Executor, Fault, Gpu, GpuSettings, Kernel, open, self_test,
};
use hsc::internals::{Isa, engine_around, executor_of, hgi, with_z_scan};
use hsc::{Archive, Effort, Engine, Error, Fidelity, Method, Options, Region, Sample, Shape};

fn open_with(change: impl FnOnce(&mut GpuSettings)) -> Result<Gpu, Error> {
    let adapter = Adapter::find(None).expect("the tests need a Vulkan adapter");
    let mut settings = GpuSettings::for_adapter(&adapter);
    change(&mut settings);
    open(adapter, settings)
}

fn faulty(fault: Fault) -> Result<Gpu, Error> {
    open_with(|settings| settings.fault = Some(fault))
}

fn engine(isa: Isa, accelerator: Option<Accelerator>) -> Engine {
    engine_around(Executor::new(isa, accelerator.map(Arc::new), 2).unwrap())
}

fn strict(gpu: Gpu) -> Engine {
    engine(Isa::best(), Some(Accelerator::required(gpu)))
}

/// As `auto` is, once it has opened the device and found it faster.
fn lenient(gpu: Result<Gpu, Error>) -> Engine {
    let accelerator = Accelerator::optional(Box::new(|| gpu.map(Some)), 0);
    accelerator.expect(1);
    accelerator.finish_opening();
    accelerator.is_faster.set(true).unwrap();
    engine(Isa::best(), Some(accelerator))
}

fn gpu_of(engine: &Engine) -> &Gpu {
    executor_of(engine)
        .accelerator
        .as_ref()
        .unwrap()
        .device()
        .unwrap()
}

static ON_GPU: LazyLock<Engine> = LazyLock::new(|| strict(open_with(|_| ()).unwrap()));

/// Twelve tiles, and their archive from the CPU.
struct Scene {
    samples: Vec<u16>,
    shape: Shape,
    options: Options,
    archive: Vec<u8>,
}

static SCENE: LazyLock<Scene> = LazyLock::new(|| {
    let shape = common::shape(520, 300, 48);
    let samples = common::scene(shape, 22);
    let options = Options::new().fidelity(Fidelity::MaxError(1.0));
    let archive = Engine::default()
        .compress(&samples, shape, &options)
        .unwrap();
    Scene {
        samples,
        shape,
        options,
        archive,
    }
});

/// Whether the engine writes the CPU's archive.
fn writes(engine: &Engine) -> Result<bool, Error> {
    Ok(engine.compress(&SCENE.samples, SCENE.shape, &SCENE.options)? == SCENE.archive)
}

fn read_on<T: Sample>(engine: &Engine, bytes: &[u8]) -> Result<Vec<T>, Error> {
    let mut archive = Archive::from_bytes(bytes.to_vec())?;
    archive.set_engine(engine);
    archive.read(&Region::new())
}

/// Whether the engine reads the CPU's samples.
fn reads(engine: &Engine) -> Result<bool, Error> {
    Ok(read_on::<u16>(engine, &SCENE.archive)? == common::read_all::<u16>(&SCENE.archive))
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, Error>, words: &str) {
    match outcome {
        Err(Error::Device(why)) => assert!(why.contains(words), "{why}"),
        other => panic!("{:?}", other.map(drop)),
    }
}

/// Widths, heights and channels: the extreme ones, and then `count` random ones.
fn job_shapes(
    random: &mut fastrand::Rng,
    count: usize,
    channel_limit: usize,
) -> Vec<(usize, usize, usize)> {
    let mut shapes = vec![(1, 1, 1), (1, 70, 3), (7, 5, 2500), (300, 290, 9)];
    shapes.extend((0..count).map(|_| {
        (
            random.usize(1..70),
            random.usize(1..70),
            random.usize(1..channel_limit),
        )
    }));
    shapes
}

#[test]
fn the_hgi_kernels_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(20);
    for (width, height, count) in job_shapes(&mut random, 12, 40) {
        let job = self_test::random_hgi_job(&mut random, width, height, count);
        let mut placed = hgi::HgiJob {
            samples: hsc::internals::Planes::zeroed(count, job.grid.len()),
            ..job.clone()
        };
        for (from, to) in job.samples.iter().zip(placed.samples.iter_mut()) {
            hgi::gather(from, &job.grid.pixels, to);
        }
        let outcomes = Vec::from_iter(Isa::available().into_iter().map(|isa| {
            let mut twin = placed.clone();
            hgi::encode(isa, &mut twin);
            (twin.codes, twin.samples)
        }));
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
        for (index, channel) in job.channels.iter().enumerate() {
            let moves = placed.samples[index]
                .iter()
                .zip(&outcomes[0].1[index])
                .zip(channel.skip.iter());
            assert!(
                moves
                    .filter(|(_, skip)| **skip == 0)
                    .all(|((x, y), _)| x.abs_diff(*y) <= channel.max_error)
            );
        }
        let outcome = pollster::block_on(self_test::check_hgi(gpu_of(&ON_GPU), job, &mut random));
        assert!(outcome.is_ok(), "{width}x{height}x{count}: {outcome:?}");
    }
}

#[test]
fn the_cells_of_floats_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(26);
    for (width, height, count) in job_shapes(&mut random, 40, 20) {
        let is_flawed = random.bool();
        let job = self_test::random_cells_job(&mut random, width, height, count, is_flawed);
        let outcome = pollster::block_on(self_test::check_cells(gpu_of(&ON_GPU), job));
        assert!(outcome.is_ok(), "{width}x{height}x{count}: {outcome:?}");
    }
}

#[test]
fn the_klt_dct_quantizer_and_filters_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(21);
    for case in 0..24 {
        let [width, height] = [(); 2].map(|()| random.usize(1..75));
        let mut job = self_test::random_dct_job(
            &mut random,
            width,
            height,
            if case == 0 { 300 } else { case },
        );
        job.quantizer.step = 32 << random.u32(..15) | random.u32(..32);
        job.quantizer.dead_zone = random.u32(128..200);
        let outcomes = Vec::from_iter(Isa::available().into_iter().map(|isa| {
            let mut twin = job.clone();
            twin.encode(isa);
            (twin.levels, twin.samples)
        }));
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
        let outcome = pollster::block_on(self_test::check_dct(gpu_of(&ON_GPU), job));
        assert!(outcome.is_ok(), "case {case}: {outcome:?}");
    }
}

#[test]
fn floats_masks_and_either_place_for_the_coder_give_the_cpus_bytes() {
    let shape = common::shape(300, 131, 50);
    let values = common::scene_with(shape, 24, |_| 3.0);
    let floats = Vec::from_iter(
        values
            .iter()
            .map(|&x| if x < 1200.0 { f32::NAN } else { x as f32 }),
    );
    let mut executor = executor_of(&ON_GPU).sibling(2).unwrap();
    executor.codes_on_cpu = true;
    for engine in [&ON_GPU, &engine_around(executor)] {
        for error in [0.0, 0.5, 30.0] {
            let options = Options::new()
                .fidelity(Fidelity::MaxError(error))
                .band_group(30);
            let bytes = engine.compress(&floats, shape, &options).unwrap();
            assert!(
                bytes
                    == Engine::default()
                        .compress(&floats, shape, &options)
                        .unwrap()
            );
            let back: Vec<f32> = read_on(engine, &bytes).unwrap();
            let bits = |samples: Vec<f32>| Vec::from_iter(samples.into_iter().map(f32::to_bits));
            assert!(bits(back) == bits(common::read_all(&bytes)));
        }
    }
}

#[test]
fn the_gpu_maps_lossless_floats_among_other_kinds_of_channel() {
    let shape = common::shape(141, 67, 14);
    let mut random = fastrand::Rng::with_seed(27);
    let values = common::scene_with(shape, 28, |_| 3.0);
    let pixels = shape.width * shape.height;
    let sample = |(at, &value): (usize, &f64)| {
        let (channel, pixel) = (at / pixels, at % pixels);
        let float = (value + random.f64()) as f32;
        match channel {
            0 => (value as f32).round(),
            1 => 7.5,
            2 => random.f32() - 0.5,
            3 if pixel % 23 == 0 => [0.0, -0.0, 1e-42, -1e-42][random.usize(..4)],
            4 if pixel % 50 == 0 => f32::NAN,
            5 if pixel == 99 => 1e30,
            6 => f32::from_bits(float.to_bits() & !31),
            7 => -float * 1e20,
            8 => 1e6 + float,
            _ => float,
        }
    };
    let plain = Vec::from_iter(values.iter().enumerate().map(sample));
    // More kinds of NaN than a channel has masks, so that the tile needs its last check.
    let mut patched = plain.clone();
    for payload in 0..20 {
        patched[9 * pixels + 31 * payload] = f32::from_bits(0x7fc0_0000 + payload as u32);
    }
    // Cells this small are left to the CPU, and with them the tile's other channels.
    let mut tiny = plain.clone();
    tiny[13 * pixels..].iter_mut().for_each(|x| *x *= 1e-40);
    let repeated = Vec::from_iter((0..plain.len()).map(|at| plain[at - at % shape.width % 3]));

    let invocations = [&tiny, &plain, &patched, &repeated].map(|floats| {
        let engine = engine_around(executor_of(&ON_GPU).sibling(1).unwrap());
        let options = Options::new().effort(Effort::Fast);
        let bytes = Engine::default().compress(floats, shape, &options).unwrap();
        assert!(engine.compress(floats, shape, &options).unwrap() == bytes);
        let back: Vec<f32> = read_on(&engine, &bytes).unwrap();
        assert!(bytemuck::cast_slice::<_, u32>(&back) == bytemuck::cast_slice::<_, u32>(floats));
        executor_of(&engine).counters.invocations.load(Relaxed)
    });
    assert!(invocations[1] > invocations[0], "{invocations:?}");
}

#[test]
fn a_dct_whose_levels_are_coded_on_the_gpu_gives_the_cpus_bytes() {
    // Whole and cut blocks, in tiles with more and fewer blocks than lanes.
    let shape = common::shape(270, 70, 12);
    let samples = common::scene(shape, 25);
    let on_gpu = engine_around(executor_of(&ON_GPU).sibling(2).unwrap());
    let mut executor = executor_of(&ON_GPU).sibling(2).unwrap();
    executor.codes_on_cpu = true;
    let with_cpu_coder = engine_around(executor);
    for options in [
        Options::new().fidelity(Fidelity::Step(1.0)),
        Options::new()
            .fidelity(Fidelity::Step(9.0))
            .effort(Effort::Fast),
        Options::new()
            .fidelity(Fidelity::MaxError(2.0))
            .method(Method::Dct)
            .band_group(5),
    ] {
        let options = with_z_scan(options);
        let bytes = Engine::default()
            .compress(&samples, shape, &options)
            .unwrap();
        for engine in [&on_gpu, &with_cpu_coder] {
            assert!(engine.compress(&samples, shape, &options).unwrap() == bytes);
            assert!(read_on::<u16>(engine, &bytes).unwrap() == common::read_all::<u16>(&bytes));
        }
    }
    assert!(on_gpu.gpu_dispatches() > with_cpu_coder.gpu_dispatches());
}

#[test]
fn the_gpu_works_beside_more_threads_than_it_takes_tiles() {
    for job in [writes, reads] {
        let threads = gpu_of(&ON_GPU).depth() + 1;
        let engine = engine_around(executor_of(&ON_GPU).sibling(threads).unwrap());
        assert!(job(&engine).unwrap() && engine.gpu_dispatches() > 0);
    }
}

#[test]
fn tiles_wait_without_threads_share_dispatches_and_move_few_bytes() {
    let engine = strict(open_with(|settings| settings.depth = 32).unwrap());
    let queue = &gpu_of(&engine).queue;
    queue.pause(true);
    let mut waiting = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(writes(&engine).unwrap()));
        let deadline = Instant::now() + Duration::from_secs(120);
        while waiting < 12 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
            waiting = queue.pause(true);
        }
        queue.pause(false);
    });
    // Two threads brought all twelve to the device. Each has four programs.
    assert_eq!(waiting, 12);
    let counters = &executor_of(&engine).counters;
    assert!(counters.batches.load(Relaxed) <= 1 + 3 * 12);
    assert!(counters.bytes_moved.load(Relaxed) < 6 * SCENE.samples.len() as u64);
}

#[test]
fn a_kernel_with_one_wrong_constant_is_caught_when_the_device_opens() {
    let faults = [
        (Kernel::Gather, "pair + 1u", "pair"),
        (Kernel::Narrow, "pair + 1u", "pair"),
        (Kernel::SplitCells, "min(number, -1)", "min(number, 0)"),
        (Kernel::PackCells, "31u - filled", "30u - filled"),
        (
            Kernel::CellWidths,
            "FLAG, cell.is_at_zero",
            "0u, cell.is_at_zero",
        ),
        (Kernel::UnpackCells, "width *= bits & 1u", "width *= 1u"),
        (Kernel::Sample, "sums + 2", "sums + 1"),
        (Kernel::Centre, "2 * abs(sum) + task.count", "2 * abs(sum)"),
        (
            Kernel::Correlate,
            "high += products >> vec4(16u)",
            "high += products >> vec4(17u)",
        ),
        (Kernel::Hgi, "+ 2048", "+ 2047"),
        (Kernel::Magnitudes, "share.x + share.y", "share.x"),
        (Kernel::Activity, "activity.y + 1024", "activity.y + 1000"),
        (Kernel::Symbols, "recirculator + 256", "recirculator + 250"),
        (Kernel::WriteScan, "4096u - frequency", "4095u - frequency"),
        (Kernel::ReadScan, "vec2(5u, 2u)", "vec2(5u, 3u)"),
        (Kernel::Klt, "vec2(0, 16384)", "vec2(0, 16000)"),
        (Kernel::Dct, "vec2(0, 16384)", "vec2(0, 16000)"),
        (Kernel::Quantize, "centre + 8", "centre + 7"),
        (Kernel::Denoise, "+ 4) >> 3u", "+ 3) >> 3u"),
    ];
    assert_eq!(faults.len(), Kernel::ALL.len());
    for (kernel, text, as_if) in faults {
        assert!(kernel.source().contains(text), "{kernel:?}");
        let outcome = faulty(Fault::Miscompiles(kernel, text, as_if));
        assert!(outcome.is_err(), "{kernel:?}");
        assert_fails(outcome, "wrong answers");
    }
    let engine = lenient(faulty(Fault::Miscompiles(
        Kernel::Hgi,
        "gain * 64",
        "gain * 63",
    )));
    assert!(writes(&engine).unwrap() && engine.gpu_dispatches() == 0);
    assert!(engine.gpu_failure().unwrap().contains("wrong answers"));
}

#[test]
fn nothing_is_kept_from_a_device_that_goes_wrong_later() {
    let gpu = || faulty(Fault::MiscompilesLater(Kernel::Hgi, "+ 2048", "+ 2000"));
    for job in [writes, reads] {
        assert_fails(job(&strict(gpu().unwrap())), "none of its work was kept");
        let engine = lenient(gpu());
        assert!(job(&engine).unwrap() && engine.gpu_dispatches() > 0);
        assert!(engine.gpu_failure().is_some() && engine.device_name().starts_with("CPU"));
    }
}

#[test]
fn a_damaged_archive_is_not_blamed_on_the_device() {
    let mut bytes = SCENE.archive.clone();
    bytes[SCENE.archive.len() / 2] ^= 1;
    assert!(matches!(
        read_on::<u16>(&ON_GPU, &bytes),
        Err(Error::Damaged(_))
    ));
    assert!(reads(&ON_GPU).unwrap());
}

#[test]
fn a_device_that_hangs_is_given_up() {
    let gpu = || {
        let gpu = faulty(Fault::Stalls(Duration::from_secs(3600))).unwrap();
        let queue = gpu.queue.clone();
        // A second watch, since the device's own limit must leave time to open it.
        std::thread::spawn(move || queue.watch(Duration::from_millis(200)));
        gpu
    };
    assert_fails(writes(&strict(gpu())), "did not answer");
    let engine = lenient(Ok(gpu()));
    assert!(writes(&engine).unwrap() && engine.gpu_failure().unwrap().contains("did not answer"));
    assert_fails(
        open_with(|settings| settings.time_limit = Duration::from_micros(100)),
        "did not answer",
    );
}

#[test]
fn a_lost_device_is_an_error_or_is_replaced_by_the_cpu() {
    for is_optional in [false, true] {
        let gpu = open_with(|_| ()).unwrap();
        gpu.queue.connection.device.destroy();
        if is_optional {
            let engine = lenient(Ok(gpu));
            assert!(writes(&engine).unwrap() && engine.gpu_failure().is_some());
        } else {
            assert_fails(writes(&strict(gpu)), "");
        }
    }
}

#[test]
fn auto_leaves_the_device_closed_for_a_small_job() {
    let opener = || Err(Error::Device("it was opened".into()));
    let engine = engine(
        Isa::best(),
        Some(Accelerator::optional(Box::new(opener), SCENE.samples.len())),
    );
    let finish_opening = || {
        executor_of(&engine)
            .accelerator
            .as_ref()
            .unwrap()
            .finish_opening()
    };
    assert!(writes(&engine).unwrap());
    finish_opening();
    assert_eq!(engine.gpu_failure(), None);
    let shape = Shape {
        channels: 96,
        ..SCENE.shape
    };
    engine
        .compress(&SCENE.samples.repeat(2), shape, &Options::new())
        .unwrap();
    finish_opening();
    assert_eq!(engine.gpu_failure().unwrap(), "it was opened");
}

#[test]
fn idle_cores_take_the_tiles_that_the_device_has_no_room_for() {
    let engine = lenient(open_with(|settings| settings.depth = 1));
    let queue = &gpu_of(&engine).queue;
    queue.pause(true);
    let counters = &executor_of(&engine).counters;
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(writes(&engine).unwrap()));
        let deadline = Instant::now() + Duration::from_secs(120);
        let has_coded = || counters.seconds(hsc::internals::gpu::Stage::Kernels) > 0.0;
        while !has_coded() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
        }
        let outcome = (has_coded(), counters.dispatches.load(Relaxed));
        queue.pause(false);
        assert_eq!(outcome, (true, 0));
    });
}

#[test]
fn auto_drops_a_device_that_is_slower() {
    let gpu = faulty(Fault::Stalls(Duration::from_millis(700)));
    let accelerator = Accelerator::optional(Box::new(|| gpu.map(Some)), 0);
    accelerator.expect(1);
    accelerator.finish_opening();
    let engine = engine(Isa::best(), Some(accelerator));
    let shape = common::shape(32 * 6, 32 * 8, 1600);
    let samples = Vec::from_iter((0..192 * 256 * 1600).map(|at: usize| (at % 253) as u8));
    let options = Options::new().effort(Effort::Fast);
    let bytes = engine.compress(&samples, shape, &options).unwrap();
    assert!(
        bytes
            == Engine::default()
                .compress(&samples, shape, &options)
                .unwrap()
    );
    assert!(engine.gpu_dispatches() > 0 && engine.device_name().starts_with("CPU"));
    assert_eq!(engine.gpu_failure(), None);
}

#[test]
fn every_instruction_set_writes_and_reads_the_same_archives() {
    fn check<T: Sample>(samples: &[T], shape: Shape, options: &Options) {
        let outcomes = Isa::available().into_iter().map(|isa| {
            let engine = engine(isa, None);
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
