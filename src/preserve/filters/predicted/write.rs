//! Puts a segment's bits together again.

use std::hint::select_unpredictable;

use super::symbols::{
    Block, BlockKind, END_OF_BLOCK, RUN_ORDER, Run, Segment, Spelling, Token, Trees, codes_of,
    spell_distance,
};
use crate::base::{Result, intact};

/// Writes bits, the lowest of each byte first.
#[derive(Default)]
struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    pending_len: u32,
    /// A symbol was written that has no code.
    lacks_code: bool,
}

/// A Huffman code, as each symbol's bits and their number. Any symbol is an index into it.
struct Code([(u16, u8); 512]);

impl Code {
    fn new(lengths: &[u8]) -> Result<Self> {
        let mut table = [(0, 0); 512];
        for (entry, own) in table
            .iter_mut()
            .zip(codes_of(lengths)?.into_iter().zip(lengths))
        {
            *entry = (own.0, *own.1);
        }
        Ok(Self(table))
    }

    /// Returns a symbol's code and extra bits, and their number. That is 0 if the symbol has no code.
    #[inline(always)]
    fn bits_of(
        &self,
        Spelling {
            symbol,
            bits,
            extra,
        }: Spelling,
    ) -> (u32, u32) {
        let (own, len) = self.0[symbol % 512];
        (
            u32::from(own) | extra << len,
            (u32::from(len) + bits) * u32::from(len > 0),
        )
    }
}

impl BitWriter {
    /// `value` has no bits beyond `count`, which is at most 56.
    #[inline(always)]
    fn put(&mut self, value: impl Into<u64>, count: u32) {
        self.pending |= value.into() << self.pending_len;
        self.pending_len += count;
        // All eight bytes are appended, and then only the whole ones are kept.
        let len = self.bytes.len() + self.pending_len as usize / 8;
        self.bytes.extend_from_slice(&self.pending.to_le_bytes());
        self.bytes.truncate(len);
        self.pending >>= self.pending_len & !7;
        self.pending_len %= 8;
    }

    fn put_spelled(&mut self, code: &Code, spelling: Spelling) {
        let (value, count) = code.bits_of(spelling);
        self.lacks_code |= count == 0;
        self.put(value, count);
    }

    /// Fills up the present byte.
    fn align(&mut self, padding: u8) {
        let count = self.pending_len.wrapping_neg() % 8;
        self.put(u32::from(padding) % (1 << count), count);
    }

    fn put_trees(&mut self, trees: &Trees) -> Result<()> {
        let (literals, distances) = trees.split();
        self.put(literals.len() as u32 - 257, 5);
        self.put(distances.len() as u32 - 1, 5);
        self.put(trees.run_count as u32 - 4, 4);
        for &symbol in &RUN_ORDER[..trees.run_count] {
            self.put(trees.run_lengths[symbol], 3);
        }
        let code = Code::new(&trees.run_lengths)?;
        for run in &trees.runs {
            let (least, bits) = Run::least_count(run.symbol);
            self.put_spelled(
                &code,
                Spelling {
                    symbol: run.symbol.into(),
                    bits,
                    extra: (run.count - least).into(),
                },
            );
        }
        Ok(())
    }

    /// Writes a block, and moves `plain` past its bytes.
    fn put_block(&mut self, block: &Block, plain: &mut &[u8]) -> Result<()> {
        let (number, trees) = match &block.kind {
            BlockKind::Stored { .. } => (0, Trees::fixed()),
            BlockKind::Fixed => (1, Trees::fixed()),
            BlockKind::Dynamic(trees) => (2, trees),
        };
        if !block.is_continued {
            self.put(u32::from(block.is_final) | number << 1, 3);
        }
        match block.kind {
            BlockKind::Stored { padding, len } => {
                self.align(padding);
                let (own, rest) = plain.split_at(len.into());
                self.bytes
                    .extend([len, !len].map(u16::to_le_bytes).as_flattened());
                self.bytes.extend(own);
                *plain = rest;
                return Ok(());
            }
            BlockKind::Dynamic(_) if !block.is_continued => self.put_trees(trees)?,
            _ => {}
        }
        let (literals, distances) = (Code::new(trees.split().0)?, Code::new(trees.split().1)?);
        let mut at = 0;
        let kinds: [(u32, u32); Token::KINDS] =
            std::array::from_fn(|kind| literals.bits_of(Token::spell_kind(kind)));
        for &token in &block.tokens {
            let (value, count) = kinds[token.kind(plain[at])];
            let is_match = token.distance > 0;
            let (distance, distance_count) = select_unpredictable(
                is_match,
                distances.bits_of(spell_distance(token.distance)),
                (0, 0),
            );
            self.lacks_code |= (count == 0) | (is_match & (distance_count == 0));
            self.put(
                u64::from(value) | u64::from(distance) << count,
                count + distance_count,
            );
            at += token.plain_len();
        }
        *plain = &plain[at..];
        if !block.is_cut {
            self.put_spelled(&literals, Token::spell_kind(END_OF_BLOCK));
        }
        Ok(())
    }
}

/// Returns the bytes that end in a segment. Its blocks must add up to its `plain` bytes.
pub fn write_segment(segment: &Segment, mut plain: &[u8]) -> Result<Vec<u8>> {
    let mut writer = BitWriter {
        bytes: Vec::with_capacity(plain.len() + 1024),
        ..BitWriter::default()
    };
    writer.put(segment.lead, segment.lead_len);
    for block in &segment.blocks {
        writer.put_block(block, &mut plain)?;
    }
    if segment.is_last() {
        writer.align(segment.padding);
    }

    intact(
        !writer.lacks_code,
        "a Deflate stream's recipe does not fit its bytes",
    )?;
    Ok(writer.bytes)
}
