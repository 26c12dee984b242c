//! Codes a block's Huffman codes as their differences from what its tokens call for.
//!
//! Encoders break ties and limit lengths in their own ways, but all give a symbol about
//! `log2(total / count)` bits. So no encoder's own construction is needed.

use super::symbols::{
    DISTANCE_SYMBOLS, END_OF_BLOCK, LITERAL_SYMBOLS, MAX_CODE_LEN, RUN_ORDER, Run, Token, Trees,
    spell_distance,
};
use super::tokens::MISFIT;
use crate::api::{BinaryCoder, Bit, Number};
use crate::base::{Result, intact};

/// The adaptive models of a segment's headers.
#[derive(Default)]
pub struct TreeModel {
    /// For the literals, the distances and the runs: how many more lengths are listed than are needed.
    unneeded: [Number; 3],
    /// For the same three, by how far `total / count` is toward the next power of two. The last is for
    /// the symbols that do not occur.
    lengths: [[Number; 17]; 3],
    is_other_run: Bit,
}

/// Returns how many symbols there are up to the last that occurs, or `least` if that is more.
fn needed(counts: impl Iterator<Item = u32>, least: usize) -> usize {
    let occurring = counts.enumerate().filter(|&(_, count)| count > 0);
    occurring.last().map_or(0, |(last, _)| last + 1).max(least)
}

/// Returns the run that zlib would start at `at`, in a list of lengths for one code.
fn expected_run(lengths: &[u8], at: usize) -> Run {
    let len = lengths[at];
    let count = lengths[at..]
        .iter()
        .take_while(|&&other| other == len)
        .count();
    let (symbol, count) = match (len, count) {
        (0, 11..) => (18, count.min(138)),
        (0, 3..) => (17, count),
        (_, 3..) if at > 0 && lengths[at - 1] == len => (16, count.min(6)),
        _ => (len, 1),
    };
    Run {
        symbol,
        count: count as u8,
    }
}

impl TreeModel {
    /// Codes how many lengths a list has, which is from `needed` to `most`.
    fn listed(
        &mut self,
        coder: &mut impl BinaryCoder,
        code: usize,
        [needed, most]: [usize; 2],
        given: usize,
    ) -> Result<usize> {
        let unneeded = coder.count(&mut self.unneeded[code], given.saturating_sub(needed));
        intact(unneeded <= most - needed, MISFIT).map(|()| needed + unneeded)
    }

    /// Codes the length of a symbol that occurs `count` times among `total`.
    fn length(
        &mut self,
        coder: &mut impl BinaryCoder,
        code: usize,
        [count, total]: [u32; 2],
        given: u8,
    ) -> Result<u8> {
        let (expected, fraction) = match (16 * total).checked_div(count) {
            Some(ratio) => (ratio.ilog2() - 4, (ratio >> (ratio.ilog2() - 4)) % 16),
            None => (0, 16),
        };
        let len = coder.change(
            &mut self.lengths[code][fraction as usize],
            expected.into(),
            given.into(),
        );
        let most = if code == 2 { 7 } else { MAX_CODE_LEN as i64 };
        intact((0..=most).contains(&len), MISFIT).map(|()| len as u8)
    }

    fn runs(
        &mut self,
        coder: &mut impl BinaryCoder,
        trees: &Trees,
        given: &[Run],
    ) -> Result<Vec<Run>> {
        let (literals, distances) = trees.split();
        let mut runs = Vec::new();
        let mut at = 0;
        while at < trees.lengths.len() {
            let mut run = match at.checked_sub(literals.len()) {
                None => expected_run(literals, at),
                Some(at) => expected_run(distances, at),
            };
            let given = given.get(runs.len()).copied().unwrap_or(run);
            if coder.bit(&mut self.is_other_run, given != run) {
                let symbol = match coder.raw(2, given.symbol.saturating_sub(15).into()) {
                    0 => trees.lengths[at],
                    kind => 15 + kind as u8,
                };
                let (least, bits) = Run::least_count(symbol);
                let extra = coder.raw(bits, given.count.saturating_sub(least).into());
                run = Run {
                    symbol,
                    count: least + extra as u8,
                };
            }
            at += usize::from(run.count);
            runs.push(run);
        }
        Ok(runs)
    }

    /// Codes the header of a block whose tokens stand for the `plain` bytes. A decoder ignores the one
    /// that it is given.
    pub fn trees(
        &mut self,
        coder: &mut impl BinaryCoder,
        tokens: &[Token],
        plain: &[u8],
        given: &Trees,
    ) -> Result<Trees> {
        let mut literal_counts = [0; LITERAL_SYMBOLS + 2];
        let mut distance_counts = [0; DISTANCE_SYMBOLS + 2];
        literal_counts[END_OF_BLOCK] = 1;
        let mut kind_counts = [0; Token::KINDS];
        let mut at = 0;
        for &token in tokens {
            kind_counts[token.kind(plain[at])] += 1;
            distance_counts[spell_distance(token.distance).symbol] += u32::from(token.distance > 0);
            at += token.plain_len();
        }
        for (kind, count) in kind_counts.into_iter().enumerate() {
            literal_counts[Token::spell_kind(kind).symbol] += count;
        }

        let mut trees = Trees::default();
        let codes = [
            (&literal_counts[..], given.split().0),
            (&distance_counts[..], given.split().1),
        ];
        for (code, (counts, given)) in codes.into_iter().enumerate() {
            trees.literal_count = trees.lengths.len();
            let range = [needed(counts.iter().copied(), 1), counts.len()];
            let total = counts.iter().sum();
            for (symbol, &count) in counts[..self.listed(coder, code, range, given.len())?]
                .iter()
                .enumerate()
            {
                let given = given.get(symbol).copied().unwrap_or(0);
                trees
                    .lengths
                    .push(self.length(coder, code, [count, total], given)?);
            }
        }
        trees.runs = self.runs(coder, &trees, &given.runs)?;

        let mut counts = [0; 19];
        trees
            .runs
            .iter()
            .for_each(|run| counts[usize::from(run.symbol)] += 1);
        let range = [
            needed(RUN_ORDER.iter().map(|&symbol| counts[symbol]), 4),
            RUN_ORDER.len(),
        ];
        trees.run_count = self.listed(coder, 2, range, given.run_count)?;
        for &symbol in &RUN_ORDER[..trees.run_count] {
            let share = [counts[symbol], trees.runs.len() as u32];
            trees.run_lengths[symbol] = self.length(coder, 2, share, given.run_lengths[symbol])?;
        }
        Ok(trees)
    }
}
