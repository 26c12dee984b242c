//! The first step of packing. It undoes the filters of every extent that a locator proposes, and
//! finds a recipe that rebuilds each.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use super::batches::{Cancellable, extent_workspace, for_each_batch, slots_workspace};
use super::filters::chain::{RecipeFinder, undo_chain};
use super::layout::{Extent, Rebuild};
use super::located::Located;
use super::space::AddressSpace;
use super::unwrapped::Unwrapped;
use crate::api::{Engine, Stage};
use crate::base::{
    Error, Placement, ReadAt, Result, Slice, WriteAt, broken_input, intact, writer_at,
};
use crate::disk::{Spill, Workspace};

/// What the caller wants of an array's extents, besides their plain bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    RebuildExactly,
    RebuildAnew,
}

/// A source's files with their extents unfiltered, so that every located sample has an address.
pub struct Expanded {
    /// The address space: the members, the slots and the recipes.
    pub space: Arc<dyn ReadAt>,
    pub extents: Vec<Extent>,
    /// The placements of each proposal, with addresses in that space.
    pub placements: Vec<Vec<Placement>>,
    /// The proposals with an extent that stays literal, so that its samples are stored twice.
    pub unrebuilt: BTreeSet<usize>,
    /// The proposals with an extent that is not what its filters make, and what is wrong with it.
    pub faults: BTreeMap<usize, String>,
}

/// One proposed extent that is to be unfiltered.
struct ExtentTask<'a> {
    proposal: usize,
    extent: &'a Extent,
    anchor: &'a [u8],
    purpose: Purpose,
    /// The offset of its slot from the first slot.
    slot_address: u64,
}

/// The result of a batch of tasks.
struct ExpandedBatch {
    extents: Vec<Extent>,
    recipes: Spill,
    /// What was wrong with each extent that could not be unfiltered, with the number of its
    /// proposal.
    faults: Vec<(usize, String)>,
}

/// What all tasks of one expansion share.
struct Expander<'a> {
    engine: &'a Engine,
    members: &'a dyn ReadAt,
    slots: &'a dyn WriteAt,
    workspace: Workspace,
}

impl Expander<'_> {
    fn expand(&self, task: &ExtentTask, finder: &mut RecipeFinder) -> Result<Extent> {
        let proposed = task.extent;
        let bytes = Slice::new(self.members, proposed.address, proposed.len);
        let packed = Cancellable {
            bytes,
            engine: self.engine,
        };
        let start = finder.recipes.len();
        let proving = (task.purpose == Purpose::RebuildExactly).then_some(&mut *finder);
        let unfiltered = undo_chain(
            &proposed.chain,
            &packed,
            proposed.slot_len,
            &self.workspace,
            proving,
        )?;
        intact(
            unfiltered.plain.len() >= proposed.plain_len,
            "it inflates to less than it declares",
        )?;
        unfiltered
            .plain
            .stream_to(&mut writer_at(self.slots, task.slot_address))?;

        let mut extent = Extent {
            plain_len: unfiltered.plain.len(),
            ..proposed.clone()
        };
        if unfiltered.is_proved {
            extent.rebuild = Rebuild::Exact;
            extent.checksum = packed.crc32()?;
        } else if task.purpose == Purpose::RebuildAnew {
            finder.recipes.append(task.anchor)?;
            extent.rebuild = Rebuild::Anew;
        }
        extent.recipe_len = finder.recipes.len() - start;
        Ok(extent)
    }

    fn expand_batch(&self, batch: &[ExtentTask]) -> Result<ExpandedBatch> {
        let mut finder = RecipeFinder::new(&self.workspace);
        let mut extents = Vec::new();
        let mut faults = Vec::new();
        for task in batch {
            let start = finder.recipes.len();
            let place = |what: String| {
                format!(
                    "the compressed data at byte {}: {what}",
                    task.extent.address
                )
            };
            match self.expand(task, &mut finder) {
                Ok(extent) => extents.push(extent),
                Err(Error::Damaged(what)) => {
                    finder.recipes.truncate(start);
                    extents.push(task.extent.clone());
                    faults.push((task.proposal, place(what)));
                }
                Err(error) if error.is_invalid() => return broken_input(place(error.to_string())),
                Err(other) => return Err(other),
            }
        }
        Ok(ExpandedBatch {
            extents,
            recipes: finder.recipes,
            faults,
        })
    }
}

/// Unfilters the extents of each proposal, whose addresses are those of `unwrapped`. Temporary files go
/// into `scratch`.
pub fn expand(
    engine: &Engine,
    unwrapped: &Unwrapped,
    proposals: &[(&Located, Purpose)],
    scratch: &Path,
) -> Result<Expanded> {
    let members = unwrapped.space();
    let mut tasks = Vec::new();
    let mut placements = Vec::new();
    let mut slot_address = 0;
    for (proposal, &(located, purpose)) in proposals.iter().enumerate() {
        placements.push(located.placements(members.len() + slot_address));
        for (index, extent) in located.extents.iter().enumerate() {
            let anchor = located.anchors.get(index).map_or(&[][..], Vec::as_slice);
            tasks.push(ExtentTask {
                proposal,
                extent,
                anchor,
                purpose,
                slot_address,
            });
            slot_address += extent.slot_len;
        }
    }

    let lasting = slots_workspace(engine, scratch);
    let slots = lasting.blank(slot_address)?;
    let mut recipes = lasting.spill();
    let mut extents = unwrapped.extents.clone();

    if proposals
        .iter()
        .any(|&(_, purpose)| purpose == Purpose::RebuildExactly)
    {
        unwrapped.prove(engine, scratch, &mut extents, &mut recipes)?;
    }
    let mut faults = BTreeMap::new();
    let expander = Expander {
        engine,
        members: &*members,
        slots: &*slots,
        workspace: extent_workspace(engine, scratch),
    };
    let work = |batch: &[ExtentTask]| engine.timed(Stage::Read, || expander.expand_batch(batch));
    for_each_batch(
        engine,
        &tasks,
        |task| task.extent.slot_len,
        work,
        |batch: ExpandedBatch| {
            extents.extend(batch.extents);

            for (proposal, fault) in batch.faults {
                faults.entry(proposal).or_insert(fault);
            }
            batch.recipes.stream_to(&mut |bytes| recipes.append(bytes))
        },
    )?;
    let parts: [Arc<dyn ReadAt>; 3] = [members, slots, Arc::new(recipes)];
    let literal = tasks
        .iter()
        .zip(&extents[unwrapped.extents.len()..])
        .filter(|(_, extent)| extent.rebuild == Rebuild::Literal);
    Ok(Expanded {
        space: Arc::new(AddressSpace::new(parts)),
        unrebuilt: literal.map(|(task, _)| task.proposal).collect(),
        extents,
        placements,
        faults,
    })
}
