//! Looks at a few of a tile's channels, for a fixed pattern and for how noisy they are.

use super::head::Head;
use super::masks::TileStats;
use super::spec::TileSpec;
use crate::base::{Block, with_scalar};
use crate::codec::pattern::{
    self, Along, Fitted, Pattern, PatternSaving, PatternSource, pattern_savings,
};
use crate::compute::simd::Isa;

/// Runs `work` on the tile as the search for a pattern sees it.
pub fn with_pattern_source<R>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    (head, stats): (&Head, &TileStats),
    work: impl FnOnce(&PatternSource) -> Option<R>,
) -> Option<R> {
    let channels = 0..spec.shape.channels;
    let ranges: Vec<[f64; 2]> = with_scalar!(spec.sample_type, T => {
        channels.clone().map(|channel| stats.range::<T>(channel)).collect()
    });
    let steps = channels
        .map(|channel| spec.step(channel, ranges[channel]))
        .collect();
    let holes = |channel: usize| head.holes(channel, spec.shape.pixels());
    work(&PatternSource::new(
        isa,
        source,
        head.masks.live(),
        ranges,
        steps,
        &holes,
    )?)
}

/// A tile is quiet if its noise's variance is below this many times its quantizer's (tuned).
const QUIET: f64 = 2.0;

/// What the HGI method should know of a tile before it codes it.
#[derive(Default)]
pub struct TileAnalysis {
    pub choice: Option<PatternChoice>,
    /// The tile's own pattern, if that was chosen.
    pub own: Option<Fitted>,
    /// The bound is wider than the noise.
    pub is_quiet: bool,
}

pub fn examine(source: &PatternSource, spec: &TileSpec, shared: Option<&Pattern>) -> TileAnalysis {
    let before = pattern_savings(source, None);
    // The savings are estimated on the samples, and a relative bound codes their logarithms.
    let choice = choose_direction(source, before, shared).map(|choice| PatternChoice {
        is_sure: choice.is_sure && !spec.is_relative,
        ..choice
    });
    let needs_own = choice.filter(|choice| !choice.shares);
    let noisiness = before[0].noisiness.min(before[1].noisiness);
    TileAnalysis {
        choice,
        own: needs_own.map(|choice| pattern::fit(source, choice.along, 1)),
        is_quiet: noisiness < QUIET && spec.bounds.iter().any(|&bound| bound > 0.0),
    }
}

/// An estimated saving below this many bits for each sample is not worth a trial.
const WORTH_A_TRIAL: f64 = 0.06;

/// An estimated saving above this many bits for each sample is trusted without a trial.
const SURE_SAVING: f64 = 0.5;

/// An estimate from fewer channels than this is not trusted, since it misses what the neighbouring
/// pixels would have predicted.
const MIN_CHANNELS_TO_BE_SURE: usize = 16;

/// The pattern that a tile should try.
#[derive(Clone, Copy)]
pub struct PatternChoice {
    pub along: Along,
    /// The array's pattern will do, so the tile needs none of its own.
    pub shares: bool,
    pub is_sure: bool,
}

/// Chooses the pattern to try, if any is worth it. `before` has the tile's savings with nothing
/// taken out.
pub fn choose_direction(
    source: &PatternSource,
    before: [PatternSaving; 2],
    shared: Option<&Pattern>,
) -> Option<PatternChoice> {
    let along = Along::ALL[usize::from(before[1].net() > before[0].net())];
    let own = before[along as usize];
    let by_sharing = shared
        .filter(|shared| shared.along == along)
        .map_or(f64::MIN, |shared| {
            own.saved - pattern_savings(source, Some(shared))[along as usize].saved
        });
    let saving = own.net().max(by_sharing);
    (saving >= WORTH_A_TRIAL).then_some(PatternChoice {
        along,
        shares: by_sharing >= own.net(),
        is_sure: saving > SURE_SAVING && source.live.len() >= MIN_CHANNELS_TO_BE_SURE,
    })
}
