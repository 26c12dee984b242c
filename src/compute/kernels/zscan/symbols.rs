//! The rANS lanes that `write.rs` and `read.rs` work with.
//!
//! A lane's state is one whole number `x`. A table divides `M = 4096` slots among the symbols, and
//! a symbol owns `f` of them from slot `c` on. Encoding it gives
//!
//! ```text
//! x' = (x / f) * M + x % f + c
//! ```
//!
//! That multiplies `x` by about `M / f`, so the symbol costs `log2(M / f)` bits, its information. A
//! decoder finds the symbol from the slot `x' % M`, and gets back `x = f * (x' / M) + x' % M - c`.
//! To keep `x` within 32 bits, the encoder moves its low 16 bits to the stream when it would
//! overflow, and the decoder reads them back when `x` falls below 2^16.
//!
//! Each step of a lane waits for the one before. So both directions take a stream's lane groups in
//! turn, one vector from each, and the processor overlaps their steps.

use std::ops::Range;

use super::context::Models;
use crate::compute::simd::LANES;

/// A lane's state stays in `2^16..2^32`; it starts the encoder, and ends the decoder, at the
/// bottom.
pub const LOWEST_STATE: i32 = 1 << 16;

/// One cut of one lane group: the states that a decoder starts with, and the words that it reads.
#[derive(Clone, Copy, PartialEq)]
pub struct CodedLanes<'a> {
    pub states: [i32; LANES],
    pub words: &'a [[u8; 2]],
}

/// A stream taken apart.
pub struct CodedStream<'a> {
    pub models: Models,
    /// Each cut's channels, and its lane groups. It has none if no channel of it is coded.
    pub cuts: Vec<(Range<usize>, Vec<CodedLanes<'a>>)>,
}
