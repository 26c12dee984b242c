//! Puts newly compressed variables into a restored file. The ones after each have to move.

use std::path::Path;

use super::locate::is_big_endian;
use crate::base::{DiskFile, ReadAt, Result, WriteAt, damaged, open_file, unsupported};
use crate::formats::locate::scanner::{Scanner, number_bytes};
use crate::formats::rewrite::{Replacement, Rewriter, splice, workspace_beside};
use crate::preserve::NewExtent;

/// Where the header has the offset of the subsystem's data, which objects refer to.
const SUBSYSTEM_FIELD: u64 = 116;

/// Collects the new zlib streams of a file's variables, and then writes the file again with them.
pub struct VariableWriter<'a> {
    path: &'a Path,
    replacements: Vec<Replacement>,
}

impl<'a> VariableWriter<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self {
            path,
            replacements: Vec::new(),
        }
    }
}

impl Rewriter for VariableWriter<'_> {
    /// The four bytes before a stream are its length.
    fn write_extent(&mut self, extent: NewExtent) -> Result<()> {
        let start = extent
            .replaces
            .start
            .checked_sub(4)
            .ok_or_else(|| damaged("a variable has no tag"))?;
        let Ok(len) = u32::try_from(extent.bytes.len()) else {
            return unsupported("a variable has become too large for a MATLAB 5 file");
        };
        let mut bytes = workspace_beside(self.path).spill();
        bytes.append(&number_bytes(
            len.into(),
            4,
            is_big_endian(&open_file(self.path)?)?,
        ))?;
        bytes.append(&extent.bytes)?;
        self.replacements.push(Replacement {
            range: start..extent.replaces.end,
            bytes: Box::new(bytes),
        });
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let file = DiskFile::update(self.path, self.path.metadata()?.len(), self.path)?;
        let is_big_endian = is_big_endian(&file)?;
        let subsystem = Scanner::new(&file, SUBSYSTEM_FIELD, is_big_endian).number(8)?;
        // A file with no subsystem has zeros or spaces there.
        if (1..file.len()).contains(&subsystem) {
            let earlier = self
                .replacements
                .iter()
                .filter(|replacement| replacement.range.end <= subsystem);
            let moved = earlier.fold(subsystem, |offset, Replacement { range, bytes }| {
                (offset + bytes.len()).saturating_sub(range.end - range.start)
            });
            file.write_at(SUBSYSTEM_FIELD, &number_bytes(moved, 8, is_big_endian))?;
        }
        splice(self.path, std::mem::take(&mut self.replacements))
    }
}
