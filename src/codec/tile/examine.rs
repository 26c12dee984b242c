//! Looks at a few of a tile's channels, for a fixed pattern and for how noisy they are.

use super::head::Head;
use super::masks::Inventory;
use super::spec::TileSpec;
use crate::base::{Block, with_scalar};
use crate::codec::pattern::{self, Along, Fitted, Pattern, PatternSource, Prospect, prospects};
use crate::compute::simd::Isa;

/// Runs `work` on the tile as the search for a pattern sees it.
pub fn searching<R>(
    isa: Isa,
    spec: &TileSpec,
    source: &Block,
    (head, inventory): (&Head, &Inventory),
    work: impl FnOnce(&PatternSource) -> Option<R>,
) -> Option<R> {
    let channels = 0..spec.shape.channels;
    let ranges = with_scalar!(spec.sample_type, T => {
        channels.clone().map(|channel| inventory.range::<T>(channel)).collect()
    });
    let steps = channels.map(|channel| spec.step(channel)).collect();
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

/// What the HGI method should know of a tile.
#[derive(Default)]
pub struct Examined {
    pub advice: Option<Advice>,
    /// The tile's own pattern, if that is the advice.
    pub own: Option<Fitted>,
    /// The bound is wider than the noise.
    pub is_quiet: bool,
}

pub fn examine(source: &PatternSource, spec: &TileSpec, shared: Option<&Pattern>) -> Examined {
    let before = prospects(source, None);
    let advice = advise(source, before, shared);
    let needs_own = advice.filter(|advice| !advice.shares);
    let noisiness = before[0].noisiness.min(before[1].noisiness);
    Examined {
        advice,
        own: needs_own.map(|advice| pattern::fit(source, advice.along, 1)),
        is_quiet: noisiness < QUIET && spec.bounds.iter().any(|&bound| bound > 0.0),
    }
}

/// An estimated saving below this many bits for each sample is not worth a trial.
const WORTH_A_TRIAL: f64 = 0.06;

/// One above this needs none.
const SURE_SAVING: f64 = 0.5;

/// With fewer channels an estimate misses what the neighbouring pixels would have predicted.
const MIN_CHANNELS_TO_BE_SURE: usize = 16;

/// The pattern that a tile should try.
#[derive(Clone, Copy)]
pub struct Advice {
    pub along: Along,
    /// The array's pattern will do, so the tile needs none of its own.
    pub shares: bool,
    pub is_sure: bool,
}

/// `before` are the tile's prospects as it is.
pub fn advise(
    source: &PatternSource,
    before: [Prospect; 2],
    shared: Option<&Pattern>,
) -> Option<Advice> {
    let along = Along::ALL[usize::from(before[1].net() > before[0].net())];
    let own = before[along as usize];
    let by_sharing = shared
        .filter(|shared| shared.along == along)
        .map_or(f64::MIN, |shared| {
            own.saved - prospects(source, Some(shared))[along as usize].saved
        });
    let saving = own.net().max(by_sharing);
    (saving >= WORTH_A_TRIAL).then_some(Advice {
        along,
        shares: by_sharing >= own.net(),
        is_sure: saving > SURE_SAVING && source.live.len() >= MIN_CHANNELS_TO_BE_SURE,
    })
}
