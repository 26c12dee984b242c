//! How a tile's codes are divided, so that a reader can stop early and a GPU can work on many at once.
//!
//! | Term | Divides | So that |
//! | --- | --- | --- |
//! | level stream | The places, from coarse to fine | An overview needs only the first streams |
//! | cut | The channels | Early channels need only the first cuts |
//! | lane group | A stream's places | Each group's sixteen lanes depend on no other's |
//!
//! A *part* is one cut of one stream. A tile stores them cut after cut.

use std::ops::Range;

use crate::compute::simd::LANES;

/// The most rounds that one lane should have to decode in a row, through all cuts, and to encode, through one.
pub const DECODING_CHAIN: usize = 45_000;
pub const ENCODING_CHAIN: usize = 10_000;

/// A CPU overlaps the steps of about this many lane groups, and gains nothing from more.
pub const GROUPS_FOR_A_CPU: usize = 4;

/// A tile's level streams and its cuts.
#[derive(Clone, Debug, Default)]
pub struct Partition {
    /// The places of each stream.
    pub streams: Vec<Range<usize>>,
    /// The predicted channels of each cut, which may be none.
    pub cuts: Vec<Range<usize>>,
}

impl Partition {
    /// Lists the channels and the places of each part.
    pub fn parts(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let of_cut = |channels: &Range<usize>| {
            let channels = channels.clone();
            self.streams
                .iter()
                .map(move |places| (channels.clone(), places.clone()))
        };
        self.cuts.iter().flat_map(of_cut)
    }

    /// Picks one stream's items from a list that has one for each part.
    pub fn of_stream<T: Copy>(&self, parts: &[T], stream: usize) -> Vec<T> {
        parts
            .iter()
            .copied()
            .skip(stream)
            .step_by(self.streams.len())
            .collect()
    }

    /// Turns each stream's list of cuts into one list of parts.
    pub fn interleave<T>(&self, streams: Vec<Vec<T>>) -> Vec<T> {
        let mut streams = Vec::from_iter(streams.into_iter().map(Vec::into_iter));
        let mut parts = Vec::new();
        for _ in &self.cuts {
            parts.extend(streams.iter_mut().filter_map(Iterator::next));
        }
        parts
    }
}

/// Returns one range that has all of so many channels or places.
pub fn uncut(count: usize) -> Vec<Range<usize>> {
    std::iter::once(0..count).collect()
}

/// Lists the vectors of each lane group of a stream, from the stream's first. They are shared out as evenly as
/// they can be, so no group is empty unless there are more groups than vectors.
pub fn group_vectors(vectors: usize, groups: usize) -> impl Iterator<Item = Range<usize>> {
    (0..groups).map(move |group| group * vectors / groups..(group + 1) * vectors / groups)
}

/// Returns how many lane groups keep a stream's chains short. It has `channels` to code, and at most `in_a_cut`
/// in any cut. `None` is for a stream that cannot be cut, for which only decoding counts.
pub fn groups_for_chains(places: usize, channels: usize, in_a_cut: Option<usize>) -> usize {
    let vectors = places / LANES;
    let for_chain =
        |chain: usize, channels: usize| vectors.div_ceil((chain / channels.max(1)).max(1));
    let for_encoding = in_a_cut.map_or(1, |count| for_chain(ENCODING_CHAIN, count.min(channels)));
    for_chain(DECODING_CHAIN, channels).max(for_encoding).max(1)
}

/// Returns the most channels in any cut.
pub fn longest_cut(cuts: &[Range<usize>]) -> usize {
    cuts.iter().map(Range::len).max().unwrap_or(0)
}
