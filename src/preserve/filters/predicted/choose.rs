//! Finds the settings with which the match finder best follows a stream's encoder.
//!
//! A recipe states its settings, so this can change freely.

use super::matcher::Settings;
use super::segment::{SegmentText, trial_cost};
use super::symbols::{MAX_MATCH, Segment, WINDOW_LEN};
use crate::base::Result;

/// The plain bytes of a segment on which the last settings are checked, and on which all are tried.
const CHECK_LEN: usize = 16 << 10;
const TRIAL_LEN: usize = 96 << 10;
/// A token takes about one and a half bytes, so this cost is 0.1% of the stream.
const NEGLIGIBLE: f64 = 0.0015;
/// Trying all settings takes longer than a segment does, so it is done at most once in this many.
const SEGMENTS_BETWEEN_TRIALS: usize = 4;

const ALL_LENS: u32 = MAX_MATCH as u32;

impl Settings {
    /// Those of zlib, gzip, pigz, Info-ZIP and whatever uses them, from zlib's `configuration_table`.
    pub fn zlib(level: usize, hash_bits: u32, window_bits: u8) -> Self {
        const TABLE: [[u32; 4]; 9] = [
            [4, 4, 8, 4],
            [4, 5, 16, 8],
            [4, 6, 32, 32],
            [4, 4, 16, 16],
            [8, 16, 32, 32],
            [8, 16, 128, 128],
            [8, 32, 128, 256],
            [32, 128, 258, 1024],
            [32, 258, 258, 4096],
        ];
        let [good_len, lazy_len, nice_len, depth] = TABLE[level - 1];
        let is_lazy = level > 3;
        Self {
            hash_bits,
            multiplier: 0,
            // zlib keeps room for one match and the next hash at the window's end.
            max_distance: (1 << window_bits) - 262,
            depth,
            reduced_depth: depth / 4,
            good_len,
            lazy_len: if is_lazy { lazy_len } else { 0 },
            nice_len,
            insert_len: if is_lazy { ALL_LENS } else { lazy_len },
            short_distance: if is_lazy { 4096 } else { WINDOW_LEN as u32 },
            weighs_distances: false,
        }
    }

    fn libdeflate([depth, nice_len]: [u32; 2], is_lazy: bool) -> Self {
        Self {
            hash_bits: 16,
            multiplier: 0x1e35_a7bd,
            max_distance: WINDOW_LEN as u32 - 1,
            depth,
            reduced_depth: depth / 2,
            good_len: 0,
            lazy_len: if is_lazy { nice_len } else { 0 },
            nice_len,
            insert_len: ALL_LENS,
            short_distance: if is_lazy { 8192 } else { 4096 },
            weighs_distances: true,
        }
    }

    fn zlib_ng([good_len, lazy_len, nice_len, depth, insert_len]: [u32; 5]) -> Self {
        Self {
            hash_bits: 16,
            multiplier: 0x9e37_79b1,
            depth,
            reduced_depth: depth / 4,
            good_len,
            lazy_len,
            nice_len,
            insert_len,
            short_distance: 0,
            ..Self::zlib(6, 16, 15)
        }
    }
}

/// Lists the settings of the other encoders that hsc knows of.
fn other_encoders() -> impl Iterator<Item = Settings> {
    let greedy = [[6, 10], [12, 14], [16, 30]].map(|own| Settings::libdeflate(own, false));
    let lazy = [[16, 30], [35, 65], [100, 130], [300, 258], [600, 258]]
        .map(|own| Settings::libdeflate(own, true));
    let fastest = Settings {
        hash_bits: 15,
        short_distance: 0,
        ..Settings::libdeflate([2, 32], false)
    };
    let zlib_ng = [
        [0, 0, 258, 1, 0],
        [4, 0, 8, 4, 4],
        [4, 0, 16, 6, 96],
        [4, 0, 32, 24, 192],
        [258, 258, 32, 32, 256],
        [258, 258, 128, 128, 256],
        [8, 32, 128, 256, 258],
        [32, 128, 258, 1024, 258],
    ];
    // An encoder that weighs whole paths, as 7-Zip does, takes its matches from among all that there are.
    let thorough = Settings {
        multiplier: 0,
        short_distance: WINDOW_LEN as u32,
        max_distance: WINDOW_LEN as u32,
        ..lazy[3]
    };
    [fastest, thorough]
        .into_iter()
        .chain(greedy)
        .chain(lazy)
        .chain(zlib_ng.map(Settings::zlib_ng))
}

/// Chooses the settings for one segment after another, and starts from the last.
#[derive(Default)]
pub struct Chooser {
    /// The last settings, with what they cost when they were chosen.
    last: Option<(Settings, f64)>,
    /// How many more segments keep them, whatever they cost.
    segments_to_keep: usize,
}

impl Chooser {
    /// `window_bits` is what the stream's header states.
    pub fn choose(
        &mut self,
        segment: &Segment,
        text: SegmentText,
        window_bits: u8,
    ) -> Result<Settings> {
        let cost = |settings: Settings, len: usize| trial_cost(segment, text, settings, len);
        if let Some((settings, usual_cost)) = self.last {
            self.segments_to_keep = self.segments_to_keep.saturating_sub(1);
            if self.segments_to_keep > 0
                || cost(settings, CHECK_LEN)? <= 1.5 * usual_cost + 2.0 * NEGLIGIBLE
            {
                return Ok(settings);
            }
        }
        let mut best = (Settings::zlib(6, 15, window_bits), f64::INFINITY);
        let try_all = |best: &mut (Settings, f64),
                       candidates: &mut dyn Iterator<Item = Settings>|
         -> Result<()> {
            for settings in candidates {
                if best.1 > NEGLIGIBLE / 4.0 {
                    let own = cost(settings, TRIAL_LEN)?;
                    *best = if own < best.1 { (settings, own) } else { *best };
                }
            }
            Ok(())
        };
        try_all(
            &mut best,
            &mut [6, 1, 9, 4, 5, 3, 2, 7, 8]
                .into_iter()
                .map(|level| Settings::zlib(level, 15, window_bits)),
        )?;
        // zlib's memory level sets the size of its hash.
        let best_level = best.0;
        try_all(
            &mut best,
            &mut [16, 14, 13, 12, 11, 10, 9, 8]
                .into_iter()
                .map(|hash_bits| Settings {
                    hash_bits,
                    ..best_level
                }),
        )?;
        try_all(&mut best, &mut other_encoders())?;
        self.last = Some((best.0, cost(best.0, CHECK_LEN)?));
        self.segments_to_keep = SEGMENTS_BETWEEN_TRIALS;
        Ok(best.0)
    }
}
