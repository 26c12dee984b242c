//! TIFF's LZW. Its encoders all take the longest match, and differ only in where they clear the
//! table and how they end. So a recipe is the number of codes between clears, and the last bytes.

use super::proof::{reproduces, too_long};
use crate::base::{Emit, Fields, PIECE_LEN, ReadAt, Result, Slice, damaged, intact};
use crate::disk::Spill;

const CLEAR: u32 = 256;
const END: u32 = 257;
const FIRST_STRING: u32 = 258;
const CODES: u32 = 4096;
/// The number of codes after which libtiff clears its table.
const USUAL_RUN: u16 = 3836;

/// The bits of the next code, after this many since a clear. TIFF widens its codes one early: when
/// the decoder's next free code, `257 + count`, is one short of a power of two.
fn width_after(count: u16) -> u32 {
    (FIRST_STRING + u32::from(count)).ilog2().clamp(8, 11) + 1
}

/// Reads codes, the highest bit first.
struct CodeReader<'a> {
    packed: &'a dyn ReadAt,
    fetched: u64,
    piece: std::vec::IntoIter<u8>,
    bits: u32,
    count: u32,
}

impl CodeReader<'_> {
    /// The end of the bytes counts as the end code, which some writers leave out.
    #[inline(always)]
    fn next(&mut self, width: u32) -> Result<u32> {
        while self.count < width {
            if self.piece.len() == 0 {
                self.piece = self
                    .packed
                    .read_up_to(self.fetched, PIECE_LEN as u64)?
                    .into_iter();
                self.fetched += PIECE_LEN as u64;
            }
            let Some(byte) = self.piece.next() else {
                return Ok(END);
            };
            self.bits = self.bits << 8 | u32::from(byte);
            self.count += 8;
        }
        self.count -= width;
        Ok(self.bits >> self.count & ((1 << width) - 1))
    }
}

/// Returns the number of codes before each clear, and before the end.
pub fn undo(packed: &dyn ReadAt, mut maximum: u64, emit: Emit) -> Result<Vec<u16>> {
    let mut reader = CodeReader {
        packed,
        fetched: 0,
        piece: Vec::new().into_iter(),
        bits: 0,
        count: 0,
    };
    let mut runs = Vec::new();
    // The bytes since the last clear, and where each code's start. String `i` of the table is code
    // `i`'s bytes and the first byte after them.
    let mut out: Vec<u8> = Vec::new();
    let mut starts: Vec<usize> = Vec::new();
    loop {
        let code = reader.next(width_after(starts.len() as u16))?;
        if code == CLEAR || code == END {
            maximum -= out.len() as u64;
            emit(&out)?;
            runs.push(starts.len() as u16);
            intact(
                runs.len() < 3 || !out.is_empty() || code == END,
                "its LZW table is cleared twice over",
            )?;
            if code == END {
                return Ok(runs);
            }
            out.clear();
            starts.clear();
            continue;
        }
        intact(
            starts.len() < CODES as usize,
            "its LZW table is never cleared",
        )?;
        starts.push(out.len());
        match code
            .checked_sub(FIRST_STRING)
            .map(|string| starts.get(string as usize..string as usize + 2))
        {
            None => out.push(code as u8),
            Some(Some(&[start, end])) => {
                out.extend_from_within(start..end);
                out.push(out[end]);
            }
            Some(_) => return Err(damaged("an LZW code is not in the table")),
        }
        if out.len() as u64 > maximum {
            return Err(too_long());
        }
    }
}

/// An encoder that clears its table after given numbers of codes.
struct LzwEncoder<'a> {
    /// Open addressing. An entry is a string's code and next byte in 20 bits, then its own code.
    table: Vec<u32>,
    runs: &'a mut dyn Iterator<Item = u16>,
    /// How many codes this run has, and has had. The last run has no limit.
    limit: Option<u16>,
    count: u16,
    out: Vec<u8>,
    bits: u32,
    pending: u32,
}

const TABLE_BITS: u32 = 14;

