//! The encoder's choice of the Z-scan coder's few parameters. Nothing here concerns a decoder.

use std::f64::consts::{E, LN_2};
use std::ops::Range;

use nalgebra::{Matrix4, Vector4};

use crate::base::Effort;
use crate::base::math::{log2, rough_exp2};
use crate::compute::kernels::partition::{GROUPS_FOR_A_CPU, groups_for_chains, longest_cut};
use crate::compute::kernels::zscan::context::*;
use crate::compute::kernels::zscan::tables::{self, COST_OF_BIT, ESCAPE, SHAPES};
use crate::compute::simd::{Isa, LANES, Lanes, vectorized, vectors};

/// How many of the coder's parameters the encoder fits to the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tuning {
    /// Only each channel's scale.
    None,
    /// Also the weights and the shape of the whole stream, from a sample.
    Stream,
    /// Also D, and each channel's shape and strength, by their true cost.
    Channels,
}

impl Tuning {
    pub fn at(effort: Effort) -> Self {
        match effort {
            Effort::Fast => Self::None,
            Effort::Default => Self::Stream,
            Effort::Max => Self::Channels,
        }
    }
}

/// D = 16, and weights near what real cubes are fitted to.
const USUAL_MIX: Mix = Mix {
    memory: 4,
    weights: [16, 32, 8],
    intercept: 0,
};
const USUAL_SHAPE: u8 = 2;

/// What the choice of models needs to know of one channel of a stream.
pub struct ChannelSummary<'a> {
    /// The sum of all its magnitudes.
    pub total: i64,
    pub skip: &'a [u8],
    /// Its values in the [`tuning_range`].
    pub sample: &'a [i16],
}

/// Returns how many vectors of samples to fit on.
fn wanted(tuning: Tuning) -> usize {
    if tuning == Tuning::Channels {
        3000
    } else {
        256
    }
}

/// The vectors that the stream's weights are fitted on, of `length`.
fn fitted_vectors(length: usize, channels: usize, tuning: Tuning) -> Range<usize> {
    // The averages along the channels need every channel, so the sample is a range of the scan.
    // It is eight times what is wanted and then thinned, and long enough for the recirculator to
    // settle: 48 is three times D.
    let span = (8 * wanted(tuning) / channels.max(1))
        .clamp(48, 1 << 14)
        .min(length);
    (length - span) * 2 / 3..(length - span) * 2 / 3 + span
}

/// Returns the places of a stream whose values the choice of models looks at.
pub fn tuning_range(places: usize, channels: usize, tuning: Tuning) -> Range<usize> {
    let vectors = fitted_vectors(places / LANES, channels, tuning);
    match tuning {
        Tuning::None => 0..0,
        Tuning::Stream => LANES * vectors.start..LANES * vectors.end,
        Tuning::Channels => 0..places,
    }
}

/// Returns enough lane groups for short chains, unless their states would take over 1% of a sparse stream.
/// A CPU is quicker with a few, and gets them if they add less than 0.4%.
fn choose_groups(
    channels: &[ChannelSummary],
    models: &[ChannelModel],
    cuts: Option<&[Range<usize>]>,
) -> usize {
    const STATES_LEN: f64 = 4.0 * LANES as f64;
    const SAMPLES_WORTH_A_GROUP: usize = 100_000;
    let coded = || {
        channels
            .iter()
            .zip(models)
            .filter(|(_, model)| model.scale > 0)
    };
    // A Laplace variable whose mean magnitude is `m` takes about `log2(1 + 2 e m)` bits.
    let bits = |(channel, model): (&ChannelSummary, &ChannelModel)| {
        let mean = f64::from(rough_exp2(
            (i32::from(model.scale) - UNIT_CONTEXT) as f32 / 4.0,
        ));
        channel.total as f64 / mean * log2(1.0 + 2.0 * E * mean)
    };
    let len_of_a_cut = coded().map(bits).sum::<f64>() / 8.0 / cuts.map_or(1, <[_]>::len) as f64;
    let affordable = |share: f64| (share * len_of_a_cut / STATES_LEN) as usize;
    let places = channels.first().map_or(0, |channel| channel.skip.len());
    let for_a_gpu =
        groups_for_chains(places, coded().count(), cuts.map(longest_cut)).min(affordable(0.01));
    // A group's running average starts anew in each channel, and needs some vectors to settle. And
    // a small stream takes too little time to be worth any bytes.
    let worthwhile = (places / LANES / 16).min(places * coded().count() / SAMPLES_WORTH_A_GROUP);
    let for_a_cpu = GROUPS_FOR_A_CPU.min(1 + affordable(0.004)).min(worthwhile);
    for_a_gpu.max(for_a_cpu).max(1)
}

