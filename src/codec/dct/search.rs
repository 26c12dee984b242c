//! Fits a [`Model`] to a sample of the scene: which channels share a basis, which components to
//! keep, the dead zone and the filters.
//!
//! Each choice minimizes the Lagrangian cost `error + price * bits`. When every choice uses the
//! same price, no bit can be moved from one to another with a gain.

use std::ops::Range;

use super::basis::{Covariance, Eigenbasis};
use super::dead_zone::{WITH_CONTEXTS, centroids, published_width};
use super::model::{GroupModel, MAX_BASIS, Model, Span};
use super::trial::{Design, RateDistortion, Trial, TrialCoder};
use super::working::{DctSource, working_values};
use crate::base::dct_layout::DctLayout;
use crate::base::math::log2;
use crate::base::{DeadZone, Effort, Filter, Options, Planes};
use crate::compute::executor::Executor;
use crate::compute::kernels::quantize::{COARSEST_STEP, FINEST_STEP, Quantizer, STEP_BITS};
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::kernels::{dct, klt};
use crate::compute::simd::{LANES, vectorized, vectors};

/// What a bit is worth, in squared steps: the slope of a good quantizer's rate-distortion curve.
/// A fine quantizer's error is `step^2 / 12`, and each further bit quarters it, so the slope is
/// `2 ln 2 / 12 = 0.116`. A dead zone lowers that a little.
pub const PRICE_OF_BIT: f64 = 0.1;
/// The smaller bases that are tried where a scene has few pixels to pay for a large one.
const SMALLER_BASES: [usize; 2] = [96, 32];
/// A basis takes a few bits for each channel and component, and the pixels share them. With this
/// many pixels for each channel, that is under a twentieth of a bit for each coefficient.
const PIXELS_PER_CHANNEL_TO_PAY: f64 = 150.0;
/// The limit on the channels times the size of their bases, to which the time of the fit is
/// proportional.
const MAX_COVARIANCES: usize = 1 << 21;
/// The range of steps, in working units: from the finest to one that makes every coefficient zero.
const ALL_STEPS: [f64; 2] = [2.0, 1e7];
/// The dead zone that estimates assume. Ponomarenko's formula gives 0.63 to 0.64 on photographs.
const USUAL_DEAD_ZONE: f32 = 0.6;
/// The dead zone is fitted on this many coefficients, which count the shares of the levels 0 and 1
/// to about a hundredth.
const COEFFICIENTS_FOR_A_DEAD_ZONE: usize = 300_000;

/// One way to divide the channels into bases, with the exact KLT of each.
type Partition = Vec<Eigenbasis>;

/// Fits the DCT method's model for any step. The covariances are measured once, so that many steps
/// can be tried.
pub struct ModelFitter<'a> {
    span: Span,
    /// The sample's working values.
    samples: Planes<i16>,
    band_groups: Vec<Range<usize>>,
    partitions: Vec<Partition>,
    coder: TrialCoder<'a>,
}

/// Returns a quantizer's step in working units.
pub fn step_of(quantizer: Quantizer) -> f64 {
    f64::from(quantizer.step) / f64::from(1 << STEP_BITS)
}

/// Converts a step in working units to the quantizer's fixed point.
pub fn fixed_step(step: f64) -> u32 {
    (step * f64::from(1 << STEP_BITS))
        .round()
        .clamp(FINEST_STEP.into(), COARSEST_STEP.into()) as u32
}

/// The part of a scene that the model is fitted on.
pub struct TrainingSample<'a> {
    pub sample: DctSource<'a>,
    /// The number of pixels in the whole scene.
    pub pixels: usize,
    pub tile_pixels: usize,
    pub span: Span,
    /// Channels that another layer keeps exact, and that the bases should ignore.
    pub exact: &'a [bool],
    pub band_groups: Vec<Range<usize>>,
}

