//! Pixels that equal a neighbour in every channel, as nearest-neighbour resampling leaves them.

use crate::base::Scalar;
use crate::codec::entropy::bilevel::Bilevel;
use crate::codec::entropy::binary::BinaryCoder;
use crate::compute::kernels::grid::ABSENT;

/// Left, up, up and left, up and right.
const DIRECTIONS: [(isize, usize); 4] = [(-1, 0), (0, 1), (-1, 1), (1, 1)];
/// Repeats are only looked for with this many channels. With fewer, equal neighbours are mostly
/// chance, and prediction handles them better.
const MIN_CHANNELS: usize = 8;

/// A map for each direction, of the pixels that repeat that neighbour. A map with no such pixel is
/// empty.
#[derive(Default)]
pub struct Repeats([Vec<u8>; 4]);

fn distance(direction: usize, width: usize) -> usize {
    let (dx, up) = DIRECTIONS[direction];
    (up * width).wrapping_add_signed(-dx)
}

fn has_neighbour(direction: usize, pixel: usize, width: usize) -> bool {
    let (dx, up) = DIRECTIONS[direction];
    pixel >= up * width && (pixel % width).wrapping_add_signed(dx) < width
}

impl Repeats {
    #[inline(always)]
    pub fn find<T: Scalar>(
        samples: &[T],
        channels: &[usize],
        covered: &[u8],
        width: usize,
    ) -> Self {
        let mut repeats = Self::default();
        let pixels = covered.len();
        if channels.len() < MIN_CHANNELS {
            return repeats;
        }
        let mut groups = Groups::new(covered);
        for (direction, map) in repeats.0.iter_mut().enumerate() {
            let back = distance(direction, width).min(pixels);
            let mut equal: Vec<u8> = covered.iter().map(|flag| flag ^ 1).collect();
            for (index, &channel) in channels.iter().enumerate() {
                let plane = &samples[channel * pixels..][..pixels];
                for ((equal, x), neighbour) in
                    equal[back..].iter_mut().zip(&plane[back..]).zip(plane)
                {
                    *equal &= u8::from(x.key() == neighbour.key());
                }
                if index % 4 == 3 && equal[back..].iter().fold(0, |any, flag| any | flag) == 0 {
                    break;
                }
            }
            // A link between pixels that are already joined would only cost bits.
            for (pixel, equal) in equal
                .iter_mut()
                .enumerate()
                .filter(|(_, equal)| **equal == 1)
            {
                *equal = u8::from(
                    has_neighbour(direction, pixel, width) && groups.join(pixel, pixel - back),
                );
            }
            if equal.contains(&1) {
                *map = equal;
            }
        }
        repeats
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Vec::is_empty)
    }

    pub fn code(&mut self, coder: &mut impl BinaryCoder, width: usize, pixels: usize) {
        for map in &mut self.0 {
            if coder.flag(!map.is_empty()) {
                map.resize(pixels, 0);
                Bilevel::default().code(coder, map, width);
            }
        }
    }

    /// Returns the first pixel that each pixel is joined to, or [`ABSENT`] if it is covered.
    pub fn groups(&self, covered: &[u8], width: usize) -> Vec<u32> {
        let mut groups = Groups::new(covered);
        for (direction, map) in self.0.iter().enumerate() {
            for pixel in (0..map.len())
                .filter(|&pixel| map[pixel] == 1 && has_neighbour(direction, pixel, width))
            {
                groups.join(pixel, pixel - distance(direction, width));
            }
        }
        // A parent always comes before its child, so one sweep reaches every root.
        let mut parents = groups.0;
        for pixel in 0..parents.len() {
            parents[pixel] = parents
                .get(parents[pixel] as usize)
                .copied()
                .unwrap_or(ABSENT);
        }
        parents
    }
}

/// A union-find forest whose roots are the first pixels of their groups.
struct Groups(Vec<u32>);

impl Groups {
    fn new(covered: &[u8]) -> Self {
        Self(
            (0..)
                .zip(covered)
                .map(|(pixel, &flag)| if flag == 0 { pixel } else { ABSENT })
                .collect(),
        )
    }

    fn root(&mut self, mut pixel: usize) -> usize {
        while self.0[pixel] as usize != pixel {
            self.0[pixel] = self.0[self.0[pixel] as usize];
            pixel = self.0[pixel] as usize;
        }
        pixel
    }

    /// Returns whether the two were apart until now.
    fn join(&mut self, a: usize, b: usize) -> bool {
        if self.0[a] == ABSENT || self.0[b] == ABSENT {
            return false;
        }
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b) as u32;
        a != b
    }
}
