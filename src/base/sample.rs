//! Sample types, and the order-preserving integer ("ordinal") that stands for any sample.

use bytemuck::Pod;
use half::f16;

use super::math::{exponent_of, power_of_two};

/// The type of an array's samples. A complex sample is a real and an imaginary part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum SampleType {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    ComplexI16,
    ComplexI32,
    ComplexF32,
    ComplexF64,
    F16,
}

impl SampleType {
    /// Every type, in the order of their identifiers in an archive.
    pub(crate) const ALL: [Self; 15] = {
        use SampleType::*;
        [
            U8, I8, U16, I16, U32, I32, U64, I64, F32, F64, ComplexI16, ComplexI32, ComplexF32,
            ComplexF64, F16,
        ]
    };

    /// Bytes in one sample.
    pub fn size(self) -> usize {
        // An array that is no static would be built anew on each call.
        static SIZES: [u8; 15] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 4, 8, 8, 16, 2];
        SIZES[self as usize].into()
    }

    /// The type's name as NumPy spells it, such as `uint16`; complex types start with `c`.
    pub fn name(self) -> &'static str {
        [
            "uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32",
            "float64", "cint16", "cint32", "cfloat32", "cfloat64", "float16",
        ][self as usize]
    }

    /// The inverse of [`SampleType::name`].
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name() == name)
    }

    /// The type of each part of a complex sample; any other type itself.
    pub(crate) fn scalar(self) -> Self {
        match self {
            Self::ComplexI16 => Self::I16,
            Self::ComplexI32 => Self::I32,
            Self::ComplexF32 => Self::F32,
            Self::ComplexF64 => Self::F64,
            real => real,
        }
    }

    /// Rounds a value to a narrow float for such a type, in which readers compare it with the samples.
    pub(crate) fn rounded(self, value: f64) -> f64 {
        match self {
            Self::F16 => nearest_half(value).to_f64_const(),
            Self::F32 => (value as f32).into(),
            _ => value,
        }
    }

    /// Returns float32 for half floats, which few formats hold, and any other type itself.
    pub(crate) fn widened(self) -> Self {
        if self == Self::F16 { Self::F32 } else { self }
    }

    pub(crate) fn is_complex(self) -> bool {
        self.scalar() != self
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.scalar(), Self::F16 | Self::F32 | Self::F64)
    }

    /// The ordinal of `value`, if a sample of this type can equal it.
    pub(crate) fn ordinal_of(self, value: f64) -> Option<u64> {
        with_scalar!(self, T => {
            let sample = T::from_f64(value);
            (T::FLOAT || sample.to_f64() == value).then(|| sample.ordinal())
        })
    }
}

/// A Rust type that can be a sample: the integers up to 64 bits, [`f16`](struct@f16), `f32` and `f64`.
pub trait Sample: Scalar {}

/// The operations that the codec needs on a sample. It cannot be named outside the crate, which
/// seals [`Sample`].
#[doc(hidden)]
pub trait Scalar: Pod + PartialOrd + Send + Sync + std::fmt::Debug {
    /// The ordinal at the sample's own width, so that loops over it vectorize.
    type Key: Pod + Ord + Into<u64>;
    const TYPE: SampleType;
    const FLOAT: bool;
    const MAX_ORDINAL: u64 = u64::MAX >> (64 - 8 * size_of::<Self>());

    fn key(self) -> Self::Key;
    /// Uses only as many low bits as the type has.
    fn from_ordinal(ordinal: u64) -> Self;
    fn to_f64(self) -> f64;
    /// The nearest sample: ties go to even, and integers saturate.
    fn from_f64(value: f64) -> Self;

    /// Maps the sample to an unsigned integer. Each bit pattern has its own, and they are ordered
    /// as the values are.
    #[inline(always)]
    fn ordinal(self) -> u64 {
        self.key().into()
    }

    /// Returns how far apart two samples are.
    #[inline(always)]
    fn distance(self, other: Self) -> f64 {
        // A double cannot tell large 64-bit integers apart.
        if Self::FLOAT || size_of::<Self>() < 8 {
            (self.to_f64() - other.to_f64()).abs()
        } else {
            self.ordinal().abs_diff(other.ordinal()) as f64
        }
    }

