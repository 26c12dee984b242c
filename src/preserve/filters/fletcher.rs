//! HDF5's Fletcher-32: two running sums of big-endian 16-bit words, in ones' complement.

use crate::base::{Emit, PIECE_LEN, ReadAt, Result, Slice, intact};

pub const CHECKSUM_LEN: u64 = 4;

/// Adds the carries back in, which leaves zero only if the sum was zero.
fn folded(mut sum: u64) -> u64 {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    sum
}

fn pass_through(bytes: &dyn ReadAt, emit: Emit) -> Result<[u8; 4]> {
    let mut words = 0;
    let mut sums = 0;
    bytes.for_each_piece(PIECE_LEN, &mut |piece| {
        // A piece has 2^17 words, so the second sum stays under 2^50.
        for word in piece.chunks(2) {
            words += u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0));
            sums += words;
        }
        words = folded(words);
        sums = folded(sums);
        emit(piece)
    })?;
    Ok(((sums << 16 | words) as u32).to_le_bytes())
}

pub fn undo(checked: &dyn ReadAt, emit: Emit) -> Result<()> {
    let len = checked.len().saturating_sub(CHECKSUM_LEN);
    let checksum = pass_through(&Slice::new(checked, 0, len), emit)?;
    intact(
        checked.read_up_to(len, CHECKSUM_LEN)? == checksum,
        "it fails its own checksum",
    )
}

pub fn apply(plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    let checksum = pass_through(plain, emit)?;
    emit(&checksum)
}
