//! The size of a cube, and rectangles of its pixels.

use std::ops::Range;

/// The size of a cube. In memory it is channel after channel, each row after row, unless an
/// [`Interleave`] says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Columns.
    pub width: usize,
    /// Rows.
    pub height: usize,
    /// Spectral channels (bands).
    pub channels: usize,
}

impl Shape {
    pub(crate) const fn new(width: usize, height: usize, channels: usize) -> Self {
        Self {
            width,
            height,
            channels,
        }
    }

    /// Returns the width, the height and the number of channels.
    pub(crate) fn sizes(self) -> [usize; 3] {
        [self.width, self.height, self.channels]
    }

    /// Writes the sizes as in `640x512x224`.
    pub(crate) fn to_text(self) -> String {
        format!("{}x{}x{}", self.width, self.height, self.channels)
    }

    pub(crate) fn pixels(self) -> usize {
        self.width * self.height
    }

    pub(crate) fn samples(self) -> usize {
        self.pixels() * self.channels
    }

    /// `None` if the number is too large to hold.
    pub(crate) fn checked_samples(self) -> Option<usize> {
        self.width
            .checked_mul(self.height)?
            .checked_mul(self.channels)
    }

    pub(crate) fn all_channels(self) -> Vec<usize> {
        (0..self.channels).collect()
    }

    pub(crate) fn whole(self) -> Window {
        Window::new(0, 0, self.width, self.height)
    }
}

/// A rectangle of pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub x: usize,
    pub y: usize,
    pub width: usize,
    pub height: usize,
}

impl Window {
    pub fn new(x: usize, y: usize, width: usize, height: usize) -> Self {
        Self {
            x,
            y,
            width,
            height,
        }
    }

    pub fn columns(self) -> Range<usize> {
        self.x..self.x + self.width
    }

    pub fn rows(self) -> Range<usize> {
        self.y..self.y + self.height
    }

    pub fn with_channels(self, channels: usize) -> Shape {
        Shape::new(self.width, self.height, channels)
    }

    /// The same rectangle, measured from the corner of `outer`.
    pub fn within(self, outer: Window) -> Window {
        Window {
            x: self.x - outer.x,
            y: self.y - outer.y,
            ..self
        }
    }

    /// Returns the intersection of two rectangles, which must meet.
    pub fn overlap(self, other: Window) -> Window {
        let (x, y) = (self.x.max(other.x), self.y.max(other.y));
        Window::new(
            x,
            y,
            self.columns().end.min(other.columns().end) - x,
            self.rows().end.min(other.rows().end) - y,
        )
    }

    /// Cut along a grid of cells `width` by `height` that starts at the origin, row after row.
    pub fn cut_by(self, width: usize, height: usize) -> impl Iterator<Item = Window> {
        let (left, up) = (self.x % width, self.y % height);
        let aligned = Window::new(
            self.x - left,
            self.y - up,
            self.width + left,
            self.height + up,
        );
        aligned
            .pieces(width, height)
            .map(move |cell| cell.overlap(self))
    }

    /// Pieces of at most `width` by `height`, row after row.
    pub fn pieces(self, width: usize, height: usize) -> impl Iterator<Item = Window> + Clone {
        self.rows().step_by(height).flat_map(move |y| {
            self.columns().step_by(width).map(move |x| {
                Window::new(
                    x,
                    y,
                    width.min(self.columns().end - x),
                    height.min(self.rows().end - y),
                )
            })
        })
    }
}

/// The order of a cube's samples in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interleave {
    /// Band sequential: `[channel][row][column]`.
    #[default]
    Bsq,
    /// Band interleaved by line: `[row][channel][column]`.
    Bil,
    /// Band interleaved by pixel: `[row][column][channel]`.
    Bip,
}

impl Interleave {
    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Bsq, Self::Bil, Self::Bip]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(name))
    }

    pub(crate) fn name(self) -> &'static str {
        ["bsq", "bil", "bip"][self as usize]
    }
}
