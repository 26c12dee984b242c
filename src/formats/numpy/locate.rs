//! NumPy's `.npy` files: a Python dictionary, and then the samples.

use crate::base::{ReadAt, Result, SampleType, cut_short, invalid, unsupported};
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::locate::scanner::Scanner;

/// A type as NumPy and Zarr spell it, such as `<u2`, and whether it is big-endian.
pub fn numpy_type(spelling: &str) -> Option<(SampleType, bool)> {
    use crate::base::SampleType::*;
    let sample_type = match spelling.trim_start_matches(['<', '>', '|', '=']) {
        "u1" | "b1" => U8,
        "i1" => I8,
        "u2" => U16,
        "i2" => I16,
        "u4" => U32,
        "i4" => I32,
        "u8" => U64,
        "i8" => I64,
        "f2" => F16,
        "f4" => F32,
        "f8" => F64,
        "c8" => ComplexF32,
        "c16" => ComplexF64,
        _ => return None,
    };
    Some((sample_type, spelling.starts_with('>')))
}

/// Returns the text that follows a key's colon.
fn after_key<'a>(dictionary: &'a str, key: &str) -> &'a str {
    let rest = dictionary
        .split_once(key)
        .and_then(|(_, rest)| rest.split_once(':'));
    rest.map_or("", |(_, value)| value.trim_start())
}

pub fn npy_grid(file: &dyn ReadAt) -> Result<ChunkGrid> {
    let mut scanner = Scanner::new(file, 6, false);
    let major_version = scanner.take(2)?[0];
    let len = scanner.number(if major_version == 1 { 2 } else { 4 })?;
    let header = scanner.take(len)?;
    let dictionary = String::from_utf8_lossy(&header);

    let spelling = after_key(&dictionary, "descr")
        .strip_prefix(['\'', '"'])
        .and_then(|rest| rest.split(['\'', '"']).next());
    let Some((sample_type, is_big_endian)) = spelling.and_then(numpy_type) else {
        return unsupported("its NumPy type is not one of hsc's numbers");
    };
    let tuple = after_key(&dictionary, "shape")
        .trim_start_matches('(')
        .split(')')
        .next()
        .unwrap_or_default();
    let items = tuple
        .split(',')
        .map(|size| size.trim().trim_end_matches('L'))
        .filter(|size| !size.is_empty());
    let sizes: Option<Vec<u64>> = items
        .map(|size| size.parse().ok().filter(|&size| size > 0))
        .collect();
    let Some(sizes) = sizes.filter(|sizes| (1..=32).contains(&sizes.len())) else {
        return invalid("its NumPy header gives no shape with samples in it");
    };
    let mut grid = ChunkGrid::contiguous(sample_type, is_big_endian, sizes, scanner.at);
    grid.has_label_type = spelling.is_some_and(|spelling| spelling.ends_with("b1"));
    if grid.chunks[0].bytes.end > file.len() {
        return Err(cut_short());
    }
    Ok(
        if after_key(&dictionary, "fortran_order").starts_with("True") {
            grid.by_columns()
        } else {
            grid
        },
    )
}
