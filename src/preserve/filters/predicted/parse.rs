//! Takes a Deflate stream apart into segments, and keeps every bit of how it was written.

use std::ops::Range;

use super::symbols::{
    Block, BlockKind, DISTANCE_SYMBOLS, END_OF_BLOCK, LITERAL_SYMBOLS, MAX_CODE_LEN, MAX_MATCH,
    RUN_ORDER, Run, Segment, Token, Trees, codes_of, distance_of, len_of,
};
use crate::base::{PIECE_LEN, ReadAt, Result, damaged, intact};

const CORRUPT: &str = "its Deflate stream is corrupt";

/// Reads bits, the lowest of each byte first.
struct BitReader<'a> {
    input: &'a dyn ReadAt,
    /// The input from `start` on.
    piece: Vec<u8>,
    start: u64,
    /// The bits of the piece that have been read.
    read: usize,
}

impl BitReader<'_> {
    fn position(&self) -> u64 {
        8 * self.start + self.read as u64
    }

    /// Returns at least the next 56 bits. Those beyond the input's end are zeros.
    #[inline(always)]
    fn peek(&mut self) -> Result<u64> {
        loop {
            if let Some(bytes) = self
                .piece
                .get(self.read / 8..)
                .and_then(<[u8]>::first_chunk)
            {
                return Ok(u64::from_le_bytes(*bytes) >> (self.read % 8));
            }
            self.fetch()?;
        }
    }

    #[cold]
    fn fetch(&mut self) -> Result<()> {
        intact(
            self.position() <= 8 * self.input.len(),
            "its Deflate stream is cut short",
        )?;
        self.start += (self.read / 8) as u64;
        self.read %= 8;
        self.piece = self.input.read_up_to(self.start, PIECE_LEN as u64)?;
        if self.piece.len() < PIECE_LEN {
            self.piece.extend([0; 8]);
        }
        Ok(())
    }

    fn take(&mut self, count: u32) -> Result<u32> {
        let bits = self.peek()? & ((1 << count) - 1);
        self.read += count as usize;
        Ok(bits as u32)
    }

    /// Takes the bits that are left of the present byte.
    fn align(&mut self) -> Result<u8> {
        Ok(self.take(self.read.wrapping_neg() as u32 % 8)? as u8)
    }
}

/// Finds the symbol whose code some bits start with.
struct CodeTable {
    /// For each value of the first bits: the symbol times 16, plus its code's length. 0 if that is longer.
    short: Box<[u16; 1 << SHORT_BITS]>,
    /// The longer codes, each with its length and its symbol, the shortest first.
    long: Vec<(u8, u16, u16)>,
}

const SHORT_BITS: u8 = 12;

impl CodeTable {
    fn new(lengths: &[u8]) -> Result<Self> {
        let mut table = Self {
            short: Box::new([0; 1 << SHORT_BITS]),
            long: Vec::new(),
        };
        for ((&len, code), symbol) in lengths.iter().zip(codes_of(lengths)?).zip(0..) {
            match len {
                0 => {}
                1..=SHORT_BITS => {
                    let entries = table.short[code.into()..].iter_mut().step_by(1 << len);
                    entries.for_each(|entry| *entry = symbol << 4 | u16::from(len));
                }
                _ => table.long.push((len, code, symbol)),
            }
        }
        table.long.sort_unstable();
        Ok(table)
    }

    /// Returns the symbol, and the length of its code.
    #[inline(always)]
    fn find(&self, bits: u64) -> Result<(usize, u32)> {
        let entry = self.short[bits as usize % (1 << SHORT_BITS)];
        if entry != 0 {
            return Ok(((entry >> 4).into(), (entry % 16).into()));
        }
        let found = self
            .long
            .iter()
            .find(|&&(len, code, _)| bits % (1 << len) == u64::from(code));
        found
            .map(|&(len, _, symbol)| (symbol.into(), len.into()))
            .ok_or_else(|| damaged(CORRUPT))
    }
}

/// Reads a stream's segments in turn.
pub struct Parser<'a> {
    bits: BitReader<'a>,
    /// The block that the last segment ended in, with no tokens.
    cut_block: Option<Block>,
    has_ended: bool,
}

impl<'a> Parser<'a> {
    pub fn new(input: &'a dyn ReadAt) -> Self {
        let bits = BitReader {
            input,
            piece: Vec::new(),
            start: 0,
            read: 0,
        };
        Self {
            bits,
            cut_block: None,
            has_ended: false,
        }
    }