/// Without `cuts`, the stream is of a kind that has none.
pub fn choose_models(
    isa: Isa,
    channels: &[ChannelSummary],
    cuts: Option<&[Range<usize>]>,
    tuning: Tuning,
) -> Models {
    let mut models = vectorized!(isa, choose_scales(channels));
    let groups = choose_groups(channels, &models, cuts);
    if tuning == Tuning::None || models.iter().all(|model| model.scale == 0) {
        return Models {
            mix: USUAL_MIX,
            channels: models,
            groups,
        };
    }
    let places = channels[0].skip.len();
    let given = tuning_range(places, channels.len(), tuning);
    let rows = channels.iter().map(|channel| Row {
        values: channel.sample,
        skip: &channel.skip[given.clone()],
    });
    let rows = &Vec::from_iter(rows);
    let fitted = fitted_vectors(places / LANES, rows.len(), tuning);
    let span = fitted.start - given.start / LANES..fitted.end - given.start / LANES;
    let every = (span.len() * rows.len()).div_ceil(wanted(tuning)) | 1;
    // D from 4 to 64, or only 16.
    let memories = if tuning == Tuning::Channels {
        2..7
    } else {
        4..5
    };
    let fitted = memories.map(|memory| {
        let mix = Mix {
            memory,
            ..USUAL_MIX
        };
        let sample = vectorized!(isa, V => observe::<V>(rows, &mix, &models, span.clone(), every));
        let mix = vectorized!(isa, fit_mix(&sample, mix));
        let (cost, shape) = vectorized!(isa, V => best_shape::<V>(&sample, &mix));
        (cost, shape, mix)
    });
    let (_, shape, mix) = fitted
        .min_by_key(|fit| fit.0)
        .unwrap_or((0, USUAL_SHAPE, USUAL_MIX));
    models.iter_mut().for_each(|model| model.shape = shape);
    if tuning == Tuning::Channels {
        vectorized!(isa, V => refine_channels::<V>(rows, &mix, &mut models));
    }
    Models {
        mix,
        channels: models,
        groups,
    }
}

/// Sets each channel's scale to its mean magnitude, counted in quarter octaves.
#[inline(always)]
fn choose_scales(rows: &[ChannelSummary]) -> Vec<ChannelModel> {
    let mut models: Vec<ChannelModel> = Vec::with_capacity(rows.len());
    // Neighbouring channels mostly share their mask, which is then counted once.
    let mut counted: (&[u8], u32) = (&[], 0);
    for &ChannelSummary { total, skip, .. } in rows {
        let mut scale = 0;
        if total > 0 {
            if !std::ptr::eq(skip, counted.0) {
                counted = (skip, skip.iter().map(|&skip| u32::from(skip ^ 1)).sum());
            }
            let count = counted.1;
            let exact = 4.0 * log2(total as f64 / f64::from(count)) + f64::from(UNIT_CONTEXT);
            let previous = models.last().map_or(0, |model| model.scale);
            // Repeating the last scale saves about two bits, and a wrong one costs its square. A
            // Laplace scale that is off by `d` quarter octaves costs `(d ln 2 / 4)^2 / (2 ln 2)`,
            // or 0.022 d^2, bits for each value, and a Gaussian one twice that. Zeros cost little.
            let loss = |scale: f64| {
                0.03 * total.min(count.into()) as f64 * (scale - exact) * (scale - exact)
            };
            let nearest = (exact + 0.5).clamp(1.0, LAST_CONTEXT.into()) as u8;
            scale = if previous > 0 && loss(previous.into()) < loss(nearest.into()) + 2.0 {
                previous
            } else {
                nearest
            };
        }
        models.push(ChannelModel {
            scale,
            shape: USUAL_SHAPE,
            strength: FULL_STRENGTH,
        });
    }
    models
}

/// One vector of samples, with the features that their codes are chosen from.
struct Observation {
    /// In 256ths of an octave, from their usual values.
    features: [[i32; LANES]; FEATURES],
    values: [i16; LANES],
    skip: [u8; LANES],
    scale: u8,
}

