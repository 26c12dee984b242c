//! How far decoded samples are from their source, and whether that keeps a guarantee.

use std::fmt::Display;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::archive::Archive;
use super::array_info::ArrayInfo;
use crate::base::{
    Access, Block, Bound, Fidelity, Result, SampleType, Scalar, Sink, Strip, Window, invalid,
    with_scalar,
};
use crate::compute::simd::{Isa, vectorized};

/// Statistics of the differences between two sets of samples. They count only the samples that are
/// valid in both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Deviation {
    pub valid: u64,
    pub max: f64,
    /// The largest error as a share of the first set's sample. It is infinite if a zero has changed.
    pub max_share: f64,
    /// The sum of the squared errors, divided by `max` squared so that it cannot overflow.
    squared: f64,
    /// The lowest and the highest valid sample of the first set.
    pub range: [f64; 2],
    /// Samples that are nodata, NaN or infinite in one and anything else in the other.
    pub mask_changes: u64,
    /// Samples whose bits differ.
    pub changed: u64,
}

impl Default for Deviation {
    fn default() -> Self {
        Self {
            valid: 0,
            max: 0.0,
            max_share: 0.0,
            squared: 0.0,
            range: [f64::MAX, f64::MIN],
            mask_changes: 0,
            changed: 0,
        }
    }
}

impl Deviation {
    /// Combines two sets of statistics. Each sum of squares is rescaled from its own `max` to the
    /// larger one.
    pub fn merged(self, other: Self) -> Self {
        let max = self.max.max(other.max);
        let rescaled = |part: Self| {
            if part.max > 0.0 {
                part.squared * (part.max / max).powi(2)
            } else {
                0.0
            }
        };
        Self {
            valid: self.valid + other.valid,
            max,
            max_share: self.max_share.max(other.max_share),
            squared: rescaled(self) + rescaled(other),
            range: [
                self.range[0].min(other.range[0]),
                self.range[1].max(other.range[1]),
            ],
            mask_changes: self.mask_changes + other.mask_changes,
            changed: self.changed + other.changed,
        }
    }

    pub fn rmse(self) -> f64 {
        self.max * (self.squared / self.valid.max(1) as f64).sqrt()
    }

    pub fn peak(self, sample_type: SampleType) -> f64 {
        if sample_type == SampleType::U8 {
            255.0
        } else {
            (self.range[1] - self.range[0]).clamp(0.0, f64::MAX)
        }
    }

    /// Returns the peak signal-to-noise ratio in decibels, `20 log10(peak / rmse)`. It is infinite
    /// if nothing differs.
    pub fn psnr(self, peak: f64) -> f64 {
        if self.squared == 0.0 {
            f64::INFINITY
        } else {
            20.0 * (peak / self.rmse()).log10()
        }
    }

    #[inline(always)]
    pub fn between<T: Scalar>(first: &[T], second: &[T], nodata: Option<T>) -> Self {
        let mut errors = Self::default();
        let Some(any) = first
            .iter()
            .find(|x| x.is_valid(nodata))
            .or(first.first())
            .map(|x| x.key())
        else {
            return errors;
        };
        let mut low = any;
        let mut high = any;
        let mut valid = 0u32;
        let mut changed = 0u32;
        let mut mask_changes = 0u32;
        for (x, y) in first.iter().zip(second) {
            let both = x.is_valid(nodata) & y.is_valid(nodata);
            let differs = x.key() != y.key();
            let key = if x.is_valid(nodata) { x.key() } else { any };
            (low, high) = (low.min(key), high.max(key));
            valid += u32::from(both);
            changed += u32::from(differs);
            mask_changes += u32::from(differs & !both);
        }
        errors.valid = valid.into();
        errors.changed = changed.into();
        errors.mask_changes = mask_changes.into();
        if valid > 0 {
            errors.range = [low, high].map(|key| T::from_ordinal(key.into()).to_f64());
        }
        // Only doubles are large or small enough to need scaling before they are squared.
        let magnitude = errors.range[0].abs().max(errors.range[1].abs());
        let scale = if T::TYPE == SampleType::F64 && magnitude.is_normal() {
            1.0 / magnitude.min(1e300)
        } else {
            1.0
        };
        let mut largest = [0.0f64; 8];
        let mut shares = [0.0f64; 8];
        let mut squares = [0.0; 8];
        for (first, second) in
            first
                .chunks(8)
                .zip(second.chunks(8))
                .take(if changed > 0 { usize::MAX } else { 0 })
        {
            let lanes = largest.iter_mut().zip(&mut shares).zip(&mut squares);
            for (((largest, largest_share), square), (x, y)) in lanes.zip(first.iter().zip(second))
            {
                let distance = if x.is_valid(nodata) & y.is_valid(nodata) {
                    x.distance(*y)
                } else {
                    0.0
                };
                let share = distance / x.to_f64().abs();
                *largest_share = if share > *largest_share {
                    share
                } else {
                    *largest_share
                };
                *largest = if distance > *largest {
                    distance
                } else {
                    *largest
                };
                *square += (distance * scale) * (distance * scale);
            }
        }
        let max = largest.into_iter().fold(0.0, f64::max).min(f64::MAX);
        Self {
            max,
            max_share: shares.into_iter().fold(0.0, f64::max),
            squared: if max > 0.0 {
                (squares.iter().sum::<f64>() / (max * scale).powi(2))
                    .max(1.0)
                    .min(errors.valid as f64)
            } else {
                0.0
            },
            ..errors
        }
    }
}