impl<'a> ModelFitter<'a> {
    pub fn new(executor: &'a Executor, options: &'a Options, training: TrainingSample) -> Self {
        let shape = training.sample.block.shape;
        let layout = DctLayout {
            width: shape.width,
            height: shape.height,
        };
        let mut samples = working_values(
            executor.isa(),
            training.span,
            training.sample,
            &vec![0; shape.channels],
        );
        samples
            .iter_mut()
            .zip(training.exact)
            .filter(|(_, exact)| **exact)
            .for_each(|(plane, _)| plane.fill(0));
        let widest = training.band_groups[0].len();
        // Past 4,096 channels the bases shrink, or fitting them would take longer than the coding.
        let mut sizes = vec![if options.channels_alone {
            1
        } else {
            MAX_BASIS.min(MAX_COVARIANCES / shape.channels)
        }];
        if !options.channels_alone
            && options.effort != Effort::Fast
            && (training.pixels as f64) < PIXELS_PER_CHANNEL_TO_PAY * widest as f64
        {
            // A size over two thirds of the group would split it much as the full one does.
            sizes.extend(SMALLER_BASES.iter().filter(|&&size| 3 * size < 2 * widest));
        }
        let divide = |size: usize| {
            let ranges = training.band_groups.iter().flat_map(|group| {
                let count = group.len().div_ceil(size);
                (0..count).map(move |part| {
                    group.start + group.len() * part / count
                        ..group.start + group.len() * (part + 1) / count
                })
            });
            executor.map(ranges.collect(), |channels| {
                Eigenbasis::new(Covariance::of(executor.isa(), layout, &samples, channels))
            })
        };
        let partitions = executor.map(sizes, divide);
        Self {
            span: training.span,
            samples,
            band_groups: training.band_groups,
            partitions,
            coder: TrialCoder {
                executor,
                options,
                layout,
                scan: BlockScan::new(layout),
                scale: training.pixels as f64 / shape.pixels() as f64,
                tiles: shape.pixels() as f64 / training.tile_pixels as f64,
            },
        }
    }

    fn pixels(&self) -> f64 {
        (self.coder.layout.width * self.coder.layout.height) as f64
    }

    /// A step near the one at which `is_too_coarse` starts to hold, from estimates alone.
    pub fn first_step(&self, is_too_coarse: impl Fn(RateDistortion) -> bool) -> f64 {
        let bisect = |range: [f64; 2], rounds: usize, estimate: &dyn Fn(f64) -> RateDistortion| {
            let [mut fine, mut coarse] = range;
            for _ in 0..rounds {
                // Each round halves the range in octaves.
                let step = (fine * coarse).sqrt();
                *(if is_too_coarse(estimate(step)) {
                    &mut coarse
                } else {
                    &mut fine
                }) = step;
            }
            (fine * coarse).sqrt()
        };
        // Reverse water-filling takes each component for white noise, so it errs on the fine side.
        // With noise `D = step^2 / 12`, a component of variance `v` has the error `min(v, D)` and
        // takes `1/2 log2(v / D)` bits if that is positive.
        let step = bisect(ALL_STEPS, 20, &|step| {
            let noise = step * step / 12.0;
            let pixels = self.pixels() * self.coder.scale;
            let variances = || self.partitions[0].iter().flat_map(|exact| &exact.variances);
            RateDistortion {
                error: pixels * variances().map(|variance| variance.min(noise)).sum::<f64>(),
                bits: pixels
                    * variances()
                        .map(|variance| 0.5 * log2((variance / noise).max(1.0)))
                        .sum::<f64>(),
            }
        });
        // Real coefficients then decide. Seven rounds narrow five octaves to 3% of the step.
        let trial = self.trial(&self.partitions[0], step / 2.0);
        bisect([step / 8.0, step * 4.0], 7, &|step| {
            self.estimate(&trial, step)
        })
    }

    fn estimate(&self, trial: &Trial, step: f64) -> RateDistortion {
        let reciprocal = 1.0 / step as f32;
        let parts = self
            .coder
            .executor
            .map(trial.coefficients.iter().collect(), |coefficients| {
                let (error, bits) = vectorized!(self.coder.executor.isa(), {
                    quantize_roughly(coefficients, reciprocal)
                });
                (f64::from(error) * step * step, bits as f64)
            });
        let mut outcome = RateDistortion {
            error: trial.left_out * self.coder.scale,
            bits: 0.0,
        };
        for ((error, bits), basis_bits) in parts.into_iter().zip(&trial.basis_bits) {
            outcome.error += error * self.coder.scale;
            // A component that takes fewer bits than its direction would be dropped.
            outcome.bits += bits * self.coder.scale
                + if bits * self.coder.scale > *basis_bits {
                    *basis_bits
                } else {
                    0.0
                };
        }
        outcome
    }

