//! ENVI headers as people save them, read into keys and values and edited in place.

use std::ops::Range;

use crate::base::{Advise, Error, Interleave, RawLayout, Result, SampleType, Shape, invalid};

/// GDAL's name for the format, and for the metadata domain that holds a header's keys.
pub const DRIVER: &str = "ENVI";

/// The keys that need GDAL to make sense of them.
pub const GEOREFERENCING: [&str; 5] = [
    "map info",
    "projection info",
    "coordinate system string",
    "geo points",
    "rpc info",
];

/// The codes of `data type`.
pub const TYPES: [(u64, SampleType); 11] = [
    (1, SampleType::U8),
    (2, SampleType::I16),
    (3, SampleType::I32),
    (4, SampleType::F32),
    (5, SampleType::F64),
    (6, SampleType::ComplexF32),
    (9, SampleType::ComplexF64),
    (12, SampleType::U16),
    (13, SampleType::U32),
    (14, SampleType::I64),
    (15, SampleType::U64),
];

/// One `key = value` of a header, which may span several lines.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The key in lower case, with single spaces.
    pub key: String,
    /// The value without its braces.
    pub value: String,
    pub is_list: bool,
    lines: Range<usize>,
}

/// A parsed header. It keeps the text too, so that an edit changes only the lines that it must.
#[derive(Clone, Debug)]
pub struct Header {
    /// The text, with a line for each of the source's; an edit empties the lines that it replaces.
    lines: Vec<Option<String>>,
    pub entries: Vec<Entry>,
}

/// Decodes by the byte-order mark, or the zero bytes of UTF-16; what is not UTF-8 is taken for
/// Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes
                .as_chunks()
                .0
                .iter()
                .map(|&pair| unit(pair))
                .collect::<Vec<_>>(),
        )
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            std::str::from_utf8(bytes).map_or_else(
                |_| bytes.iter().map(|&byte| char::from(byte)).collect(),
                str::to_owned,
            )
        }
    };
    text.replace(['\u{feff}', '\0', '\x1a'], "")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with([';', '#'])
}

