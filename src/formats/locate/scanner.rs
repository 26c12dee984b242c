//! Reads a header's fields one after another.

use crate::base::{ReadAt, Result, invalid};

/// A position in a file, from which numbers of one byte order are read.
pub struct Scanner<'a> {
    pub bytes: &'a dyn ReadAt,
    pub at: u64,
    pub is_big_endian: bool,
}

pub fn number_in(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if is_big_endian {
        bytes.iter().fold(0, append)
    } else {
        bytes.iter().rev().fold(0, append)
    }
}

/// Writes a number in `size` bytes, as [`number_in`] reads it.
pub fn number_bytes(number: u64, size: u64, is_big_endian: bool) -> Vec<u8> {
    let mut bytes = number.to_le_bytes()[..size as usize].to_vec();
    if is_big_endian {
        bytes.reverse();
    }
    bytes
}

impl<'a> Scanner<'a> {
    pub fn new(bytes: &'a dyn ReadAt, at: u64, is_big_endian: bool) -> Self {
        Self {
            bytes,
            at,
            is_big_endian,
        }
    }

    pub fn take(&mut self, len: u64) -> Result<Vec<u8>> {
        const MAX_FIELD_LEN: u64 = 1 << 26;
        if len > MAX_FIELD_LEN && self.at.saturating_add(len) <= self.bytes.len() {
            return invalid("a field of its header claims an absurd size");
        }
        let bytes = self.bytes.read_range(self.at, len)?;
        self.at += len;
        Ok(bytes)
    }

    /// Unsigned, of up to eight bytes.
    pub fn number(&mut self, size: u64) -> Result<u64> {
        Ok(number_in(&self.take(size)?, self.is_big_endian))
    }

    pub fn numbers(&mut self, count: u64, size: u64) -> Result<Vec<u64>> {
        let bytes = self.take(count.saturating_mul(size))?;
        Ok(bytes
            .chunks_exact(size as usize)
            .map(|number| number_in(number, self.is_big_endian))
            .collect())
    }

    pub fn skip(&mut self, len: u64) {
        self.at = self.at.saturating_add(len);
    }

    pub fn align(&mut self, multiple: u64) {
        self.at = self
            .at
            .checked_next_multiple_of(multiple)
            .unwrap_or(u64::MAX);
    }
}
