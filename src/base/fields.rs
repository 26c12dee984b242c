//! Byte-aligned fields: LEB128 numbers and length-prefixed strings of bytes.

use super::error::{Error, Result, damaged, intact};

/// Appends fields to bytes. [`Fields`] reads them again.
pub trait Put {
    fn put_number(&mut self, value: u64);
    fn put_count(&mut self, value: usize) {
        self.put_number(value as u64);
    }
    fn put_counted(&mut self, bytes: &[u8]);
    /// Byte-reversed first, so that round numbers, whose low bytes are zero, come out short.
    fn put_f64(&mut self, value: f64) {
        self.put_number(value.to_bits().swap_bytes());
    }
}

impl Put for Vec<u8> {
    fn put_number(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_counted(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}

/// Reads fields from untrusted bytes. It holds the bytes that are still unread.
#[derive(Clone, Copy)]
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0
            .split_off(..count)
            .ok_or_else(|| damaged("a field is cut short"))
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(u32::from_le(bytemuck::pod_read_unaligned(self.take(4)?)))
    }

    pub fn number(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(damaged("a number is too long"))
    }

    /// Reads a number that may not exceed `limit`. `what` names it in the error.
    pub fn count(&mut self, limit: usize, what: &str) -> Result<usize> {
        let value = self.number()?;
        intact(
            value <= limit as u64,
            &format!("{what} is {value}, and the limit is {limit}"),
        )?;
        Ok(value as usize)
    }

    pub fn counted(&mut self) -> Result<&'a [u8]> {
        let count = self.number()?;
        self.take(usize::try_from(count).unwrap_or(usize::MAX))
    }

    pub fn f64(&mut self) -> Result<f64> {
        Ok(f64::from_bits(self.number()?.swap_bytes()))
    }

    /// Reads one byte, and returns the item of `choices` that has this index.
    pub fn choice<T: Copy>(&mut self, choices: &[T], what: &str) -> Result<T> {
        let id = self.byte()?;
        choices.get(usize::from(id)).copied().ok_or_else(|| {
            Error::Unsupported(format!(
                "{what} {id} is unknown to this release; a later hsc may read it"
            ))
        })
    }
}

/// Maps 0, -1, 1, -2, ... to 0, 1, 2, 3, ..., so that small numbers of either sign stay small.
#[inline(always)]
pub fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

#[inline(always)]
pub fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}