pub fn is_envi(bytes: &[u8]) -> bool {
    let text = decode(bytes);
    let first = text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !is_comment(line));
    first
        .and_then(|line| line.get(..4))
        .is_some_and(|word| word.eq_ignore_ascii_case("ENVI"))
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if !is_envi(bytes) {
            return invalid("the header does not start with the word ENVI");
        }
        let text = decode(bytes);
        let lines = Vec::from_iter(text.lines());
        let mut entries = Vec::new();
        let mut next = 0;
        while let Some(line) = lines.get(next) {
            let start = next;
            next += 1;
            let Some((key, value)) = line.split_once('=').filter(|_| !is_comment(line)) else {
                continue;
            };
            let key = key
                .to_lowercase()
                .replace('_', " ")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ");
            let mut value = value.trim().to_owned();
            let is_list = value.starts_with('{')
                || (value.is_empty()
                    && lines
                        .get(next)
                        .is_some_and(|line| line.trim_start().starts_with('{')));
            let mut is_closed = !is_list || value.contains('}');
            while !is_closed {
                let line = lines.get(next).ok_or_else(|| {
                    Error::Invalid(format!(
                        "line {}: the brace of '{key}' is never closed",
                        start + 1
                    ))
                })?;
                if !line.trim_start().starts_with(';') || line.contains('}') {
                    value.extend(["\n", line]);
                    is_closed = line.contains('}');
                }
                next += 1;
            }
            if is_list {
                let inner = value.split_once('{').map_or("", |(_, rest)| rest);
                value = inner
                    .rsplit_once('}')
                    .map_or(inner, |(inner, _)| inner)
                    .trim()
                    .to_owned();
            }
            entries.push(Entry {
                key,
                value,
                is_list,
                lines: start..next,
            });
        }
        let mut lines: Vec<_> = lines
            .into_iter()
            .map(|line| Some(line.to_owned()))
            .collect();
        let mut is_stray = vec![true; lines.len()];
        entries
            .iter()
            .for_each(|entry| is_stray[entry.lines.start + 1..entry.lines.end].fill(false));
        // After an edit, a brace that belongs to no key could come to follow one with an empty
        // value.
        let strays = lines
            .iter_mut()
            .flatten()
            .zip(is_stray)
            .filter(|(line, is_stray)| *is_stray && line.trim_start().starts_with('{'));
        strays.for_each(|(line, _)| line.insert(0, '?'));
        Ok(Self { lines, entries })
    }

    pub fn blank() -> Self {
        Self {
            lines: vec![Some("ENVI".into())],
            entries: Vec::new(),
        }
    }

    /// The last value given for a key, unless it is empty.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.entries
            .iter()
            .rfind(|entry| entry.key == key && !entry.value.is_empty())
            .map(|entry| entry.value.as_str())
    }

    pub fn list(&self, key: &str) -> Vec<&str> {
        self.get(key).map_or_else(Vec::new, |value| {
            value
                .strip_suffix(',')
                .unwrap_or(value)
                .split(',')
                .map(str::trim)
                .collect()
        })
    }

    /// Returns a list as numbers, or nothing unless every item is one.
    pub fn numbers(&self, key: &str) -> Vec<f64> {
        let items = self
            .get(key)
            .unwrap_or_default()
            .split(|letter: char| letter == ',' || letter.is_whitespace());
        items
            .filter(|item| !item.is_empty())
            .map(|item| item.parse().ok())
            .collect::<Option<_>>()
            .unwrap_or_default()
    }

    /// A value that decides how the samples are read, and so must not be given in two ways.
    pub fn single(&self, key: &str) -> Result<Option<&str>> {
        let given = self.entries.iter().filter(|entry| entry.key == key);
        let mut values = given
            .map(|entry| {
                (
                    entry.lines.start + 1,
                    entry
                        .value
                        .split(';')
                        .next()
                        .unwrap_or_default()
                        .trim()
                        .trim_matches('"'),
                )
            })
            .filter(|value| !value.1.is_empty());
        let first = values.next();
        match first.zip(
            values.find(|other| first.is_some_and(|first| !first.1.eq_ignore_ascii_case(other.1))),
        ) {
            Some(((line, one), (other_line, other))) => invalid(format!(
                "'{key}' is {one} on line {line} and {other} on line {other_line}"
            ))
            .advise("remove the wrong one"),
            None => Ok(first.map(|first| first.1)),
        }
    }

    fn whole_number(&self, key: &str, default: Option<u64>) -> Result<u64> {
        match self.single(key)? {
            Some(value) => value
                .strip_suffix(".0")
                .unwrap_or(value)
                .parse()
                .or_else(|_| invalid(format!("'{key}' is '{value}', which is not a whole number"))),
            None => default.map_or_else(|| invalid(format!("the header has no '{key}'")), Ok),
        }
    }

    pub fn layout(&self) -> Result<RawLayout> {
        let size = |key: &str| {
            self.whole_number(key, None)
                .map(|size| usize::try_from(size).unwrap_or(usize::MAX))
        };
        let shape = Shape {
            width: size("samples")?,
            height: size("lines")?,
            channels: size("bands")?,
        };
        let code = self.whole_number("data type", None)?;
        let Some(&(_, sample_type)) = TYPES.iter().find(|known| known.0 == code) else {
            return invalid(format!("'data type' is {code}, which ENVI does not define"));
        };
        let interleave = self.single("interleave")?.unwrap_or("bsq");
        let Some(interleave) = Interleave::named(interleave) else {
            return invalid(format!(
                "'interleave' is '{interleave}', not bsq, bil or bip"
            ));
        };
        match self.whole_number("byte order", Some(0))? {
            order @ (0 | 1) => Ok(RawLayout {
                sample_type,
                shape,
                interleave,
                offset: self.whole_number("header offset", Some(0))?,
                is_big_endian: order == 1,
            }),
            order => invalid(format!("'byte order' is {order}, not 0 or 1")),
        }
    }

    /// Replaces a key where it stands, or adds it at the end.
    pub fn set(&mut self, key: &str, value: impl ToString) {
        self.replace(key, value.to_string(), false);
    }

    /// Items are made safe: nothing in one can end it or the list, or start a comment. An empty
    /// list changes nothing.
    pub fn set_list(&mut self, key: &str, items: impl IntoIterator<Item = impl ToString>) {
        let safe = |item: String| {
            item.replace(['\n', '\r', ','], " ")
                .replace('{', "(")
                .replace('}', ")")
                .trim_start_matches([' ', ';'])
                .to_owned()
        };
        let items: Vec<String> = items
            .into_iter()
            .map(|item| safe(item.to_string()))
            .collect();
        if !items.is_empty() {
            // GDAL gives up on a line of more than 10,000 characters, and wants map info on one.
            self.replace(
                key,
                items
                    .chunks(16)
                    .map(|line| line.join(", "))
                    .collect::<Vec<_>>()
                    .join(",\n "),
                true,
            );
        }
    }

    pub fn copy(&mut self, entry: &Entry) {
        self.replace(&entry.key, entry.value.clone(), entry.is_list);
    }

    fn replace(&mut self, key: &str, value: String, is_list: bool) {
        let at = self
            .entries
            .iter()
            .find(|entry| entry.key == key)
            .map_or(self.lines.len(), |entry| entry.lines.start);
        self.remove(key);
        self.lines.resize(self.lines.len().max(at + 1), None);
        self.lines[at] = Some(if is_list {
            format!("{key} = {{{value}}}")
        } else {
            format!("{key} = {value}")
        });
        self.entries.push(Entry {
            key: key.to_owned(),
            value,
            is_list,
            lines: at..at + 1,
        });
    }

    pub fn remove(&mut self, key: &str) {
        for entry in self.entries.extract_if(.., |entry| entry.key == key) {
            self.lines[entry.lines].fill(None);
        }
    }

    /// Returns the header as UTF-8 with Unix line ends.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.lines
            .iter()
            .flatten()
            .flat_map(|line| line.bytes().chain([b'\n']))
            .collect()
    }
}
