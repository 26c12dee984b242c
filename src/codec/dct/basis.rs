//! Fits a Karhunen-Loève transform (KLT) to a sample, and rounds it for storage.
//!
//! The KLT's directions are the eigenvectors of the channels' covariance matrix. Along them the
//! channels are uncorrelated, and each component's variance is its eigenvalue. Spectra are smooth,
//! so nearly all of the variance is in the first few components.

use std::ops::Range;

use nalgebra::DMatrix;

use super::model::{Basis, BasisCoding, Component, dot, orthonormal};
use crate::base::Planes;
use crate::base::dct_layout::DctLayout;
use crate::base::math::log2;
use crate::codec::entropy::binary::Counter;
use crate::compute::kernels::correlate;
use crate::compute::simd::{Isa, vectorized};

/// The means and covariances of some channels.
pub struct Covariance {
    pub means: Vec<f64>,
    pub matrix: DMatrix<f64>,
}

impl Covariance {
    pub fn of(isa: Isa, layout: DctLayout, samples: &Planes<i16>, channels: Range<usize>) -> Self {
        let pixels = (layout.width * layout.height) as f64;
        let mut rows = Planes::zeroed(channels.len(), samples.len);
        let mut means = Vec::new();
        for (row, channel) in rows.iter_mut().zip(channels.clone()) {
            // The padding stays zero, and -32768 is the one value that the exact product cannot
            // take.
            row.iter_mut()
                .zip(&samples[channel])
                .for_each(|(to, from)| *to = (*from).max(-32767));
            means.push(row.iter().map(|&value| i64::from(value)).sum::<i64>() as f64 / pixels);
        }
        let mut matrix = DMatrix::zeros(channels.len(), channels.len());
        vectorized!(isa, V => for a in 0..channels.len() {
            for b in 0..=a {
                let product = correlate::dot::<V>(&rows[a], &rows[b]) as f64;
                // cov(a, b) = E[a b] - E[a] E[b].
                matrix[(a, b)] = product / pixels - means[a] * means[b];
                matrix[(b, a)] = matrix[(a, b)];
            }
        });
        Self { means, matrix }
    }
}

/// An exact KLT, strongest component first.
pub struct Eigenbasis {
    means: Vec<f64>,
    pub variances: Vec<f64>,
    vectors: Vec<Vec<f64>>,
}

impl Eigenbasis {
    pub fn new(covariance: Covariance) -> Self {
        let eigen = covariance.matrix.symmetric_eigen();
        let mut order: Vec<usize> = (0..covariance.means.len()).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        Self {
            means: covariance.means,
            variances: order
                .iter()
                .map(|&index| eigen.eigenvalues[index].max(0.0))
                .collect(),
            vectors: order
                .iter()
                .map(|&index| eigen.eigenvectors.column(index).iter().copied().collect())
                .collect(),
        }
    }

    /// Rounds the basis for a quantizer's `step` and a scene of `pixels`. Also returns the bits
    /// that each component's direction takes.
    ///
    /// An error `e` in one entry of a direction is multiplied by the component at every pixel. That
    /// adds `e^2 variance pixels` to the squared error. An error `d` in one coefficient adds `d^2`.
    /// So the two balance when a direction is scaled by `sqrt(variance pixels)` and rounded with
    /// the coefficients' own step.
    pub fn rounded(&self, step: f64, pixels: f64) -> (Basis, Vec<f64>) {
        // An error in a mean is repeated at every pixel, so its step is `step / sqrt(pixels)`.
        let mean_shift = log2(step / pixels.sqrt()).round().clamp(0.0, 12.0) as u32;
        let unit = f64::from(1 << mean_shift);
        let means = self
            .means
            .iter()
            .map(|mean| ((mean / unit).round().min(32768.0 / unit - 1.0) * unit) as i16)
            .collect();
        let mut basis = Basis {
            mean_shift,
            means,
            components: Vec::new(),
        };
        let mut bits = Vec::new();
        let mut kept = Vec::new();
        let mut coding = BasisCoding::default();
        // Noise this far below the step is quantized to nothing, and a weak but sparse component is
        // not.
        let worthwhile = self
            .variances
            .iter()
            .take_while(|&&variance| variance > step * step / 400.0);
        for (&variance, exact) in worthwhile.zip(&self.vectors) {
            // The lower limit keeps a unit vector's entries, about `1 / sqrt(channels)`, from
            // rounding to zero.
            let scale = ((variance * pixels).sqrt() / step)
                .clamp(2.0 * (exact.len() as f64).sqrt(), 65536.0);
            let mut direction: Vec<i32> = exact
                .iter()
                .map(|entry| (entry * scale).round() as i32)
                .collect();
            let mut counter = Counter::default();
            match exact.len() {
                1 => direction = vec![1],
                _ => coding.code_vector(&mut counter, &mut direction),
            }
            let vector = orthonormal(direction.iter().map(|&entry| entry.into()).collect(), &kept);
            // A direction that rounded into the span of the earlier ones has no length left.
            if dot(&vector, &vector) > 0.5 {
                kept.push(vector);
                basis.components.push(Component {
                    direction,
                    ..Component::default()
                });
                bits.push(counter.bits());
            }
        }
        (basis, bits)
    }
}
