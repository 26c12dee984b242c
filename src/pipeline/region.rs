//! The part of an archive that a caller asks for.

use crate::base::{Interleave, Window};

/// A part of an array. The default is all of array 0.
#[derive(Clone, Debug, Default)]
pub struct Region {
    pub(crate) array: usize,
    pub(crate) window: Option<Window>,
    pub(crate) channels: Option<Vec<usize>>,
    pub(crate) level: u32,
    pub(crate) interleave: Interleave,
    /// Half floats are to be read as float32.
    pub(crate) widens: bool,
}

impl Region {
    /// All of array 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Another of the archive's arrays.
    pub fn array(self, array: usize) -> Self {
        Self { array, ..self }
    }

    /// Only these pixels, in the array's full resolution.
    pub fn window(self, x: usize, y: usize, width: usize, height: usize) -> Self {
        Self {
            window: Some(Window::new(x, y, width, height)),
            ..self
        }
    }

    /// Only these channels, counted from 0, in this order.
    pub fn channels(self, channels: impl IntoIterator<Item = usize>) -> Self {
        Self {
            channels: Some(channels.into_iter().collect()),
            ..self
        }
    }

    /// The order in which the samples are wanted.
    pub fn interleave(self, interleave: Interleave) -> Self {
        Self { interleave, ..self }
    }

    /// Every `2^level`-th pixel of every `2^level`-th row, starting at the window's corner.
    pub fn level(self, level: u32) -> Self {
        Self { level, ..self }
    }
}
