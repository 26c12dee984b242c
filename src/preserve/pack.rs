//! Stores what the arrays do not hold of a source's files: the layout and the literal bytes.

use std::sync::Arc;

use super::expand::Expanded;
use super::layout::{DroppedBlocks, Layout, Member};
use super::literal::{keep_with_metadata, write_literal};
use crate::api::{Engine, Writer};
use crate::base::{Error, ReadAt, Result};

/// A source's files, ready to be written beside the arrays.
pub struct Packed {
    pub layout: Layout,
    space: Arc<dyn ReadAt>,
    /// The literal bytes go into sections of their own, and not into the metadata.
    has_sections: bool,
}

impl Packed {
    fn new(mut layout: Layout, space: Arc<dyn ReadAt>) -> Result<Self> {
        layout
            .check()
            .map_err(|error| Error::Internal(format!("laid out a file wrongly ({error})")))?;
        let has_sections = !keep_with_metadata(&mut layout, &*space)?;
        Ok(Self {
            layout,
            space,
            has_sections,
        })
    }

    /// Packs files whose samples have been located. For `stem`, see [`Layout::stem`].
    pub fn with_samples(
        members: Vec<Member>,
        stem: Vec<u8>,
        expanded: Expanded,
        dropped: Vec<DroppedBlocks>,
    ) -> Result<Self> {
        let layout = Layout {
            members,
            stem,
            extents: expanded.extents,
            dropped,
            placements: expanded.placements,
            literal: Vec::new(),
        };
        Self::new(layout, expanded.space)
    }

    /// Packs files as literal bytes alone. `bytes` has them one after another.
    pub fn literal(members: Vec<Member>, bytes: Arc<dyn ReadAt>) -> Result<Self> {
        let layout = Layout {
            members,
            ..Layout::default()
        };
        Self::new(layout, bytes)
    }

    /// Whether there are no more than `len` literal bytes, and they are kept with the metadata.
    pub fn has_few_literal_bytes(&self, len: u64) -> bool {
        !self.has_sections && self.layout.literal.len() as u64 <= len
    }

    /// Moves the literal bytes out of the metadata, so that their compressed size can be measured.
    pub fn use_sections(&mut self) {
        self.layout.literal.clear();
        self.has_sections = true;
    }

    /// Writes the sections of literal bytes. Stops, and returns false, if they outgrow `limit` bytes.
    pub fn write(&self, engine: &Engine, writer: &mut Writer, limit: u64) -> Result<bool> {
        Ok(!self.has_sections || write_literal(engine, &self.layout, &*self.space, writer, limit)?)
    }
}
