//! The order in which the Z-scan coder takes a plane of DCT levels.
//!
//! A Hilbert curve runs through each block's frequencies, so the recirculator always averages
//! neighbours. In a tile of sixteen blocks, each block has a lane to itself.

use std::sync::{Arc, LazyLock};

use crate::base::dct_layout::{BLOCK, DctLayout, SIDE};
use crate::compute::simd::LANES;

/// Returns how far along the curve a frequency is. The curve runs from `(0, 0)` to `(31, 0)`.
fn hilbert_distance(mut u: usize, mut v: usize) -> usize {
    let mut distance = 0;
    for half in [16, 8, 4, 2, 1] {
        let (is_right, is_up) = (u >= half, v >= half);
        let quarter = [[0, 1], [3, 2]][usize::from(is_right)][usize::from(is_up)];
        distance += quarter * half * half;
        // The first and the last quarter hold the same curve, mirrored in a diagonal.
        (u, v) = match quarter {
            0 => (v, u),
            3 => (half - 1 - v, 2 * half - 1 - u),
            _ => (u % half, v % half),
        };
    }
    distance
}

static DISTANCES: LazyLock<[usize; BLOCK]> =
    LazyLock::new(|| std::array::from_fn(|at| hilbert_distance(at / SIDE, at % SIDE)));

/// The mapping between a plane of DCT levels and the Z-scan coder's places.
pub struct BlockScan {
    /// For each place, where its level is in the plane.
    pub coefficients: Vec<u32>,
    /// The inverse.
    pub places: Vec<u32>,
    /// 1 at the places of frequencies that a block at an edge does not have.
    pub skip: Arc<Vec<u8>>,
}

impl BlockScan {
    pub fn new(layout: DctLayout) -> Self {
        let len = layout.coefficients_len();
        let lane_len = (len / LANES) as u32;
        let mut coefficients = vec![0; len];
        let mut places = Vec::with_capacity(len);
        let mut skip = vec![0; len];
        for (index, block) in layout.blocks().enumerate() {
            for (at, distance) in DISTANCES.iter().enumerate() {
                let member = (index * BLOCK + distance) as u32;
                let place = LANES as u32 * (member % lane_len) + member / lane_len;
                coefficients[place as usize] = places.len() as u32;
                places.push(place);
                skip[place as usize] =
                    u8::from(at / SIDE >= block.width || at % SIDE >= block.height);
            }
        }
        Self {
            coefficients,
            places,
            skip: Arc::new(skip),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_walks_through_its_block_from_neighbour_to_neighbour() {
        let scan = BlockScan::new(DctLayout {
            width: 128,
            height: 100,
        });
        for lane in 0..LANES {
            let walk = scan.coefficients[lane..].iter().step_by(LANES);
            let walk = Vec::from_iter(walk.map(|&at| at as usize - lane * BLOCK));
            assert_eq!((walk[0], walk[BLOCK - 1]), (0, 31 * SIDE));
            let is_step = |pair: &[usize]| [1, SIDE].contains(&pair[0].abs_diff(pair[1]));
            assert!(walk.windows(2).all(is_step));
        }
        let kept = scan.skip.iter().filter(|&&skip| skip == 0);
        assert_eq!(kept.count(), 128 * 100);
    }
}
