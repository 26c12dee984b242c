//! The kernels of the DCT method against their twins.

use std::sync::Arc;

use fastrand::Rng;

use super::verdict::agrees;
use crate::base::dct_layout::DctLayout;
use crate::base::{Direction, Planes, Result};
use crate::compute::gpu::device::Gpu;
use crate::compute::gpu::{dct, dct_scan};
use crate::compute::kernels::dct_job::{DctJob, Filtering};
use crate::compute::kernels::klt::Klt;
use crate::compute::kernels::product::Matrix;
use crate::compute::kernels::quantize::Quantizer;
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::simd::Isa;

pub fn random_dct_job(random: &mut Rng, width: usize, height: usize, channels: usize) -> DctJob {
    let layout = DctLayout { width, height };
    let components = channels.min(4);
    let weights = Vec::from_iter(
        (0..components * channels).map(|_| (random.f64() - 0.5) / (channels as f64).sqrt()),
    );
    let weight = |component: usize, channel: usize| weights[component * channels + channel];
    let klt = Klt {
        first_channel: 0,
        first_component: 0,
        means: (0..channels).map(|_| random.i16(..) >> 2).collect(),
        analysis: Matrix::new(components, channels, weight),
        synthesis: Matrix::new(channels, components, |channel, component| {
            weight(component, channel)
        }),
    };
    let mut samples = Planes::zeroed(channels, layout.samples_len());
    samples
        .data
        .fill_with(|| random.i16(..) >> random.u32(..12));
    DctJob {
        layout,
        channels,
        klts: Arc::new(vec![klt]),
        filters: (0..components)
            .map(|index| Filtering {
                pre: index % 2 == 1,
                post: index >= 2,
            })
            .collect(),
        quantizer: Quantizer {
            step: 9001,
            dead_zone: 160,
            pulls: [31, -12],
        },
        samples,
        ..DctJob::default()
    }
}

/// Every kernel of the DCT method, in both directions.
pub async fn check_dct(gpu: &Gpu, mut job: DctJob) -> Result<()> {
    let mut twin = job.clone();
    twin.encode(Isa::Portable);
    for direction in [Direction::Encode, Direction::Decode] {
        let values = dct::run(gpu, &Arc::default(), &mut job, direction).await?;
        let has_samples = twin
            .samples
            .iter()
            .enumerate()
            .all(|(index, samples)| values.plane(index) == samples);
        agrees(has_samples && job.levels == twin.levels, "the DCT")?;
    }
    check_scanned_levels(gpu, job, &twin).await
}

/// The levels that stay on the device reach its coder, unless they are too wide for it.
async fn check_scanned_levels(gpu: &Gpu, mut job: DctJob, twin: &DctJob) -> Result<()> {
    let counters = &Arc::default();
    let scan = BlockScan::new(job.layout);
    let tuned = 0..scan.places.len();
    let measured = dct_scan::measure(gpu, counters, &mut job, 0, &scan, tuned).await?;
    let are_narrow = twin.components_beyond(Isa::Portable, i16::MAX as u32) == 0;
    let has_levels = |measured: dct_scan::WaitingScan| {
        twin.levels.iter().enumerate().all(|(index, levels)| {
            let (_, codes) = measured.statistics.of(&measured.download, index);
            let expected = scan.coefficients.iter().map(|&at| levels[at as usize]);
            codes.iter().map(|&code| i32::from(code)).eq(expected)
        })
    };
    agrees(measured.map_or(!are_narrow, has_levels), "the DCT's levels")
}
