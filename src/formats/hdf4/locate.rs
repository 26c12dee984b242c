//! Where an HDF4 file's scientific data sets lie. Each is a Vgroup that has its name, and that lists the
//! elements with its sizes, its type and its data.

use std::collections::HashSet;
use std::ops::Range;

use super::elements::{Elements, Key};
use crate::base::{ReadAt, Result, SampleType, invalid, unsupported};
use crate::formats::locate::grid::{ChunkGrid, StoredChunk};
use crate::formats::locate::scanner::{Scanner, number_in};
use crate::preserve::{ByteFilter, MAX_PIECES};

// The tags. A comment gives the library's name where that is not plain.
const COMPRESSED_DATA: u64 = 40;
const NUMBER_TYPE: u64 = 106;
/// `DFTAG_SDD`.
const SIZES: u64 = 701;
/// `DFTAG_SD`.
const DATA: u64 = 702;
/// `DFTAG_VS`.
const TABLE_ROWS: u64 = 1963;
const VGROUP: u64 = 1965;

// The kinds of special element.
const EXTERNAL: u64 = 2;
const COMPRESSED: u64 = 3;
const CHUNKED: u64 = 5;

/// What has been found of a file's data sets.
#[derive(Default)]
pub struct DataSets {
    /// Those that have been located, by their names.
    pub grids: Vec<(Vec<u8>, ChunkGrid)>,
    /// How many have two dimensions or more, whether located or not.
    pub array_count: usize,
    /// The samples of some lie in other files.
    pub has_external: bool,
    /// The pieces of the compressed streams that have several. Such a stream is located in a copy of its pieces,
    /// and those copies follow the scene's files.
    pub copied: Vec<Range<u64>>,
}

/// The state of a search through a file.
struct Locator<'a> {
    elements: Elements<'a>,
    found: DataSets,
    /// The address of the next copy.
    next_copy: u64,
}

/// Returns a data set's name and the keys that its Vgroup lists, unless the Vgroup is something else.
fn read_vgroup(mut scanner: Scanner) -> Result<Option<(Vec<u8>, Vec<Key>)>> {
    let count = scanner.number(2)?;
    let (tags, references) = (scanner.numbers(count, 2)?, scanner.numbers(count, 2)?);
    let mut text = || scanner.number(2).and_then(|len| scanner.take(len));
    let (name, class) = (text()?, text()?);
    Ok((class == b"Var0.0").then(|| (name, tags.into_iter().zip(references).collect())))
}

/// Returns the type of the samples, and whether they are big-endian.
fn read_number_type(mut scanner: Scanner) -> Result<(SampleType, bool)> {
    use crate::base::SampleType::*;
    const LITTLE_ENDIAN: u8 = 4;
    let fields = scanner.take(4)?;
    let types = [
        (3, U8),
        (5, F32),
        (6, F64),
        (20, I8),
        (21, U8),
        (22, I16),
        (23, U16),
        (24, I32),
        (25, U32),
    ];
    match types.into_iter().find(|(code, _)| *code == fields[1]) {
        Some((_, sample_type)) => Ok((sample_type, fields[3] != LITTLE_ENDIAN)),
        None => unsupported("its type is not one of hsc's numbers"),
    }
}

