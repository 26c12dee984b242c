//! Canonical Huffman codes, decoded with one table look-up.

use crate::base::bits::{BitReader, BitWriter};
use crate::base::{Result, intact, unzigzag, zigzag};

const MAX_LEN: u32 = 11;
pub const MAX_SYMBOLS: usize = 128;

/// A prefix code. It is canonical: words are handed out by rising length and then by symbol, so the
/// lengths alone define it.
pub struct Code {
    /// Zero for a symbol that does not occur.
    lengths: Vec<u8>,
}

impl Code {
    pub fn from_counts(counts: &[u32]) -> Self {
        let counts = &counts[..counts
            .iter()
            .rposition(|&count| count > 0)
            .map_or(0, |last| last + 1)];
        // Raising the rare counts flattens the tree until it is shallow enough.
        let mut floor = 1;
        loop {
            let lengths = optimal_lengths(counts, floor);
            if lengths.iter().all(|&length| u32::from(length) <= MAX_LEN) {
                return Self { lengths };
            }
            floor *= 2;
        }
    }

    pub fn write(&self, out: &mut BitWriter) {
        out.put_gamma(self.lengths.len() as u32);
        let mut previous = 0;
        for &length in &self.lengths {
            out.put_gamma(zigzag(i64::from(length) - previous) as u32);
            previous = length.into();
        }
    }

    pub fn read(input: &mut BitReader) -> Result<Self> {
        let count = input.take_gamma() as usize;
        intact(count <= MAX_SYMBOLS, "a Huffman code has too many symbols")?;
        let mut lengths = Vec::with_capacity(count);
        let mut length = 0;
        let mut space = 0;
        for _ in 0..count {
            length += unzigzag(input.take_gamma().into());
            intact(
                (0..=MAX_LEN.into()).contains(&length),
                "a Huffman code is too long",
            )?;
            space += if length == 0 {
                0
            } else {
                1 << (i64::from(MAX_LEN) - length)
            };
            lengths.push(length as u8);
        }
        // Kraft's inequality: a prefix code exists only if the sum of `2^-length` is at most one.
        intact(space <= 1 << MAX_LEN, "Huffman codes overlap")?;
        Ok(Self { lengths })
    }

    /// Returns each symbol's code word and its length. The bits are reversed, since a stream is
    /// read from its lowest bit.
    pub fn words(&self) -> [(u16, u8); MAX_SYMBOLS] {
        let mut words = [(0, 0); MAX_SYMBOLS];
        let mut next = 0u16;
        for length in 1..=MAX_LEN as u8 {
            for symbol in (0..self.lengths.len()).filter(|&symbol| self.lengths[symbol] == length) {
                words[symbol] = (next.reverse_bits() >> (16 - length), length);
                next += 1;
            }
            next <<= 1;
        }
        words
    }

    /// Maps the next bits of a stream to `describe(symbol, length)`.
    pub fn table<T: Copy>(&self, describe: impl Fn(usize, u8) -> T) -> Table<T> {
        let longest = self.lengths.iter().copied().max().unwrap_or(0);
        let mut entries = vec![describe(0, 1); 1 << longest];
        for (symbol, (word, length)) in self
            .words()
            .into_iter()
            .enumerate()
            .filter(|(_, word)| word.1 > 0)
        {
            let entry = describe(symbol, length);
            // A short word fills every entry whose low bits match it.
            entries[word.into()..]
                .iter_mut()
                .step_by(1 << length)
                .for_each(|slot| *slot = entry);
        }
        Table(entries)
    }
}

/// A decoding table, indexed by as many bits as the longest word has.
pub struct Table<T>(Vec<T>);

impl<T: Copy> Table<T> {
    #[inline(always)]
    pub fn look_up(&self, bits: u64) -> T {
        self.0[bits as usize & (self.0.len() - 1)]
    }
}

/// Runs Huffman's algorithm, which merges the two lightest nodes until one is left. A symbol's
/// length is its depth in that tree. Counts below `floor` are raised to it.
fn optimal_lengths(counts: &[u32], floor: u64) -> Vec<u8> {
    let mut leaves: Vec<usize> = (0..counts.len())
        .filter(|&symbol| counts[symbol] > 0)
        .collect();
    leaves.sort_by_key(|&symbol| counts[symbol]);
    let mut weights: Vec<u64> = leaves
        .iter()
        .map(|&symbol| u64::from(counts[symbol]).max(floor))
        .collect();
    let mut parents = vec![0; 2 * leaves.len()];
    // Leaves and merged nodes are each in rising order, so the lightest is at the front of one.
    let mut leaf = 0;
    let mut merged = leaves.len();
    for _ in 1..leaves.len() {
        let mut weight = 0;
        for _ in 0..2 {
            let take_leaf = leaf < leaves.len()
                && weights
                    .get(merged)
                    .is_none_or(|&other| weights[leaf] <= other);
            let node = if take_leaf { &mut leaf } else { &mut merged };
            weight += weights[*node];
            parents[*node] = weights.len();
            *node += 1;
        }
        weights.push(weight);
    }
    let mut depths = vec![0u8; weights.len()];
    for node in (0..weights.len().saturating_sub(1)).rev() {
        depths[node] = depths[parents[node]] + 1;
    }
    let mut lengths = vec![0; counts.len()];
    leaves
        .iter()
        .zip(depths)
        .for_each(|(&symbol, depth)| lengths[symbol] = depth.max(1));
    lengths
}
