//! The first look at a tile, which finds what prediction should pass over.

use super::flaws::OutlierFinder;
use super::head::Head;
use super::masks::{Masks, TileStats};
use super::outliers::Outliers;
use super::spec::TileSpec;
use crate::base::{Block, Options, ProtectedValues, Scalar, with_scalar};
use crate::compute::simd::{Isa, vectorized};

/// The head as far as the masks and the outliers.
pub fn start_head(
    isa: Isa,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> (Head, TileStats) {
    let protected = &options.protected.clone().unwrap_or_default();
    with_scalar!(spec.sample_type, T => start_head_as::<T>(isa, spec, protected, source.samples()))
}

fn start_head_as<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    protected: &ProtectedValues,
    samples: &[T],
) -> (Head, TileStats) {
    let nodata = spec.nodata_as::<T>();
    let (mut masks, mut stats) =
        vectorized!(isa, Masks::find(samples, spec.shape.pixels(), &nodata));
    let mut outliers = Outliers::default();
    if spec.has_flaw_models {
        let mut finder = OutlierFinder {
            spec,
            samples,
            protected,
            masks: &mut masks,
            stats: &mut stats,
        };
        outliers = vectorized!(isa, finder.set_apart());
    }
    (
        Head {
            masks,
            outliers,
            ..Head::default()
        },
        stats,
    )
}

/// Returns the pixels of each channel that a tile would keep from the DCT: see [`Head::holes`].
pub fn holes_in(isa: Isa, spec: &TileSpec, options: &Options, source: &Block) -> Vec<Vec<u8>> {
    let (head, _) = start_head(isa, spec, options, source);
    all_holes(spec, &head)
}

pub fn all_holes(spec: &TileSpec, head: &Head) -> Vec<Vec<u8>> {
    (0..spec.shape.channels)
        .map(|channel| head.holes(channel, spec.shape.pixels()))
        .collect()
}
