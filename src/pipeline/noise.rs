//! Estimates each channel's noise from what its spectral neighbours cannot predict of it.

use nalgebra::{DMatrix, DVector};

use super::survey::Survey;
use crate::base::math::{exponent_of, power_of_two};
use crate::base::{Scalar, with_scalar};
use crate::compute::executor::Executor;

/// The channels on each side that a channel is regressed on.
const REACH: usize = 8;
const MAX_PIXELS: usize = 1 << 14;
/// A regression needs this many pixels for each weight.
const PIXELS_PER_WEIGHT: usize = 4;

/// Returns `multiple` times the standard deviation of each channel's noise, or zero where that
/// cannot be estimated.
pub fn bounds(
    executor: &Executor,
    survey: &Survey,
    nodata: &[Option<u64>],
    multiple: f64,
) -> Vec<f64> {
    let sample = &survey.sample;
    let unit = unit_near(survey.span.unit());
    let details = executor.map((0..nodata.len()).collect(), |channel| {
        with_scalar!(sample.sample_type, T => details::<T>(survey, unit, channel, nodata[channel]))
    });
    let bound = |deviation: f64| {
        // Rounded down to three digits or so, which is all that the estimate is worth, and short to store.
        let bound = f64::from_bits((multiple * deviation * unit).to_bits() & !0 << 44);
        if !bound.is_finite() {
            0.0
        } else if sample.sample_type.is_float() {
            bound
        } else {
            bound.floor()
        }
    };
    deviations(executor, details)
        .into_iter()
        .map(bound)
        .collect()
}

/// Returns a power of two near this size. In that unit, the squares of huge or tiny doubles are finite.
pub fn unit_near(size: f64) -> f64 {
    power_of_two(exponent_of(size).clamp(-1000, 1000))
}

/// Returns the diagonal Haar detail of a cell of 2x2 samples, which are in rows.
///
/// Four terms of variance `v / 4` add up to `v`, so it keeps white noise's variance, while most of the
/// scene and any striping cancel.
pub fn detail([a, b, c, d]: [f64; 4]) -> f64 {
    (a - b - c + d) / 2.0
}

/// Returns the standard deviation of each channel's noise, from the [`detail`] of the same cells in each.
/// A missing detail is NaN.
///
/// The scene is nearly the same in neighbouring channels, and the noise is independent. So a
/// regression on the neighbours removes the scene, and leaves a residual of variance
///
/// ```text
/// r[c] = v[c] + sum over neighbours k of w[c][k]^2 * v[k]
/// ```
///
/// where `v` is the variance of the noise and `w` are the weights. That is solved for `v`.
pub fn deviations(executor: &Executor, details: Vec<Vec<f64>>) -> Vec<f64> {
    let details = executor.map(details, without_spikes);
    let live: Vec<usize> = (0..details.len())
        .filter(|&channel| details[channel].iter().any(|detail| detail.abs() > 0.0))
        .collect();
    let fits = executor.map((0..live.len()).collect(), |index| {
        let others = (index.saturating_sub(REACH)..live.len().min(index + REACH + 1))
            .filter(|&other| other != index);
        regress(
            &details,
            live[index],
            others.map(|other| live[other]).collect(),
        )
    });
    // Start from v = r, and multiply each v[c] by r[c] over the right-hand side above. The factor
    // is 1 at the solution, and no v can become negative.
    let mut variances = vec![0.0; details.len()];
    live.iter()
        .zip(&fits)
        .for_each(|(&channel, fit)| variances[channel] = fit.residual);
    for _ in 0..12 {
        let before = variances.clone();
        for (&channel, fit) in live.iter().zip(&fits).filter(|(_, fit)| fit.residual > 0.0) {
            let explained = fit
                .weights
                .iter()
                .fold(before[channel], |sum, &(other, weight)| {
                    sum + weight * weight * before[other]
                });
            variances[channel] *= fit.residual / explained;
        }
    }
    variances.into_iter().map(f64::sqrt).collect()
}

