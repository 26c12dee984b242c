//! Undoes the filters of every proposed extent, and proves that each can be rebuilt.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::located::Located;
use super::runs::{Watched, for_each_run};
use super::space::{Space, writer_at};
use crate::base::error::{Error, Result, intact, invalid};
use crate::base::placement::Placement;
use crate::base::stretch::{Medium, Slice, Stretch};
use crate::compute::counters::Stage;
use crate::format::filters::chain::{Prover, undo_chain};
use crate::format::filters::spill::{Spill, Workspace};
use crate::format::members::layout::{Extent, Rebuild};
use crate::pipeline::context::Context;

/// What is wanted of an array's extents besides their plain bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    RebuildExactly,
    RebuildAnew,
}

pub struct Unpacked {
    /// The members, the rooms and the recipes.
    pub space: Arc<dyn Stretch>,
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

struct UnpackedRun {
    extents: Vec<Extent>,
    recipes: Spill,
    /// Each with its proposal.
    faults: Vec<(usize, String)>,
}

struct Unpacker<'a> {
    context: Context<'a>,
    members: &'a dyn Stretch,
    rooms: &'a dyn Medium,
    workspace: Workspace,
}

impl Unpacker<'_> {
    fn unpack(&self, assignment: &Assignment, prover: &mut Prover) -> Result<Extent> {
        let proposed = assignment.extent;
        let bytes = Slice::new(self.members, proposed.address, proposed.len);
        let packed = Watched {
            bytes,
            context: self.context,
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
            .emit_all(&mut writer_at(self.rooms, assignment.room))?;

        let mut extent = Extent {
            plain_len: undone.plain.len(),
            ..proposed.clone()
        };
        if undone.is_proved {
            let mut hasher = crc32fast::Hasher::new();
            packed.emit_all(&mut |bytes| {
                hasher.update(bytes);
                Ok(())
            })?;
            extent.rebuild = Rebuild::Exact;
            extent.checksum = hasher.finalize();
        } else if assignment.purpose == Purpose::RebuildAnew {
            prover.recipes.append(assignment.anchor)?;
            extent.rebuild = Rebuild::Anew;
        }
        extent.recipe_len = prover.recipes.len() - start;
        Ok(extent)
    }

    fn unpack_run(&self, run: &[Assignment]) -> Result<UnpackedRun> {
        let mut prover = Prover::new(&self.workspace);
        let mut extents = Vec::new();
        let mut faults = Vec::new();
        for assignment in run {
            let start = prover.recipes.len();
            let place = |what: String| {
                format!(
                    "the compressed data at byte {}: {what}",
                    assignment.extent.address
                )
            };
            match self.unpack(assignment, &mut prover) {
                Ok(extent) => extents.push(extent),
                Err(Error::Damaged(what)) => {
                    prover.recipes.truncate(start);
                    extents.push(assignment.extent.clone());
                    faults.push((assignment.proposal, place(what)));
                }
                Err(Error::Invalid(what)) => return invalid(place(what)),
                Err(other) => return Err(other),
            }
        }
        Ok(UnpackedRun {
            extents,
            recipes: prover.recipes,
            faults,
        })
    }
}

/// Temporary files go into `scratch`.
pub fn unpack(
    context: Context,
    members: Arc<dyn Stretch>,
    proposals: &[(&Located, Purpose)],
    scratch: &Path,
) -> Result<Unpacked> {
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

    let lasting = context.lasting_workspace(scratch);
    let rooms = lasting.blank(room)?;
    let mut recipes = lasting.spill();
    let mut extents = Vec::with_capacity(assignments.len());
    let mut faults = BTreeMap::new();
    let unpacker = Unpacker {
        context,
        members: &*members,
        rooms: &*rooms,
        workspace: context.workspace(scratch),
    };
    let work = |run: &[Assignment]| {
        context
            .executor
            .timed(Stage::Read, || unpacker.unpack_run(run))
    };
    for_each_run(
        context,
        &assignments,
        |assignment| assignment.extent.room,
        work,
        |run: UnpackedRun| {
            extents.extend(run.extents);
            for (proposal, fault) in run.faults {
                faults.entry(proposal).or_insert(fault);
            }
            run.recipes.emit_all(&mut |bytes| recipes.append(bytes))
        },
    )?;
    let parts: [Arc<dyn Stretch>; 3] = [members, rooms, Arc::new(recipes)];
    Ok(Unpacked {
        space: Arc::new(Space::new(parts)),
        extents,
        placements,
        faults,
    })
}