    /// Neither NaN, an infinity, nor equal to `nodata`.
    #[inline(always)]
    fn is_valid(self, nodata: Option<Self>) -> bool {
        (!Self::FLOAT || self.to_f64().is_finite()) && Some(self) != nodata
    }
}

macro_rules! integer_sample {
    ($($type:ty, $key:ty, $name:ident;)*) => {$(
        impl Sample for $type {}
        impl Scalar for $type {
            type Key = $key;
            const TYPE: SampleType = SampleType::$name;
            const FLOAT: bool = false;
            #[inline(always)]
            fn key(self) -> $key {
                (self ^ <$type>::MIN) as $key
            }
            #[inline(always)]
            fn from_ordinal(ordinal: u64) -> Self {
                ordinal as $type ^ <$type>::MIN
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                if size_of::<$type>() > 4 {
                    return value.round_ties_even() as $type;
                }
                let [low, high] = [<$type>::MIN as f64, <$type>::MAX as f64];
                let raised = if value > low { value } else { low };
                let clamped = if raised < high { raised } else { high };
                crate::base::math::nearest_i32(clamped) as $type
            }
        }
    )*};
}

/// Rounds to the nearest half float, with ties to even. The `half` crate's own conversion rounds twice on
/// some processors, so it is only given values that need no rounding.
fn nearest_half(value: f64) -> f16 {
    let spacing = power_of_two(exponent_of(value.abs()).clamp(-14, 16) - 10);
    f16::from_f64_const((value / spacing).round_ties_even() * spacing)
}

macro_rules! float_sample {
    ($($type:ty, $key:ty, $name:ident, $to_f64:expr, $from_f64:expr;)*) => {$(
        impl Sample for $type {}
        impl Scalar for $type {
            type Key = $key;
            const TYPE: SampleType = SampleType::$name;
            const FLOAT: bool = true;
            #[inline(always)]
            fn key(self) -> $key {
                let sign: $key = 1 << (<$key>::BITS - 1);
                let bits = self.to_bits();
                if bits & sign == 0 { bits | sign } else { !bits }
            }
            #[inline(always)]
            fn from_ordinal(ordinal: u64) -> Self {
                let sign: $key = 1 << (<$key>::BITS - 1);
                let key = ordinal as $key;
                <$type>::from_bits(if key & sign == 0 { !key } else { key ^ sign })
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                $to_f64(self)
            }
            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                $from_f64(value)
            }
        }
    )*};
}

integer_sample! {
    u8, u8, U8; i8, u8, I8; u16, u16, U16; i16, u16, I16;
    u32, u32, U32; i32, u32, I32; u64, u64, U64; i64, u64, I64;
}
float_sample! { f16, u16, F16, f16::to_f64_const, nearest_half;
f32, u32, F32, f64::from, |value| value as f32;
f64, u64, F64, f64::from, f64::from; }

/// Evaluates `$body` with `$T` as the Rust type of a sample, or of a complex sample's parts.
macro_rules! with_scalar {
    ($sample_type:expr, $T:ident => $body:expr) => {
        with_scalar!(@arms $sample_type, $T, $body,
            U8 u8, I8 i8, U16 u16, I16 i16, U32 u32, I32 i32, U64 u64, I64 i64, F16 half::f16, F32 f32)
    };
    (@arms $sample_type:expr, $T:ident, $body:expr, $($name:ident $type:ty),*) => {
        match $sample_type.scalar() {
            $($crate::base::sample::SampleType::$name => { type $T = $type; $body })*
            _ => { type $T = f64; $body }
        }
    };
}
pub(crate) use with_scalar;

/// Evaluates `$body` with `$T` as a plain type of `$size` bytes, for code that only moves samples.
macro_rules! with_size {
    ($size:expr, $T:ident => $body:expr) => {
        with_size!(@arms $size, $T, $body, 1 2 4 8)
    };
    (@arms $size:expr, $T:ident, $body:expr, $($bytes:literal)*) => {
        match $size {
            $($bytes => { type $T = [u8; $bytes]; $body })*
            _ => { type $T = [u8; 16]; $body }
        }
    };
}
pub(crate) use with_size;
