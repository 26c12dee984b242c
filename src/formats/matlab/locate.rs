//! The numeric variables of a MATLAB 5 file, each plain or in a zlib stream of its own.

use std::ops::Range;

use crate::api::metadata::Text;
use crate::base::{
    Error, MAX_ARRAYS, ReadAt, Result, SampleType, Slice, broken_input, cut_short, swap_bytes,
};
use crate::formats::locate::grid::{ChunkGrid, StoredChunk, product};
use crate::formats::locate::scanner::{Scanner, number_in};
use crate::preserve::{ByteFilter, Chain, inflate};

const HEADER: u64 = 128;
const MATRIX: u64 = 14;
const COMPRESSED: u64 = 15;
/// A matrix's flags, dimensions and name come within this many bytes.
const OPENING: u64 = 1024;
const IS_COMPLEX: u64 = 1 << 11;
const IS_LOGICAL: u64 = 1 << 9;

/// A variable at the top level of a file.
pub struct MatlabVariable {
    pub name: Text,
    /// `None` for text, cells, structures, and sparse, empty or complex matrices.
    pub grid: Option<ChunkGrid>,
}

/// MATLAB stores numbers in the narrowest type that holds them, whatever their class.
fn stored_type(code: u64) -> Option<SampleType> {
    use crate::base::SampleType::*;
    [
        (1, I8),
        (2, U8),
        (3, I16),
        (4, U16),
        (5, I32),
        (6, U32),
        (7, F32),
        (9, F64),
        (12, I64),
        (13, U64),
    ]
    .into_iter()
    .find_map(|(known, sample_type)| (known == code).then_some(sample_type))
}

/// An element's type and length. Up to four bytes of data share a tag's eight.
fn read_tag(scanner: &mut Scanner) -> Result<(u64, u64)> {
    scanner.align(8);
    match scanner.number(4)? {
        first if first >> 16 != 0 => Ok((first & 0xffff, first >> 16)),
        first => Ok((first, scanner.number(4)?)),
    }
}

fn read_element(scanner: &mut Scanner) -> Result<Vec<u8>> {
    let (_, len) = read_tag(scanner)?;
    scanner.take(len)
}

/// `opening` starts at the matrix's tag. The grid's one chunk is the whole element.
fn read_matrix(
    opening: &dyn ReadAt,
    is_big_endian: bool,
    bytes: Range<u64>,
    chain: Chain,
) -> Result<MatlabVariable> {
    let scanner = &mut Scanner::new(opening, 0, is_big_endian);
    let (kind, len) = read_tag(scanner)?;
    let words = |bytes: Vec<u8>| {
        Vec::from_iter(
            bytes
                .chunks_exact(4)
                .map(|word| number_in(word, is_big_endian)),
        )
    };
    let flags = words(read_element(scanner)?).first().copied().unwrap_or(0);
    let sizes = words(read_element(scanner)?);
    let name = Text(read_element(scanner)?);
    let is_numeric = (6..=15).contains(&(flags & 0xff)) && flags & IS_COMPLEX == 0;
    if kind != MATRIX || !is_numeric || sizes.is_empty() || sizes.contains(&0) {
        return Ok(MatlabVariable { name, grid: None });
    }
    let (code, data_len) = read_tag(scanner)?;
    let grid = stored_type(code).map(|sample_type| {
        ChunkGrid::new(sample_type, is_big_endian, sizes.clone(), sizes).by_columns()
    });
    let fitting =
        grid.filter(|grid| grid.plain_len == data_len && scanner.at + data_len <= 8 + len);
    let grid = fitting.map(|grid| ChunkGrid {
        lead: scanner.at,
        plain_len: 8 + len,
        chunks: vec![StoredChunk {
            size: None,
            origin: vec![0; grid.sizes.len()],
            bytes,
            chain,
            // An element is found again by its address alone.
            anchor: Some(Vec::new()),
        }],
        has_label_type: flags & IS_LOGICAL != 0,
        ..grid
    });
    Ok(MatlabVariable { name, grid })
}

/// The first plain bytes of a zlib stream, or fewer if it has no more.
fn inflated_start(stream: &dyn ReadAt, len: u64) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    let outcome = inflate(&Slice::rest(stream, 2), u64::MAX, &mut |bytes| {
        plain.extend_from_slice(bytes);
        if (plain.len() as u64) < len {
            Ok(())
        } else {
            Err(Error::Interrupted)
        }
    });
    match outcome {
        Ok(_) | Err(Error::Interrupted) => Ok(plain),
        Err(Error::Damaged(what)) => broken_input(format!("a variable cannot be read: {what}")),
        Err(error) => Err(error),
    }
}

pub fn is_big_endian(file: &dyn ReadAt) -> Result<bool> {
    Ok(file.read_range(HEADER - 2, 2)? == b"MI")
}

pub fn matlab_variables(file: &dyn ReadAt) -> Result<Vec<MatlabVariable>> {
    let is_big_endian = is_big_endian(file)?;
    let mut scanner = Scanner::new(file, HEADER, is_big_endian);
    let mut variables = Vec::new();
    while scanner.at < file.len() && variables.len() < MAX_ARRAYS {
        let start = scanner.at;
        let kind = scanner.number(4)?;
        let len = scanner.number(4)?;
        scanner.skip(len);
        if scanner.at > file.len() {
            return Err(cut_short());
        }
        let variable = match kind {
            COMPRESSED => {
                let opening = inflated_start(&Slice::new(file, start + 8, len), OPENING)?;
                read_matrix(
                    &opening,
                    is_big_endian,
                    start + 8..scanner.at,
                    [ByteFilter::zlib(0)].into(),
                )
            }
            _ => read_matrix(
                &file.read_up_to(start, OPENING.min(8 + len))?,
                is_big_endian,
                start..scanner.at,
                Chain::default(),
            ),
        };
        variables.push(variable.unwrap_or_else(|_| MatlabVariable {
            name: format!("at byte {start}").into(),
            grid: None,
        }));
    }
    Ok(variables)
}

/// The samples of a short variable, as little-endian bytes.
pub fn matlab_values(file: &dyn ReadAt, grid: &ChunkGrid) -> Result<Vec<u8>> {
    let StoredChunk { bytes, chain, .. } = &grid.chunks[0];
    let element = Slice::new(file, bytes.start, bytes.end - bytes.start);
    let len = product(&grid.sizes) * grid.sample_type.size() as u64;
    let mut values = match chain.is_empty() {
        true => element.read_range(grid.lead, len)?,
        false => inflated_start(&element, grid.lead + len)?.read_range(grid.lead, len)?,
    };
    if grid.is_big_endian {
        swap_bytes(&mut values, grid.sample_type.size());
    }
    Ok(values)
}
