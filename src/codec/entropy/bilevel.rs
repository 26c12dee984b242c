//! Two-stage coding of bilevel maps: uniform blocks are flagged, and the other blocks' pixels are
//! arithmetic-coded. A map is one byte for each pixel, 0 or 1.

use super::binary::{BinaryCoder, Bit, CERTAIN, Counter};
use crate::base::Window;
use crate::base::math::entropy;

/// The block size that the publication found best.
pub const PUBLISHED_BLOCK: usize = 4;
/// The block size for neighbour contexts. There the flags only save time, and larger blocks need
/// fewer of them.
pub const CONTEXT_BLOCK: usize = 32;

/// The adaptive models of the neighbour contexts. They carry over from one map to the next.
#[derive(Clone, Default)]
pub struct Bilevel {
    mixed: [Bit; 9],
    ones: [Bit; 9],
    /// Both are allocated by the first map, since most tiles have none.
    near: Vec<Bit>,
    wide: Vec<Bit>,
}

impl Bilevel {
    /// Codes a map as published or with neighbour contexts, whichever is smaller.
    pub fn code<C: BinaryCoder>(&mut self, coder: &mut C, map: &mut [u8], width: usize) {
        let published = !C::DECODES && {
            let ones = map.iter().map(|&pixel| u64::from(pixel)).sum::<u64>();
            let mut with_contexts = Counter::default();
            self.clone()
                .code_with_contexts(&mut with_contexts, map, width, CONTEXT_BLOCK);
            // The published probabilities are exactly those of independent pixels.
            entropy([ones, map.len() as u64 - ones]) + 16.0 < with_contexts.bits()
        };
        if coder.flag(published) {
            code_as_published(coder, map, width, PUBLISHED_BLOCK);
        } else {
            self.code_with_contexts(coder, map, width, CONTEXT_BLOCK);
        }
    }

    /// Codes each block of `side` pixels as all zeros, all ones or mixed, and then the mixed
    /// blocks' pixels row by row.
    pub fn code_with_contexts<C: BinaryCoder>(
        &mut self,
        coder: &mut C,
        map: &mut [u8],
        width: usize,
        side: usize,
    ) {
        const MIXED: u8 = 2;
        self.near.resize(1 << 6, Bit::default());
        self.wide.resize(1 << 14, Bit::default());
        let across = width.div_ceil(side);
        let mut kinds: Vec<u8> = Vec::new();
        for (index, block) in blocks(map.len(), width, side).enumerate() {
            let first = map[block.y * width + block.x];
            let mixed = !C::DECODES && pixels(block, width).any(|pixel| map[pixel] != first);
            let left = if block.x > 0 { kinds[index - 1] } else { 0 };
            let above = if block.y > 0 {
                kinds[index - across]
            } else {
                0
            };
            let context = usize::from(3 * left + above);
            let mixed = coder.bit(&mut self.mixed[context], mixed);
            kinds.push(if mixed {
                MIXED
            } else {
                coder.bit(&mut self.ones[context], first == 1).into()
            });
        }
        for y in 0..map.len() / width {
            for (column, &kind) in kinds[y / side * across..][..across].iter().enumerate() {
                let columns = column * side..width.min((column + 1) * side);
                if kind == MIXED {
                    self.code_run(coder, map, width, y, columns);
                } else {
                    map[y * width..][columns].fill(kind);
                }
            }
        }
    }