#[inline(always)]
fn observe<V: Lanes>(
    rows: &[Row],
    mix: &Mix,
    models: &[ChannelModel],
    span: Range<usize>,
    every: usize,
) -> Vec<Observation> {
    let mut activities = vec![NO_ACTIVITY; span.len()];
    let mut sample = Vec::new();
    let mut wait = 0;
    for (row, &model) in rows.iter().zip(models).filter(|(_, model)| model.scale > 0) {
        let mut modeller = ContextModel::<V>::new(mix, model);
        for (at, activity) in span.clone().zip(&mut activities) {
            if wait == 0 {
                sample.push(observation(&modeller, activity, row, at, model.scale));
                wait = every;
            }
            wait -= 1;
            modeller.learn(
                activity,
                V::load_i16(&vectors(row.values)[at]),
                masked_lanes(&vectors(row.skip)[at]),
            );
        }
    }
    sample
}

#[inline(always)]
fn observation<V: Lanes>(
    modeller: &ContextModel<V>,
    activity: &Activity,
    row: &Row,
    at: usize,
    scale: u8,
) -> Observation {
    let mut features = [[0; LANES]; FEATURES];
    for ((centred, feature), centre) in features
        .iter_mut()
        .zip(modeller.features(activity))
        .zip(modeller.centres)
    {
        *centred = feature.sub(V::splat(centre)).array();
    }
    Observation {
        features,
        values: vectors(row.values)[at],
        skip: vectors(row.skip)[at],
        scale,
    }
}

/// One number for each lane.
type Floats = [f32; LANES];

/// The gradient and the expected Hessian of the log-likelihood: see [`fit_mix`]. Each lane is
/// summed apart and in order, so the result is the same with any instruction set.
#[derive(Default)]
struct ScoreSums {
    score: [Floats; 4],
    /// The lower triangle.
    information: [[Floats; 4]; 4],
}

impl ScoreSums {
    #[inline(always)]
    fn of(sample: &[Observation], weights: [f32; 4]) -> Self {
        let mut sums = Self::default();
        let mut features = [[1.0; LANES]; 4];
        let (mut misses, mut shares) = ([0.0; LANES], [0.0; LANES]);
        for seen in sample {
            let usual = (i32::from(seen.scale) - UNIT_CONTEXT) as f32 / 4.0 + weights[3];
            for lane in 0..LANES {
                let mut octaves = usual;
                for feature in 0..FEATURES {
                    features[feature][lane] = seen.features[feature][lane] as f32 / 256.0;
                    octaves += weights[feature] * features[feature][lane];
                }
                let mean = rough_exp2(octaves);
                // Beyond this a magnitude is an outlier, which would pull the whole fit.
                let magnitude = f32::from(seen.values[lane].unsigned_abs()).min(8.0 * mean + 2.0);
                let damping = f32::from(seen.skip[lane] ^ 1) / (1.0 + mean);
                misses[lane] = (magnitude - mean) * damping;
                shares[lane] = mean * damping;
            }
            for row in 0..4 {
                for lane in 0..LANES {
                    sums.score[row][lane] += features[row][lane] * misses[lane];
                }
                for column in 0..=row {
                    for lane in 0..LANES {
                        sums.information[row][column][lane] +=
                            features[row][lane] * features[column][lane] * shares[lane];
                    }
                }
            }
        }
        sums
    }
}

/// Fisher scoring of a log-linear model of the magnitude, whose variance is `mean (1 + mean)`,
/// as for a geometric distribution. With `mean = 2^(weights . features)`, the score is
/// `ln 2 features (magnitude - mean) / (1 + mean)` and the information is
/// `(ln 2)^2 features features' mean / (1 + mean)`. One `ln 2` cancels in the step.
#[inline(always)]
fn fit_mix(sample: &[Observation], start: Mix) -> Mix {
    let unit = f64::from(UNIT_WEIGHT);
    let usual = Vector4::new(
        start.weights[0],
        start.weights[1],
        start.weights[2],
        start.intercept,
    )
    .map(|w| f64::from(w) / unit);
    let mut weights = usual;
    for _ in 0..3 {
        // A weak pull toward the usual weights settles those that the sample says nothing about.
        let mut information = Matrix4::identity() * 2.0;
        let mut score = (usual - weights) * 2.0;
        let sums = ScoreSums::of(sample, weights.map(|weight| weight as f32).into());
        let total = |lanes: &Floats| lanes.iter().map(|&sum| f64::from(sum)).sum::<f64>();
        score += Vector4::from_fn(|row, _| total(&sums.score[row]));
        information += Matrix4::from_fn(|row, column| {
            LN_2 * total(&sums.information[row.max(column)][row.min(column)])
        });
        if let Some(factor) = information.cholesky() {
            // A short step cannot overshoot far where the model fits badly.
            weights += factor.solve(&score).map(|step| step.clamp(-0.5, 0.5));
        }
    }
    let [along, slow, quick, intercept] =
        [0, 1, 2, 3].map(|i| (weights[i] * unit).round().clamp(-127.0, 127.0) as i32);
    Mix {
        weights: [along, slow, quick],
        intercept,
        ..start
    }
}

