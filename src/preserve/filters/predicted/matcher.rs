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
/// Keeps the first three bytes of a word.
const THREE_BYTES: u32 = 0xff_ffff;
/// Hashes three or four bytes well, where the encoder's own hash is zlib's.
const OWN_MULTIPLIER: u32 = 0x9e37_79b1;
/// That gives four hashes for each place in the window, so few places in a chain fail to match.
const OWN_HASH_BITS: u32 = 17;
/// The most places that are tried for a match's rank.
const RANK_DEPTH: usize = 1024;

/// For each place, the last one before it with the same hash.
struct Chains {
    /// For each hash, its last place plus [`RING_LEN`]. So 0 is too far back to be linked to.
    heads: Box<[u32; 1 << OWN_HASH_BITS]>,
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
        let last = std::mem::replace(&mut self.heads[hash as usize % (1 << OWN_HASH_BITS)], own);
        self.links[at % RING_LEN] = (own - last).min(u16::MAX.into()) as u16;
    }

    #[inline(always)]
    fn link(&self, at: usize) -> usize {
        self.links[at % RING_LEN].into()
    }
}

/// Stands for zlib's own chains, which are slow to walk. Its hash of three bytes is weak, so in sampled data
/// they are long, and few of their places match. A search takes the chains of [`OWN_MULTIPLIER`] instead,
/// and asks here whether zlib's would have come as far. That changes no result.
struct ZlibSteps {
    /// How many places each of zlib's hashes has had, and that count at each place.
    counts: Box<[u16; 1 << 16]>,
    count_at: Box<[u16; RING_LEN]>,
}

impl ZlibSteps {
    /// Counts the steps in zlib's chain from a place to an earlier one that has the same three bytes.
    #[inline(always)]
    fn between(&self, earlier: usize, at: usize) -> usize {
        let [then, now] = [earlier, at].map(|place| self.count_at[place % RING_LEN]);
        now.wrapping_sub(then).into()
    }
}

