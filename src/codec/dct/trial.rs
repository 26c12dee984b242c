//! Tries a step on the sample: which components pay, with which filters, and with which coder.

use super::model::{Basis, GroupModel};
use super::streams::{encode_scanned, put_in_scan};
use crate::base::dct_layout::DctLayout;
use crate::base::{Coder, Effort, Filter, Options, Planes};
use crate::codec::entropy::binary::Counter;
use crate::codec::entropy::bit_planes::BitPlanes;
use crate::codec::entropy::zscan::Tuning;
use crate::compute::executor::Executor;
use crate::compute::kernels::dct_job::{Filtering, analyse, synthesize};
use crate::compute::kernels::quantize::{Quantizer, joint_magnitude};
use crate::compute::kernels::zscan::blocks::BlockScan;
use crate::compute::simd::{LANES, vectorized};

/// The post-filter costs every reader time, so it has to gain more than this, which is 0.01 dB.
const POST_FILTER_MARGIN: f64 = 1.002;
/// Components grow more like noise, so filters are no longer tried after they fail this often.
const PATIENCE_WITH_FILTERS: usize = 2;
/// The numbers of planar components that are tried, besides all. The Z-scan coder loses most on the
/// first few, whose levels span many octaves.
const PLANAR_COUNTS: [usize; 4] = [0, 1, 3, 8];
/// Half of what the Z-scan coder can hold, since the scene may have wider levels than the sample.
const MAX_SCANNED_LEVEL: u32 = 1 << 14;

/// The squared error, in working units, and the bits of the whole scene.
#[derive(Clone, Copy, Debug, Default)]
pub struct RateDistortion {
    pub error: f64,
    pub bits: f64,
}

/// The sample's components and DCT coefficients under one partition's bases, which are rounded for
/// some step.
pub struct Trial {
    pub bases: Vec<Basis>,
    pub basis_bits: Vec<f64>,
    pub components: Planes<i32>,
    pub coefficients: Planes<i32>,
    /// The sample's energy outside the components.
    pub left_out: f64,
}

/// A complete choice of bases, filters and quantizer, with its cost.
pub struct Design {
    pub bases: Vec<Basis>,
    pub quantizer: Quantizer,
    pub outcome: RateDistortion,
    /// One for each component of the bases.
    pub kept: Vec<Quantized>,
}

/// One component of the sample, after quantization.
pub struct Quantized {
    levels: Vec<i32>,
    /// What the levels take with the bit-plane coder.
    bits: f64,
}

/// The result of coding one component of the sample with one choice of filters.
struct FilterTrial {
    filtering: Filtering,
    error: f64,
    bits: f64,
    levels: Vec<i32>,
    /// Its state after the component.
    coder: BitPlanes,
}

/// Codes the sample for real, to measure the error and the bits of each choice.
pub struct TrialCoder<'a> {
    pub executor: &'a Executor,
    pub options: &'a Options,
    pub layout: DctLayout,
    pub scan: BlockScan,
    /// The scene's pixels for each of the sample's.
    pub scale: f64,
    /// How many tiles the sample's pixels would fill.
    pub tiles: f64,
}

