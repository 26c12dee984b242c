//! Entropy coders. They run on the CPU and know nothing of tiles or files.

pub mod bilevel;
pub mod binary;
pub mod bit_planes;
pub mod bytes;
pub mod huffman;
pub mod two_stream;
pub mod zscan;

/// 0, -1, 1, -2, ... as 0, 1, 2, 3, ...
#[inline(always)]
pub fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

#[inline(always)]
pub fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}
