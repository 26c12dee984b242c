//! Rebuilds an archive's files: the literal bytes, then the arrays, then the filtered extents.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::batches::{Cancellable, extent_workspace, for_each_batch, slots_workspace};
use super::filters::chain::{FilterMode, apply_chain, undo_chain};
use super::layout::{ExtentAddresses, Layout, Rebuild};
use super::literal::restore_literal;
use super::space::AddressSpace;
use crate::api::{Archive, LostTile, Stage};
use crate::base::{
    Error, PlacedSink, Placement, ReadAt, Result, Slice, WriteAt, damaged, intact, writer_at,
};
use crate::disk::Workspace;

/// The tiles and the bytes that a salvage could not restore.
#[derive(Default)]
pub struct Losses {
    pub tiles: Vec<LostTile>,
    /// Addresses in the members whose bytes may not be the source's.
    pub bytes: Vec<Range<u64>>,
}

/// An extent that has been filtered anew. Its length has changed, so only the file's format can
/// store it.
pub struct NewExtent {
    /// The addresses that it had in the source.
    pub replaces: Range<u64>,
    /// See [`Located::anchors`](super::Located::anchors).
    pub anchor: Vec<u8>,
    pub bytes: Vec<u8>,
}

/// Fills an address space from an archive. The members in it may be new files, or may only compare
/// what is written to them.
pub struct Rebuilder<'a> {
    archive: &'a Archive,
    layout: &'a Layout,
    pub space: AddressSpace<dyn WriteAt>,
    workspace: Workspace,
    /// With this, damage is noted here and is no error. It is set for a salvage.
    pub losses: Option<Losses>,
}

impl<'a> Rebuilder<'a> {
    /// `members` have the layout's lengths. Temporary files go into `scratch`.
    pub fn new(
        archive: &'a Archive,
        layout: &'a Layout,
        mut members: Vec<Arc<dyn WriteAt>>,
        scratch: &Path,
    ) -> Result<Self> {
        let engine = archive.engine();
        members.push(slots_workspace(engine, scratch).blank(layout.len() - layout.members_len())?);
        Ok(Self {
            archive,
            layout,
            space: AddressSpace::new(members),
            workspace: extent_workspace(engine, scratch),
            losses: None,
        })
    }

    /// Everything that comes back without the help of a format's library.
    pub fn rebuild(&mut self) -> Result<()> {
        self.write_literal()?;
        for array in 0..self.layout.placements.len() {
            self.write_array(array)?;
        }
        self.rebuild_extents()
    }

    pub fn write_literal(&mut self) -> Result<()> {
        let lost = restore_literal(
            self.archive,
            self.layout,
            &self.space,
            self.losses.is_some(),
        )?;
        if let Some(losses) = &mut self.losses {
            losses.bytes.extend(lost);
        }
        Ok(())
    }

    /// The array's placements, once they are known to fit it.
    pub fn placements(&self, array: usize) -> Result<Vec<Placement>> {
        let fits = array < self.archive.scene().rasters.len()
            && self.layout.fits(array, self.archive.array(array));
        intact(
            fits,
            "an array that its files need is missing, or does not fit them",
        )?;
        Ok(self.layout.placements[array].clone())
    }

    /// Whether some of an array's samples lie in extents.
    pub fn is_in_extents(&self, array: usize) -> bool {
        let members_len = self.layout.members_len();
        let mut placements = self.layout.placements[array].iter();
        placements.any(|placement| placement.address >= members_len)
    }

    /// Whether some of an array's samples lie in extents that are stored anew.
    pub fn is_refiltered(&self, array: usize) -> bool {
        let anew = self.extents(Rebuild::Anew);
        self.layout.placements[array].iter().any(|placement| {
            let later = anew.partition_point(|at| at.slot_address <= placement.address);
            anew[..later]
                .last()
                .is_some_and(|at| placement.address < at.slot_address + at.extent.slot_len)
        })
    }

    pub fn write_array(&mut self, array: usize) -> Result<()> {
        let placed = &self.layout.placements[array];
        if placed.is_empty() {
            return Ok(());
        }
        let placements = match (self.placements(array), &mut self.losses) {
            (Err(_), Some(losses)) => {
                losses.tiles.push(LostTile {
                    description: format!("array {array}"),
                    cause: "its header is missing".into(),
                });
                return Ok(());
            }
            (placements, _) => placements?,
        };
        let selection = self.archive.select_array(array)?;
        let lost = self.losses.as_mut().map(|losses| &mut losses.tiles);
        selection.decode(&PlacedSink::new(&self.space, placements), lost)
    }

