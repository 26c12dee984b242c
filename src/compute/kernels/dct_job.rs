//! One tile's run through the DCT method's kernels, and that run on the CPU.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::dct;
use super::denoise::denoise;
use super::klt::{self, Klt};
use super::quantize::{Quantizer, joint_magnitude};
use crate::base::Planes;
use crate::base::dct_layout::DctLayout;
use crate::compute::simd::{Isa, vectorized};

/// Whether a component is denoised before it is coded, and after it is decoded.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Filtering {
    pub pre: bool,
    pub post: bool,
}

/// Encoding fills `levels` from `samples`; encoding and decoding both end with the samples as
/// the levels give them back.
#[derive(Clone, Debug, Default)]
pub struct DctJob {
    pub layout: DctLayout,
    pub channels: usize,
    pub klts: Arc<Vec<Klt>>,
    /// One for each component.
    pub filters: Vec<Filtering>,
    pub quantizer: Quantizer,
    pub samples: Planes<i16>,
    pub levels: Planes<i32>,
    /// For the GPU's read-back: how many of the first components have needed more than 16 bits, and
    /// more than 8.
    pub wide_components: Arc<[AtomicUsize; 2]>,
}

impl DctJob {
    /// Returns how many of the first components hold all the levels above `largest`, which is one
    /// less than a power of two.
    pub fn components_beyond(&self, isa: Isa, largest: u32) -> usize {
        let is_beyond = |plane: &[i32]| vectorized!(isa, joint_magnitude(plane)) > largest;
        self.levels
            .iter()
            .rposition(is_beyond)
            .map_or(0, |last| last + 1)
    }

    pub fn encode(&mut self, isa: Isa) {
        let mut components = Planes::zeroed(self.filters.len(), self.layout.samples_len());
        self.klts
            .iter()
            .for_each(|klt| klt::forward(isa, klt, &self.samples, &mut components));
        self.levels = Planes::zeroed(self.filters.len(), self.layout.coefficients_len());
        for ((component, levels), filter) in components
            .iter_mut()
            .zip(self.levels.iter_mut())
            .zip(&self.filters)
        {
            analyse(
                isa,
                self.layout,
                self.quantizer,
                filter.pre,
                component,
                levels,
            );
        }
        self.reconstruct(isa, components);
    }

    pub fn decode(&mut self, isa: Isa) {
        self.samples = Planes::zeroed(self.channels, self.layout.samples_len());
        self.reconstruct(
            isa,
            Planes::zeroed(self.filters.len(), self.layout.samples_len()),
        );
    }

    fn reconstruct(&mut self, isa: Isa, mut components: Planes<i32>) {
        for ((component, levels), filter) in components
            .iter_mut()
            .zip(self.levels.iter())
            .zip(&self.filters)
        {
            synthesize(
                isa,
                self.layout,
                self.quantizer,
                filter.post,
                levels,
                component,
            );
        }
        self.klts
            .iter()
            .for_each(|klt| klt::inverse(isa, klt, &components, &mut self.samples));
    }
}

/// `levels` must start as zeros. Filtering changes `component`.
pub fn analyse(
    isa: Isa,
    layout: DctLayout,
    quantizer: Quantizer,
    filter: bool,
    component: &mut [i32],
    levels: &mut [i32],
) {
    if filter {
        denoise(isa, layout, quantizer.threshold(), component);
    }
    dct::forward(isa, layout, component, levels);
    quantizer.quantize(isa, levels);
}

pub fn synthesize(
    isa: Isa,
    layout: DctLayout,
    quantizer: Quantizer,
    filter: bool,
    levels: &[i32],
    component: &mut [i32],
) {
    let mut coefficients = levels.to_vec();
    quantizer.dequantize(isa, &mut coefficients);
    component.fill(0);
    dct::inverse(isa, layout, &coefficients, component);
    if filter {
        denoise(isa, layout, quantizer.threshold(), component);
    }
}
