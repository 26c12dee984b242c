//! What a locator proposes for one array. Nothing in it is trusted.

use std::ops::Range;

use super::layout::{Chain, Extent, Rebuild, is_usable_chain};
use crate::base::Placement;

#[derive(Clone, Debug, Default)]
pub struct Located {
    /// Samples that lie in the members as they are.
    pub plain: Vec<Placement>,
    /// Each one's `plain_len` is the least that it must come to.
    pub extents: Vec<Extent>,
    /// Samples in the extents' rooms, with addresses counted from the first room.
    pub in_rooms: Vec<Placement>,
    pub rooms_len: u64,
    /// For each extent, where the format's library would write it anew; empty if it cannot.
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
    /// plain bytes. Those number from `least` to `room`. An empty chain means no filter.
    pub fn add(
        &mut self,
        piece: Range<u64>,
        chain: &Chain,
        [least, room]: [u64; 2],
        boxes: impl IntoIterator<Item = Placement>,
    ) {
        let (placements, start) = match chain.is_empty() {
            true => (&mut self.plain, piece.start),
            false => (&mut self.in_rooms, self.rooms_len),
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
            self.rooms_len = self.rooms_len.saturating_add(room);
            self.extents.push(Extent {
                address: piece.start,
                len: piece.end - piece.start,
                chain: chain.clone(),
                room,
                plain_len: least,
                rebuild: Rebuild::Literal,
                checksum: 0,
                recipe_len: 0,
            });
        }
    }

    /// For a member that is not the first.
    pub fn shifted(mut self, by: u64) -> Self {
        for placement in &mut self.plain {
            placement.address = placement.address.saturating_add(by);
        }
        for extent in &mut self.extents {
            extent.address = extent.address.saturating_add(by);
        }
        self
    }

    /// Where its last byte in the members ends.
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
            .max(self.plain.len() + self.in_rooms.len())
    }

    /// Whether a reader would accept it.
    pub fn is_sound(&self) -> bool {
        // No Deflate or LZW stream grows more than this.
        const LARGEST_GROWTH: u64 = 4096;
        let is_possible = |extent: &Extent| {
            is_usable_chain(&extent.chain)
                && extent.plain_len <= extent.len.saturating_mul(LARGEST_GROWTH)
        };
        self.plain
            .iter()
            .chain(&self.in_rooms)
            .all(Placement::is_nested)
            && self
                .in_rooms
                .iter()
                .all(|placement| placement.end() <= self.rooms_len)
            && self.extents.iter().all(is_possible)
            && self.rooms_len <= 1 << 46
    }

    /// Whether its file can be restored with other samples in it.
    pub fn can_change(&self) -> bool {
        self.anchors.len() == self.extents.len()
    }
}
