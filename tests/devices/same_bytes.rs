//! Whole archives are the same from every device and instruction set.

use crate::common;
use crate::fixtures::*;
use hsc::internals::{Isa, engine_around, executor_of, with_z_scan};
use hsc::{Archive, Effort, Engine, Fidelity, Method, Options, Sample, Shape};
use std::sync::atomic::Ordering::Relaxed;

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
fn a_relative_bound_gives_the_cpus_bytes_on_either_side_of_zero() {
    fn check<T: Sample>(samples: &[T], shape: Shape) {
        let options = Options::new().fidelity(Fidelity::Percent(0.5));
        let bytes = ON_GPU.compress(samples, shape, &options).unwrap();
        assert!(
            bytes
                == Engine::default()
                    .compress(samples, shape, &options)
                    .unwrap()
        );
        assert!(read_on::<T>(&ON_GPU, &bytes).unwrap() == common::read_all::<T>(&bytes));
    }
    let shape = common::shape(90, 70, 20);
    for shift in [0.0, 900.0] {
        let values = common::scene_with(shape, 5, |_| 3.0);
        check(
            &Vec::from_iter(values.iter().map(|x| (x - shift) as f32)),
            shape,
        );
        check(
            &Vec::from_iter(values.iter().map(|x| (x - shift) as i16)),
            shape,
        );
    }
}

#[test]
fn a_full_tile_has_short_chains_and_the_cpus_bytes() {
    let shape = common::shape(128, 128, 224);
    let samples = common::scene_with(shape, 3, |_| 6.0);
    let samples = Vec::from_iter(samples.iter().map(|&value| value as u16));
    let engines = [(); 2].map(|()| engine_around(executor_of(&ON_GPU).sibling(2).unwrap()));
    let bytes = engines[0]
        .compress(&samples, shape, &Options::new())
        .unwrap();
    assert!(bytes == hsc::compress(&samples, shape, &Options::new()).unwrap());
    assert!(read_on::<u16>(&engines[1], &bytes).unwrap() == samples);
    let [encoding, decoding] = engines
        .each_ref()
        .map(|engine| executor_of(engine).counters.longest_chain.load(Relaxed));
    assert!(
        (1..=10_000).contains(&encoding) && (1..=45_000).contains(&decoding),
        "{encoding}, {decoding}"
    );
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
