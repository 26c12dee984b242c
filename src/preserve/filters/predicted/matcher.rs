//! A match finder with hash chains. With the right settings it finds just what zlib's does, and
//! nearly what libdeflate's and zlib-ng's do.

use super::symbols::{MAX_MATCH, MIN_MATCH, WINDOW_LEN};

/// How an encoder looks for matches. The names in brackets are zlib's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// The bits of a hash, from 8 to 16.
    pub hash_bits: u32,
    /// What four bytes are multiplied by for their hash. 0 stands for zlib's hash of three bytes.
    pub multiplier: u32,
    pub max_distance: u32,
    /// The most places that a search tries (`max_chain`).
    pub depth: u32,
    /// The same for the search that tries to beat a match of `good_len` or more.
    pub reduced_depth: u32,
    pub good_len: u32,
    /// A shorter match is put off if the next byte has a better one (`max_lazy`).
    pub lazy_len: u32,
    /// A match this long ends a search.
    pub nice_len: u32,
    /// The places inside a longer match are left out of the chains (`max_insert_length`).
    pub insert_len: u32,
    /// A match of three bytes from farther back is not worth its bits (`TOO_FAR`).
    pub short_distance: u32,
    /// Whether a match is better depends on its distance too, as in libdeflate.
    pub weighs_distances: bool,
}

/// Earlier bytes that equal those at some place.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Match {
    /// 0 if there is none.
    pub len: u16,
    pub distance: u16,
}

/// What becomes of the results of searches.
pub enum Memo {
    Off,
    Recording(Vec<Match>),
    /// The searches are those that were recorded, so they are not made again.
    Replaying(std::vec::IntoIter<Match>),
}

/// The links of the chains are kept for this many places: the window, and those that are inserted early.
const RING_LEN: usize = 2 * WINDOW_LEN;
/// The hash of three bytes that goes with a hash of four has this many bits.
const SHORT_HASH_BITS: u32 = 15;
/// The most places that are tried for a match's rank.
const RANK_DEPTH: usize = 1024;

/// For each place, the last one before it with the same hash.
struct Chains {
    /// For each hash, its last place plus [`RING_LEN`]. So 0 is too far back to be linked to.
    heads: Box<[u32; 1 << 16]>,
    /// For each place, how far back that one is. More than the window means that there is none.
    links: Box<[u16; RING_LEN]>,
}

impl Chains {
    fn new() -> Self {
        Self {
            heads: bytemuck::zeroed_box(),
            links: bytemuck::zeroed_box(),
        }
    }

    #[inline(always)]
    fn insert(&mut self, at: usize, hash: u32) {
        let own = (at + RING_LEN) as u32;
        let last = std::mem::replace(&mut self.heads[hash as u16 as usize], own);
        self.links[at % RING_LEN] = (own - last).min(u16::MAX.into()) as u16;
    }

    #[inline(always)]
    fn link(&self, at: usize) -> usize {
        self.links[at % RING_LEN].into()
    }
}

/// The second set of chains, which go by a hash of the other length.
enum OtherChains {
    /// Beside a hash of four bytes, these find the matches of three.
    Short(Chains),
    Long(LongChains),
}

/// A quick way through zlib's chains, which changes no result. In sampled data those are long, and nearly all
/// of their places match for three bytes only. These chains have just the places that may match for four.
struct LongChains {
    chains: Chains,
    /// How many places each of zlib's hashes has had, and that count at each place. The difference between two
    /// places' counts is the number of steps between them in zlib's chain.
    counts: Box<[u16; 1 << 16]>,
    count_at: Box<[u16; RING_LEN]>,
}

/// Finds matches in one segment.
pub struct Matcher<'a> {
    /// The bytes before the segment that matches may reach, and then its own.
    pub text: &'a [u8],
    pub settings: Settings,
    chains: Chains,
    other_chains: OtherChains,
    /// The places before this are in the chains, or have been left out.
    inserted: usize,
    pub memo: Memo,
}

/// Returns the four bytes at a place as a little-endian number, with zeros beyond the text's end.
#[inline(always)]
fn word_at(text: &[u8], at: usize) -> u32 {
    match text[at..].first_chunk() {
        Some(bytes) => u32::from_le_bytes(*bytes),
        None => text[at..]
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | u32::from(byte)),
    }
}

impl<'a> Matcher<'a> {
    pub fn new(text: &'a [u8], settings: Settings, memo: Memo) -> Self {
        let other_chains = match settings.multiplier {
            0 => OtherChains::Long(LongChains {
                chains: Chains::new(),
                counts: bytemuck::zeroed_box(),
                count_at: bytemuck::zeroed_box(),
            }),
            _ => OtherChains::Short(Chains::new()),
        };
        Self {
            text,
            settings,
            chains: Chains::new(),
            other_chains,
            inserted: 0,
            memo,
        }
    }

