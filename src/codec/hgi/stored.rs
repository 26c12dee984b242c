//! How the predictors of a tile's channels are stored in its head.

use crate::base::{Result, intact};
use crate::codec::entropy::binary::{BinaryCoder, Number};
use crate::compute::kernels::grid::GAIN_CLASSES;
use crate::compute::kernels::predictor::{
    COARSEST, MAX_GAIN, MAX_TAPS, OFFSET_PRECISION, PRECISIONS, Predictor, precision_of,
};

/// Codes each channel's predictor. Its settings are coded as changes from the previous channel's.
pub fn code_predictors(coder: &mut impl BinaryCoder, predictors: &mut [Predictor]) -> Result<()> {
    let [mut taps, mut offsets] = <[Number; 2]>::default();
    let mut gains = <[Number; GAIN_CLASSES]>::default();
    let mut precisions = <[Number; PRECISIONS]>::default();
    let mut weights = <[[Number; 4]; 5]>::default();
    let mut previous = Predictor::published();
    for (channel, predictor) in predictors.iter_mut().enumerate() {
        let mut step =
            |model: &mut Number, previous: usize, value: usize, limit: usize| -> Result<u8> {
                let value = coder.change(model, previous as i64, value as i64);
                intact(
                    (0..=limit as i64).contains(&value),
                    "a predictor is out of range",
                )?;
                Ok(value as u8)
            };
        let count = step(
            &mut taps,
            previous.weights.len(),
            predictor.weights.len(),
            channel.min(MAX_TAPS),
        )?
        .into();
        predictor.weights.resize(count, 0);
        for (class, model) in gains.iter_mut().enumerate() {
            predictor.gains[class] = step(
                model,
                previous.gains[class].into(),
                predictor.gains[class].into(),
                MAX_GAIN.into(),
            )?;
        }
        for (kind, model) in precisions.iter_mut().enumerate() {
            let before = previous.dropped_bits[kind];
            let now = predictor.dropped_bits[kind];
            let is_used = kind == OFFSET_PRECISION || kind < count;
            predictor.dropped_bits[kind] = if is_used {
                step(model, before.into(), now.into(), COARSEST[kind].into())?
            } else {
                before
            };
        }
        // Weights shrink with distance, so a weight's model is chosen by its tap and by the running
        // mean of the nearer weights' magnitudes.
        let mut nearer = 0u64;
        for (tap, weight) in predictor.weights.iter_mut().enumerate() {
            let dropped = predictor.dropped_bits[precision_of(tap)];
            let distance = [0, 1, 2, 2, 3, 3, 3, 3].get(tap).copied().unwrap_or(4);
            let size = (nearer >> dropped)
                .checked_ilog2()
                .map_or(0, |log| log.div_ceil(2).max(1))
                .min(3);
            *weight = (coder.signed(
                &mut weights[distance][size as usize],
                (*weight >> dropped).into(),
            ) << dropped) as i16;
            nearer = (nearer + u64::from(weight.unsigned_abs())) / 2;
        }
        let dropped = predictor.dropped_bits[OFFSET_PRECISION];
        predictor.offset =
            (coder.signed(&mut offsets, (predictor.offset >> dropped).into()) << dropped) as i32;
        previous.clone_from(predictor);
    }
    Ok(())
}