/// Returns the details of one channel of the survey's sample. They are NaN where a sample is missing or wild.
fn details<T: Scalar>(survey: &Survey, unit: f64, channel: usize, nodata: Option<u64>) -> Vec<f64> {
    let sample = &survey.sample;
    let plane = sample.plane::<T>(channel);
    let width = sample.shape.width;
    let nodata = nodata.map(T::from_ordinal);
    let value = |pixel: usize| {
        if plane[pixel].is_valid(nodata)
            && (survey.span.low..=survey.span.high).contains(&plane[pixel].to_f64())
        {
            plane[pixel].to_f64() / unit
        } else {
            f64::NAN
        }
    };
    let stride = (plane.len() / 4 / MAX_PIXELS) | 1;
    if width < 2 || sample.shape.height < 2 {
        return (0..plane.len() / 2)
            .step_by(stride)
            .map(|pair| (value(2 * pair) - value(2 * pair + 1)) * std::f64::consts::FRAC_1_SQRT_2)
            .collect();
    }
    let cells = sample
        .shape
        .whole()
        .pieces(2, 2)
        .filter(|cell| cell.width == 2 && cell.height == 2)
        .step_by(stride);
    cells
        .map(|cell| cell.y * width + cell.x)
        .map(|at| detail([at, at + 1, at + width, at + width + 1].map(value)))
        .collect()
}

/// A spike among the details would pull a regression toward itself, so it counts as missing.
fn without_spikes(mut details: Vec<f64>) -> Vec<f64> {
    // Few edges are this many times larger than what nineteen details in twenty stay within.
    const SPIKE: f64 = 6.0;
    let mut sizes = Vec::from_iter(
        details
            .iter()
            .map(|detail| detail.abs())
            .filter(|size| *size > 0.0),
    );
    if sizes.len() >= 100 {
        let rank = sizes.len() * 19 / 20;
        let limit = SPIKE * *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        details
            .iter_mut()
            .filter(|detail| detail.abs() > limit)
            .for_each(|detail| *detail = f64::NAN);
    }
    details
}

/// A least-squares fit of one channel's details on those of its neighbours. `residual` is the
/// variance that it leaves.
#[derive(Default)]
struct Regression {
    residual: f64,
    weights: Vec<(usize, f64)>,
}

fn regress(details: &[Vec<f64>], channel: usize, mut others: Vec<usize>) -> Regression {
    let target = &details[channel];
    let usable = |others: &[usize]| -> Vec<usize> {
        (0..target.len())
            .filter(|&cell| {
                target[cell].is_finite()
                    && others.iter().all(|&other| details[other][cell].is_finite())
            })
            .collect()
    };
    let mut cells = usable(&others);
    while cells.len() < PIXELS_PER_WEIGHT * (others.len() + 1) {
        let Some(farthest) = (0..others.len()).max_by_key(|&index| others[index].abs_diff(channel))
        else {
            return Regression::default();
        };
        others.remove(farthest);
        cells = usable(&others);
    }
    let product = |a: usize, b: usize| {
        cells
            .iter()
            .map(|&cell| details[a][cell] * details[b][cell])
            .sum::<f64>()
    };
    // These are the normal equations (X^T X) w = X^T y. Cholesky's method reads only the lower
    // triangle, and the slightly raised diagonal keeps the matrix positive definite.
    let normal = DMatrix::from_fn(others.len(), others.len(), |a, b| {
        if a < b {
            0.0
        } else {
            product(others[a], others[b]) * if a == b { 1.0 + 1e-9 } else { 1.0 }
        }
    });
    let solved = normal.cholesky().map(|factor| {
        factor.solve(&DVector::from_fn(others.len(), |a, _| {
            product(others[a], channel)
        }))
    });
    let weights: Vec<(usize, f64)> = solved.map_or(Vec::new(), |weights| {
        others.into_iter().zip(weights.iter().copied()).collect()
    });
    let residual = |&cell: &usize| {
        weights.iter().fold(target[cell], |left, &(other, weight)| {
            left - weight * details[other][cell]
        })
    };
    let mut squares: Vec<f64> = cells
        .iter()
        .map(residual)
        .map(|residual| residual * residual)
        .collect();
    squares.sort_by(f64::total_cmp);
    // Leaving out the largest fifth keeps edges from passing for noise. Of a Gaussian's variance,
    // the rest has a mean of 0.4377.
    let kept = &squares[..squares.len() * 4 / 5];
    let freedom = cells.len() as f64 / (cells.len() - weights.len()) as f64;
    Regression {
        residual: kept.iter().sum::<f64>() / kept.len() as f64 / 0.4377 * freedom,
        weights,
    }
}
