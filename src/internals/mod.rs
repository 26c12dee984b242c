//! What the project's own benchmarks and fuzzers need of its insides. It changes without notice.

pub mod fuzz;

pub use crate::block::{Planes, Window};
pub use crate::jobs::synthetic::render;
pub use crate::math::entropy;
use crate::options::{Coder, Options};
pub use crate::options::{DeadZone, Filter};
pub use crate::simd::Isa;

/// Sets what only the command line offers.
pub fn tuned(options: Options, channels_alone: bool, filter: Filter, dead_zone: DeadZone) -> Options {
    Options { channels_alone, filter, dead_zone, ..options }
}

pub fn with_two_streams(options: Options) -> Options {
    Options { coder: Coder::TwoStream, ..options }
}

pub mod coders {
    pub use crate::entropy::{bilevel, binary, bit_planes, two_stream, zscan};
}

pub mod hgi {
    use std::sync::Arc;

    use super::Planes;
    pub use crate::hgi::fit::fit;
    use crate::hgi::grid::Grid;
    pub use crate::hgi::grid::morton_scan;
    use crate::hgi::predictor::Predictor;
    use crate::kernels::hgi::HgiChannel;
    pub use crate::kernels::hgi::{HgiJob, decode, encode};

    /// Whole planes with no masks, ready for the method as published.
    pub fn published_job(planes: &Planes<i16>, width: usize, levels: u32, max_error: u16) -> HgiJob {
        let grid = Grid::new(width, &Vec::from_iter(0..planes.len as u32), levels, 0);
        let placed = planes.iter().flat_map(|plane| grid.pixels.iter().map(|&pixel| plane[pixel as usize]));
        let channel = HgiChannel { predictor: Predictor::published(), max_error, skip: Arc::new(grid.padding.clone()) };
        HgiJob {
            samples: Planes { data: placed.collect(), len: grid.len() },
            grid: Arc::new(grid),
            channels: vec![channel; planes.count()],
            range: [i16::MIN, i16::MAX],
            codes: Planes::default(),
        }
    }
}

pub mod dct {
    pub use crate::dct::{basis, dead_zone, job, model};
    pub use crate::kernels::dct::{Layout, forward};
    pub use crate::kernels::quantize::Quantizer;
    pub use crate::kernels::{denoise, klt};
}

#[cfg(feature = "gpu")]
pub mod gpu {
    pub use crate::engine::{Counters, Direction, Stage};
    pub use crate::gpu::Gpu;
    pub use crate::gpu::adapter::Adapter;
    pub use crate::gpu::program::{Job, Kernel};
}