    fn trial(&self, partition: &Partition, step: f64) -> Trial {
        let (bases, bits): (Vec<_>, Vec<_>) = partition
            .iter()
            .map(|exact| exact.rounded(step, self.pixels() * self.coder.scale))
            .unzip();
        let weak = partition
            .iter()
            .zip(&bases)
            .flat_map(|(exact, basis)| &exact.variances[basis.components.len()..]);
        let left_out = weak.sum::<f64>() * self.pixels();
        let group = GroupModel::new(bases);
        let mut components =
            Planes::zeroed(group.components().count(), self.coder.layout.samples_len());
        group.klts().iter().for_each(|klt| {
            klt::forward(
                self.coder.executor.isa(),
                klt,
                &self.samples,
                &mut components,
            )
        });
        let mut coefficients =
            Planes::zeroed(components.count(), self.coder.layout.coefficients_len());
        self.coder.executor.map(
            components.iter().zip(coefficients.iter_mut()).collect(),
            |(component, out)| {
                dct::forward(self.coder.executor.isa(), self.coder.layout, component, out);
            },
        );
        Trial {
            bases: group.bases,
            basis_bits: bits.concat(),
            components,
            coefficients,
            left_out,
        }
    }

    /// Returns the model of least cost for this step, which is in working units.
    pub fn design(&self, step: f64) -> Model {
        let step = step_of(Quantizer {
            step: fixed_step(step),
            ..Quantizer::default()
        });
        let price = PRICE_OF_BIT * step * step;
        let designs = self
            .coder
            .executor
            .map(self.partitions.iter().collect(), |partition| {
                let trial = self.trial(partition, step);
                self.coder
                    .executor
                    .map(self.quantizers(&trial, step), |quantizer| {
                        self.coder.evaluate(&trial, quantizer, price)
                    })
            });
        let cost = |design: &Design| design.outcome.error + price * design.outcome.bits;
        let best = designs
            .into_iter()
            .flatten()
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .expect("there is a division");
        let mut bases = best.bases.into_iter();
        let mut kept = &best.kept[..];
        let groups = self.band_groups.iter().map(|channels| {
            let mut left = channels.len();
            let own = std::iter::from_fn(|| {
                (left > 0)
                    .then(|| bases.next())?
                    .inspect(|basis| left -= basis.means.len())
            });
            let mut group = GroupModel::new(own.collect());
            let own = kept.split_off(..group.components().count());
            self.coder
                .choose_coders(&mut group, own.unwrap_or_default());
            group
        });
        let groups = Vec::from_iter(groups);
        Model {
            span: self.span,
            quantizer: best.quantizer,
            has_scans: groups.iter().any(|group| group.scanned > 0),
            groups,
        }
    }

    /// The published dead zone is made for no filter; with the post-filter a narrower one may win.
    fn quantizers(&self, trial: &Trial, step: f64) -> Vec<Quantizer> {
        let is_active = |plane: &&[i32]| plane.iter().any(|&value| f64::from(value).abs() > step);
        let active: Vec<&[i32]> = trial.coefficients.iter().filter(is_active).collect();
        let stride = (active.len() * trial.coefficients.len / COEFFICIENTS_FOR_A_DEAD_ZONE) | 1;
        let sample: Vec<i32> = active
            .into_iter()
            .flatten()
            .copied()
            .step_by(stride)
            .filter(|&value| value != 0)
            .collect();
        let widths = match self.coder.options.dead_zone {
            DeadZone::Width(width) => vec![width],
            DeadZone::Auto => match published_width(&sample, step, WITH_CONTEXTS) {
                width
                    if self.coder.options.effort == Effort::Fast
                        || matches!(self.coder.options.filter, Filter::None | Filter::Pre) =>
                {
                    vec![width]
                }
                // Also half way to the uniform quantizer.
                width => vec![width, (width + 0.5) / 2.0],
            },
        };
        let quantizer = |width: f64| {
            let quantizer = Quantizer {
                step: fixed_step(step),
                dead_zone: (width * 256.0).round() as u32,
                pulls: [0; 2],
            };
            Quantizer {
                pulls: centroids(&sample, quantizer),
                ..quantizer
            }
        };
        widths.into_iter().map(quantizer).collect()
    }
}

/// The squared error in steps, and a guess at the bits.
#[inline(always)]
fn quantize_roughly(coefficients: &[i32], reciprocal: f32) -> (f32, u64) {
    let mut errors = [0.0f32; LANES];
    let mut bits = 0;
    for values in vectors(coefficients) {
        for (error, &value) in errors.iter_mut().zip(values) {
            let exact = (value as f32 * reciprocal).abs();
            let level = if exact < USUAL_DEAD_ZONE {
                0.0
            } else {
                exact.round_ties_even()
            };
            *error += (exact - level) * (exact - level);
            // About five bits for a one, and two more for each doubling. A float's bits from the
            // 22nd up count half octaves, and are 254 for 1.0.
            bits += u64::from((level.to_bits() >> 22).saturating_sub(254 - 5));
        }
    }
    (errors.iter().sum(), bits)
}
