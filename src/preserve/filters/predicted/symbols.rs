//! What a Deflate stream is made of (RFC 1951): blocks, their Huffman codes, and tokens.

use std::hint::select_unpredictable;
use std::sync::LazyLock;

use crate::base::{Result, intact};

pub const WINDOW_LEN: usize = 32 << 10;
pub const MIN_MATCH: usize = 3;
pub const MAX_MATCH: usize = 258;
pub const END_OF_BLOCK: usize = 256;
pub const LITERAL_SYMBOLS: usize = 286;
pub const DISTANCE_SYMBOLS: usize = 30;
pub const MAX_CODE_LEN: usize = 15;

/// The order in which a block's header lists the code lengths of its run symbols.
pub const RUN_ORDER: [usize; 19] = [
    16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
];

/// One literal byte, or a copy of earlier bytes. The bytes themselves are in the plain text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Token {
    /// 1 for a literal. [`Token::OTHER_258`] stands for 258.
    pub len: u16,
    /// 0 for a literal.
    pub distance: u16,
}

impl Token {
    pub const LITERAL: Self = Self {
        len: 1,
        distance: 0,
    };
    /// The longest copy has a symbol of its own, but can also be written as the symbol before it
    /// with all extra bits set.
    pub const OTHER_258: u16 = 259;
    pub const KINDS: usize = END_OF_BLOCK + Self::OTHER_258 as usize + 1;

    /// Returns a number below [`Token::KINDS`] for its byte if it is a literal, or else for its length. Tables
    /// that go by this treat literals and matches alike, so no branch has to guess which comes next.
    #[inline(always)]
    pub fn kind(self, byte: u8) -> usize {
        select_unpredictable(
            self.distance == 0,
            byte.into(),
            END_OF_BLOCK + usize::from(self.len),
        )
    }

    /// Returns the symbol that stands for a kind of token, with its extra bits.
    pub fn spell_kind(kind: usize) -> Spelling {
        match kind
            .checked_sub(END_OF_BLOCK)
            .filter(|&len| len >= MIN_MATCH)
        {
            Some(len) => spell_len(len as u16),
            None => Spelling {
                symbol: kind.min(END_OF_BLOCK),
                bits: 0,
                extra: 0,
            },
        }
    }

    pub fn plain_len(self) -> usize {
        usize::from(self.len).min(MAX_MATCH)
    }
}

/// A number as a symbol, and the extra bits that follow the symbol's code.
#[derive(Clone, Copy)]
pub struct Spelling {
    pub symbol: usize,
    pub bits: u32,
    pub extra: u32,
}

/// Each `2^per_bit` symbols have one more extra bit than those before them.
fn spell(value: u32, per_bit: u32) -> Spelling {
    let bits = (value >> per_bit).max(1).ilog2();
    Spelling {
        symbol: ((bits << per_bit) + (value >> bits)) as usize,
        bits,
        extra: value & ((1 << bits) - 1),
    }
}

/// Undoes [`spell`]. Returns a symbol's least value, and its number of extra bits.
fn least_value(symbol: usize, per_bit: u32) -> (u32, u32) {
    let bits = (symbol as u32 >> per_bit).saturating_sub(1);
    ((symbol as u32 - (bits << per_bit)) << bits, bits)
}

fn spell_len(len: u16) -> Spelling {
    let spelling = match usize::from(len) {
        MAX_MATCH => Spelling {
            symbol: 28,
            bits: 0,
            extra: 0,
        },
        len => spell((len.min(MAX_MATCH) - MIN_MATCH) as u32, 2),
    };
    Spelling {
        symbol: spelling.symbol + END_OF_BLOCK + 1,
        ..spelling
    }
}

/// A literal's distance of 0 counts as 1.
#[inline(always)]
pub fn spell_distance(distance: u16) -> Spelling {
    spell(u32::from(distance).saturating_sub(1), 1)
}

/// Returns the least length that a symbol stands for, and its number of extra bits.
pub fn len_of(symbol: usize) -> (u32, u32) {
    let (least, bits) = match symbol - END_OF_BLOCK - 1 {
        28 => (255, 0),
        symbol => least_value(symbol, 2),
    };
    (least + MIN_MATCH as u32, bits)
}

