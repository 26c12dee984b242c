//! Plain bit streams, lowest bit first.

/// The most bits that one call moves.
pub const MAX_FIELD_BITS: u32 = 56;

/// The most fields in a run.
pub const RUN: usize = 256;
/// More than a run takes. An index modulo this needs no check.
const RUN_BYTES: usize = 8 * RUN;

/// Returns the length and the number of the short codes for `count` values, which are from 1 to 2^55.
#[inline(always)]
fn short_codes(count: u64) -> (u32, u64) {
    let bits = count.ilog2();
    (bits, (2 << bits) - count)
}

/// Packs fields of any width into bytes, with the lowest bit first.
#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    count: u32,
}

impl BitWriter {
    pub fn with_capacity(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes),
            ..Self::default()
        }
    }

    /// `value` must fit `bits`, which is at most 56.
    #[inline(always)]
    pub fn put(&mut self, value: u64, bits: u32) {
        self.pending |= value << self.count;
        self.count += bits;
        // Writing all eight bytes and taking some back avoids a branch that cannot be predicted.
        let length = self.bytes.len() + self.count as usize / 8;
        self.bytes.extend_from_slice(&self.pending.to_le_bytes());
        self.bytes.truncate(length);
        self.pending >>= self.count & !7;
        self.count &= 7;
    }

    /// Writes each value with its own width, as [`Self::put`] would, but faster.
    #[inline(always)]
    pub fn put_run(&mut self, fields: &[u64], widths: &[u64]) {
        let mut bytes = [0; RUN_BYTES + 8];
        let mut len = 0;
        let mut pending = self.pending;
        let mut count = u64::from(self.count);
        for (&field, &width) in fields.iter().zip(widths) {
            pending |= field << count;
            count += width;
            bytes[len % RUN_BYTES..][..8].copy_from_slice(&pending.to_le_bytes());
            len += count as usize / 8;
            pending >>= count & !7;
            count &= 7;
        }
        self.bytes.extend_from_slice(&bytes[..len]);
        self.pending = pending;
        self.count = count as u32;
    }

    /// Writes a value of up to 64 bits.
    #[inline(always)]
    pub fn put_wide(&mut self, value: u64, bits: u32) {
        if bits <= MAX_FIELD_BITS {
            self.put(value, bits);
        } else {
            self.put(value & 0xffff_ffff, 32);
            self.put(value >> 32, bits - 32);
        }
    }

    /// Writes one of `count` equally likely values in the truncated binary code.
    ///
    /// With `b = floor(log2(count))`, the first `2^(b+1) - count` values take `b` bits. The others share a
    /// code of `b` bits in pairs, and one more bit tells them apart.
    #[inline(always)]
    pub fn put_below(&mut self, value: u64, count: u64) {
        let (bits, short) = short_codes(count);
        match value.checked_sub(short) {
            None => self.put(value, bits),
            Some(rest) => self.put((short + rest / 2) | (rest % 2) << bits, bits + 1),
        }
    }

    /// Elias gamma code of `value + 1`.
    pub fn put_gamma(&mut self, value: u32) {
        let value = u64::from(value) + 1;
        let bits = value.ilog2();
        self.put(1 << bits, bits + 1);
        self.put(value - (1 << bits), bits);
    }

    pub fn finish(mut self) -> Vec<u8> {
        if self.count > 0 {
            self.bytes.push(self.pending as u8);
        }
        self.bytes
    }
}

/// Reads zeros beyond the end; [`BitReader::overran`] tells afterwards.
#[derive(Clone, Copy)]
pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// Returns how many bits have been read.
    #[inline(always)]
    pub fn position(&self) -> usize {
        self.position
    }

    /// Returns at least the next 56 bits, without consuming them.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => rest
                .iter()
                .rev()
                .fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (self.position % 8)
    }

    #[inline(always)]
    pub fn skip(&mut self, bits: u32) {
        self.position += bits as usize;
    }

    #[inline(always)]
    pub fn take(&mut self, bits: u32) -> u64 {
        let value = self.peek() & ((1 << bits) - 1);
        self.skip(bits);
        value
    }

    #[inline(always)]
    pub fn take_wide(&mut self, bits: u32) -> u64 {
        if bits <= MAX_FIELD_BITS {
            self.take(bits)
        } else {
            self.take(32) | self.take(bits - 32) << 32
        }
    }

    /// Reads a value of each width, as [`Self::take`] would, but faster. Bits above a value's width
    /// are not cleared.
    #[inline(always)]
    pub fn take_run(&mut self, widths: &[u64], fields: &mut [u64]) {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let Some(bytes) = rest.first_chunk::<{ RUN_BYTES + 8 }>() else {
            return fields
                .iter_mut()
                .zip(widths)
                .for_each(|(field, &width)| *field = self.take(width as u32));
        };
        let mut position = self.position % 8;
        for (field, &width) in fields.iter_mut().zip(widths) {
            let word: u64 = bytemuck::pod_read_unaligned(&bytes[position / 8 % RUN_BYTES..][..8]);
            *field = u64::from_le(word) >> (position % 8);
            position += width as usize;
        }
        self.position = self.position / 8 * 8 + position;
    }

    /// The inverse of [`BitWriter::put_below`].
    #[inline(always)]
    pub fn take_below(&mut self, count: u64) -> u64 {
        let (bits, short) = short_codes(count);
        let code = self.take(bits);
        match code.checked_sub(short) {
            None => code,
            Some(pair) => short + 2 * pair + self.take(1),
        }
    }

    pub fn take_gamma(&mut self) -> u32 {
        let bits = self.peek().trailing_zeros().min(32);
        self.skip(bits + 1);
        (self.take(bits) + (1 << bits) - 1) as u32
    }

    pub fn overran(&self) -> bool {
        self.position > self.bytes.len() * 8
    }
}
