//! A first pass over a scene: its range, and a sample small enough to try settings on.

use super::context::Context;
use super::tiles::Tiles;
use crate::archive::header::ArrayHeader;
use crate::base::dct_layout::SIDE;
use crate::base::{Block, Result, Scalar, Shape, Source, Window, with_scalar};
use crate::codec::dct::model::Span;
use crate::compute::counters::Stage;
use crate::compute::simd::vectorized;
use crate::offload::dispatcher::GpuDemand;

/// Fixed, not taken from the memory budget, since the archive's bytes depend on it.
const SAMPLE_SIZE: usize = 4_500_000;

/// What the searches for a step and for the noise need to know of a whole scene.
pub struct Survey {
    /// The range of the valid samples that are not flags.
    pub span: Span,
    pub valid: u64,
    /// The whole scene if it is small; else DCT blocks from all over it, one under the other.
    pub sample: Block,
    /// Where each part of the sample is in the scene, and in the sample. None crosses a tile's
    /// edge.
    pub pieces: Vec<(Window, Window)>,
    pub is_whole: bool,
    /// The part of the scene that the sample stands for: the blocks with any valid sample.
    pub pixels: usize,
}

/// A sampled block, with its rank in a fixed shuffle of the scene's blocks and its window.
type RankedBlock = (u64, Window, Block);

/// The part of a survey that comes from one tile, or from all tiles so far.
#[derive(Default)]
struct SurveyTotals {
    range: Option<[f64; 2]>,
    valid: u64,
    pixels: usize,
    candidates: Vec<RankedBlock>,
}

impl SurveyTotals {
    fn merge(&mut self, other: SurveyTotals, wanted: usize) {
        self.range = self
            .range
            .into_iter()
            .chain(other.range)
            .reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        self.valid += other.valid;
        self.pixels += other.pixels;
        self.candidates.extend(other.candidates);
        self.candidates.sort_by_key(|candidate| candidate.0);
        self.candidates.truncate(wanted);
    }
}

impl Survey {
    pub fn of(
        context: Context,
        source: &dyn Source,
        header: &ArrayHeader,
        ordinary: [f64; 2],
    ) -> Result<Self> {
        let shape = header.shape;
        let executor = context.executor;
        let piece = Shape {
            width: shape.width.min(SIDE),
            height: shape.height.min(SIDE),
            ..shape
        };
        let is_whole = shape.samples() <= SAMPLE_SIZE;
        let wanted = (SAMPLE_SIZE / piece.samples()).clamp(1, 1024);
        let mut all = SurveyTotals::default();

        // This pass takes about an eighth of the time of one that encodes.
        context.expect(shape.samples() / 8)?;
        // Blocks that rank after this cannot make the sample, so they need not be copied.
        let threshold = std::sync::atomic::AtomicU64::new(if is_whole { 0 } else { u64::MAX });
        Tiles::new(context, source, header)?.for_each(
            GpuDemand::default,
            async |window: Window, block: Block| {
                let threshold = threshold.load(std::sync::atomic::Ordering::Relaxed);
                let look = || {
                    with_scalar!(block.sample_type, T => vectorized!(executor.isa(), {
                        look_at::<T>(&block, window, header, ordinary, piece, threshold)
                    }))
                };
                Ok((executor.timed(Stage::Fit, look), block.shape.samples()))
            },
            |(totals, samples)| {
                all.merge(totals, wanted);
                if let Some(last) = all.candidates.get(wanted - 1) {
                    threshold.store(last.0, std::sync::atomic::Ordering::Relaxed);
                }
                context.advance(samples / 8).map(|()| None)
            },
        )?;
        let [low, high] = all.range.unwrap_or_default();
        let sample = match all.candidates.len() {
            _ if is_whole => source.read_whole(shape.whole())?,
            0 => source.read_whole(piece.whole())?,
            count => {
                let mut sample = Block::zeroed(
                    header.sample_type,
                    Shape {
                        height: count * piece.height,
                        ..piece
                    },
                );
                for (window, (.., block)) in sample
                    .shape
                    .whole()
                    .pieces(piece.width, piece.height)
                    .zip(&all.candidates)
                {
                    (0..shape.channels).for_each(|channel| {
                        sample.paste(channel, window, (block, channel), (0, 0), 1)
                    });
                }
                sample
            }
        };
        let pieces = match is_whole {
            true => shape
                .whole()
                .pieces(header.tile.width, header.tile.height)
                .map(|tile| (tile, tile))
                .collect(),
            false => {
                let in_scene = all.candidates.iter().map(|candidate| candidate.1);
                in_scene
                    .zip(sample.shape.whole().pieces(piece.width, piece.height))
                    .collect()
            }
        };
        let pixels = if is_whole {
            shape.pixels()
        } else {
            all.pixels.max(1)
        };
        Ok(Self {
            span: Span { low, high },
            valid: all.valid,
            sample,
            pieces,
            is_whole,
            pixels,
        })
    }
}

#[inline(always)]
fn look_at<T: Scalar>(
    block: &Block,
    window: Window,
    header: &ArrayHeader,
    ordinary: [f64; 2],
    piece: Shape,
    threshold: u64,
) -> SurveyTotals {
    let mut totals = SurveyTotals::default();
    let mut has_data = vec![false; block.shape.pixels()];
    for (channel, nodata) in header.nodata.iter().enumerate() {
        let plane = block.plane::<T>(channel);
        let nodata = nodata.map(T::from_ordinal);
        let [lowest, highest] = ordinary.map(|end| T::from_f64(end.clamp(f64::MIN, f64::MAX)));
        let counts = |x: &T| x.is_valid(nodata) & (*x >= lowest) & (*x <= highest);
        let Some(first) = plane.iter().find(|x| counts(x)).map(|x| x.key()) else {
            continue;
        };
        let mut low = first;
        let mut high = first;
        let mut valid = 0u32;
        for (x, has_data) in plane.iter().zip(&mut has_data) {
            let is_valid = counts(x);
            let key = if is_valid { x.key() } else { first };
            low = low.min(key);
            high = high.max(key);
            valid += u32::from(is_valid);
            *has_data |= is_valid;
        }
        let range = Some([low, high].map(|key| T::from_ordinal(key.into()).to_f64()));
        totals.merge(
            SurveyTotals {
                range,
                valid: valid.into(),
                ..SurveyTotals::default()
            },
            0,
        );
    }
    for part in block.shape.whole().pieces(piece.width, piece.height) {
        if part
            .rows()
            .any(|y| has_data[y * block.shape.width..][part.columns()].contains(&true))
        {
            totals.pixels += part.width * part.height;
            // The rank is the fractional part of column / g + row / g^2, where g is the plastic
            // number. This is the R2 sequence, whose lowest ranks are spread evenly over the plane.
            let (column, row) = (
                ((window.x + part.x) / SIDE) as u64,
                ((window.y + part.y) / SIDE) as u64,
            );
            let rank = column
                .wrapping_mul(0xc13f_a9a9_02a6_328f)
                .wrapping_add(row.wrapping_mul(0x91e1_0da5_c79e_7b1c))
                .wrapping_add(1 << 62);
            if rank < threshold && part.with_channels(piece.channels) == piece {
                totals.candidates.push((
                    rank,
                    Window {
                        x: window.x + part.x,
                        y: window.y + part.y,
                        ..part
                    },
                    block.crop(part, 0..piece.channels),
                ));
            }
        }
    }
    totals
}