pub fn distance_of(symbol: usize) -> (u32, u32) {
    let (least, bits) = least_value(symbol, 1);
    (least + 1, bits)
}

/// One symbol of a header's list of code lengths. Those from 16 on stand for several lengths.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Run {
    pub symbol: u8,
    pub count: u8,
}

impl Run {
    /// Returns the fewest lengths that a symbol stands for, and its number of extra bits.
    pub fn least_count(symbol: u8) -> (u8, u32) {
        match symbol {
            16 => (3, 2),
            17 => (3, 3),
            18 => (11, 7),
            _ => (1, 0),
        }
    }
}

/// The Huffman codes that a block's header defines, and the very way in which it spells them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trees {
    /// The code lengths of the literals and lengths, and then those of the distances.
    pub lengths: Vec<u8>,
    /// How many of them are for literals and lengths.
    pub literal_count: usize,
    pub runs: Vec<Run>,
    /// The code lengths of the run symbols, and how many of them the header lists.
    pub run_lengths: [u8; 19],
    pub run_count: usize,
}

impl Trees {
    /// Returns the codes of a block that has no header of its own for them.
    pub fn fixed() -> &'static Self {
        static FIXED: LazyLock<Trees> = LazyLock::new(|| Trees {
            lengths: [&[8; 144][..], &[9; 112], &[7; 24], &[8; 8], &[5; 32]].concat(),
            literal_count: 288,
            ..Trees::default()
        });
        &FIXED
    }

    /// Returns the code lengths of the literals and lengths, and those of the distances.
    pub fn split(&self) -> (&[u8], &[u8]) {
        self.lengths.split_at(self.literal_count)
    }
}

/// Returns each symbol's canonical code, with its bits in the order of the stream.
pub fn codes_of(lengths: &[u8]) -> Result<Vec<u16>> {
    let mut next = [0u32; MAX_CODE_LEN + 2];
    for &len in lengths.iter().filter(|&&len| len > 0) {
        next[usize::from(len) + 1] += 1;
    }
    // The first code of each length follows the last of the length before it.
    for len in 1..next.len() {
        next[len] = (next[len - 1] + next[len]) << 1;
    }
    intact(
        next[MAX_CODE_LEN + 1] <= 2 << MAX_CODE_LEN,
        "a Huffman code has too many symbols",
    )?;
    let code = |&len: &u8| {
        let own = &mut next[usize::from(len)];
        *own += 1;
        ((*own - 1).reverse_bits() >> 16 >> (16 - len)) as u16
    };
    Ok(lengths.iter().map(code).collect())
}

/// The three kinds of block.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum BlockKind {
    /// Plain bytes, after the bits that fill up the header's last byte.
    Stored {
        padding: u8,
        len: u16,
    },
    #[default]
    Fixed,
    Dynamic(Trees),
}

/// A block, or the part of one that is in a segment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    /// It is the stream's last.
    pub is_final: bool,
    /// Its header is in an earlier segment.
    pub is_continued: bool,
    /// Its end is in a later segment.
    pub is_cut: bool,
    pub kind: BlockKind,
    pub tokens: Vec<Token>,
}

/// A stretch of a stream that is rebuilt on its own, given the plain bytes before it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Segment {
    /// How many bits of its first byte belong to the segment before it, and those bits.
    pub lead_len: u32,
    pub lead: u8,
    pub blocks: Vec<Block>,
    /// The bits that fill up the stream's last byte, if it ends here.
    pub padding: u8,
    pub plain_len: usize,
}

impl Segment {
    /// A segment ends with the first block that gives it this many plain bytes.
    pub const USUAL_LEN: usize = 1 << 20;
    /// It ends inside a block rather than pass this.
    pub const MAX_LEN: usize = 4 << 20;
    pub const MAX_BLOCKS: usize = 4096;

    pub fn is_last(&self) -> bool {
        self.blocks
            .last()
            .is_some_and(|block| block.is_final && !block.is_cut)
    }
}
