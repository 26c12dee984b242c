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

/// A recipe that only names an encoder has three bytes for that, and perhaps the two of zlib's header.
const MAX_NAME_LEN: u64 = 5;

/// What the caller wants of an array's extents, besides their plain bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Read,
    RebuildExactly,
    /// The same, for a caller that will itself rebuild every extent from the archive and compare it with the
    /// source. A recipe then needs no proof here, and may be wrong.
    RebuildUnproved,
    RebuildAnew,
}

impl Purpose {
    fn needs_recipes(self) -> bool {
        matches!(self, Self::RebuildExactly | Self::RebuildUnproved)
    }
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
#[derive(Clone, Copy)]
struct ExtentTask<'a> {
    proposal: usize,
    extent: &'a Extent,
    anchor: &'a [u8],
    purpose: Purpose,
    /// The offset of its slot from the first slot.
    slot_address: u64,
    /// The recipe that it is taken to have, with no search.
    assumed: Option<&'a [u8]>,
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
        finder.clues.skips_proofs = task.purpose == Purpose::RebuildUnproved;
        let proving =
            (task.purpose.needs_recipes() && task.assumed.is_none()).then_some(&mut *finder);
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
        if unfiltered.is_proved || task.assumed.is_some() {
            finder.recipes.append(task.assumed.unwrap_or_default())?;
            extent.rebuild = Rebuild::Exact;
            extent.checksum = packed.crc32()?;
        } else if task.purpose == Purpose::RebuildAnew {
            finder.recipes.append(task.anchor)?;
            extent.rebuild = Rebuild::Anew;
        }
        extent.recipe_len = finder.recipes.len() - start;
        Ok(extent)
    }

    /// Returns the recipe that a few of one array's extents share, if they do. It is then no more than the
    /// name of an encoder, which most likely made the others too.
    fn common_recipe(&self, tasks: &[ExtentTask]) -> Result<Option<Vec<u8>>> {
        const TRIED: usize = 3;
        let is_worth_it = |first: &ExtentTask| {
            first.purpose == Purpose::RebuildUnproved
                && tasks.len() > 2 * TRIED
                && tasks
                    .iter()
                    .all(|task| task.extent.chain == first.extent.chain)
        };
        if !tasks.first().is_some_and(is_worth_it) {
            return Ok(None);
        }
        // The longest say most about their encoder. A chunk of fill values is the same at several levels.
        let mut longest = tasks.to_vec();
        longest.sort_by_key(|task| std::cmp::Reverse(task.extent.len));
        let mut recipes = Vec::new();
        let keep = |batch: ExpandedBatch| {
            let mut start = 0;
            for extent in &batch.extents {
                let is_name = extent.rebuild == Rebuild::Exact && extent.recipe_len <= MAX_NAME_LEN;
                recipes.push(
                    is_name
                        .then(|| batch.recipes.read_range(start, extent.recipe_len))
                        .transpose()?,
                );
                start += extent.recipe_len;
            }
            Ok(())
        };
        let work =
            |batch: &[ExtentTask]| self.engine.timed(Stage::Read, || self.expand_batch(batch));
        for_each_batch(
            self.engine,
            &longest[..TRIED],
            |task| task.extent.slot_len,
            work,
            keep,
        )?;
        recipes.dedup();
        Ok(recipes.pop().flatten().filter(|_| recipes.is_empty()))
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
                assumed: None,
            });
            slot_address += extent.slot_len;
        }
    }

    let lasting = slots_workspace(engine, scratch);
    let slots = lasting.blank(slot_address)?;
    let mut recipes = lasting.spill();
    let mut extents = unwrapped.extents.clone();

    let mut purposes = proposals.iter().map(|&(_, purpose)| purpose);
    if let Some(purpose) = purposes.find(|purpose| purpose.needs_recipes()) {
        let skips_proofs = purpose == Purpose::RebuildUnproved;
        unwrapped.find_recipes(engine, scratch, skips_proofs, &mut extents, &mut recipes)?;
    }
    let mut faults = BTreeMap::new();
    let expander = Expander {
        engine,
        members: &*members,
        slots: &*slots,
        workspace: extent_workspace(engine, scratch),
    };
    let mut common = BTreeMap::new();
    for own in tasks.chunk_by(|a, b| a.proposal == b.proposal) {
        common.extend(
            expander
                .common_recipe(own)?
                .map(|recipe| (own[0].proposal, recipe)),
        );
    }
    for task in &mut tasks {
        task.assumed = common.get(&task.proposal).map(Vec::as_slice);
    }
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
