//! Puts values into another order: `shaders/gather.wgsl`.

/// The order of a plane's values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    /// One for each place of a grid.
    #[default]
    Coding,
    /// One for each pixel, row by row, and one more if they are an odd number.
    Rows,
}

/// Rows of 16-bit samples as they were read, which a GPU can map by itself. A value is the sample's
/// ordinal less its plane's origin, limited to 16 bits.
pub struct Unmapped<'a> {
    pub planes: Vec<&'a [u16]>,
    pub origins: Vec<i32>,
    /// Flipping this makes a sample its ordinal; zero if it has no sign.
    pub sign_bit: u16,
}

/// `to[i] = from[indices[i]]`.
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], indices: &[u32], to: &mut [T]) {
    assert!(!from.is_empty());
    // The minimum lets the compiler drop the bounds check and unroll.
    to.iter_mut()
        .zip(indices)
        .for_each(|(to, &index)| *to = from[(index as usize).min(from.len() - 1)]);
}
