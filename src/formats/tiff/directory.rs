//! The directories of a classic TIFF or a BigTIFF, and their tags.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::ops::Range;

use crate::api::metadata::Text;
use crate::base::{ReadAt, Result, WriteAt, damaged, unsupported};
use crate::formats::locate::scanner::{Scanner, number_bytes};

const SUB_DIRECTORIES: u16 = 330;
const MAX_DIRECTORIES: usize = 1 << 17;

/// The place of a tag's values in the file.
#[derive(Clone, Copy)]
struct Tag {
    /// The number of bytes in one value.
    size: u64,
    count: u64,
    address: u64,
    /// The offset of its entry in the directory.
    entry: u64,
}

/// An image file directory, which has the tags of one image.
pub struct Directory<'a> {
    file: &'a dyn ReadAt,
    pub is_big_endian: bool,
    pub address: u64,
    /// Another directory lists it, so it is no page.
    pub is_child: bool,
    /// The size of an offset, which is 8 in a BigTIFF.
    word: u64,
    tags: BTreeMap<u16, Tag>,
    /// The number of every entry, whatever its type.
    pub tag_numbers: Vec<u16>,
}

impl Directory<'_> {
    /// Returns a tag's values, or nothing if the tag is absent.
    pub fn numbers(&self, tag: u16) -> Result<Vec<u64>> {
        let Some(tag) = self.tags.get(&tag) else {
            return Ok(Vec::new());
        };
        Scanner::new(self.file, tag.address, self.is_big_endian).numbers(tag.count, tag.size)
    }

    pub fn number(&self, tag: u16, default: u64) -> Result<u64> {
        Ok(self.numbers(tag)?.first().copied().unwrap_or(default))
    }

    /// Returns the range of the file that has a tag's values.
    pub fn bytes_of(&self, tag: u16) -> Option<Range<u64>> {
        let tag = self.tags.get(&tag)?;
        Some(
            tag.address
                ..tag
                    .address
                    .saturating_add(tag.count.saturating_mul(tag.size)),
        )
    }

    /// Returns the ranges of the file that it takes, with the values of the tags that are read.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let count_len = if self.word == 8 { 8 } else { 2 };
        let len = count_len + self.tag_numbers.len() as u64 * (4 + 2 * self.word) + self.word;
        let own = self.address..self.address + len;
        self.tags
            .keys()
            .filter_map(|&tag| self.bytes_of(tag))
            .chain([own])
    }

    /// Gives a tag as many other values. If they are too large for its type, they go to `end`, which
    /// then moves past them.
    pub fn replace(
        &self,
        tag: u16,
        numbers: &[u64],
        file: &dyn WriteAt,
        end: &mut u64,
    ) -> Result<()> {
        let Some(tag) = self
            .tags
            .get(&tag)
            .filter(|tag| tag.count == numbers.len() as u64)
        else {
            return Err(damaged("a TIFF's list of blocks does not fit its image"));
        };
        let encode = |number: u64, size: u64| number_bytes(number, size, self.is_big_endian);
        let fit = |size: u64| {
            numbers
                .iter()
                .all(|&number| u128::from(number) >> (8 * size) == 0)
        };
        let list =
            |size: u64| Vec::from_iter(numbers.iter().flat_map(|&number| encode(number, size)));
        if fit(tag.size) {
            return file.write_at(tag.address, &list(tag.size));
        }
        if !fit(self.word) {
            return unsupported("the file has become too large for a classic TIFF");
        }
        let mut value = list(self.word);
        if tag.count > 1 {
            let address = end.next_multiple_of(2);
            file.write_at(address, &value)?;
            *end = address + value.len() as u64;
            value = encode(address, self.word);
        }
        // These are the codes of LONG8 and LONG.
        let kind = encode(if self.word == 8 { 16 } else { 4 }, 2);
        file.write_at(
            tag.entry + 2,
            &[kind, encode(tag.count, self.word), value].concat(),
        )
    }

    pub fn text(&self, tag: u16) -> Result<Text> {
        let Some(tag) = self.tags.get(&tag) else {
            return Ok(Text::default());
        };
        let bytes = self.file.read_up_to(tag.address, tag.count.min(1024))?;
        Ok(Text(
            bytes.into_iter().take_while(|&byte| byte != 0).collect(),
        ))
    }
}

/// Returns the size of a type that holds text, whole numbers or offsets, and `None` for any other.
fn size_of_type(code: u64) -> Option<u64> {
    match code {
        1 | 2 | 6 | 7 => Some(1),
        3 | 8 => Some(2),
        4 | 9 | 13 => Some(4),
        16..=18 => Some(8),
        _ => None,
    }
}

/// `word` is the size of an offset. Also returns the next directory's address.
fn read_directory(
    file: &dyn ReadAt,
    is_big_endian: bool,
    word: u64,
    address: u64,
) -> Result<(Directory<'_>, u64)> {
    let mut scanner = Scanner::new(file, address, is_big_endian);
    let count = scanner.number(if word == 8 { 8 } else { 2 })?;
    let first = scanner.at;
    let entries = scanner.take(count.saturating_mul(4 + 2 * word))?;
    // Some writers end the file without the last link.
    let next = if scanner.at + word <= file.len() {
        scanner.number(word)?
    } else {
        0
    };
    let mut fields = Scanner::new(&entries, 0, is_big_endian);
    let mut tags = BTreeMap::new();
    let mut tag_numbers = Vec::new();
    for _ in 0..count {
        let entry = first + fields.at;
        let number = fields.number(2)? as u16;
        tag_numbers.push(number);
        let size = size_of_type(fields.number(2)?);
        let count = fields.number(word)?;
        let in_entry = first + fields.at;
        let elsewhere = fields.number(word)?;
        if let Some(size) = size {
            let address = if count.saturating_mul(size) <= word {
                in_entry
            } else {
                elsewhere
            };
            tags.entry(number).or_insert(Tag {
                size,
                count,
                address,
                entry,
            });
        }
    }
    Ok((
        Directory {
            file,
            is_big_endian,
            address,
            is_child: false,
            word,
            tags,
            tag_numbers,
        },
        next,
    ))
}

/// The pages in their order, then the directories that those list. Empty if it is no TIFF.
pub fn directories(file: &dyn ReadAt) -> Result<Vec<Directory<'_>>> {
    let (is_big_endian, word) = match file.read_up_to(0, 4)?[..] {
        [b'I', b'I', 42, 0] => (false, 4),
        [b'I', b'I', 43, 0] => (false, 8),
        [b'M', b'M', 0, 42] => (true, 4),
        [b'M', b'M', 0, 43] => (true, 8),
        _ => return Ok(Vec::new()),
    };
    let first = Scanner::new(file, word, is_big_endian).number(word)?;
    let mut waiting = VecDeque::from([(first, false)]);
    let mut seen = HashSet::new();
    let mut found = Vec::new();
    while let Some((address, is_child)) = waiting
        .pop_front()
        .filter(|_| found.len() < MAX_DIRECTORIES)
    {
        if address == 0 || !seen.insert(address) {
            continue;
        }
        let (directory, next) = read_directory(file, is_big_endian, word, address)?;
        waiting.push_front((next, is_child));
        waiting.extend(
            directory
                .numbers(SUB_DIRECTORIES)?
                .into_iter()
                .take(64)
                .map(|child| (child, true)),
        );
        found.push(Directory {
            is_child,
            ..directory
        });
    }
    Ok(found)
}
