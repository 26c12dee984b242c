//! HDF4's lowest layer: a list of data descriptors, each of which gives a tag and a reference number
//! their range of the file. All numbers are big-endian.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::{ReadAt, Result, cut_short, invalid};
use crate::formats::locate::scanner::Scanner;
use crate::preserve::MAX_PIECES;

/// The tag of a table of linked blocks, and of each block.
const LINKED_BLOCK: u64 = 20;
/// The tag of a descriptor that is not in use.
const UNUSED: u64 = 1;
/// The bit in a tag that makes its element special: a header that says where its data is.
const SPECIAL: u64 = 0x4000;
/// The first number in the header of a special element that lies in linked blocks.
const LINKED: u64 = 1;

/// An element's tag and its reference number.
pub type Key = (u64, u64);

/// One data descriptor.
pub struct Descriptor {
    /// Where the descriptor itself has its offset and its length, each of four bytes.
    pub address: u64,
    pub bytes: Range<u64>,
}

/// The elements of a file.
pub struct Elements<'a> {
    file: &'a dyn ReadAt,
    descriptors: BTreeMap<Key, Descriptor>,
    /// How many more linked blocks may be followed. A file's tables may name the same ones over and over.
    blocks_left: usize,
}

impl<'a> Elements<'a> {
    pub fn read(file: &'a dyn ReadAt) -> Result<Self> {
        const DESCRIPTOR_LEN: u64 = 12;
        let mut descriptors = BTreeMap::new();
        let mut scanner = Scanner::new(file, 4, true);
        let mut listed_len = 0;
        while scanner.at != 0 {
            let (count, next) = (scanner.number(2)?, scanner.number(4)?);
            listed_len += 6 + count * DESCRIPTOR_LEN;
            if listed_len > file.len() || descriptors.len() > MAX_PIECES {
                return invalid("its list of HDF4 elements has no end");
            }
            for _ in 0..count {
                let key = (scanner.number(2)?, scanner.number(2)?);
                let address = scanner.at;
                let (offset, len) = (scanner.number(4)?, scanner.number(4)?);
                // An element that has no data yet has an offset of -1.
                if key.0 > UNUSED && offset < 1 << 31 {
                    descriptors.insert(
                        key,
                        Descriptor {
                            address,
                            bytes: offset..offset + len,
                        },
                    );
                }
            }
            scanner.at = next;
        }
        if descriptors
            .values()
            .any(|descriptor| descriptor.bytes.end > file.len())
        {
            return Err(cut_short());
        }
        Ok(Self {
            file,
            descriptors,
            blocks_left: MAX_PIECES,
        })
    }

    /// Lists the reference numbers of a tag.
    pub fn with_tag(&self, tag: u64) -> Vec<u64> {
        self.descriptors
            .range((tag, 0)..(tag + 1, 0))
            .map(|(key, _)| key.1)
            .collect()
    }

    /// Returns the descriptor of an element that lies in one piece.
    pub fn plain(&self, key: Key) -> Option<&Descriptor> {
        self.descriptors.get(&key)
    }

    /// Returns a scanner at the start of an element that lies in one piece.
    pub fn scan(&self, key: Key) -> Result<Scanner<'a>> {
        match self.plain(key) {
            Some(descriptor) => Ok(Scanner::new(self.file, descriptor.bytes.start, true)),
            None => invalid("an HDF4 element is missing"),
        }
    }

    /// Returns the kind of a special element, and a scanner at the rest of its header.
    pub fn special(&self, (tag, reference): Key) -> Option<(u64, Scanner<'a>)> {
        let mut header = self.scan((tag | SPECIAL, reference)).ok()?;
        Some((header.number(2).ok()?, header))
    }

    /// Lists the pieces of an element that lies in one, or in linked blocks. Neighbouring blocks are one piece.
    pub fn pieces(&mut self, key: Key) -> Result<Vec<Range<u64>>> {
        let Some((LINKED, mut header)) = self.special(key) else {
            return self
                .scan(key)
                .map(|_| vec![self.descriptors[&key].bytes.clone()]);
        };
        let mut left = header.number(4)?;
        header.skip(4);
        let (per_table, mut next_table) = (header.number(4)?, header.number(2)?);
        let mut pieces: Vec<Range<u64>> = Vec::new();
        while left > 0 {
            let mut table = self.scan((LINKED_BLOCK, next_table))?;
            next_table = table.number(2)?;
            let Some(blocks_left) = self.blocks_left.checked_sub(per_table as usize + 1) else {
                return invalid("its linked blocks have no end");
            };
            self.blocks_left = blocks_left;
            for reference in table.numbers(per_table, 2)? {
                // A block that was never written has the reference number 0.
                let block = match self.plain((LINKED_BLOCK, reference)) {
                    _ if left == 0 => break,
                    Some(block) => block.bytes.start..block.bytes.end.min(block.bytes.start + left),
                    None => return invalid("a linked block is missing"),
                };
                left -= block.end - block.start;
                match pieces.last_mut() {
                    Some(last) if last.end == block.start => last.end = block.end,
                    _ => pieces.push(block),
                }
            }
        }
        Ok(pieces)
    }

    /// Reads all of a small element.
    pub fn bytes(&mut self, key: Key) -> Result<Vec<u8>> {
        const MAX_LEN: usize = 64 << 20;
        let mut bytes = Vec::new();
        for piece in self.pieces(key)? {
            if bytes.len() + (piece.end - piece.start) as usize > MAX_LEN {
                return invalid("an HDF4 table claims an absurd size");
            }
            bytes.extend(self.file.read_range(piece.start, piece.end - piece.start)?);
        }
        Ok(bytes)
    }
}
