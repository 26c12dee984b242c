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

/// `to[i] = from[indices[i]]`.
#[inline(always)]
pub fn gather<T: Copy>(from: &[T], indices: &[u32], to: &mut [T]) {
    assert!(!from.is_empty());
    // The minimum lets the compiler drop the bounds check and unroll.
    to.iter_mut()
        .zip(indices)
        .for_each(|(to, &index)| *to = from[(index as usize).min(from.len() - 1)]);
}
