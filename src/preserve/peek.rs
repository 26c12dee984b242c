//! Reads a few of a located array's samples, and unfilters only the extents that have them.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use super::batches::extent_workspace;
use super::filters::chain::undo_chain;
use super::layout::Extent;
use super::located::Located;
use super::space::AddressSpace;
use crate::api::Engine;
use crate::base::{ReadAt, Result, Slice, cut_short};
use crate::disk::{Spill, Workspace};

/// The slot of one extent, which is filled when it is first read.
struct LazySlot {
    members: Arc<dyn ReadAt>,
    extent: Extent,
    workspace: Workspace,
    /// The slot that was read last, by its extent's address. All slots share it, so only one is
    /// filled at a time.
    latest: Arc<Mutex<Option<(u64, Spill)>>>,
}

impl ReadAt for LazySlot {
    fn len(&self) -> u64 {
        let Extent { slot_len, .. } = self.extent;
        slot_len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let Extent {
            address,
            len,
            ref chain,
            slot_len,
            ..
        } = self.extent;
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let plain = match latest.take() {
            Some((known, plain)) if known == address => plain,
            _ => {
                let packed = Slice::new(&*self.members, address, len);
                undo_chain(chain, &packed, slot_len, &self.workspace, None)?.plain
            }
        };
        let (_, plain) = latest.insert((address, plain));
        if offset + buffer.len() as u64 > plain.len() {
            return Err(cut_short());
        }
        plain.read_at(offset, buffer)
    }
}

/// Returns an address space of the members and then the array's slots.
pub fn peek(
    engine: &Engine,
    members: Arc<dyn ReadAt>,
    located: &Located,
    scratch: &Path,
) -> Arc<dyn ReadAt> {
    let workspace = extent_workspace(engine, scratch);
    let latest = Arc::default();
    let slots = located.extents.iter().map(|extent| -> Arc<dyn ReadAt> {
        Arc::new(LazySlot {
            members: members.clone(),
            extent: extent.clone(),
            workspace: workspace.clone(),
            latest: Arc::clone(&latest),
        })
    });
    Arc::new(AddressSpace::new(
        [members.clone()].into_iter().chain(slots),
    ))
}
