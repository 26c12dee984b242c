//! Members, slots and recipes under one range of addresses.

use std::ops::Range;
use std::sync::Arc;

use crate::base::{ReadAt, Result, Slice, WriteAt, cut_short};

/// Several runs of bytes, read and written as if they lay one after another.
pub struct AddressSpace<T: ?Sized> {
    parts: Vec<Arc<T>>,
    /// Where each part ends.
    ends: Vec<u64>,
}

impl<T: ReadAt + ?Sized> AddressSpace<T> {
    pub fn new(parts: impl IntoIterator<Item = Arc<T>>) -> Self {
        let parts: Vec<Arc<T>> = parts.into_iter().collect();
        let ends = parts.iter().scan(0, |end, part| {
            *end += part.len();
            Some(*end)
        });
        Self {
            ends: ends.collect(),
            parts,
        }
    }

    /// Visits each part that a range touches, with the offset in it and its share of the range.
    fn split(
        &self,
        address: u64,
        len: usize,
        mut visit: impl FnMut(&T, u64, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < len {
            let at = address + done as u64;
            let index = self.ends.partition_point(|&end| end <= at);
            let part = self.parts.get(index).ok_or_else(cut_short)?;
            let left = self.ends[index] - at;
            let share = left.min((len - done) as u64) as usize;
            visit(part, part.len() - left, done..done + share)?;
            done += share;
        }
        Ok(())
    }
}

impl<T: ReadAt + ?Sized> ReadAt for AddressSpace<T> {
    fn len(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    fn read_at(&self, address: u64, buffer: &mut [u8]) -> Result<()> {
        self.split(address, buffer.len(), |part, offset, share| {
            part.read_at(offset, &mut buffer[share])
        })
    }
}

impl WriteAt for AddressSpace<dyn WriteAt> {
    fn write_at(&self, address: u64, bytes: &[u8]) -> Result<()> {
        self.split(address, bytes.len(), |part, offset, share| {
            part.write_at(offset, &bytes[share])
        })
    }
}

/// A range of some bytes, which keeps those alive.
#[derive(Clone)]
pub struct SharedSlice {
    pub whole: Arc<dyn ReadAt>,
    pub addresses: Range<u64>,
}

impl ReadAt for SharedSlice {
    fn len(&self) -> u64 {
        self.addresses.end - self.addresses.start
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Slice::new(&*self.whole, self.addresses.start, self.len()).read_at(offset, buffer)
    }
}
