//! Single samples that are stored apart, with their exact values. Prediction passes over them, so
//! they spoil neither their neighbours nor the next channels.

use crate::base::{Result, Shape, intact};
use crate::codec::entropy::binary::{BinaryCoder, Number};

/// One sample that is stored apart, with its exact value.
#[derive(Clone, Copy, Default)]
pub struct Outlier {
    pub pixel: usize,
    pub ordinal: u64,
}

/// The outliers of each channel, by rising pixel. The list is empty if no channel has any.
#[derive(Default)]
pub struct Outliers(Vec<Vec<Outlier>>);

impl Outliers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, channel: usize) -> &[Outlier] {
        self.0.get(channel).map_or(&[], Vec::as_slice)
    }

    pub fn set(&mut self, shape: Shape, channel: usize, outliers: Vec<Outlier>) {
        if !outliers.is_empty() {
            self.0.resize(shape.channels, Vec::new());
            self.0[channel] = outliers;
        }
    }

    pub fn code<C: BinaryCoder>(&mut self, coder: &mut C, shape: Shape) -> Result<()> {
        if !coder.flag(!self.is_empty()) {
            return Ok(());
        }
        self.0.resize(shape.channels, Vec::new());
        let [mut counts, mut gaps, mut values] = <[Number; 3]>::default();
        let mut value = 0;
        for outliers in &mut self.0 {
            let count = coder.count(&mut counts, outliers.len());
            intact(
                count <= shape.pixels(),
                "a channel has more outliers than samples",
            )?;
            outliers.resize(count, Outlier::default());
            let mut next = 0;
            for outlier in outliers {
                outlier.pixel = coder
                    .count(&mut gaps, outlier.pixel.wrapping_sub(next))
                    .saturating_add(next);
                intact(
                    outlier.pixel < shape.pixels(),
                    "an outlier is outside its tile",
                )?;
                value = coder.change(&mut values, value, outlier.ordinal as i64);
                outlier.ordinal = value as u64;
                next = outlier.pixel + 1;
            }
        }
        Ok(())
    }
}
