//! Puts values into another order: `shaders/gather.wgsl`.

use crate::base::Buffer;
use crate::compute::simd::{Isa, vectorized};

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
///
/// Plain loads and stores are quicker here than what a compiler makes of AVX-512, so this stays out of line.
#[inline(never)]
pub fn gather<T: Copy>(from: &[T], indices: &[u32], to: &mut [T]) {
    assert!(!from.is_empty());
    // The minimum lets the compiler drop the bounds check and unroll.
    for (to, &index) in to.iter_mut().zip(indices) {
        *to = from[(index as usize).min(from.len() - 1)];
    }
}

/// The 16-bit values that fill a 64-bit word.
pub const PLANES_AT_ONCE: usize = 4;

/// Does what [`gather`] does for four planes, with one load and one store for all four values of a place.
pub fn gather_planes(isa: Isa, from: &[&[i16]], indices: &[u32], to: &mut [&mut [i16]]) {
    let (&[a, b, c, d], [first, second, third, fourth]) = (from, &mut *to) else {
        return from
            .iter()
            .zip(to)
            .for_each(|(from, to)| gather(from, indices, to));
    };
    let packed = &mut Buffer::<[i16; PLANES_AT_ONCE]>::scratch(a.len())[..];
    vectorized!(isa, pack([a, b, c, d], packed));
    // A piece stays in the first cache until it is taken apart.
    let mut piece = [[0; PLANES_AT_ONCE]; 512];
    for (start, indices) in (0..).step_by(piece.len()).zip(indices.chunks(piece.len())) {
        gather(packed, indices, &mut piece);
        let (a, b, c, d) = (
            &mut first[start..],
            &mut second[start..],
            &mut third[start..],
            &mut fourth[start..],
        );
        vectorized!(isa, unpack(&piece[..indices.len()], [a, b, c, d]));
    }
}

#[inline(always)]
fn pack([a, b, c, d]: [&[i16]; PLANES_AT_ONCE], packed: &mut [[i16; PLANES_AT_ONCE]]) {
    for (word, ((a, b), (c, d))) in packed.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d))) {
        *word = [*a, *b, *c, *d];
    }
}

#[inline(always)]
fn unpack(packed: &[[i16; PLANES_AT_ONCE]], [a, b, c, d]: [&mut [i16]; PLANES_AT_ONCE]) {
    for (word, ((a, b), (c, d))) in packed
        .iter()
        .zip(a.iter_mut().zip(b).zip(c.iter_mut().zip(d)))
    {
        [*a, *b, *c, *d] = *word;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Planes;

    #[test]
    fn any_number_of_planes_goes_where_the_indices_say() {
        let mut random = fastrand::Rng::with_seed(7);
        for isa in Isa::available().repeat(30) {
            let (count, len) = (random.usize(1..=PLANES_AT_ONCE), random.usize(1..1500));
            let from = Planes {
                data: (0..count * len).map(|_| random.i16(..)).collect(),
                len,
            };
            let indices =
                Vec::from_iter((0..random.usize(1..1500)).map(|_| random.u32(..len as u32)));
            let mut to = Planes::scratch(count, indices.len());
            gather_planes(
                isa,
                &Vec::from_iter(from.iter()),
                &indices,
                &mut Vec::from_iter(to.iter_mut()),
            );
            for (from, to) in from.iter().zip(to.iter()) {
                assert!(indices.iter().map(|&index| &from[index as usize]).eq(to));
            }
        }
    }
}
