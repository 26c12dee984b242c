//! The transform across a group of channels, and its inverse: `shaders/klt.wgsl`.

use super::product::{COLUMNS, Matrix, RightSide};
use crate::base::Planes;
use crate::compute::simd::{Isa, Lanes, vectorized, vectors, vectors_mut};

/// The orthonormal basis of some neighbouring channels, in fixed point.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Klt {
    pub first_channel: usize,
    pub first_component: usize,
    pub means: Vec<i16>,
    /// A row for each component.
    pub analysis: Matrix,
    /// Its transpose.
    pub synthesis: Matrix,
}

impl Klt {
    /// Adds each component's amount to the channels, by the squares of their weights in it.
    pub fn share_out(&self, amounts: &[usize], channels: &mut [f64]) {
        let rows = bytemuck::cast_slice::<_, i16>(&self.analysis.pairs)
            .chunks_exact(self.means.len().next_multiple_of(2));
        for (weights, &amount) in rows.zip(&amounts[self.first_component..]) {
            for (total, &weight) in channels[self.first_channel..].iter_mut().zip(weights) {
                *total += amount as f64 * (f64::from(weight) / 32768.0).powi(2);
            }
        }
    }
}

pub fn forward(isa: Isa, klt: &Klt, samples: &Planes<i16>, components: &mut Planes<i32>) {
    let mut operand = RightSide::default();
    vectorized!(isa, V => for at in (0..samples.len / COLUMNS).map(|line| 2 * line) {
        operand.load::<V>(
            klt.means.len(),
            #[inline(always)]
            |channel, half| {
                let plane = vectors(&samples[klt.first_channel + channel]);
                V::load_i16(&plane[at + half]).sub(V::splat(klt.means[channel].into()))
            },
        );
        for row in 0..klt.analysis.rows {
            let out = vectors_mut(&mut components[klt.first_component + row]);
            let [left, right] = operand.times::<V>(&klt.analysis, row);
            out[at] = left.array();
            out[at + 1] = right.array();
        }
    });
}

pub fn inverse(isa: Isa, klt: &Klt, components: &Planes<i32>, samples: &mut Planes<i16>) {
    let mut operand = RightSide::default();
    vectorized!(isa, V => for at in (0..samples.len / COLUMNS).map(|line| 2 * line) {
        operand.load::<V>(
            klt.analysis.rows,
            #[inline(always)]
            |component, half| {
                let plane = vectors(&components[klt.first_component + component]);
                V::load(&plane[at + half])
            },
        );
        for (row, &mean) in klt.means.iter().enumerate() {
            let out = vectors_mut(&mut samples[klt.first_channel + row]);
            let [left, right] = operand.times::<V>(&klt.synthesis, row);
            out[at] = left.add(V::splat(mean.into())).narrow();
            out[at + 1] = right.add(V::splat(mean.into())).narrow();
        }
    });
}
