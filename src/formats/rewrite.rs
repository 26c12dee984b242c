//! Compresses samples again into the structure of a restored file. All other bytes of that file are
//! already in place.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::locate::axes::{Axes, sizes_of, variable_of};
use super::locate::grid::{ChunkGrid, StoredChunk};
use crate::api::{Archive, ArrayInfo, LostTile};
use crate::base::{
    PlacedSink, Placement, ReadAt, Result, Slice, WriteAt, damaged, intact, open_file,
};
use crate::disk::{Workspace, folder_of};
use crate::preserve::NewExtent;

/// A format's writer of compressed blocks into an existing file.
pub trait Rewriter: Send {
    /// Stores an extent that hsc's own filters have made.
    fn write_extent(&mut self, _extent: NewExtent) -> Result<()> {
        Err(damaged("it has an extent that its format cannot store"))
    }

    /// Compresses all of an array's samples in place of its dropped blocks.
    fn write_array(&mut self, _array: &mut DroppedArray) -> Result<()> {
        Err(damaged("it lacks blocks that its format cannot make"))
    }

    /// Completes the file.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

/// An array of an archive whose blocks were dropped.
pub struct DroppedArray<'a> {
    pub archive: &'a Archive,
    pub number: usize,
    /// Where the blocks were in the source's files.
    pub blocks: &'a [Range<u64>],
    pub workspace: Workspace,
    /// The tiles that could not be decoded. It is `None` unless this is a salvage.
    pub lost: Option<&'a mut Vec<LostTile>>,
}

impl<'a> DroppedArray<'a> {
    pub fn info(&self) -> ArrayInfo<'a> {
        self.archive.array(self.number)
    }

    /// Decodes the array into `len` temporary bytes, where the placements say.
    pub fn spool(&mut self, placements: Vec<Placement>, len: u64) -> Result<Arc<dyn WriteAt>> {
        let spool = self.workspace.blank(len)?;
        let selection = self.archive.select_array(self.number)?;
        selection.decode(
            &PlacedSink::new(&*spool, placements),
            self.lost.as_deref_mut(),
        )?;
        Ok(spool)
    }

    /// Returns the roles of a container's dimensions in the array. `sizes` are those in the file.
    pub fn axes(&self, sizes: &[u64]) -> Result<Axes> {
        let root = self.archive.scene().group.as_ref();
        let variable = root.and_then(|root| variable_of(root, self.number));
        let fitting = variable.filter(|variable| sizes_of(variable) == sizes);
        fitting
            .map(Axes::of)
            .ok_or_else(|| damaged("an array does not fit its variable"))
    }

    /// Decodes the array, and gives `write` the origin and the samples of each chunk at one of the
    /// `origins`. A chunk is whole even at an edge, and its last dimension is innermost.
    pub fn for_each_chunk(
        &mut self,
        mut grid: ChunkGrid,
        axes: &Axes,
        origins: Vec<Vec<u64>>,
        mut write: impl FnMut(&[u64], Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        const MISFIT: &str = "an array does not fit its file";
        let info = self.info();
        intact(
            axes.shape() == info.shape() && grid.sample_type == info.sample_type(),
            MISFIT,
        )?;
        let mut len = 0u64;
        for origin in origins {
            let start = len;
            len = len.saturating_add(grid.plain_len);
            grid.chunks.push(StoredChunk {
                origin,
                bytes: start..len,
                ..StoredChunk::default()
            });
        }
        let located = grid.locate(axes).ok_or_else(|| damaged(MISFIT))?;
        let spool = self.spool(located.plain, len)?;
        for chunk in &grid.chunks {
            self.archive.engine().advance(0)?;
            write(
                &chunk.origin,
                spool.read_range(chunk.bytes.start, grid.plain_len)?,
            )?;
        }
        Ok(())
    }
}

/// New bytes for a range of a file. They may be more or fewer than it had.
pub struct Replacement {
    pub range: Range<u64>,
    pub bytes: Box<dyn ReadAt>,
}

/// Writes a file again with some of its ranges replaced, so that what follows each one moves.
pub fn splice(path: &Path, mut replacements: Vec<Replacement>) -> Result<()> {
    replacements.sort_by_key(|replacement| replacement.range.start);
    let old = open_file(path)?;
    // The open file stays readable, and its name is free for the new one.
    std::fs::remove_file(path)?;
    let mut new = BufWriter::new(File::create_new(path)?);
    let mut append = |bytes: &[u8]| Ok(new.write_all(bytes)?);
    let mut done = 0;
    for Replacement { range, bytes } in replacements {
        intact(done <= range.start, "two pieces of a file overlap")?;
        Slice::new(&old, done, range.start - done).stream_to(&mut append)?;
        bytes.stream_to(&mut append)?;
        done = range.end;
    }
    Slice::rest(&old, done).stream_to(&mut append)?;
    Ok(new.flush()?)
}

/// Returns temporary space beside a restored file.
pub fn workspace_beside(main: &Path) -> Workspace {
    const MAX_IN_MEMORY: u64 = 1 << 20;
    Workspace::new(folder_of(main), MAX_IN_MEMORY)
}
