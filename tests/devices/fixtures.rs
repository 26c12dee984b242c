//! Engines with chosen devices, and a scene whose archive from the CPU is known.

use crate::common;
use hsc::internals::gpu::{Accelerator, Adapter, Executor, Fault, Gpu, GpuSettings, open};
use hsc::internals::{Isa, engine_around, executor_of};
use hsc::{Archive, Engine, Error, Fidelity, Options, Region, Sample, Shape};
use std::sync::{Arc, LazyLock};

pub fn open_with(change: impl FnOnce(&mut GpuSettings)) -> Result<Gpu, Error> {
    let adapter = Adapter::find(None).expect("the tests need a Vulkan adapter");
    let mut settings = GpuSettings::for_adapter(&adapter);
    change(&mut settings);
    open(adapter, settings)
}

pub fn faulty(fault: Fault) -> Result<Gpu, Error> {
    open_with(|settings| settings.fault = Some(fault))
}

pub fn engine(isa: Isa, accelerator: Option<Accelerator>) -> Engine {
    engine_around(Executor::new(isa, accelerator.map(Arc::new), 2).unwrap())
}

pub fn strict(gpu: Gpu) -> Engine {
    engine(Isa::best(), Some(Accelerator::required(gpu)))
}

/// As `auto` is, once it has opened the device and found it faster.
pub fn lenient(gpu: Result<Gpu, Error>) -> Engine {
    let accelerator = Accelerator::optional(Box::new(|| gpu.map(Some)), 0);
    accelerator.expect(1);
    accelerator.finish_opening();
    accelerator.is_faster.set(true).unwrap();
    engine(Isa::best(), Some(accelerator))
}

pub fn gpu_of(engine: &Engine) -> &Gpu {
    executor_of(engine)
        .accelerator
        .as_ref()
        .unwrap()
        .device()
        .unwrap()
}

pub static ON_GPU: LazyLock<Engine> = LazyLock::new(|| strict(open_with(|_| ()).unwrap()));

/// Twelve tiles, and their archive from the CPU.
pub struct Scene {
    pub samples: Vec<u16>,
    pub shape: Shape,
    pub options: Options,
    pub archive: Vec<u8>,
}

pub static SCENE: LazyLock<Scene> = LazyLock::new(|| {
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
pub fn writes(engine: &Engine) -> Result<bool, Error> {
    Ok(engine.compress(&SCENE.samples, SCENE.shape, &SCENE.options)? == SCENE.archive)
}

pub fn read_on<T: Sample>(engine: &Engine, bytes: &[u8]) -> Result<Vec<T>, Error> {
    let mut archive = Archive::from_bytes(bytes.to_vec())?;
    archive.set_engine(engine);
    archive.read(&Region::new())
}

/// Whether the engine reads the CPU's samples.
pub fn reads(engine: &Engine) -> Result<bool, Error> {
    Ok(read_on::<u16>(engine, &SCENE.archive)? == common::read_all::<u16>(&SCENE.archive))
}

#[track_caller]
pub fn assert_fails<T>(outcome: Result<T, Error>, words: &str) {
    match outcome {
        Err(Error::Device(why)) => assert!(why.contains(words), "{why}"),
        other => panic!("{:?}", other.map(drop)),
    }
}
