//! HDF5's byte shuffle. Bytes after the last whole element stay where they are.

use crate::base::{Emit, PIECE_LEN, ReadAt, Result, Slice};

/// `planes` holds the first byte of every element, then the second, and so on.
pub fn interleave(planes: &[u8], element: usize, out: &mut [u8]) {
    for (index, plane) in planes
        .chunks_exact((planes.len() / element).max(1))
        .enumerate()
    {
        for (to, &from) in out.chunks_exact_mut(element).zip(plane) {
            to[index] = from;
        }
    }
}

pub fn take_plane(elements: &[u8], element: usize, index: usize, plane: &mut Vec<u8>) {
    plane.extend(elements.chunks_exact(element).map(|bytes| bytes[index]));
}

pub fn undo(element: usize, shuffled: &dyn ReadAt, emit: Emit) -> Result<()> {
    let count = shuffled.len() / element as u64;
    let step = PIECE_LEN / element;
    for first in (0..count).step_by(step) {
        let len = (count - first).min(step as u64) as usize;
        let mut planes = vec![0; len * element];
        for (index, plane) in (0..).zip(planes.chunks_exact_mut(len)) {
            shuffled.read_at(index * count + first, plane)?;
        }
        let mut elements = vec![0; planes.len()];
        interleave(&planes, element, &mut elements);
        emit(&elements)?;
    }
    Slice::rest(shuffled, count * element as u64).stream_to(emit)
}

pub fn apply(element: usize, plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    let whole = plain.len() - plain.len() % element as u64;
    let mut plane = Vec::new();
    for index in 0..element {
        Slice::new(plain, 0, whole).for_each_piece(
            PIECE_LEN / element * element,
            &mut |elements| {
                plane.clear();
                take_plane(elements, element, index, &mut plane);
                emit(&plane)
            },
        )?;
    }
    Slice::rest(plain, whole).stream_to(emit)
}
