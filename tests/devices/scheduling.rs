//! How tiles are shared between the GPU and the cores, and when `auto` uses a GPU.

use crate::common;
use crate::fixtures::*;
use hsc::internals::gpu::{Accelerator, Fault};
use hsc::internals::{Isa, engine_around, executor_of};
use hsc::{Effort, Engine, Error, Options, Shape};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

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
fn idle_cores_take_tiles_while_the_device_is_full() {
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