    fn extents(&self, rebuild: Rebuild) -> Vec<ExtentAddresses<'a>> {
        self.layout
            .addressed()
            .filter(|at| at.extent.rebuild == rebuild)
            .collect()
    }

    fn plain(&self, at: &ExtentAddresses) -> Cancellable<'_> {
        Cancellable {
            bytes: Slice::new(&self.space, at.slot_address, at.extent.plain_len),
            engine: self.archive.engine(),
        }
    }

    /// Writes an extent in its place, and returns its checksum if it has the right length.
    fn pack(&self, at: &ExtentAddresses, mode: FilterMode) -> Result<Option<u32>> {
        let mut hasher = crc32fast::Hasher::new();
        let mut left = at.extent.len;
        let mut write = writer_at(&self.space, at.extent.address);
        apply_chain(
            &at.extent.chain,
            &self.plain(at),
            mode,
            &self.workspace,
            &mut |bytes| {
                left = left
                    .checked_sub(bytes.len() as u64)
                    .ok_or_else(|| damaged("a rebuilt extent is too long"))?;
                hasher.update(bytes);
                write(bytes)
            },
        )?;
        Ok((left == 0).then(|| hasher.finalize()))
    }

    /// Returns whether the extent came out as it was, which is an error if not, unless in a
    /// salvage.
    fn rebuild_extent(&self, at: &ExtentAddresses) -> Result<bool> {
        let recipe = Slice::new(&self.space, at.recipe_address, at.extent.recipe_len);
        let outcome = self
            .pack(at, FilterMode::Replayed(&recipe))
            .and_then(|checksum| {
                intact(
                    checksum == Some(at.extent.checksum),
                    "a rebuilt extent fails its checksum",
                )
            });
        match outcome {
            // With a tile lost its bytes cannot be the same, but the file can still be readable.
            Err(Error::Damaged(_)) if self.losses.is_some() => {
                match self.pack(at, FilterMode::Fitted(at.extent.len)) {
                    Ok(_) | Err(Error::Damaged(_)) => Ok(false),
                    Err(error) => Err(error),
                }
            }
            outcome => outcome.map(|()| true),
        }
    }

    pub fn rebuild_extents(&mut self) -> Result<()> {
        let mut lost = Vec::new();
        let filter_batch = |batch: &[ExtentAddresses]| {
            let mut lost = Vec::new();
            for at in batch {
                if !self
                    .archive
                    .engine()
                    .timed(Stage::Write, || self.rebuild_extent(at))?
                {
                    lost.push(at.extent.address..at.extent.address + at.extent.len);
                }
            }
            Ok(lost)
        };
        // An extent may lie in an earlier one's slot, so they go from the last to the first. As many run
        // together as lie before all of their slots.
        let mut extents = self.extents(Rebuild::Exact);
        while !extents.is_empty() {
            let mut end = 0;
            let is_independent = |at: &&ExtentAddresses| {
                end = end.max(at.extent.address + at.extent.len);
                end <= at.slot_address
            };
            let count = extents
                .iter()
                .rev()
                .take_while(is_independent)
                .count()
                .max(1);
            let together = extents.split_off(extents.len() - count);
            let keep_lost = |own| {
                lost.extend(own);
                Ok(())
            };
            for_each_batch(
                self.archive.engine(),
                &together,
                |at| at.extent.slot_len,
                filter_batch,
                keep_lost,
            )?;
        }
        if let Some(losses) = &mut self.losses {
            losses.bytes.extend(lost);
        }
        Ok(())
    }

    /// Filters each extent that is stored anew, and gives it to `write`.
    pub fn refilter_extents(
        &self,
        mut write: impl FnMut(NewExtent) -> Result<()> + Send,
    ) -> Result<()> {
        const MAX_ANCHOR_LEN: u64 = 1 << 16;
        let pack = |at: &ExtentAddresses| {
            let mut packed = Vec::new();
            apply_chain(
                &at.extent.chain,
                &self.plain(at),
                FilterMode::Anew,
                &self.workspace,
                &mut |bytes| {
                    packed.extend_from_slice(bytes);
                    Ok(())
                },
            )?;
            let anchor_len = at.extent.recipe_len.min(MAX_ANCHOR_LEN);
            Ok(NewExtent {
                replaces: at.extent.address..at.extent.address + at.extent.len,
                anchor: self.space.read_range(at.recipe_address, anchor_len)?,
                bytes: packed,
            })
        };
        let filter_batch =
            |batch: &[ExtentAddresses]| batch.iter().map(pack).collect::<Result<Vec<_>>>();
        for_each_batch(
            self.archive.engine(),
            &self.extents(Rebuild::Anew),
            |at| at.extent.slot_len,
            filter_batch,
            |packed| packed.into_iter().try_for_each(&mut write),
        )
    }

    /// Fills the slots of the extents that are stored anew from the members. It serves a check
    /// against the source, whose own files are then the members.
    pub fn expand_originals(&self) -> Result<()> {
        let expand = |at: &ExtentAddresses| {
            let packed = Slice::new(&self.space, at.extent.address, at.extent.len);
            let unfiltered = undo_chain(
                &at.extent.chain,
                &packed,
                at.extent.slot_len,
                &self.workspace,
                None,
            );
            let unfiltered = unfiltered.map_err(|error| match error {
                Error::Damaged(what) => Error::Invalid(format!(
                    "the source's data at byte {}: {what}",
                    at.extent.address
                )),
                other => other,
            });
            unfiltered?
                .plain
                .stream_to(&mut writer_at(&self.space, at.slot_address))
        };
        let expand_batch = |batch: &[ExtentAddresses]| batch.iter().try_for_each(expand);
        for_each_batch(
            self.archive.engine(),
            &self.extents(Rebuild::Anew),
            |at| at.extent.slot_len,
            expand_batch,
            Ok,
        )
    }
}
