//! Finds the spectral axis of a cube whose file does not name it.
//!
//! A channel follows from the ones before it far better than a row of pixels does from the rows
//! before it. So the middle of the cube is compressed three ways, and the smallest wins.

use std::array::from_fn;
use std::io;
use std::sync::Arc;

use super::contents::FoundArray;
use crate::api::metadata::{Raster, Scene};
use crate::api::{Engine, Writer};
use crate::base::{
    MAX_CHANNELS, MemorySource, Options, PlacedSource, Placements, RawLayout, ReadAt, Result,
    SampleType, Source, Window,
};
use crate::formats::locate::axes::{Axes, Slab};
use crate::formats::locate::grid::product;
use crate::formats::scene::source::Request;
use crate::preserve::{Purpose, Unwrapped, expand};

/// The side of the box that is tried.
const SIDE: u64 = 48;
/// The usual order stands unless another is at least this much smaller.
const CLEAR_GAIN: f64 = 0.98;

/// The slab's samples, the last dimension innermost. `None` if its bytes are not as they declare,
/// which the compression itself will report.
fn read_slab(
    found: &FoundArray,
    sizes: &[u64],
    slab: &Slab,
    bytes: Arc<dyn ReadAt>,
    request: &Request,
) -> Result<Option<Vec<u8>>> {
    let axes = Axes::new(sizes.iter().map(|&size| size as usize).collect(), Some(0));
    let located = found
        .grid
        .as_ref()
        .and_then(|grid| grid.near(slab).locate(&axes));
    if let Some(located) =
        located.filter(|located| located.is_sound() && located.end() <= bytes.len())
    {
        let mut expanded = expand(
            &request.engine.without_progress(),
            &Unwrapped::new(bytes),
            &[(&located, Purpose::Read)],
            &request.scratch,
        )?;
        let [first, y, x] = from_fn(|axis| slab.start[axis] as usize);
        let source = PlacedSource {
            bytes: expanded.space,
            placements: Placements::new(expanded.placements.remove(0)),
            sample_type: found.sample_type,
            shape: axes.shape(),
            channels: (first..first + slab.count[0]).collect(),
            fill: located.fill,
        };
        let block = source.read_whole(Window {
            x,
            y,
            width: slab.count[2],
            height: slab.count[1],
        })?;
        return Ok(expanded.faults.is_empty().then(|| block.bytes().to_vec()));
    }
    let mut samples = vec![0; slab.len() * found.sample_type.size()];
    let outcome = found
        .reader
        .as_ref()
        .map(|reader| reader(slab, found.sample_type, &mut samples));
    Ok(outcome.transpose()?.map(|()| samples))
}

fn compressed_len(
    engine: &Engine,
    bytes: &[u8],
    sample_type: SampleType,
    axes: &Axes,
) -> Result<u64> {
    let layout = RawLayout::plain(sample_type, axes.shape(), axes.interleave());
    let scene = Scene::new([Raster::default()]);
    let mut writer = Writer::new(engine, io::sink(), &scene)?;
    writer.write_source(&MemorySource { layout, bytes }, &Options::new(), &[])?;
    writer.finish()
}

/// Whether an array of these sizes is a cube that is large enough for a trial to tell anything.
pub fn is_worth_a_trial(sizes: &[u64]) -> bool {
    const MIN_SAMPLES: u64 = 2048;
    sizes.len() == 3 && !sizes.contains(&1) && product(sizes) >= MIN_SAMPLES
}

/// Returns the dimension, of an array with three, that compresses best as the channels.
/// `usual` is the one that its format makes likeliest, if it does.
pub fn guess_axis(
    found: &FoundArray,
    sizes: &[u64],
    usual: Option<usize>,
    bytes: Arc<dyn ReadAt>,
    request: &Request,
) -> Result<usize> {
    // Two equal sides are the picture's. Otherwise it is usually larger than the spectrum.
    let usual = usual.unwrap_or(match *sizes {
        [first, second, third] if first == second && second != third => 2,
        [first, second, third] if second != third && third < first => 2,
        _ => 0,
    });
    let slab = Slab {
        start: sizes
            .iter()
            .map(|size| size.saturating_sub(SIDE) / 2)
            .collect(),
        count: sizes.iter().map(|&size| size.min(SIDE) as usize).collect(),
    };
    let Some(samples) = read_slab(found, sizes, &slab, bytes, request)? else {
        return Ok(usual);
    };
    let mut best = (f64::INFINITY, usual);
    for axis in (0..3).filter(|&axis| sizes[axis] <= MAX_CHANNELS as u64) {
        let axes = Axes::new(slab.count.clone(), Some(axis));
        let len = compressed_len(
            &request.engine.without_progress(),
            &samples,
            found.sample_type,
            &axes,
        )? as f64;
        let score = if axis == usual { len * CLEAR_GAIN } else { len };
        if score < best.0 {
            best = (score, axis);
        }
    }
    Ok(best.1)
}
