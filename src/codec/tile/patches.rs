//! Corrections to single decoded samples: those that would miss their bound, turn into nodata, or
//! lose a special value's bits.

use std::ops::Range;

use crate::base::{Bound, ProtectedValues, Result, SampleType, Scalar, intact};
use crate::codec::entropy::binary::{BinaryCoder, Number};

/// A tile's corrections. Each has the sample's index in the tile, and what to add to its decoded
/// ordinal.
#[derive(Default)]
pub struct Patches(pub Vec<(usize, i64)>);

/// The test of whether a decoded sample is near enough to its source.
trait Tolerance<T>: Copy {
    fn allows(self, source: T, decoded: T) -> bool;

    /// Never allows more than [`Self::allows`], and may be quicker.
    #[inline(always)]
    fn surely_allows(self, source: T, decoded: T) -> bool {
        self.allows(source, decoded)
    }
}

#[derive(Clone, Copy)]
struct RelativeTolerance<T> {
    share: f64,
    nodata: Option<T>,
}

impl<T: Scalar> Tolerance<T> for RelativeTolerance<T> {
    #[inline(always)]
    fn allows(self, source: T, decoded: T) -> bool {
        let is_near = source.distance(decoded) < Bound::Relative(self.share).at(source.to_f64());
        (source.key() == decoded.key())
            | (is_near & source.is_valid(self.nodata) & decoded.is_valid(self.nodata))
    }
}

#[derive(Clone, Copy)]
struct AbsoluteTolerance<T> {
    bound: f64,
    whole_bound: u64,
    nodata: Option<T>,
}

impl<T: Scalar> Tolerance<T> for AbsoluteTolerance<T> {
    #[inline(always)]
    fn surely_allows(self, source: T, decoded: T) -> bool {
        if T::TYPE != SampleType::F32 {
            return self.allows(source, decoded);
        }
        // The margin is for both roundings. A NaN or an infinity fails the comparison.
        let bound = (self.bound * (1.0 - 1e-6) - 1e-44) as f32;
        let is_near = (source.to_f64() as f32 - decoded.to_f64() as f32).abs() < bound;
        let are_valid = (Some(source) != self.nodata) & (Some(decoded) != self.nodata);
        (source.key() == decoded.key()) | (is_near & are_valid)
    }

    #[inline(always)]
    fn allows(self, source: T, decoded: T) -> bool {
        let is_near = if T::FLOAT {
            let (x, y) = (source.to_f64(), decoded.to_f64());
            // A difference that comes out as the bound itself may have been rounded down to it.
            let is_exact = (y + (x - y) == x) & (x - (x - y) == y);
            (self.bound > 0.0)
                & (((x - y).abs() < self.bound) | ((x - y).abs() == self.bound) & is_exact)
        } else {
            let (low, high) = (
                source.key().min(decoded.key()),
                source.key().max(decoded.key()),
            );
            T::from_ordinal(high.into() - low.into()).key()
                <= T::from_ordinal(self.whole_bound).key()
        };
        (source.key() == decoded.key())
            | (is_near & source.is_valid(self.nodata) & decoded.is_valid(self.nodata))
    }
}

impl Patches {
    /// Returns the patches for a range of samples.
    pub fn within(&self, indices: Range<usize>) -> &[(usize, i64)] {
        let before = |index: usize| self.0.partition_point(|patch| patch.0 < index);
        &self.0[before(indices.start)..before(indices.end)]
    }

    /// Checks every sample of a channel in its own type, and mends `decoded` where it fails.
    #[inline(always)]
    pub fn mend<T: Scalar>(
        &mut self,
        first_index: usize,
        source: &[T],
        decoded: &mut [T],
        bound: Bound,
        nodata: Option<T>,
    ) {
        if bytemuck::cast_slice::<T, u8>(source) == bytemuck::cast_slice::<T, u8>(decoded) {
            return;
        }
        match bound {
            Bound::Relative(share) => self.mend_with(
                first_index,
                source,
                decoded,
                RelativeTolerance { share, nodata },
            ),
            Bound::Absolute(bound) => {
                let tolerance = AbsoluteTolerance {
                    bound,
                    whole_bound: (bound as u64).min(T::MAX_ORDINAL),
                    nodata,
                };
                self.mend_with(first_index, source, decoded, tolerance)
            }
        }
    }

    #[inline(always)]
    fn mend_with<T: Scalar>(
        &mut self,
        first_index: usize,
        source: &[T],
        decoded: &mut [T],
        tolerance: impl Tolerance<T>,
    ) {
        if source
            .iter()
            .zip(&*decoded)
            .fold(true, |all, (&x, &y)| all & tolerance.surely_allows(x, y))
        {
            return;
        }
        for (index, (&x, y)) in (first_index..).zip(source.iter().zip(decoded)) {
            if !tolerance.allows(x, *y) {
                // An integer that landed on nodata only needs the direction toward its source.
                let nudged =
                    T::from_ordinal(y.ordinal().wrapping_add(if x > *y { 1 } else { u64::MAX }));
                let mended = if !T::FLOAT && tolerance.allows(x, nudged) {
                    nudged
                } else {
                    x
                };
                self.replace(index, y, mended);
            }
        }
    }

    pub fn code<C: BinaryCoder>(&mut self, coder: &mut C, samples: usize) -> Result<()> {
        let [mut counts, mut gaps, mut changes] = <[Number; 3]>::default();
        let count = coder.count(&mut counts, self.0.len());
        intact(count <= samples, "a tile has more patches than samples")?;
        let mut next = 0;
        for patch in 0..count {
            if C::DECODES {
                self.0.push((next, 0));
            }
            let (index, change) = &mut self.0[patch];
            *index = coder.count(&mut gaps, *index - next).saturating_add(next);
            intact(*index < samples, "a patch is outside its tile")?;
            *change = coder.signed(&mut changes, *change);
            next = *index + 1;
        }
        Ok(())
    }

    pub fn replace<T: Scalar>(&mut self, index: usize, decoded: &mut T, mended: T) {
        self.0.push((
            index,
            mended.ordinal().wrapping_sub(decoded.ordinal()) as i64,
        ));
        *decoded = mended;
    }

    /// Moves each sample that has become a flag, or has crossed an end of the valid range, toward
    /// its source until it no longer has.
    pub fn keep_apart<T: Scalar>(
        &mut self,
        first_index: usize,
        source: &[T],
        decoded: &mut [T],
        protected: &ProtectedValues,
        nodata: Option<T>,
    ) {
        for (index, (&x, y)) in (first_index..).zip(source.iter().zip(decoded)) {
            let is_allowed = |y: T| {
                y.key() == x.key()
                    || (protected.allows(x.to_f64(), y.to_f64()) && y.is_valid(nodata))
            };
            if is_allowed(*y) {
                continue;
            }
            let mut allowed = x.ordinal();
            let mut forbidden = y.ordinal();
            while allowed.abs_diff(forbidden) > 1 {
                let middle = allowed.midpoint(forbidden);
                *if is_allowed(T::from_ordinal(middle)) {
                    &mut allowed
                } else {
                    &mut forbidden
                } = middle;
            }
            self.replace(index, y, T::from_ordinal(allowed));
        }
    }

    /// Puts them in order, with one for each sample.
    pub fn merge(&mut self) {
        self.0.sort_by_key(|patch| patch.0);
        self.0.dedup_by(|later, first| {
            let is_same = later.0 == first.0;
            first.1 = first.1.wrapping_add(if is_same { later.1 } else { 0 });
            is_same
        });
    }
}
