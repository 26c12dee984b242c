//! The parts of the codec and the pipeline that the benchmarks and the tests use directly.

use crate::api::Engine;
use crate::base::{Coder, Options};
use crate::compute::executor::Executor;

pub use crate::base::Planes;
pub use crate::base::Window;
pub use crate::base::math::entropy;
pub use crate::base::{DeadZone, Filter};
pub use crate::compute::simd::Isa;
pub use crate::inspect::synthetic::render;
pub use crate::pipeline::ordered;

/// Sets what only the command line offers.
pub fn tuned(
    options: Options,
    channels_alone: bool,
    filter: Filter,
    dead_zone: DeadZone,
) -> Options {
    Options {
        channels_alone,
        filter,
        dead_zone,
        ..options
    }
}

pub fn with_two_streams(options: Options) -> Options {
    Options {
        coder: Coder::TwoStream,
        ..options
    }
}

pub fn with_z_scan(options: Options) -> Options {
    Options {
        coder: Coder::ZScan,
        ..options
    }
}

pub mod coders {
    pub use crate::codec::entropy::{bilevel, binary, bit_planes, two_stream, zscan};
}

pub mod hgi {
    use std::sync::Arc;

    use crate::base::Planes;
    pub use crate::codec::hgi::fit::fit;
    pub use crate::compute::kernels::gather::gather;
    pub use crate::compute::kernels::grid::{ABSENT, Grid, morton_scan};
    pub use crate::compute::kernels::hgi::{HgiChannel, HgiJob, decode, encode};
    pub use crate::compute::kernels::predictor::{MAX_GAIN, MAX_TAPS, Predictor};

    /// Whole planes with no masks, ready for the method as published.
    pub fn published_job(
        planes: &Planes<i16>,
        width: usize,
        levels: u32,
        max_error: u16,
    ) -> HgiJob {
        let grid = Grid::new(width, &Vec::from_iter(0..planes.len as u32), levels, 0);
        let placed = planes
            .iter()
            .flat_map(|plane| grid.pixels.iter().map(|&pixel| plane[pixel as usize]));
        let channel = HgiChannel {
            predictor: Predictor::published(),
            max_error,
            skip: Arc::new(grid.padding.clone()),
        };
        HgiJob {
            samples: Planes {
                data: placed.collect(),
                len: grid.len(),
            },
            grid: Arc::new(grid),
            channels: vec![channel; planes.count()],
            range: [i16::MIN, i16::MAX],
            codes: Planes::default(),
        }
    }
}

pub mod dct {
    pub use crate::base::dct_layout::DctLayout;
    pub use crate::codec::dct::{basis, dead_zone, model};
    pub use crate::compute::kernels::dct::forward;
    pub use crate::compute::kernels::dct_job as job;
    pub use crate::compute::kernels::quantize::Quantizer;
    pub use crate::compute::kernels::{denoise, klt};
}

#[cfg(feature = "gpu")]
pub mod gpu {
    pub use crate::compute::accelerator::Accelerator;
    pub use crate::compute::counters::Stage;
    pub use crate::compute::executor::Executor;
    pub use crate::compute::gpu::adapter::Adapter;
    pub use crate::compute::gpu::open::open;
    pub use crate::compute::gpu::program::Kernel;
    pub use crate::compute::gpu::settings::{Fault, GpuSettings};
    pub use crate::compute::gpu::{Gpu, self_test};
}

/// An engine on a chosen instruction set or GPU.
pub fn engine_around(executor: Executor) -> Engine {
    Engine::around(executor)
}

pub fn executor_of(engine: &Engine) -> &Executor {
    engine.executor().expect("its threads have started")
}
