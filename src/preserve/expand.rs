//! Undoes the filters of every proposed extent, and proves that each can be rebuilt.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::batches::{Cancellable, extent_workspace, for_each_batch, slots_workspace};
use super::filters::chain::{Prover, undo_chain};
use super::layout::{Extent, Rebuild};
use super::located::Located;
use super::space::Space;
use crate::api::{Engine, Stage};
use crate::base::{Error, Placement, ReadAt, Result, Slice, WriteAt, intact, invalid, writer_at};
use crate::disk::{Spill, Workspace};

/// What is wanted of an array's extents besides their plain bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    RebuildExactly,
    RebuildAnew,
}

pub struct Expanded {
    /// The members, the rooms and the recipes.
    pub space: Arc<dyn ReadAt>,
    pub extents: Vec<Extent>,
    /// For each proposal, in the whole space.
    pub placements: Vec<Vec<Placement>>,
    /// The proposals with an extent that is not what its filters make, and what is wrong with it.
    pub faults: BTreeMap<usize, String>,
}

struct Assignment<'a> {
    proposal: usize,
    extent: &'a Extent,
    anchor: &'a [u8],
    purpose: Purpose,
    /// Among the rooms.
    room: u64,
}

struct ExpandedBatch {
    extents: Vec<Extent>,
    recipes: Spill,
    /// Each with its proposal.
    faults: Vec<(usize, String)>,
}

struct Expander<'a> {
    engine: &'a Engine,
    members: &'a dyn ReadAt,
    rooms: &'a dyn WriteAt,
    workspace: Workspace,
}

impl Expander<'_> {
    fn expand(&self, assignment: &Assignment, prover: &mut Prover) -> Result<Extent> {
        let proposed = assignment.extent;
        let bytes = Slice::new(self.members, proposed.address, proposed.len);
        let packed = Cancellable {
            bytes,
            engine: self.engine,
        };
        let start = prover.recipes.len();
        let proving = (assignment.purpose == Purpose::RebuildExactly).then_some(&mut *prover);
        let undone = undo_chain(
            &proposed.chain,
            &packed,
            proposed.room,
            &self.workspace,
            proving,
        )?;
        intact(
            undone.plain.len() >= proposed.plain_len,
            "it inflates to less than it declares",
        )?;
        undone
            .plain
            .stream_to(&mut writer_at(self.rooms, assignment.room))?;

        let mut extent = Extent {
            plain_len: undone.plain.len(),
            ..proposed.clone()
        };
        if undone.is_proved {
            extent.rebuild = Rebuild::Exact;
            extent.checksum = packed.crc32()?;
        } else if assignment.purpose == Purpose::RebuildAnew {
            prover.recipes.append(assignment.anchor)?;
            extent.rebuild = Rebuild::Anew;
        }
        extent.recipe_len = prover.recipes.len() - start;
        Ok(extent)
    }

    fn expand_batch(&self, batch: &[Assignment]) -> Result<ExpandedBatch> {
        let mut prover = Prover::new(&self.workspace);
        let mut extents = Vec::new();
        let mut faults = Vec::new();
        for assignment in batch {
            let start = prover.recipes.len();
            let place = |what: String| {
                format!(
                    "the compressed data at byte {}: {what}",
                    assignment.extent.address
                )
            };
            match self.expand(assignment, &mut prover) {
                Ok(extent) => extents.push(extent),
                Err(Error::Damaged(what)) => {
                    prover.recipes.truncate(start);
                    extents.push(assignment.extent.clone());
                    faults.push((assignment.proposal, place(what)));
                }
                Err(error) if error.is_invalid() => return invalid(place(error.to_string())),
                Err(other) => return Err(other),
            }
        }
        Ok(ExpandedBatch {
            extents,
            recipes: prover.recipes,
            faults,
        })
    }
}

/// Temporary files go into `scratch`.
pub fn expand(
    engine: &Engine,
    members: Arc<dyn ReadAt>,
    proposals: &[(&Located, Purpose)],
    scratch: &Path,
) -> Result<Expanded> {
    let mut assignments = Vec::new();
    let mut placements = Vec::new();
    let mut room = 0;
    for (proposal, &(located, purpose)) in proposals.iter().enumerate() {
        let in_space = |placement: &Placement| Placement {
            address: members.len() + room + placement.address,
            ..*placement
        };
        placements.push(
            located
                .plain
                .iter()
                .copied()
                .chain(located.in_rooms.iter().map(in_space))
                .collect(),
        );
        for (index, extent) in located.extents.iter().enumerate() {
            let anchor = located.anchors.get(index).map_or(&[][..], Vec::as_slice);
            assignments.push(Assignment {
                proposal,
                extent,
                anchor,
                purpose,
                room,
            });
            room += extent.room;
        }
    }

    let lasting = slots_workspace(engine, scratch);
    let rooms = lasting.blank(room)?;
    let mut recipes = lasting.spill();
    let mut extents = Vec::with_capacity(assignments.len());
    let mut faults = BTreeMap::new();
    let expander = Expander {
        engine,
        members: &*members,
        rooms: &*rooms,
        workspace: extent_workspace(engine, scratch),
    };
    let work = |batch: &[Assignment]| engine.timed(Stage::Read, || expander.expand_batch(batch));
    for_each_batch(
        engine,
        &assignments,
        |assignment| assignment.extent.room,
        work,
        |batch: ExpandedBatch| {
            extents.extend(batch.extents);
            for (proposal, fault) in batch.faults {
                faults.entry(proposal).or_insert(fault);
            }
            batch.recipes.stream_to(&mut |bytes| recipes.append(bytes))
        },
    )?;
    let parts: [Arc<dyn ReadAt>; 3] = [members, rooms, Arc::new(recipes)];
    Ok(Expanded {
        space: Arc::new(Space::new(parts)),
        extents,
        placements,
        faults,
    })
}