impl Locator<'_> {
    /// Finds a chunk, or all of a data set that has none, if it is in one plain piece or deflated.
    fn chunk(&mut self, key: Key, origin: Vec<u64>) -> Result<StoredChunk> {
        const NO_METHOD: u64 = 0;
        const DEFLATE: u64 = 4;
        let Some((COMPRESSED, mut header)) = self.elements.special(key) else {
            return match &self.elements.pieces(key)?[..] {
                [bytes] => Ok(StoredChunk {
                    origin,
                    bytes: bytes.clone(),
                    ..StoredChunk::default()
                }),
                _ => unsupported("a chunk lies in several pieces"),
            };
        };
        // The header's version and the plain length come first.
        header.skip(6);
        let [reference, _model, method, level] = header.numbers(4, 2)?[..] else {
            return invalid("it is cut short");
        };
        let stream = (COMPRESSED_DATA, reference);
        match method {
            NO_METHOD if key.0 != COMPRESSED_DATA => return self.chunk(stream, origin),
            DEFLATE => {}
            _ => return unsupported("its compression is not Deflate"),
        }
        let bytes = match &self.elements.pieces(stream)?[..] {
            [only] => only.clone(),
            pieces => {
                let start = self.next_copy;
                self.next_copy += pieces
                    .iter()
                    .map(|piece| piece.end - piece.start)
                    .sum::<u64>();
                self.found.copied.extend_from_slice(pieces);
                start..self.next_copy
            }
        };
        Ok(StoredChunk {
            origin,
            size: None,
            bytes,
            chain: [ByteFilter::zlib(level.min(9) as u8)].into(),
            anchor: self
                .elements
                .plain(stream)
                .map(|descriptor| (descriptor.address as u32).to_le_bytes().to_vec()),
        })
    }

    /// Reads the header of a chunked element, and the table that lists its chunks. A row of that has the
    /// chunk's index along each dimension in four bytes, and then its key.
    fn chunked(&mut self, whole: ChunkGrid, mut header: Scanner) -> Result<ChunkGrid> {
        let (rank, size) = (whole.sizes.len(), whole.sample_type.size());
        // Its length, version, flags and three sizes, and the tag of the table.
        header.skip(4 + 1 + 4 + 12 + 2);
        let table = header.number(2)?;
        // A spare key and the rank. Each dimension then has flags, a size and a chunk's size.
        header.skip(8);
        let chunk = Vec::from_iter(
            header
                .numbers(3 * rank as u64, 4)?
                .into_iter()
                .skip(2)
                .step_by(3),
        );
        let mut grid = ChunkGrid::new(whole.sample_type, whole.is_big_endian, whole.sizes, chunk);
        if header.number(4)? == size as u64 {
            grid.fill = number_in(&header.take(size as u64)?, grid.is_big_endian).to_le_bytes()
                [..size]
                .to_vec();
        }
        let rows = self.elements.bytes((TABLE_ROWS, table))?;
        let mut seen = HashSet::new();
        for row in rows.chunks_exact(4 * rank + 4).take(MAX_PIECES) {
            let (indices, key) = row.split_at(4 * rank);
            let origin = Vec::from_iter(
                indices
                    .chunks(4)
                    .zip(&grid.chunk)
                    .map(|(index, size)| number_in(index, true) * size),
            );
            if origin
                .iter()
                .zip(&grid.sizes)
                .any(|(first, size)| first >= size)
                || !seen.insert(origin.clone())
            {
                return invalid("its table of chunks does not fit it");
            }
            let chunk = self.chunk(
                (number_in(&key[..2], true), number_in(&key[2..], true)),
                origin,
            )?;

            grid.chunks.push(chunk);
        }
        Ok(grid)
    }

    fn data_set(&mut self, keys: &[Key]) -> Result<ChunkGrid> {
        let key_of = |tag: u64| {
            keys.iter()
                .copied()
                .find(|key| key.0 == tag)
                .unwrap_or_default()
        };
        let special = self.elements.special(key_of(DATA));
        self.found.has_external |= matches!(special, Some((EXTERNAL, _)));
        let mut scanner = self.elements.scan(key_of(SIZES))?;
        let sizes = scanner
            .number(2)
            .and_then(|rank| scanner.numbers(rank, 4))?;
        self.found.array_count += usize::from(sizes.len() >= 2);
        if !(1..=32).contains(&sizes.len()) || sizes.contains(&0) {
            return invalid("it has no samples");
        }
        let (sample_type, is_big_endian) =
            read_number_type(self.elements.scan(key_of(NUMBER_TYPE))?)?;
        let mut grid = ChunkGrid::new(sample_type, is_big_endian, sizes.clone(), sizes);
        match special {
            Some((CHUNKED, header)) => self.chunked(grid, header),
            Some((COMPRESSED, _)) => {
                grid.chunks
                    .push(self.chunk(key_of(DATA), vec![0; grid.sizes.len()])?);
                Ok(grid)
            }
            _ => grid
                .in_pieces(&self.elements.pieces(key_of(DATA))?)
                .map_or_else(|| invalid("its pieces do not fit it"), Ok),
        }
    }
}

/// Locates what it can. `files_len` is the length of all of the scene's files, of which this is the first.
pub fn data_sets(file: &dyn ReadAt, files_len: u64) -> Result<DataSets> {
    let mut locator = Locator {
        elements: Elements::read(file)?,
        found: DataSets::default(),
        next_copy: files_len,
    };
    for reference in locator.elements.with_tag(VGROUP) {
        let Some((name, keys)) = read_vgroup(locator.elements.scan((VGROUP, reference))?)? else {
            continue;
        };
        match locator.data_set(&keys) {
            Ok(mut grid) => {
                let is_short = |chunk: &StoredChunk| {
                    chunk.size.is_none()
                        && chunk.chain.is_empty()
                        && chunk.bytes.end - chunk.bytes.start < grid.plain_len
                };
                grid.is_opaque = grid.chunks.iter().any(is_short);
                locator.found.grids.push((name, grid));
            }
            // GDAL may still read it.
            Err(error) if error.is_of_content() => {}
            Err(error) => return Err(error),
        }
    }
    if locator.next_copy - files_len > file.len() {
        return invalid("its HDF4 elements overlap");
    }
    Ok(locator.found)
}
