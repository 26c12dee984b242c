//! Context-modelled bit-plane coding of quantized DCT coefficients.
//!
//! Each block is coded from its highest bit plane down. A bit's probability is the mean of two
//! adaptive ones. Both look at what is known so far of the neighbouring coefficients; one adds the
//! same frequencies in the blocks to the left and above, the other those in the previous component.

use super::binary::{BinaryCoder, Bit, CERTAIN, Number};
use crate::base::dct_layout::{BLOCK, DctLayout, SIDE};
use crate::base::{Result, Window, intact};
use crate::compute::kernels::quantize::joint_magnitude;

const MAX_PLANES: i64 = 26;
/// The weights with which a coefficient's magnitude counts in the contexts of the 5x5 around it.
/// Rows are padded to a vector.
const SPREAD: [[u32; 8]; 5] = [
    [0, 1, 2, 1, 0, 0, 0, 0],
    [1, 3, 6, 3, 1, 0, 0, 0],
    [2, 6, 0, 6, 2, 0, 0, 0],
    [1, 3, 6, 3, 1, 0, 0, 0],
    [0, 1, 2, 1, 0, 0, 0, 0],
];
const SUMS_STRIDE: usize = SIDE + 8;
const NEAR_CLASSES: usize = 16;
const FAR_CLASSES: usize = 8;
const BANDS: usize = 4;

/// Builds a table that quantizes a sum up to 255 into a context: the number of `limits` that it
/// reaches.
const fn classes<const N: usize>(limits: [usize; N]) -> [u8; 256] {
    let mut table = [0; 256];
    let mut value = 0;
    let mut class = 0;
    while value < 256 {
        if class < N && value >= limits[class] {
            class += 1;
        }
        table[value] = class as u8;
        value += 1;
    }
    table
}
static NEAR: [u8; 256] = classes([1, 2, 4, 6, 9, 12, 16, 21, 27, 35, 46, 62, 86, 125, 200]);
static FAR: [u8; 256] = classes([1, 4, 8, 14, 24, 42, 80]);
static BAND: [u8; 256] = classes([3, 9, 22]);

/// Returns the context of a sum of magnitudes. Dividing by `2^plane` lets all bit planes share
/// their models.
#[inline(always)]
fn class(table: &[u8; 256], sum: u32, plane: u32) -> usize {
    table[(sum >> plane).min(255) as usize].into()
}

/// The adaptive models of the bit-plane coder.
#[derive(Clone)]
struct PlaneModels {
    /// By near class, then far class, then whether this is the block's highest plane.
    spatial: [[[Bit; 2]; FAR_CLASSES]; NEAR_CLASSES],
    /// By near class, then far class, then frequency band.
    spectral: [[[Bit; BANDS]; FAR_CLASSES]; NEAR_CLASSES],
    /// By whether it is the first bit below the leading one, then near class.
    refinement: [[Bit; NEAR_CLASSES]; 2],
    planes: Number,
}

impl PlaneModels {
    fn new() -> Self {
        let guess = |near: usize| Bit::expecting(CERTAIN * (near * near + 1) as u32 / 340, 3);
        Self {
            spatial: std::array::from_fn(|near| [[guess(near); 2]; FAR_CLASSES]),
            spectral: std::array::from_fn(|near| [[guess(near); BANDS]; FAR_CLASSES]),
            refinement: [[Bit::expecting(CERTAIN * 7 / 16, 8); NEAR_CLASSES]; 2],
            planes: Number::default(),
        }
    }
}

const NOTHING: [u32; BLOCK] = [0; BLOCK];

/// The bit-plane coder, with the state that carries over from one component to the next.
#[derive(Clone)]
pub struct BitPlanes {
    layout: DctLayout,
    models: PlaneModels,
    /// For each block, the smoothed magnitudes and the plane count of the latest component to reach
    /// it.
    latest: Vec<([u32; BLOCK], i64)>,
}

impl BitPlanes {
    pub fn new(layout: DctLayout) -> Self {
        Self {
            layout,
            models: PlaneModels::new(),
            latest: vec![(NOTHING, 0); layout.coefficients_len() / BLOCK],
        }
    }

    /// Codes the levels of one or more components. A decoder passes zeros.
    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl BinaryCoder, levels: &mut [i32]) -> Result<()> {
        let Self {
            layout,
            models,
            latest,
        } = self;
        let across = layout.stride() / SIDE;
        for ((index, block), levels) in layout
            .blocks()
            .enumerate()
            .cycle()
            .zip(levels.as_chunks_mut::<BLOCK>().0)
        {
            let left = (block.x > 0).then(|| &latest[index - 1]);
            let above = (block.y > 0).then(|| &latest[index - across]);
            let (left, above) = (left.or(above), above.or(left));
            let wanted = 32 - joint_magnitude(levels).leading_zeros();
            let planes = coder.change(
                &mut models.planes,
                left.unwrap_or(&latest[index]).1,
                wanted.into(),
            );
            intact(
                (0..=MAX_PLANES).contains(&planes),
                "a DCT block has too many bit planes",
            )?;
            if planes == 0 {
                latest[index] = (NOTHING, 0);
                continue;
            }
            let mut beside = NOTHING;
            if let Some((left, above)) = left.zip(above) {
                (0..BLOCK).for_each(|at| beside[at] = left.0[at] + above.0[at]);
            }
            code_block(
                coder,
                models,
                block,
                planes as u32,
                &beside,
                &latest[index].0,
                levels,
            );
            latest[index] = (smoothed(levels), planes);
        }
        Ok(())
    }
}