impl TrialCoder<'_> {
    /// Goes through the components in order, and gives each its best filters or drops it.
    pub fn evaluate(&self, trial: &Trial, quantizer: Quantizer, price: f64) -> Design {
        let mut coder = BitPlanes::new(self.layout);
        let mut design = Design {
            bases: trial.bases.clone(),
            quantizer,
            outcome: RateDistortion {
                error: trial.left_out * self.scale,
                bits: 0.0,
            },
            kept: Vec::new(),
        };
        let mut index = 0;
        for basis in &mut design.bases {
            let mut patience = PATIENCE_WITH_FILTERS;
            basis.components.retain_mut(|component| {
                let filter_trials =
                    self.filter_trials(trial, index, quantizer, &coder, patience > 0);
                let (outcome, best) = self.best_of(filter_trials, trial, index, price);
                index += 1;
                design.outcome.error += outcome.error;
                design.outcome.bits += outcome.bits;
                let is_kept = best.is_some();
                if let Some(best) = best {
                    component.filtering = best.filtering;
                    design.kept.push(Quantized {
                        levels: best.levels,
                        bits: best.bits,
                    });
                    coder = best.coder;
                }
                patience = if component.filtering == Filtering::default() {
                    patience.saturating_sub(1)
                } else {
                    PATIENCE_WITH_FILTERS
                };
                is_kept
            });
        }
        design
    }

    /// Returns the cheapest of the trials and its cost. There is none if dropping the component
    /// costs less.
    fn best_of(
        &self,
        filter_trials: Vec<FilterTrial>,
        trial: &Trial,
        index: usize,
        price: f64,
    ) -> (RateDistortion, Option<FilterTrial>) {
        // Dropping a component loses all of its energy, and takes no bits.
        let dropped = RateDistortion {
            error: squared_distance(&trial.coefficients[index], &[]) * self.scale,
            bits: 0.0,
        };
        let mut best = (dropped, None);
        for tried in filter_trials {
            let outcome = RateDistortion {
                error: tried.error * self.scale,
                bits: tried.bits * self.scale + trial.basis_bits[index],
            };
            let margin = if tried.filtering.post {
                POST_FILTER_MARGIN
            } else {
                1.0
            };
            if outcome.error * margin + price * outcome.bits < best.0.error + price * best.0.bits {
                best = (outcome, Some(tried));
            }
        }
        best
    }

    /// Codes one component with each choice of filters that the options allow.
    fn filter_trials(
        &self,
        trial: &Trial,
        index: usize,
        quantizer: Quantizer,
        coder: &BitPlanes,
        explore: bool,
    ) -> Vec<FilterTrial> {
        let isa = self.executor.isa();
        let layout = self.layout;
        let component = &trial.components[index];
        let (pres, posts): (&[bool], &[bool]) = match self.options.filter {
            Filter::Auto if explore && self.options.effort != Effort::Fast => {
                (&[false, true], &[false, true])
            }
            Filter::Auto | Filter::None => (&[false], &[false]),
            Filter::Pre => (&[true], &[false]),
            Filter::Post => (&[false], &[true]),
            Filter::Both => (&[true], &[true]),
        };
        let mut filter_trials = Vec::new();
        for &pre in pres {
            let mut levels = trial.coefficients[index].to_vec();
            if pre {
                let filtered = &mut component.to_vec();
                analyse(isa, layout, quantizer, true, filtered, &mut levels);
            } else {
                quantizer.quantize(isa, &mut levels);
            }
            let mut state = coder.clone();
            let mut counter = Counter::default();
            if levels.iter().all(|&level| level == 0)
                || vectorized!(isa, state.code(&mut counter, &mut levels)).is_err()
            {
                continue;
            }
            for &post in posts {
                let error = if post {
                    let mut decoded = vec![0; component.len()];
                    synthesize(isa, layout, quantizer, true, &levels, &mut decoded);
                    let rows = component
                        .chunks_exact(layout.stride())
                        .zip(decoded.chunks_exact(layout.stride()));
                    rows.map(|(source, decoded)| squared_distance(&source[..layout.width], decoded))
                        .sum()
                } else {
                    // The DCT is orthonormal, so the coefficients' squared error is the samples'
                    // (Parseval).
                    let mut decoded = levels.clone();
                    quantizer.dequantize(isa, &mut decoded);
                    squared_distance(&trial.coefficients[index], &decoded)
                };
                filter_trials.push(FilterTrial {
                    filtering: Filtering { pre, post },
                    error,
                    bits: counter.bits(),
                    levels: levels.clone(),
                    coder: state.clone(),
                });
            }
        }
        filter_trials
    }

    /// Sets how many of a band group's components are scanned: as many as cost next to nothing.
    pub fn choose_coders(&self, group: &mut GroupModel, kept: &[Quantized]) {
        let is_too_wide = |kept: &Quantized| joint_magnitude(&kept.levels) >= MAX_SCANNED_LEVEL;
        let fewest = kept
            .iter()
            .rposition(is_too_wide)
            .map_or(0, |last| last + 1);
        let margin = match (self.options.coder, self.options.effort) {
            (Coder::TwoStream, _) => return,
            (Coder::ZScan, _) => return group.scanned = kept.len() - fewest,
            (Coder::Auto, Effort::Fast) => 1.1,
            (Coder::Auto, Effort::Default) => 1.01,
            (Coder::Auto, Effort::Max) => 1.0,
        };
        let mut counts = PLANAR_COUNTS
            .map(|count| count.clamp(fewest, kept.len()))
            .to_vec();
        counts.push(kept.len());
        counts.dedup();
        let levels = kept[fewest..].iter().map(|component| &component.levels[..]);
        let codes = put_in_scan(self.executor.isa(), &self.scan, levels);
        let sizes = self.executor.map(counts.clone(), |planar| {
            self.bits_with(&kept[..planar], codes.iter().skip(planar - fewest))
        });
        let least = sizes.iter().copied().fold(f64::MAX, f64::min);
        // Bit planes alone are the last choice, so nothing is ever more than the margin above them.
        let chosen = sizes.iter().position(|&bits| bits <= least * margin);
        group.scanned = kept.len() - chosen.map_or(kept.len(), |index| counts[index]);
    }

    fn bits_with<'a>(&self, planar: &[Quantized], codes: impl Iterator<Item = &'a [i16]>) -> f64 {
        let tuning = Tuning::at(self.options.effort);
        let stream = encode_scanned(self.executor.isa(), &self.scan, codes, tuning);
        // This stream has one set of final states, and every tile will have its own.
        let states = if stream.is_empty() { 0 } else { 32 * LANES };
        let more_states = states as f64 * (self.tiles - 1.0).max(0.0);
        let bit_planes: f64 = planar.iter().map(|component| component.bits).sum();
        bit_planes + 8.0 * stream.len() as f64 + more_states
    }
}

/// Returns the sum of squared differences. An empty `b` stands for zeros.
fn squared_distance(a: &[i32], b: &[i32]) -> f64 {
    let square = |difference: i32| i128::from(i64::from(difference) * i64::from(difference));
    (if b.is_empty() {
        a.iter().map(|&a| square(a)).sum::<i128>()
    } else {
        a.iter().zip(b).map(|(a, b)| square(a - b)).sum()
    }) as f64
}