/// Adds two blocks of one type and shape to each channel's errors.
pub fn accumulate(errors: &mut [Deviation], first: &Block, second: &Block, nodata: &[Option<u64>]) {
    let isa = Isa::best();
    for (channel, (errors, nodata)) in errors.iter_mut().zip(nodata).enumerate() {
        *errors = errors.merged(with_scalar!(first.sample_type, T => {
            let nodata = nodata.map(T::from_ordinal);
            let (first, second) = (first.plane(channel), second.plane(channel));
            vectorized!(isa, Deviation::between::<T>(first, second, nodata))
        }));
    }
}

pub fn overall(errors: &[Deviation]) -> Deviation {
    errors
        .iter()
        .copied()
        .fold(Deviation::default(), Deviation::merged)
}

impl ArrayInfo<'_> {
    /// Says in words how the errors of each channel break the array's guarantee, if they do.
    pub(crate) fn broken_guarantee(&self, errors: &[Deviation]) -> Option<String> {
        for (channel, errors) in errors.iter().enumerate() {
            let (number, bound) = (channel + 1, self.bound(channel));
            if errors.mask_changes > 0 {
                return Some(format!(
                    "in channel {number}, {} samples changed to or from nodata, NaN or infinity",
                    errors.mask_changes
                ));
            }
            let reached = match bound {
                Bound::Absolute(0.0) if errors.changed > 0 => Bound::Absolute(errors.max),
                Bound::Absolute(bound) if errors.max > bound => Bound::Absolute(errors.max),
                Bound::Relative(share) if errors.max_share > share => {
                    Bound::Relative(errors.max_share)
                }
                _ => continue,
            };
            return Some(format!(
                "channel {number} is off by up to {reached}, and its bound is {bound}"
            ));
        }
        let all = overall(errors);
        match (self.fidelity(), all.psnr(all.peak(self.sample_type()))) {
            (Fidelity::Psnr(wanted), reached) if reached < wanted => Some(format!(
                "the PSNR is {reached:.2} dB, and {wanted} was promised"
            )),
            _ => None,
        }
    }
}

/// A sink that measures decoded samples against the source's.
struct ErrorMeter<'a, F> {
    array: ArrayInfo<'a>,
    access: Access,
    read_source: F,
    errors: Mutex<Vec<Deviation>>,
}

impl<F: Fn(Window, &[Block]) -> Result<Vec<Block>> + Sync> Sink for ErrorMeter<'_, F> {
    fn access(&self) -> Access {
        self.access
    }

    fn write(&self, part: Window, strip: &Strip<&[Block]>) -> Result<()> {
        let channels = strip.channels.len();
        let mut rows = part.within(strip.window);
        let decoded = Vec::from_iter(strip.blocks.iter().map(|block| {
            rows.width = block.shape.width;
            block.crop(rows, 0..channels)
        }));
        let mut errors = vec![Deviation::default(); channels];
        for (source, decoded) in (self.read_source)(part, &decoded)?.iter().zip(&decoded) {
            if !self.array.is_exact() || source != decoded {
                accumulate(&mut errors, source, decoded, self.array.nodata_ordinals());
            }
        }
        let mut totals = self.errors.lock().unwrap_or_else(PoisonError::into_inner);
        for (total, own) in totals.iter_mut().zip(errors) {
            *total = total.merged(own);
        }
        Ok(())
    }
}

impl Archive {
    /// Decodes an array and compares it with its source, which is at `path`. Returns the largest
    /// error, or fails if the guarantee is broken.
    ///
    /// `read_source` is given a window and its decoded blocks. It returns the source's samples of that
    /// window, in blocks of the same shapes.
    pub(crate) fn check_guarantee(
        &self,
        array: usize,
        path: &Path,
        access: Access,
        read_source: impl Fn(Window, &[Block]) -> Result<Vec<Block>> + Sync,
    ) -> Result<f64> {
        let info = self.array(array);
        let meter = ErrorMeter {
            array: info,
            access,
            read_source,
            errors: Mutex::new(vec![Deviation::default(); info.shape().channels]),
        };
        self.select_array(array)?.decode(&meter, None)?;
        let errors = meter.errors.lock().unwrap_or_else(PoisonError::into_inner);
        match info.broken_guarantee(&errors) {
            Some(how) => mismatch(path, how),
            None => Ok(overall(&errors).max),
        }
    }
}

/// The error for an archive that does not hold what its source has.
pub fn mismatch<T>(source: &Path, what: impl Display) -> Result<T> {
    invalid(format!("it does not match {}: {what}", source.display()))
}
