//! Where a box of an array's samples lies among some bytes.

use std::ops::Range;

use super::sample::SampleType;
use super::shape::{Shape, Window};

/// The order of the three numbers in an origin, a size and the strides.
pub const X: usize = 0;
pub const Y: usize = 1;
pub const CHANNEL: usize = 2;

/// A box of an array's samples, and where they lie among some bytes.
///
/// The sample at offset `(x, y, c)` from the box's origin is at `address + x * strides[X] + y *
/// strides[Y] + c * strides[CHANNEL]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    pub sample_type: SampleType,
    /// The address of the box's lowest byte.
    pub address: u64,
    pub origin: [usize; 3],
    pub size: [usize; 3],
    /// The bytes from one sample to the next along each axis.
    pub strides: [u64; 3],
    pub is_big_endian: bool,
    /// The box's last row comes first.
    pub is_bottom_up: bool,
}

impl Placement {
    /// A whole cube with nothing between its samples. `order` names the axes, innermost first.
    pub fn dense(sample_type: SampleType, shape: Shape, order: [usize; 3]) -> Self {
        let size = shape.sizes();
        let mut strides = [0; 3];
        let mut stride = sample_type.size() as u64;
        for axis in order {
            strides[axis] = stride;
            stride = stride.saturating_mul(size[axis] as u64);
        }
        Self {
            sample_type,
            address: 0,
            origin: [0; 3],
            size,
            strides,
            is_big_endian: false,
            is_bottom_up: false,
        }
    }

    pub fn along(&self, axis: usize) -> Range<usize> {
        self.origin[axis]..self.origin[axis] + self.size[axis]
    }

    /// The bytes of the samples alone.
    pub fn bytes(&self) -> u64 {
        let sizes = self.size.iter();
        sizes.fold(self.sample_type.size() as u64, |bytes, &size| {
            bytes.saturating_mul(size as u64)
        })
    }

    /// Returns the number of bytes from the lowest to the highest, with whatever lies between the
    /// samples.
    pub fn span(&self) -> u64 {
        let reach = |axis: usize| self.strides[axis].saturating_mul(self.size[axis] as u64 - 1);
        (0..3).fold(self.sample_type.size() as u64, |span, axis| {
            span.saturating_add(reach(axis))
        })
    }

    pub fn end(&self) -> u64 {
        self.address.saturating_add(self.span())
    }

    /// The axes with more than one sample, innermost first.
    pub fn long_axes(&self) -> impl DoubleEndedIterator<Item = usize> + use<> {
        let mut axes = [X, Y, CHANNEL];
        axes.sort_by_key(|&axis| self.strides[axis]);
        let size = self.size;
        axes.into_iter().filter(move |&axis| size[axis] > 1)
    }

    /// Whether it has samples, and each step along an axis clears all that the inner axes cover.
    /// No two samples then share a byte, and the runs come in order.
    pub fn is_nested(&self) -> bool {
        let mut inner = self.sample_type.size() as u64;
        !self.size.contains(&0)
            && self.long_axes().all(|axis| {
                let is_clear = self.strides[axis] >= inner;
                inner = inner
                    .saturating_add(self.strides[axis].saturating_mul(self.size[axis] as u64 - 1));
                is_clear
            })
    }

    /// The bytes in each unbroken run of samples.
    pub fn run_len(&self) -> u64 {
        let mut len = self.sample_type.size() as u64;
        for axis in self.long_axes() {
            if self.strides[axis] != len {
                break;
            }
            len *= self.size[axis] as u64;
        }
        len
    }

    /// The address of the sample that comes after this many bytes of samples.
    pub fn address_after(&self, bytes: u64) -> u64 {
        let mut samples = bytes / self.sample_type.size() as u64;
        let mut address = self.address;
        for axis in self.long_axes() {
            address += samples % self.size[axis] as u64 * self.strides[axis];
            samples /= self.size[axis] as u64;
        }
        address
    }

    /// The part inside a range of one axis, if there is any.
    pub fn clipped(mut self, axis: usize, range: Range<usize>) -> Option<Self> {
        let own = self.along(axis);
        let start = range.start.max(own.start);
        let end = range.end.min(own.end);
        if start >= end {
            return None;
        }
        let skipped = if axis == Y && self.is_bottom_up {
            own.end - end
        } else {
            start - own.start
        };
        self.address += skipped as u64 * self.strides[axis];
        self.origin[axis] = start;
        self.size[axis] = end - start;
        Some(self)
    }

    pub fn within(self, window: Window) -> Option<Self> {
        self.clipped(X, window.columns())?.clipped(Y, window.rows())
    }

    /// Takes in a box that carries on from this one along an axis, as the strips of a TIFF do.
    pub fn absorb(&mut self, next: &Self) -> bool {
        for axis in [Y, CHANNEL] {
            let mut continued = *self;
            continued.origin[axis] += self.size[axis];
            continued.size[axis] = next.size[axis];
            let mut joined = *self;
            joined.size[axis] += next.size[axis];
            if self.size[axis] == 1 && next.size[axis] == 1 {
                // One layer has no stride of its own yet.
                joined.strides[axis] = next.address.wrapping_sub(self.address);
            }
            continued.address = self
                .address
                .wrapping_add(joined.strides[axis].wrapping_mul(self.size[axis] as u64));
            for axis in (0..3).filter(|&axis| next.size[axis] == 1 && continued.size[axis] == 1) {
                continued.strides[axis] = next.strides[axis];
            }
            if continued == *next
                && next.address > self.address
                && !self.is_bottom_up
                && joined.is_nested()
            {
                *self = joined;
                return true;
            }
        }
        false
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Any order of axes, with gaps here and there.
    pub fn random_placement(random: &mut fastrand::Rng) -> Placement {
        let sample_type = SampleType::ALL[random.usize(..15)];
        let mut order = [X, Y, CHANNEL];
        random.shuffle(&mut order);
        let size = [(); 3].map(|()| random.usize(1..9));
        let mut strides = [0; 3];
        let mut stride = sample_type.size() as u64;
        for axis in order {
            strides[axis] = stride
                + if random.u8(..3) == 0 {
                    random.u64(..3000)
                } else {
                    0
                };
            stride = strides[axis] * size[axis] as u64;
        }
        Placement {
            sample_type,
            address: random.u64(..100),
            origin: [0; 3],
            size,
            strides,
            is_big_endian: random.bool(),
            is_bottom_up: random.bool(),
        }
    }

    #[test]
    fn parts_join_into_the_box_that_they_were_cut_from() {
        let mut random = fastrand::Rng::with_seed(31);
        for _ in 0..500 {
            let whole = Placement {
                is_bottom_up: false,
                ..random_placement(&mut random)
            };
            assert!(whole.is_nested());
            let axis = [Y, CHANNEL][random.usize(..2)];
            let mut parts = whole
                .along(axis)
                .map(|at| whole.clipped(axis, at..at + 1).unwrap());
            let mut joined = parts.next().unwrap();
            assert!(parts.all(|part| joined.absorb(&part)));
            assert_eq!(joined, whole);
            assert!(!joined.absorb(&whole));
        }
    }
}