    /// Returns the number of bytes that a hash covers.
    fn hash_len(&self) -> usize {
        if self.settings.multiplier == 0 { 3 } else { 4 }
    }

    fn insert_until(&mut self, end: usize) {
        let Settings {
            hash_bits,
            multiplier,
            ..
        } = self.settings;
        let places = self.inserted..end.min((self.text.len() + 1).saturating_sub(self.hash_len()));
        let words = places.map(|at| (at, word_at(self.text, at)));
        match &mut self.other_chains {
            OtherChains::Long(long) => {
                let shift = hash_bits.div_ceil(3);
                for (at, word) in words {
                    let [first, second, third, _] = word.to_le_bytes().map(u32::from);
                    let hash =
                        (first << (2 * shift) ^ second << shift ^ third) & ((1 << hash_bits) - 1);
                    self.chains.insert(at, hash);
                    long.chains.insert(at, word.wrapping_mul(0x9e37_79b1) >> 16);
                    let count = &mut long.counts[hash as u16 as usize];
                    *count = count.wrapping_add(1);
                    long.count_at[at % RING_LEN] = *count;
                }
            }
            OtherChains::Short(short_chains) => {
                for (at, word) in words {
                    self.chains
                        .insert(at, word.wrapping_mul(multiplier) >> (32 - hash_bits));
                    short_chains.insert(
                        at,
                        (word & 0xff_ffff).wrapping_mul(multiplier) >> (32 - SHORT_HASH_BITS),
                    );
                }
            }
        }
        self.inserted = end.min(self.text.len());
    }

    /// Whether every place goes into the chains, whatever the stream's tokens are.
    fn inserts_all(&self) -> bool {
        self.settings.insert_len as usize >= MAX_MATCH
    }

    /// Makes sure that a place is in the chains, with all that a match there may reach.
    #[inline(always)]
    pub fn reach(&mut self, at: usize) {
        if at >= self.inserted && self.inserts_all() {
            // Chains lead only backwards, so a run of places can go in at once.
            self.inserted = self.inserted.max(at.saturating_sub(WINDOW_LEN));
            self.insert_until(at + 2048);
        } else if at >= self.inserted {
            self.insert_until(at + 1);
        }
    }

    /// Notes that the stream has a match of this length at a place that has been searched.
    #[inline(always)]
    pub fn pass(&mut self, at: usize, len: usize) {
        if len > self.settings.insert_len as usize {
            self.inserted = at + len;
        }
    }

    /// Returns the number of equal bytes at two places, up to `limit`.
    #[inline(always)]
    fn common_len(&self, earlier: usize, at: usize, limit: usize) -> usize {
        let (first, second) = (&self.text[earlier..][..limit], &self.text[at..][..limit]);
        let mut len = 0;
        for (first, second) in first.as_chunks().0.iter().zip(second.as_chunks().0) {
            let difference = u64::from_le_bytes(*first) ^ u64::from_le_bytes(*second);
            if difference != 0 {
                return len + difference.trailing_zeros() as usize / 8;
            }
            len += 8;
        }
        len + first[len..]
            .iter()
            .zip(&second[len..])
            .take_while(|(first, second)| first == second)
            .count()
    }

    /// Returns the nearest of the longest matches at a place that are longer than `beaten`, among the first
    /// `depth` places of its chain.
    #[inline(always)]
    pub fn search(&mut self, at: usize, beaten: usize, depth: u32) -> Match {
        // A replay needs the chains only for a token that was not expected.
        if !(matches!(self.memo, Memo::Replaying(_)) && self.inserts_all()) {
            self.reach(at);
        }
        if let Memo::Replaying(found) = &mut self.memo {
            return found.next().unwrap_or_default();
        }
        let found = if at + self.hash_len() <= self.text.len() {
            self.longest(at, beaten, depth)
        } else {
            Match::default()
        };
        if let Memo::Recording(all) = &mut self.memo {
            all.push(found);
        }
        found
    }

    #[inline(always)]
    fn longest(&self, at: usize, beaten: usize, depth: u32) -> Match {
        let nice_len = self.settings.nice_len as usize;
        match &self.other_chains {
            OtherChains::Long(long) if nice_len > MIN_MATCH => {
                match self.longest_of_four(long, at, beaten, depth) {
                    Match { len: 0, .. } if beaten < MIN_MATCH => {
                        self.longest_in_chain(at, beaten, depth, MIN_MATCH)
                    }
                    found => found,
                }
            }
            OtherChains::Long(_) => self.longest_in_chain(at, beaten, depth, nice_len),
            OtherChains::Short(short_chains) => {
                let found = self.longest_in_chain(at, beaten, depth, nice_len);
                let distance = short_chains.link(at);
                let has_short = found.len == 0
                    && beaten < MIN_MATCH
                    && distance <= self.settings.max_distance as usize
                    && self.text[at - distance..][..MIN_MATCH] == self.text[at..][..MIN_MATCH];
                if has_short {
                    Match {
                        len: MIN_MATCH as u16,
                        distance: distance as u16,
                    }
                } else {
                    found
                }
            }
        }
    }

