//! TIFF's predictors 2 and 3. Bytes after the last whole row stay as they are.

use std::array::from_fn;

use super::shuffle::{interleave, take_plane};
use crate::base::{Direction, Emit, PIECE_LEN, ReadAt, Result, swap_bytes};
use crate::preserve::layout::RowSizes;

fn for_each_row(
    input: &dyn ReadAt,
    row: usize,
    emit: Emit,
    mut change: impl FnMut(&mut [u8]),
) -> Result<()> {
    input.for_each_piece((PIECE_LEN / row).max(1) * row, &mut |rows| {
        rows.chunks_exact_mut(row).for_each(&mut change);
        emit(rows)
    })
}

/// Little-endian numbers of `N` bytes, `distance` of them to a pixel, modulo their size.
fn difference_numbers<const N: usize>(row: &mut [u8], distance: usize, direction: Direction) {
    let widened = |bytes: [u8; N]| {
        u64::from_le_bytes(from_fn(|index| if index < N { bytes[index] } else { 0 }))
    };
    let narrowed = |value: u64| from_fn(|index| value.to_le_bytes()[index]);
    let numbers = row.as_chunks_mut::<N>().0;
    match direction {
        Direction::Encode => {
            for at in (distance..numbers.len()).rev() {
                numbers[at] =
                    narrowed(widened(numbers[at]).wrapping_sub(widened(numbers[at - distance])));
            }
        }
        Direction::Decode => {
            for at in distance..numbers.len() {
                numbers[at] =
                    narrowed(widened(numbers[at]).wrapping_add(widened(numbers[at - distance])));
            }
        }
    }
}

pub fn integers(
    sizes: RowSizes,
    is_big_endian: bool,
    direction: Direction,
    input: &dyn ReadAt,
    emit: Emit,
) -> Result<()> {
    let distance = sizes.pixel / sizes.number;
    let swapped_size = if is_big_endian { sizes.number } else { 1 };
    for_each_row(input, sizes.row, emit, |row| {
        swap_bytes(row, swapped_size);
        match sizes.number {
            1 => difference_numbers::<1>(row, distance, direction),
            2 => difference_numbers::<2>(row, distance, direction),
            4 => difference_numbers::<4>(row, distance, direction),
            _ => difference_numbers::<8>(row, distance, direction),
        }
        swap_bytes(row, swapped_size);
    })
}

pub fn floats(sizes: RowSizes, direction: Direction, input: &dyn ReadAt, emit: Emit) -> Result<()> {
    let distance = sizes.pixel / sizes.number;
    let mut planes = Vec::new();
    for_each_row(input, sizes.row, emit, |row| {
        planes.clear();
        match direction {
            Direction::Encode => {
                for index in 0..sizes.number {
                    take_plane(row, sizes.number, index, &mut planes);
                }
                difference_numbers::<1>(&mut planes, distance, direction);
                row.copy_from_slice(&planes);
            }
            Direction::Decode => {
                planes.extend_from_slice(row);
                difference_numbers::<1>(&mut planes, distance, direction);
                interleave(&planes, sizes.number, row);
            }
        }
    })
}