    /// The context is four pixels of this row, six of the row above and four of the one above that.
    fn code_run(
        &mut self,
        coder: &mut impl BinaryCoder,
        map: &mut [u8],
        width: usize,
        y: usize,
        columns: std::ops::Range<usize>,
    ) {
        let at = |map: &[u8], up: usize, x: usize| {
            if up <= y && x < width {
                usize::from(map[(y - up) * width + x])
            } else {
                0
            }
        };
        let history = |up: usize, ahead: usize, count: usize| {
            (1..=count).rev().fold(0, |bits, back| {
                bits << 1 | at(map, up, (columns.start + ahead).wrapping_sub(back))
            })
        };
        let mut row = history(0, 0, 4);
        let mut above = history(1, 2, 5);
        let mut higher = history(2, 1, 3);
        for x in columns {
            above = (above << 1 | at(map, 1, x + 2)) & 0x3f;
            higher = (higher << 1 | at(map, 2, x + 1)) & 0xf;
            let near = &mut self.near[row & 3 | (above >> 1 & 7) << 2 | (higher >> 1 & 1) << 5];
            let wide = &mut self.wide[row | above << 4 | higher << 10];
            // Most of the 2^14 wide contexts are rare, so each starts from what the six nearest
            // pixels have taught.
            if wide.is_new() {
                *wide = Bit::expecting(near.one(), 2);
            }
            let bit = coder.bit(wide, map[y * width + x] == 1);
            near.learn(bit);
            map[y * width + x] = bit.into();
            row = (row << 1 | usize::from(bit)) & 0xf;
        }
    }
}

fn blocks(len: usize, width: usize, side: usize) -> impl Iterator<Item = Window> {
    Window::new(0, 0, width, len / width).pieces(side, side)
}

fn pixels(block: Window, width: usize) -> impl Iterator<Item = usize> {
    block
        .rows()
        .flat_map(move |y| block.columns().map(move |x| y * width + x))
}

/// Codes a map as the publication does. Pixels count as independent, each a one with probability `p
/// = 1 - q`, so one stored number gives the probability of every bit.
pub fn code_as_published(coder: &mut impl BinaryCoder, map: &mut [u8], width: usize, side: usize) {
    let certain = u64::from(CERTAIN);
    let share = map.iter().map(|&pixel| u64::from(pixel)).sum::<u64>() * certain / map.len() as u64;
    let one = coder.raw(16, share.min(certain - 1)).max(1);
    // `any[n]` is `1 - q^n`, the chance of a one among `n` pixels, in units of 2^-32.
    let any: Vec<u64> = std::iter::successors(Some(0), |&any| {
        Some(any + ((((1 << 32) - any) * one) >> 16))
    })
    .take(side * side + 1)
    .collect();
    let probability = |value: u64| value.clamp(1, certain - 1) as u32;
    for block in blocks(map.len(), width, side) {
        let count = block.width * block.height;
        if !coder.fixed(
            probability(any[count] >> 16),
            pixels(block, width).any(|pixel| map[pixel] == 1),
        ) {
            pixels(block, width).for_each(|pixel| map[pixel] = 0);
            continue;
        }
        let mut found = false;
        for (index, pixel) in pixels(block, width).enumerate() {
            // The block has a one. If none has come yet, it is among the `n` pixels that are left,
            // so by Bayes this pixel is a one with probability `p / (1 - q^n)`.
            let chance = if found {
                one
            } else {
                (one << 32) / any[count - index]
            };
            map[pixel] = coder.fixed(probability(chance), map[pixel] == 1).into();
            found |= map[pixel] == 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::binary::{Decoder, Encoder};
    use super::*;

    fn round_trip(map: &[u8], width: usize) -> usize {
        let mut encoder = Encoder::default();
        Bilevel::default().code(&mut encoder, &mut map.to_vec(), width);
        let bytes = encoder.finish();
        let mut back = vec![0; map.len()];
        Bilevel::default().code(&mut Decoder::new(&bytes), &mut back, width);
        assert_eq!(map, back);
        bytes.len()
    }

    #[test]
    fn random_maps_cost_their_entropy() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..150 {
            let width = random.usize(1..90);
            let height = random.usize(1..90);
            let density = random.f64().powi(2);
            let map: Vec<u8> = (0..width * height)
                .map(|_| u8::from(random.f64() < density))
                .collect();
            let ones = map.iter().filter(|&&pixel| pixel == 1).count() as u64;
            assert!(
                round_trip(&map, width) as f64
                    <= entropy([ones, map.len() as u64 - ones]) / 8.0 + 5.0
            );
        }
    }

    #[test]
    fn a_slanted_border_costs_almost_nothing() {
        let map: Vec<u8> = (0..256 * 256)
            .map(|i| u8::from(i % 256 < 40 + i / 256 / 3))
            .collect();
        assert!(round_trip(&map, 256) < 50);
    }
}