/// Finds matches in one segment.
pub struct Matcher<'a> {
    /// The bytes before the segment that matches may reach, and then its own.
    pub text: &'a [u8],
    pub settings: Settings,
    /// These go by a hash of four bytes, and of three.
    long_chains: Chains,
    short_chains: Chains,
    /// Only an encoder with zlib's hash has these.
    zlib_steps: Option<ZlibSteps>,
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
        let zlib_steps = (settings.multiplier == 0).then(|| ZlibSteps {
            counts: bytemuck::zeroed_box(),
            count_at: bytemuck::zeroed_box(),
        });
        Self {
            text,
            settings,
            long_chains: Chains::new(),
            short_chains: Chains::new(),
            zlib_steps,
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
        let mut insert =
            |at: usize, word: u32, multiplier: u32, [long_bits, short_bits]: [u32; 2]| {
                let [long, short] =
                    [word, word & THREE_BYTES].map(|own| own.wrapping_mul(multiplier));
                self.long_chains.insert(at, long >> (32 - long_bits));
                self.short_chains.insert(at, short >> (32 - short_bits));
            };
        match &mut self.zlib_steps {
            Some(steps) => {
                let shift = hash_bits.div_ceil(3);
                for (at, word) in words {
                    insert(at, word, OWN_MULTIPLIER, [OWN_HASH_BITS; 2]);
                    let [first, second, third, _] = word.to_le_bytes().map(u32::from);
                    let hash =
                        (first << (2 * shift) ^ second << shift ^ third) & ((1 << hash_bits) - 1);
                    let count = &mut steps.counts[hash as u16 as usize];
                    *count = count.wrapping_add(1);
                    steps.count_at[at % RING_LEN] = *count;
                }
            }
            None => {
                for (at, word) in words {
                    insert(at, word, multiplier, [hash_bits, SHORT_HASH_BITS]);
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
        let Some(steps) = &self.zlib_steps else {
            return match self.longest_in_chain(at, beaten, depth) {
                Match { len: 0, .. } if beaten < MIN_MATCH => self.nearest_short(at),
                found => found,
            };
        };
        if nice_len == MIN_MATCH {
            return self.longest_as_zlib::<MIN_MATCH>(steps, at, beaten, depth, nice_len);
        }
        // Many places have no match at all, which the nearest match of three bytes shows in one step.
        let mut nearest = Match::default();
        if beaten < MIN_MATCH {
            nearest = self.longest_as_zlib::<MIN_MATCH>(steps, at, beaten, depth, MIN_MATCH);
            if nearest.len == 0 {
                return nearest;
            }
        }
        match self.longest_as_zlib::<4>(steps, at, beaten, depth, nice_len) {
            Match { len: 0, .. } => nearest,
            found => found,
        }
    }

    /// An encoder that hashes four bytes tries only one place for a match of three.
    #[inline(always)]
    fn nearest_short(&self, at: usize) -> Match {
        let distance = self.short_chains.link(at);
        let is_match = distance <= self.settings.max_distance as usize
            && self.text[at - distance..][..MIN_MATCH] == self.text[at..][..MIN_MATCH];
        match is_match {
            true => Match {
                len: MIN_MATCH as u16,
                distance: distance as u16,
            },
            false => Match::default(),
        }
    }

    /// Returns what a search of zlib's chain finds, if that is a match of `LEAST` bytes or more.
    #[inline(always)]
    fn longest_as_zlib<const LEAST: usize>(
        &self,
        steps: &ZlibSteps,
        at: usize,
        beaten: usize,
        depth: u32,
        nice_len: usize,
    ) -> Match {
        let (chains, mask) = match LEAST {
            MIN_MATCH => (&self.short_chains, THREE_BYTES),
            _ => (&self.long_chains, u32::MAX),
        };
        let limit = (self.text.len() - at).min(MAX_MATCH);
        let nice_len = limit.min(nice_len);
        let word = word_at(self.text, at);
        let mut best = Match::default();
        let mut best_len = beaten.max(LEAST - 1);
        let mut distance = chains.link(at);
        while distance <= self.settings.max_distance as usize && best_len < limit {
            let earlier = at - distance;
            if (word_at(self.text, earlier) ^ word) & mask == 0 {
                if steps.between(earlier, at) > depth as usize {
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
            distance += chains.link(earlier);
        }
        best
    }

    /// Searches the chain of an encoder that hashes four bytes.
    #[inline(always)]
    fn longest_in_chain(&self, at: usize, beaten: usize, depth: u32) -> Match {
        let text = self.text;
        let max_distance = self.settings.max_distance as usize;
        let limit = (text.len() - at).min(MAX_MATCH);
        let nice_len = limit.min(self.settings.nice_len as usize);
        let mut best = Match::default();
        let mut best_len = beaten.max(MIN_MATCH);
        let mut distance = self.long_chains.link(at);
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
                distance += self.long_chains.link(earlier);
            }
        }
        best
    }

    /// Lists the distances of the matches of `len` or more bytes at a place that has been reached, the
    /// nearest first.
    pub fn distances(&self, at: usize, len: usize) -> impl Iterator<Item = usize> {
        let chains = match len {
            MIN_MATCH => &self.short_chains,
            _ => &self.long_chains,
        };
        let first = (at + self.hash_len() <= self.text.len()).then(|| chains.link(at));
        let in_window = |distance: &usize| *distance <= WINDOW_LEN;
        let next =
            move |&distance: &usize| Some(distance + chains.link(at - distance)).filter(in_window);
        // A rank counts among the first places of the encoder's own chain.
        let most_places = match self.zlib_steps {
            Some(_) => usize::MAX,
            None => RANK_DEPTH,
        };
        let is_ranked = move |&distance: &usize| {
            let earlier = at - distance;
            let difference = word_at(self.text, earlier) ^ word_at(self.text, at);
            let steps = self.zlib_steps.as_ref();
            difference & THREE_BYTES != 0
                || steps.is_none_or(|steps| steps.between(earlier, at) <= RANK_DEPTH)
        };
        std::iter::successors(first.filter(in_window), next)
            .take(most_places)
            .take_while(is_ranked)
            .filter(move |&distance| self.common_len(at - distance, at, len) == len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lists the distance and the length of each place in zlib's own chain, the nearest first.
    fn zlibs_chain(text: &[u8], at: usize, hash_bits: u32) -> Vec<(usize, usize)> {
        let hash = |place: usize| {
            let step = |hash: u32, &byte: &u8| hash << hash_bits.div_ceil(3) ^ u32::from(byte);
            text[place..place + MIN_MATCH].iter().fold(0, step) % (1 << hash_bits)
        };
        let len = |distance: usize| {
            let pairs = text[at - distance..].iter().zip(&text[at..]);
            pairs.take(MAX_MATCH).take_while(|(a, b)| a == b).count()
        };
        (1..=at.min(WINDOW_LEN))
            .filter(|distance| hash(at - distance) == hash(at))
            .map(|distance| (distance, len(distance)))
            .collect()
    }

    #[test]
    fn searches_and_ranks_are_those_of_zlibs_own_chains() {
        let mut random = fastrand::Rng::with_seed(37);
        for level in (1..=9).chain(1..=9) {
            let (spread, spacing) = (random.u8(2..9), random.u8(1..33));
            let text = Vec::from_iter((0..70_000).map(|_| random.u8(..spread) * spacing));
            let mut settings = Settings::zlib(level, random.u32(8..=16), 15);
            if random.u8(..4) == 0 {
                settings.nice_len = MIN_MATCH as u32;
            }
            let mut matcher = Matcher::new(&text, settings, Memo::Off);
            let end = text.len() - 2;
            for at in (0..end - 9).step_by(997).chain(end - 9..end) {
                let chain = zlibs_chain(&text, at, settings.hash_bits);
                let (beaten, depth) = (random.usize(2..7), random.u32(..=settings.depth));
                let mut best = Match::default();
                for &(distance, len) in chain.iter().take(depth as usize) {
                    let is_better = len > beaten.max(best.len.into());
                    let has_ended = u32::from(best.len) >= settings.nice_len;
                    if is_better && !has_ended && distance <= settings.max_distance as usize {
                        (best.len, best.distance) = (len as u16, distance as u16);
                    }
                }
                assert_eq!(matcher.search(at, beaten, depth), best);

                let wanted = random.usize(MIN_MATCH..6).min(text.len() - at);
                let ranked = chain
                    .iter()
                    .take(RANK_DEPTH)
                    .filter(|(_, len)| *len >= wanted);
                assert!(
                    matcher
                        .distances(at, wanted)
                        .eq(ranked.map(|(distance, _)| *distance))
                );
            }
        }
    }
}
