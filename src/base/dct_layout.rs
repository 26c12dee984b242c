//! How a tile is cut into the DCT's blocks, which the kernels and the bit-plane coder agree on.

use super::shape::Window;

pub const SIDE: usize = 32;

/// Coefficient `(u, v)` of a block, with `u` the horizontal frequency, is at `32 u + v`.
pub const BLOCK: usize = SIDE * SIDE;

/// A tile's size. A plane of samples has rows padded to whole blocks; a plane of coefficients is
/// block after block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DctLayout {
    pub width: usize,
    pub height: usize,
}

impl DctLayout {
    pub fn stride(self) -> usize {
        self.width.next_multiple_of(SIDE)
    }

    pub fn samples_len(self) -> usize {
        self.stride() * self.height
    }

    pub fn coefficients_len(self) -> usize {
        self.stride() * self.height.next_multiple_of(SIDE)
    }

    pub fn blocks(self) -> impl Iterator<Item = Window> + Clone {
        Window::new(0, 0, self.width, self.height).pieces(SIDE, SIDE)
    }
}