    fn read_trees(&mut self) -> Result<Trees> {
        let bits = &mut self.bits;
        let mut trees = Trees {
            literal_count: 257 + bits.take(5)? as usize,
            ..Trees::default()
        };
        let count = trees.literal_count + 1 + bits.take(5)? as usize;
        trees.run_count = 4 + bits.take(4)? as usize;
        for &symbol in &RUN_ORDER[..trees.run_count] {
            trees.run_lengths[symbol] = bits.take(3)? as u8;
        }
        let table = CodeTable::new(&trees.run_lengths)?;
        while trees.lengths.len() < count {
            let (symbol, code_len) = table.find(bits.peek()?)?;
            bits.take(code_len)?;
            let (least, extra_bits) = Run::least_count(symbol as u8);
            let run = Run {
                symbol: symbol as u8,
                count: least + bits.take(extra_bits)? as u8,
            };
            let len = match symbol {
                ..=MAX_CODE_LEN => run.symbol,
                16 => *trees.lengths.last().ok_or_else(|| damaged(CORRUPT))?,
                _ => 0,
            };
            trees
                .lengths
                .extend(std::iter::repeat_n(len, run.count.into()));
            trees.runs.push(run);
        }
        intact(trees.lengths.len() == count, CORRUPT).map(|()| trees)
    }

    fn read_header(&mut self) -> Result<Block> {
        let is_final = self.bits.take(1)? == 1;
        let kind = match self.bits.take(2)? {
            0 => {
                let padding = self.bits.align()?;
                let [len, inverse] = [self.bits.take(16)? as u16, self.bits.take(16)? as u16];
                intact(len == !inverse, CORRUPT)?;
                self.bits.read += 8 * usize::from(len);
                BlockKind::Stored { padding, len }
            }
            1 => BlockKind::Fixed,
            2 => BlockKind::Dynamic(self.read_trees()?),
            _ => return Err(damaged(CORRUPT)),
        };
        Ok(Block {
            is_final,
            kind,
            ..Block::default()
        })
    }

    /// Reads a block's tokens, and adds their bytes to `plain_len`. It cuts the block if the segment is full.
    fn read_tokens(&mut self, block: &mut Block, plain_len: &mut usize) -> Result<()> {
        let (literals, distances) = match &block.kind {
            BlockKind::Stored { len, .. } => {
                *plain_len += usize::from(*len);
                return Ok(());
            }
            BlockKind::Fixed => Trees::fixed().split(),
            BlockKind::Dynamic(trees) => trees.split(),
        };
        let (literals, distances) = (CodeTable::new(literals)?, CodeTable::new(distances)?);
        while *plain_len + MAX_MATCH <= Segment::MAX_LEN {
            let bits = self.bits.peek()?;
            let (symbol, mut used) = literals.find(bits)?;
            let token = match symbol {
                ..END_OF_BLOCK => Token::LITERAL,
                END_OF_BLOCK => {
                    self.bits.read += used as usize;
                    return Ok(());
                }
                LITERAL_SYMBOLS.. => return Err(damaged(CORRUPT)),
                _ => {
                    let value = |(least, count): (u32, u32), used: &mut u32| {
                        *used += count;
                        (least + (bits >> (*used - count)) as u32 % (1 << count)) as u16
                    };
                    let len = value(len_of(symbol), &mut used);
                    let is_other = usize::from(len) == MAX_MATCH && symbol != LITERAL_SYMBOLS - 1;
                    let (symbol, code_len) = distances.find(bits >> used)?;
                    intact(symbol < DISTANCE_SYMBOLS, CORRUPT)?;
                    used += code_len;
                    let distance = value(distance_of(symbol), &mut used);
                    Token {
                        len: if is_other { Token::OTHER_258 } else { len },
                        distance,
                    }
                }
            };
            self.bits.read += used as usize;
            *plain_len += token.plain_len();
            block.tokens.push(token);
        }
        block.is_cut = true;
        Ok(())
    }

    /// Returns the next segment, and the bytes of the stream that it rebuilds.
    pub fn next_segment(&mut self) -> Result<Option<(Segment, Range<u64>)>> {
        if self.has_ended {
            return Ok(None);
        }
        let start = self.bits.position();
        let lead_len = (start % 8) as u32;
        let first_byte = self.bits.input.read_up_to(start / 8, 1)?.pop().unwrap_or(0);
        let mut segment = Segment {
            lead_len,
            lead: first_byte & ((1 << lead_len) - 1),
            ..Segment::default()
        };
        while segment.plain_len < Segment::USUAL_LEN
            && segment.blocks.len() < Segment::MAX_BLOCKS
            && !segment.is_last()
        {
            let mut block = self
                .cut_block
                .take()
                .map_or_else(|| self.read_header(), Ok)?;
            self.read_tokens(&mut block, &mut segment.plain_len)?;
            self.cut_block = block.is_cut.then(|| Block {
                is_final: block.is_final,
                is_continued: true,
                kind: block.kind.clone(),
                ..Block::default()
            });
            segment.blocks.push(block);
        }
        self.has_ended = segment.is_last();
        if self.has_ended {
            segment.padding = self.bits.align()?;
        }
        Ok(Some((segment, start / 8..self.bits.position() / 8)))
    }
}