/// Returns what the sample costs with the given model, in 256ths of a bit. `rescale` is added to
/// each observation's scale.
#[inline(always)]
fn cost<V: Lanes>(sample: &[Observation], mix: &Mix, shape: u8, strength: u8, rescale: i32) -> i64 {
    let costs = tables::costs(shape.into());
    let mut total = 0;
    for chunk in sample.chunks(1 << 16) {
        let mut sums = V::splat(0);
        for seen in chunk {
            let mut correction = V::splat(mix.intercept << 8);
            for (feature, weight) in seen.features.iter().zip(mix.weights) {
                correction = correction.add(V::load(feature).mul(V::splat(weight)));
            }
            let context = correction
                .mul(V::splat(strength.into()))
                .sar(14)
                .add(V::splat(i32::from(seen.scale) + rescale));
            let (table, shift) =
                table_and_shift(context.clamp(0, LAST_CONTEXT).or(masked_lanes(&seen.skip)));
            let symbol = fold(V::load_i16(&seen.values))
                .shr_each(shift)
                .min(V::splat(ESCAPE as i32));
            sums = sums
                .add(V::gather(costs, table.shl(8).or(symbol)))
                .add(shift.mul(V::splat(COST_OF_BIT)));
        }
        total += sums.total();
    }
    total
}

#[inline(always)]
fn best_shape<V: Lanes>(sample: &[Observation], mix: &Mix) -> (i64, u8) {
    let mut best = (i64::MAX, 0);
    for shape in 0..SHAPES as u8 {
        best = best.min((cost::<V>(sample, mix, shape, FULL_STRENGTH, 0), shape));
    }
    best
}

/// Improves each channel's parameters by coordinate descent, while a step pays for the bits that it
/// takes to store.
#[inline(always)]
fn refine_channels<V: Lanes>(rows: &[Row], mix: &Mix, models: &mut [ChannelModel]) {
    let mut activities = vec![NO_ACTIVITY; rows[0].values.len() / LANES];
    let mut previous = models[0];
    let mut sample = Vec::new();
    for (row, model) in rows.iter().zip(models).filter(|(_, model)| model.scale > 0) {
        let measured = model.scale;
        let mut modeller = ContextModel::<V>::new(mix, *model);
        sample.clear();
        for (at, activity) in activities.iter_mut().enumerate() {
            sample.push(observation(&modeller, activity, row, at, measured));
            modeller.learn(
                activity,
                V::load_i16(&vectors(row.values)[at]),
                masked_lanes(&vectors(row.skip)[at]),
            );
        }
        let last = [previous.strength, previous.shape, previous.scale].map(i32::from);
        let limits = [
            0..=MAX_STRENGTH.into(),
            0..=SHAPES as i32 - 1,
            1..=LAST_CONTEXT,
        ];
        let mut best = [last[0], last[1], measured.into()];
        let mut least = i64::MAX;
        for (field, direction) in [(0, 0), (0, -1), (0, 1), (1, -1), (1, 1), (2, -1), (2, 1)] {
            loop {
                let mut trial = best;
                trial[field] += direction;
                if !limits[field].contains(&trial[field]) {
                    break;
                }
                // Each step away from the previous channel takes about two bits, up to two steps.
                let changes: i32 = trial
                    .iter()
                    .zip(last)
                    .map(|(new, old)| (new - old).abs().min(2))
                    .sum();
                let total = cost::<V>(
                    &sample,
                    mix,
                    trial[1] as u8,
                    trial[0] as u8,
                    trial[2] - i32::from(measured),
                ) + i64::from(changes * 2 * COST_OF_BIT);
                if total >= least {
                    break;
                }
                best = trial;
                least = total;
            }
        }
        *model = ChannelModel {
            strength: best[0] as u8,
            shape: best[1] as u8,
            scale: best[2] as u8,
        };
        previous = *model;
    }
}