    /// Returns what a search of zlib's chain finds, if that is a match of four bytes or more.
    #[inline(always)]
    fn longest_of_four(&self, long: &LongChains, at: usize, beaten: usize, depth: u32) -> Match {
        let limit = (self.text.len() - at).min(MAX_MATCH);
        let nice_len = limit.min(self.settings.nice_len as usize);
        let word = word_at(self.text, at);
        let mut best = Match::default();
        let mut best_len = beaten.max(MIN_MATCH);
        let mut distance = long.chains.link(at);
        while distance <= self.settings.max_distance as usize && best_len < limit {
            let earlier = at - distance;
            if word_at(self.text, earlier) == word {
                let steps =
                    long.count_at[at % RING_LEN].wrapping_sub(long.count_at[earlier % RING_LEN]);
                if u32::from(steps) > depth {
                    break;
                }
                if self.text[earlier + best_len] == self.text[at + best_len] {
                    let len = self.common_len(earlier, at, limit);
                    if len > best_len {
                        best = Match {
                            len: len as u16,
                            distance: distance as u16,
                        };
                        best_len = len;
                        if len >= nice_len {
                            break;
                        }
                    }
                }
            }
            distance += long.chains.link(earlier);
        }
        best
    }

    #[inline(always)]
    fn longest_in_chain(&self, at: usize, beaten: usize, depth: u32, nice_len: usize) -> Match {
        let text = self.text;
        let max_distance = self.settings.max_distance as usize;
        let limit = (text.len() - at).min(MAX_MATCH);
        let nice_len = limit.min(nice_len);
        let mut best = Match::default();
        let mut best_len = beaten.max(self.hash_len() - 1);
        let mut distance = self.chains.link(at);
        // Only a place that has the last three bytes of a longer match is worth comparing.
        let ending = |start: usize, len: usize| {
            let bytes = &text[start + len - 2..][..3];
            (u16::from_le_bytes([bytes[0], bytes[1]]), bytes[2])
        };
        if best_len < limit {
            let mut wanted = ending(at, best_len);
            for _ in 0..depth {
                if distance > max_distance {
                    break;
                }
                let earlier = at - distance;
                if ending(earlier, best_len) == wanted {
                    let len = self.common_len(earlier, at, limit);
                    if len > best_len {
                        best = Match {
                            len: len as u16,
                            distance: distance as u16,
                        };
                        best_len = len;
                        if len >= nice_len {
                            break;
                        }
                        wanted = ending(at, best_len);
                    }
                }
                distance += self.chains.link(earlier);
            }
        }
        best
    }

    /// Lists the distances of the matches of `len` or more bytes at a place that has been reached, the
    /// nearest first.
    pub fn distances(&self, at: usize, len: usize) -> impl Iterator<Item = usize> {
        let chains = match &self.other_chains {
            OtherChains::Short(short_chains) if len == MIN_MATCH => short_chains,
            _ => &self.chains,
        };
        let first = (at + self.hash_len() <= self.text.len()).then(|| chains.link(at));
        let in_window = |distance: &usize| *distance <= WINDOW_LEN;
        let next =
            move |&distance: &usize| Some(distance + chains.link(at - distance)).filter(in_window);
        let all = std::iter::successors(first.filter(in_window), next).take(RANK_DEPTH);
        all.filter(move |&distance| self.common_len(at - distance, at, len) == len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_long_chains_change_no_result() {
        let mut random = fastrand::Rng::with_seed(37);
        for level in 1..=9 {
            let spread = random.u8(2..12);
            let text = Vec::from_iter((0..80_000).map(|_| random.u8(..spread)));
            let settings = Settings::zlib(level, random.u32(8..=16), 15);
            let mut matcher = Matcher::new(&text, settings, Memo::Off);
            for at in (0..text.len() - 2).rev().step_by(7).rev() {
                let (beaten, depth) = (random.usize(2..7), random.u32(..=settings.depth));
                let found = matcher.search(at, beaten, depth);
                assert_eq!(
                    found,
                    matcher.longest_in_chain(at, beaten, depth, settings.nice_len as usize)
                );
            }
        }
    }
}