impl LzwEncoder<'_> {
    #[inline(always)]
    fn put(&mut self, code: u32) {
        let width = width_after(self.count);
        self.bits = self.bits << width | code;
        self.pending += width;
        while self.pending >= 8 {
            self.pending -= 8;
            self.out.push((self.bits >> self.pending) as u8);
        }
    }

    #[inline(always)]
    fn clear_if_due(&mut self) {
        while self.limit == Some(self.count) {
            self.put(CLEAR);
            if self.count > 0 {
                self.table.fill(0);
            }
            self.count = 0;
            self.limit = self.runs.next();
        }
    }

    #[inline(always)]
    fn put_string(&mut self, code: u32) {
        self.put(code);
        self.count = self.count.saturating_add(1);
        self.clear_if_due();
    }

    /// Returns the code of the string that is now being matched.
    #[inline(always)]
    fn extend(&mut self, string: u32, byte: u8) -> u32 {
        let key = string << 8 | u32::from(byte);
        let mut slot = (key.wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS)) as usize;
        while self.table[slot] != 0 {
            if self.table[slot] >> 12 == key {
                return self.table[slot] % CODES;
            }
            slot = (slot + 1) % (1 << TABLE_BITS);
        }
        let code = FIRST_STRING + u32::from(self.count);
        if code < CODES {
            self.table[slot] = key << 12 | code;
        }
        self.put_string(string);
        byte.into()
    }
}

/// Clears the table after each of `runs`. Without `ends`, only whole bytes of the strings' codes
/// are made.
fn encode(
    plain: &dyn ReadAt,
    runs: &mut dyn Iterator<Item = u16>,
    ends: bool,
    emit: Emit,
) -> Result<()> {
    let mut encoder = LzwEncoder {
        table: vec![0; 1 << TABLE_BITS],
        limit: runs.next(),
        runs,
        count: 0,
        out: Vec::new(),
        bits: 0,
        pending: 0,
    };
    encoder.clear_if_due();
    let mut matched = None;
    plain.for_each_piece(PIECE_LEN, &mut |piece| {
        let mut bytes = piece.iter();
        let first = matched.or_else(|| bytes.next().map(|&byte| byte.into()));
        matched =
            first.map(|string| bytes.fold(string, |string, &byte| encoder.extend(string, byte)));
        emit(&std::mem::take(&mut encoder.out))
    })?;
    if let Some(string) = matched {
        encoder.put_string(string);
    }
    if ends {
        encoder.put(END);
        encoder
            .out
            .push((encoder.bits << (8 - encoder.pending)) as u8);
    }
    emit(&encoder.out)
}

pub fn prove(
    packed: &dyn ReadAt,
    plain: &dyn ReadAt,
    runs: &[u16],
    recipe: &mut Spill,
) -> Result<bool> {
    let cleared = &runs[..runs.len() - 1];
    let used = reproduces(packed, |emit| {
        encode(plain, &mut cleared.iter().copied(), false, emit)
    })?;
    let Some(used) = used else { return Ok(false) };
    recipe.append(&(cleared.len() as u32).to_le_bytes())?;
    recipe.append(bytemuck::cast_slice(cleared))?;
    Slice::rest(packed, used).stream_to(&mut |tail| recipe.append(tail))?;
    Ok(true)
}

pub fn replay(plain: &dyn ReadAt, recipe: &dyn ReadAt, emit: Emit) -> Result<()> {
    let len = 2 * u64::from(Fields(&recipe.read_up_to(0, 4)?).u32()?);
    intact(4 + len <= recipe.len(), "an LZW recipe is cut short")?;
    let cleared = recipe.read_range(4, len)?;
    let mut runs = cleared
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| u16::from_le_bytes(bytes));
    encode(plain, &mut runs, false, emit)?;
    Slice::rest(recipe, 4 + len).stream_to(emit)
}

pub fn apply(plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    encode(
        plain,
        &mut [0].into_iter().chain(std::iter::repeat(USUAL_RUN)),
        true,
        emit,
    )
}
