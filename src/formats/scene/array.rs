//! One array of an open scene, and the ways in which its samples can be read and restored.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::api::metadata::{Band, Raster};
use crate::base::{
    Error, PlacedSource, Placement, Placements, ProtectedValues, ReadAt, Result, SampleType, Shape,
    Source,
};
use crate::formats::adapters::Retyped;
use crate::formats::chunked::{ChunkedSource, RasterReader};
use crate::preserve::Located;

/// One array of a scene. It has a location, a reader in its format's library, or both.
pub struct SourceArray {
    pub sample_type: SampleType,
    /// The array's shape, counting only the chosen channels.
    pub shape: Shape,
    /// The file's channel for each of the shape's.
    pub channels: Vec<usize>,
    pub located: Option<Located>,
    pub library: Option<ChunkedSource>,
    /// The reader of the located samples, once the scene is expanded.
    pub(super) placed: Option<PlacedSource>,
    /// The addresses of its compressed blocks, if its format can compress other samples into them.
    pub blocks: Option<Vec<Range<u64>>>,
    /// The archive leaves those blocks out.
    pub is_dropped: bool,
    /// The archive has its samples in place of their bytes in the file, and not beside them.
    pub is_rebuilt: bool,
    /// Those bytes cannot be rebuilt and cost too much to keep, so they are to be compressed anew.
    pub is_too_costly: bool,
    /// Its type is one for text, truth values or names, and not for numbers.
    pub has_label_type: bool,
    /// The channels that no lossy setting may touch, and why.
    pub exact: Vec<bool>,
    pub why_exact: &'static str,
    /// What the file and the user say of its flags. A search of the samples adds to it.
    pub protected: ProtectedValues,
    /// That search found the bound to be well beyond its noise.
    pub is_beyond_noise: bool,
}

impl SourceArray {
    pub fn new(
        (sample_type, whole): (SampleType, Shape),
        channels: Vec<usize>,
        raster: &Raster,
        located: Option<Located>,
    ) -> Self {
        let holds_labels = |band: &Band| {
            !band.palette.is_empty() || !band.categories.is_empty() || band.colour == "Alpha"
        };
        let mut array = Self {
            sample_type,
            shape: Shape {
                channels: channels.len(),
                ..whole
            },
            exact: (0..channels.len())
                .map(|channel| holds_labels(&raster.band(channel)))
                .collect(),
            channels,
            located,
            library: None,
            placed: None,
            blocks: None,
            is_dropped: false,
            is_rebuilt: false,
            is_too_costly: false,
            has_label_type: false,
            protected: ProtectedValues::default(),
            is_beyond_noise: false,
            why_exact: "a palette, class or alpha band holds labels, not measurements",
        };
        if sample_type.is_complex() {
            array.keep_exact("its samples are complex");
        }
        array
    }

    pub fn read_by(mut self, file: impl RasterReader + 'static, scratch: &Path) -> Self {
        self.library = Some(ChunkedSource::new(
            file,
            self.channels.clone(),
            scratch.to_owned(),
        ));
        self
    }

    /// Returns the array's samples. The scene must have been expanded.
    pub fn source(&self) -> Result<&dyn Source> {
        match (&self.placed, &self.library) {
            (Some(placed), _) => Ok(placed),
            (None, Some(library)) => Ok(library),
            (None, None) => Err(not_expanded()),
        }
    }

    pub fn into_source(self) -> Result<Box<dyn Source>> {
        match (self.placed, self.library) {
            (Some(placed), _) => Ok(Box::new(placed)),
            (None, Some(library)) => Ok(Box::new(library)),
            (None, None) => Err(not_expanded()),
        }
    }

    /// Returns a reader of its located samples, which lie at these placements among `bytes`.
    pub fn placed_in(&self, bytes: Arc<dyn ReadAt>, placements: Vec<Placement>) -> PlacedSource {
        PlacedSource {
            bytes,
            placements: Placements::new(placements),
            sample_type: self.sample_type,
            shape: self.shape,
            channels: self.channels.clone(),
            fill: self
                .located
                .as_ref()
                .map_or_else(Vec::new, |located| located.fill.clone()),
        }
    }

    /// Leaves the reading to its format's library. Returns false if it has none.
    pub fn leave_to_library(&mut self) -> bool {
        if self.library.is_some() {
            self.located = None;
            self.placed = None;
        }
        self.library.is_some()
    }

    /// Has its library read half floats as float32.
    pub fn widen(&mut self, scratch: &Path) {
        if self.sample_type == SampleType::F16 && self.leave_to_library() {
            self.sample_type = SampleType::F32;
            let widen = |reader| Retyped {
                reader,
                sample_type: SampleType::F32,
            };
            let channels = &self.channels;
            self.library = self
                .library
                .take()
                .map(|own| ChunkedSource::new(widen(own), channels.clone(), scratch.to_owned()));
        }
    }

    /// Whether other samples can be put into its located places.
    pub fn can_change_in_place(&self) -> bool {
        self.located.as_ref().is_some_and(Located::can_change)
    }

    pub fn bytes(&self) -> u64 {
        (self.shape.samples() * self.sample_type.size()) as u64
    }

    /// Returns the bytes of the blocks or the extents that could be compressed anew.
    pub fn compressed_len(&self) -> u64 {
        match (&self.blocks, &self.located) {
            (Some(blocks), _) => blocks.iter().map(|block| block.end - block.start).sum(),
            (None, Some(located)) => located.extents.iter().map(|extent| extent.len).sum(),
            (None, None) => 0,
        }
    }

    pub fn keep_exact(&mut self, why: &'static str) {
        self.exact.fill(true);
        self.why_exact = why;
    }
}

fn not_expanded() -> Error {
    Error::Internal("read an array before it was unpacked".into())
}