/// Codes one block's levels. `beside` has the magnitudes of the blocks to the left and above, and
/// `before` those of this block in the previous component.
#[inline(always)]
fn code_block<C: BinaryCoder>(
    coder: &mut C,
    models: &mut PlaneModels,
    block: Window,
    planes: u32,
    beside: &[u32; BLOCK],
    before: &[u32; BLOCK],
    levels: &mut [i32; BLOCK],
) {
    let mut sums = [0u32; (SIDE + 4) * SUMS_STRIDE];
    for plane in (0..planes).rev() {
        for u in 0..block.width.min(SIDE) {
            for v in 0..block.height.min(SIDE) {
                let at = u * SIDE + v;
                let corner = u * SUMS_STRIDE + v;
                let level = levels[at];
                let near = class(&NEAR, sums[corner + 2 * SUMS_STRIDE + 2], plane) % NEAR_CLASSES;
                let known = level.unsigned_abs() >> (plane + 1);
                let wanted = level.unsigned_abs() >> plane & 1 == 1;
                let mut is_negative = level < 0;
                // While all higher bits are zero, this is a significance bit, and a one is followed
                // by the sign. Later bits only refine the magnitude, and are nearly even.
                if known == 0 {
                    let spatial = &mut models.spatial[near]
                        [class(&FAR, beside[at], plane + 1) % FAR_CLASSES]
                        [usize::from(plane + 1 == planes)];
                    let spectral = &mut models.spectral[near]
                        [class(&FAR, before[at], plane) % FAR_CLASSES]
                        [usize::from(BAND[u + v]) % BANDS];
                    let bit = coder.fixed((spatial.one() + spectral.one()) / 2, wanted);
                    spatial.learn(bit);
                    spectral.learn(bit);
                    if !bit {
                        continue;
                    }
                    is_negative = coder.flag(is_negative);
                } else if !coder.bit(
                    &mut models.refinement[usize::from(known == 1)][near],
                    wanted,
                ) {
                    continue;
                }
                if C::DECODES {
                    levels[at] += if is_negative { -1 << plane } else { 1 << plane };
                }
                for (row, weights) in SPREAD.iter().enumerate() {
                    sums[corner + row * SUMS_STRIDE..][..8]
                        .iter_mut()
                        .zip(weights)
                        .for_each(|(sum, weight)| *sum += weight << plane);
                }
            }
        }
    }
}

/// Returns the magnitudes, blurred by a 3x3 window with the weights 1, 2, 1 each way.
#[inline(always)]
fn smoothed(levels: &[i32; BLOCK]) -> [u32; BLOCK] {
    let mut rows = [[0u32; SIDE]; SIDE + 2];
    for (row, levels) in rows[1..].iter_mut().zip(levels.as_chunks::<SIDE>().0) {
        let mut padded = [0; SIDE + 2];
        padded[1..]
            .iter_mut()
            .zip(levels)
            .for_each(|(to, level)| *to = level.unsigned_abs());
        (0..SIDE).for_each(|v| row[v] = padded[v] + 2 * padded[v + 1] + padded[v + 2]);
    }
    let rows = rows.as_flattened();
    let mut out = [0; BLOCK];
    (0..BLOCK).for_each(|at| out[at] = rows[at] + 2 * rows[at + SIDE] + rows[at + 2 * SIDE]);
    out
}

#[cfg(test)]
mod tests {
    use super::super::binary::{Decoder, Encoder};
    use super::*;

    #[test]
    fn any_levels_round_trip() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..40 {
            let layout = DctLayout {
                width: random.usize(1..80),
                height: random.usize(1..80),
            };
            let mut levels = vec![0; random.usize(1..4) * layout.coefficients_len()];
            for (block, levels) in layout.blocks().cycle().zip(levels.chunks_exact_mut(BLOCK)) {
                let density = random.f64().powi(3);
                let largest = (1 << random.u32(..=26)) - 1;
                for at in
                    (0..BLOCK).filter(|at| at / SIDE < block.width && at % SIDE < block.height)
                {
                    levels[at] = if random.f64() < density {
                        random.i32(-largest..=largest)
                    } else {
                        0
                    };
                }
            }
            let mut encoder = Encoder::default();
            let mut back = vec![0; levels.len()];
            BitPlanes::new(layout)
                .code(&mut encoder, &mut levels)
                .unwrap();
            BitPlanes::new(layout)
                .code(&mut Decoder::new(&encoder.finish()), &mut back)
                .unwrap();
            assert_eq!(levels, back);
        }
    }
}
