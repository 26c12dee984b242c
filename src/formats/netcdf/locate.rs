//! The variables of a classic netCDF file, in any of its three versions.

use crate::api::metadata::Text;
use crate::base::{ReadAt, Result, SampleType, cut_short, invalid};
use crate::formats::container::contents::child_path;
use crate::formats::container::gdal_walk::Findings;
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::locate::scanner::Scanner;

/// A reader of the header, whose fields have other sizes in each version.
struct ClassicHeader<'a> {
    scanner: Scanner<'a>,
    /// The bytes of a count, and of an offset.
    count_size: u64,
    offset_size: u64,
    findings: Findings,
}

impl ClassicHeader<'_> {
    fn count(&mut self) -> Result<u64> {
        self.scanner.number(self.count_size)
    }

    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.scanner.skip(4);
        (0..self.count()?).map(|_| read(self)).collect()
    }

    fn name(&mut self) -> Result<Text> {
        let len = self.count()?;
        let name = self.scanner.take(len)?;
        self.scanner.align(4);
        Ok(Text(name))
    }

    /// Also returns whether the type is that of characters, which count as bytes.
    fn sample_type(&mut self) -> Result<(SampleType, bool)> {
        use crate::base::SampleType::*;
        let code = self.scanner.number(4)?;
        match [I8, U8, I16, I32, F32, F64, U8, U16, U32, I64, U64]
            .get((code as usize).wrapping_sub(1))
        {
            Some(&sample_type) => Ok((sample_type, code == 2)),
            None => invalid(format!(
                "its header names the type {code}, which netCDF does not define"
            )),
        }
    }

    /// Passes over the attributes of the group or the variable at `owner`, and notes the empty ones.
    fn skip_attributes(&mut self, owner: &Text) -> Result<()> {
        let empty = self.list(|header| {
            let name = header.name()?;
            let size = header.sample_type()?.0.size() as u64;
            let count = header.count()?;
            header.scanner.skip(count.saturating_mul(size));
            header.scanner.align(4);
            Ok((count == 0).then_some(name))
        })?;
        self.findings
            .empty_attributes
            .insert(owner.0.clone(), empty.into_iter().flatten().collect());
        Ok(())
    }

    /// A record variable has 0 as its first size.
    fn variable(&mut self, dimensions: &[u64]) -> Result<(Text, ChunkGrid)> {
        let path = child_path(&Text::default(), &self.name()?);
        let rank = self.count()?;
        let numbers = self.scanner.numbers(rank, self.count_size)?;
        let sizes: Option<Vec<u64>> = numbers
            .iter()
            .map(|&number| dimensions.get(number as usize).copied())
            .collect();
        let Some(sizes) = sizes.filter(|_| rank <= 1024) else {
            return invalid("a variable has a dimension that its header lacks");
        };
        self.skip_attributes(&path)?;
        let (sample_type, has_label_type) = self.sample_type()?;
        // The stated size overflows for a large variable, so it is worked out from the shape.
        self.count()?;
        let address = self.scanner.number(self.offset_size)?;
        Ok((
            path,
            ChunkGrid {
                has_label_type,
                ..ChunkGrid::contiguous(sample_type, true, sizes, address)
            },
        ))
    }
}

/// Finds the grid of each variable. It fails for a file that is cut short, which
/// netCDF itself reads as zeros.
pub fn classic_grids(file: &dyn ReadAt) -> Result<Findings> {
    let version = file.read_range(3, 1)?[0];
    let mut header = ClassicHeader {
        scanner: Scanner::new(file, 4, true),
        count_size: if version == 5 { 8 } else { 4 },
        offset_size: if version == 1 { 4 } else { 8 },
        findings: Findings::default(),
    };
    let records = header.count()?;
    let dimensions = header.list(|header| header.name().and_then(|_| header.count()))?;
    header.skip_attributes(&Text::default())?;
    let mut grids = header.list(|header| header.variable(&dimensions))?;

    // A record has a slice of each record variable, padded to four bytes unless it is alone.
    let is_in_records = |grid: &ChunkGrid| grid.sizes.first() == Some(&0);
    let slices = Vec::from_iter(
        grids
            .iter()
            .filter(|(_, grid)| is_in_records(grid))
            .map(|(_, grid)| grid.strides[0]),
    );
    let record_len = match slices[..] {
        [only] => only,
        _ => slices.iter().fold(0u64, |sum, slice| {
            sum.saturating_add(slice.div_ceil(4).saturating_mul(4))
        }),
    };
    // A file that was written as a stream does not state its records.
    if records == u64::MAX >> (64 - 8 * header.count_size) || records == 0 {
        grids.retain(|(_, grid)| !is_in_records(grid));
    }
    for (_, grid) in &mut grids {
        if is_in_records(grid) {
            let span = (records - 1)
                .saturating_mul(record_len)
                .saturating_add(grid.strides[0]);
            grid.chunks[0].bytes.end = grid.chunks[0].bytes.start.saturating_add(span);
            grid.sizes[0] = records;
            grid.chunk[0] = records;
            grid.strides[0] = record_len;
        }
        if grid.chunks[0].bytes.end > file.len() {
            return Err(cut_short());
        }
    }
    grids.retain(|(_, grid)| !grid.sizes.contains(&0));
    header.findings.grids = grids
        .into_iter()
        .map(|(path, grid)| (path.0, grid))
        .collect();
    Ok(header.findings)
}
