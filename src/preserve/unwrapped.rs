//! A source's files, and what the Deflate streams of a bundle among them inflate to.
//!
//! A locator can only look at a file inside a bundle once that is inflated. So these extents are
//! unfiltered while the scene is opened, and their recipes are found later, if it is packed.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::batches::{Cancellable, extent_workspace, for_each_batch, slots_workspace};
use super::filters::deflate::{self, Clues};
use super::filters::zlib::inflate;
use super::layout::{ByteFilter, Extent, Rebuild};
use super::space::{AddressSpace, SharedSlice};
use crate::api::{Engine, Stage};
use crate::base::{ReadAt, Result, Slice};
use crate::disk::Spill;

/// The start of an address space: the members, and the slots of the bundles' extents.
#[derive(Clone)]
pub struct Unwrapped {
    space: Arc<dyn ReadAt>,
    /// Each is a bare Deflate stream or a copy, and fills its slot. It has no recipe yet.
    pub(super) extents: Vec<Extent>,
}

/// Inflates streams that lie in what has been unwrapped so far.
pub struct Inflater<'a> {
    engine: &'a Engine,
    before: Unwrapped,
    slots: Spill,
}

/// What has become of one stream.
pub struct Inflated {
    /// The length of the stream itself.
    pub packed_len: u64,
    /// The address and the length of its plain bytes.
    pub address: u64,
    pub len: u64,
    pub crc32: u32,
}

fn filling_its_slot(filter: ByteFilter, address: u64, len: u64, plain_len: u64) -> Extent {
    Extent {
        address,
        len,
        chain: [filter].into(),
        slot_len: plain_len,
        plain_len,
        rebuild: Rebuild::Literal,
        checksum: 0,
        recipe_len: 0,
    }
}

impl Unwrapped {
    /// `members` has the files one after another.
    pub fn new(members: Arc<dyn ReadAt>) -> Self {
        Self {
            space: members,
            extents: Vec::new(),
        }
    }

    pub fn space(&self) -> Arc<dyn ReadAt> {
        self.space.clone()
    }

    /// Adds slots that are copies of these pieces, one after another. A stream that a file keeps in several
    /// pieces so gets a single range of addresses.
    pub fn with_copies(mut self, pieces: &[Range<u64>]) -> Self {
        for piece in pieces {
            let len = piece.end - piece.start;
            // A shuffle of single bytes changes nothing.
            self.extents.push(filling_its_slot(
                ByteFilter::Shuffle { element: 1 },
                piece.start,
                len,
                len,
            ));
        }
        let copy = |piece: &Range<u64>| -> Arc<dyn ReadAt> {
            Arc::new(SharedSlice {
                whole: self.space.clone(),
                addresses: piece.clone(),
            })
        };
        self.space = Arc::new(AddressSpace::new(
            [self.space.clone()]
                .into_iter()
                .chain(pieces.iter().map(copy)),
        ));
        self
    }

    /// Lists the pieces of which it has copies, if it has nothing else.
    pub fn copied(&self) -> impl Iterator<Item = Range<u64>> {
        self.extents
            .iter()
            .map(|extent| extent.address..extent.address + extent.len)
    }

    pub fn extent_count(&self) -> usize {
        self.extents.len()
    }

    /// Finds a recipe for each of `extents`, which are a copy of its own, and appends those to `recipes`.
    pub(super) fn find_recipes(
        &self,
        engine: &Engine,
        scratch: &Path,
        skips_proofs: bool,
        extents: &mut Vec<Extent>,
        recipes: &mut Spill,
    ) -> Result<()> {
        let mut slot = self.space.len() - extents.iter().map(|extent| extent.slot_len).sum::<u64>();
        let with_slot = |extent: Extent| {
            slot += extent.slot_len;
            (slot - extent.slot_len, extent)
        };
        let tasks = Vec::from_iter(extents.drain(..).map(with_slot));
        let prove_batch = |batch: &[(u64, Extent)]| {
            let mut recipes = extent_workspace(engine, scratch).spill();
            let mut clues = Clues::default();
            clues.skips_proofs = skips_proofs;
            let mut proved = Vec::new();
            for (slot, extent) in batch {
                let bytes = Slice::new(&*self.space, extent.address, extent.len);
                let packed = Cancellable { bytes, engine };
                let plain = Slice::new(&*self.space, *slot, extent.slot_len);
                let start = recipes.len();
                let mut extent = extent.clone();
                let is_copy = !extent.chain[0].is_compression();
                if is_copy || deflate::prove(false, 0, &packed, &plain, &mut clues, &mut recipes)? {
                    extent.rebuild = Rebuild::Exact;
                    extent.checksum = packed.crc32()?;
                    extent.recipe_len = recipes.len() - start;
                }
                recipes.truncate(start + extent.recipe_len);
                proved.push(extent);
            }
            Ok((proved, recipes))
        };

        let work = |batch: &[(u64, Extent)]| engine.timed(Stage::Read, || prove_batch(batch));
        for_each_batch(
            engine,
            &tasks,
            |(_, extent)| extent.slot_len,
            work,
            |(proved, own)| {
                extents.extend(proved);

                own.stream_to(&mut |bytes| recipes.append(bytes))
            },
        )
    }
}

impl<'a> Inflater<'a> {
    pub fn new(engine: &'a Engine, before: Unwrapped, scratch: &Path) -> Self {
        Self {
            engine,
            before,
            slots: slots_workspace(engine, scratch).spill(),
        }
    }

    /// Returns the address that the next stream's plain bytes get.
    pub fn next_address(&self) -> u64 {
        self.before.space.len() + self.slots.len()
    }

    /// Inflates the stream that starts at `address` and ends before `end`, to at most `limit` bytes. After
    /// a failure, the caller must [take it back](Self::take_back).
    pub fn inflate(&mut self, address: u64, end: u64, limit: u64) -> Result<Inflated> {
        let start = self.next_address();
        let bytes = Slice::new(&*self.before.space, address, end - address);
        let mut hasher = crc32fast::Hasher::new();
        let packed_len = inflate(
            &Cancellable {
                bytes,
                engine: self.engine,
            },
            limit,
            &mut |plain| {
                hasher.update(plain);
                self.slots.append(plain)
            },
        )?;
        let len = self.next_address() - start;
        self.before.extents.push(filling_its_slot(
            ByteFilter::raw_deflate(0),
            address,
            packed_len,
            len,
        ));
        Ok(Inflated {
            packed_len,
            address: start,
            len,
            crc32: hasher.finalize(),
        })
    }

    /// Returns a mark of how far it has come.
    pub fn mark(&self) -> (usize, u64) {
        (self.before.extents.len(), self.slots.len())
    }

    /// Forgets the streams that came after a mark.
    pub fn take_back(&mut self, (extents, len): (usize, u64)) {
        self.before.extents.truncate(extents);
        self.slots.truncate(len);
    }

    pub fn finish(self) -> Unwrapped {
        let parts: [Arc<dyn ReadAt>; 2] = [self.before.space, Arc::new(self.slots)];
        Unwrapped {
            space: Arc::new(AddressSpace::new(parts)),
            extents: self.before.extents,
        }
    }
}
