//! What a locator proposes for one array. Nothing in it is trusted.

use std::ops::Range;

use super::layout::{Chain, Extent, ExtentAddresses, Layout, Rebuild, is_usable_chain};
use crate::base::{CHANNEL, Placement};

/// The places where a locator says that an array's samples lie.
#[derive(Clone, Debug, Default)]
pub struct Located {
    /// Samples that lie in the members as they are.
    pub plain: Vec<Placement>,
    /// Each one's `plain_len` is the least that it must come to.
    pub extents: Vec<Extent>,
    /// The samples in the extents' slots, with addresses that count from the first slot.
    pub in_slots: Vec<Placement>,
    pub slots_len: u64,
    /// For each extent, the *anchor* that tells the file's format where to store it anew. There are
    /// none if the format cannot do that.
    pub anchors: Vec<Vec<u8>>,
    /// The bytes of a sample that the file does not store; empty for zeros.
    pub fill: Vec<u8>,
}

fn push(placements: &mut Vec<Placement>, next: Placement) {
    if !placements.last_mut().is_some_and(|last| last.absorb(&next)) {
        placements.push(next);
    }
}

impl Located {
    pub fn of(placement: Placement) -> Self {
        Self {
            plain: vec![placement],
            ..Self::default()
        }
    }

    /// Adds a piece of a file with the boxes in it, whose addresses count from the start of its
    /// plain bytes. Those number from `least` to `slot_len`. An empty chain means no filter.
    pub fn add(
        &mut self,
        piece: Range<u64>,
        chain: &Chain,
        [least, slot_len]: [u64; 2],
        boxes: impl IntoIterator<Item = Placement>,
    ) {
        let (placements, start) = match chain.is_empty() {
            true => (&mut self.plain, piece.start),
            false => (&mut self.in_slots, self.slots_len),
        };
        for placement in boxes {
            push(
                placements,
                Placement {
                    address: start.saturating_add(placement.address),
                    ..placement
                },
            );
        }
        if !chain.is_empty() {
            self.slots_len = self.slots_len.saturating_add(slot_len);
            self.extents.push(Extent {
                address: piece.start,
                len: piece.end - piece.start,
                chain: chain.clone(),
                slot_len,
                plain_len: least,
                rebuild: Rebuild::Literal,
                checksum: 0,
                recipe_len: 0,
            });
        }
    }

    /// Moves every address by the start of a member that is not the first.
    pub fn shifted(mut self, by: u64) -> Self {
        for placement in &mut self.plain {
            placement.address = placement.address.saturating_add(by);
        }
        for extent in &mut self.extents {
            extent.address = extent.address.saturating_add(by);
        }
        self
    }

    /// Moves it into another address space. `moved` gives the new address of a run of bytes, if it has one.
    pub fn moved(mut self, moved: impl Fn(Range<u64>) -> Option<u64>) -> Option<Self> {
        for placement in &mut self.plain {
            placement.address = moved(placement.address..placement.end())?;
        }
        for extent in &mut self.extents {
            extent.address = moved(extent.address..extent.address.saturating_add(extent.len))?;
        }
        Some(self)
    }

    /// Adds the samples of an array of one channel, as this channel.
    pub fn add_channel(&mut self, channel: usize, mut other: Self) {
        for placement in other.plain.iter_mut().chain(&mut other.in_slots) {
            placement.origin[CHANNEL] = channel;
        }
        self.plain.append(&mut other.plain);
        let first_slot = self.slots_len;
        let in_slots = other.in_slots.into_iter();
        self.in_slots.extend(in_slots.map(|placement| Placement {
            address: first_slot + placement.address,
            ..placement
        }));
        self.slots_len += other.slots_len;
        self.extents.append(&mut other.extents);
        self.anchors.append(&mut other.anchors);
        self.fill = other.fill;
    }

    /// Returns the address just after its last byte in the members.
    pub fn end(&self) -> u64 {
        let extents = self
            .extents
            .iter()
            .map(|extent| extent.address.saturating_add(extent.len));
        self.plain
            .iter()
            .map(Placement::end)
            .chain(extents)
            .max()
            .unwrap_or(0)
    }

    pub fn pieces(&self) -> usize {
        self.extents
            .len()
            .max(self.plain.len() + self.in_slots.len())
    }

    /// Whether a reader would accept it.
    pub fn is_sound(&self) -> bool {
        // No Deflate or LZW stream grows more than this.
        const MAX_GROWTH: u64 = 4096;
        let is_possible = |extent: &Extent| {
            is_usable_chain(&extent.chain)
                && extent.plain_len <= extent.len.saturating_mul(MAX_GROWTH)
        };
        self.plain
            .iter()
            .chain(&self.in_slots)
            .all(Placement::is_nested)
            && self
                .in_slots
                .iter()
                .all(|placement| placement.end() <= self.slots_len)
            && self.extents.iter().all(is_possible)
            && self.slots_len <= 1 << 46
    }

    /// Whether a layout puts one of its arrays in these very places.
    pub fn is_as_in(&self, layout: &Layout, array: usize) -> bool {
        let mut stored = layout
            .addressed()
            .skip_while(|at| {
                self.extents
                    .first()
                    .is_some_and(|first| first.address != at.extent.address)
            })
            .peekable();
        let first_slot = stored.peek().map_or(0, |at| at.slot_address);
        let has_extents = self.extents.iter().all(|own| {
            stored.next().is_some_and(|ExtentAddresses { extent, .. }| {
                (own.address, own.len, own.slot_len, &own.chain)
                    == (extent.address, extent.len, extent.slot_len, &extent.chain)
            })
        });
        has_extents && layout.placements.get(array) == Some(&self.placements(first_slot))
    }

    /// Returns all of its placements, for an address space in which its slots start at `first_slot`.
    pub fn placements(&self, first_slot: u64) -> Vec<Placement> {
        let in_space = |placement: &Placement| Placement {
            address: first_slot + placement.address,
            ..*placement
        };
        self.plain
            .iter()
            .copied()
            .chain(self.in_slots.iter().map(in_space))
            .collect()
    }

    /// Whether its file can be restored with other samples in it.
    pub fn can_change(&self) -> bool {
        self.anchors.len() == self.extents.len()
    }
}
