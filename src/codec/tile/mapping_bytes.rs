//! How the mappings of a tile's channels are stored in its head.

use super::mapping::{Mapping, Scale};
use super::relative_cells::MIN_SHARE;
use crate::base::{Result, damaged, intact};
use crate::codec::entropy::binary::{BinaryCoder, Bit, Number};
use crate::compute::kernels::hgi::MAX_ERROR;

/// The kinds of [`Scale`], by their identifiers in an archive.
#[derive(Clone, Copy, PartialEq)]
enum ScaleKind {
    Ordinals = 0,
    Values = 1,
    Cells = 2,
    Fractions = 3,
    Logarithms = 4,
    RelativeCells = 5,
}

impl ScaleKind {
    const ALL: [Self; 6] = [
        Self::Ordinals,
        Self::Values,
        Self::Cells,
        Self::Fractions,
        Self::Logarithms,
        Self::RelativeCells,
    ];

    fn scale(self, [first, second]: [i64; 2]) -> Scale {
        let double = |word: i64| f64::from_bits(word as u64);
        match self {
            Self::Ordinals => Scale::Ordinals {
                origin: first as u64,
                stride: second as u64,
            },
            Self::Values => Scale::Values {
                origin: double(first),
                step: double(second),
            },
            Self::Cells => Scale::Cells {
                first,
                exponent: second as i32,
            },
            Self::Fractions => Scale::Fractions {
                first,
                divisor: second as u64,
            },
            Self::Logarithms => Scale::Logarithms {
                first,
                step: double(second),
            },
            Self::RelativeCells => Scale::RelativeCells {
                exponent: first.clamp(i32::MIN.into(), i32::MAX.into()) as i32,
                share: double(second),
            },
        }
    }
}

/// The inverse of [`ScaleKind::scale`].
fn words(scale: Scale) -> (ScaleKind, [i64; 2]) {
    match scale {
        Scale::Ordinals { origin, stride } => (ScaleKind::Ordinals, [origin as i64, stride as i64]),
        Scale::Values { origin, step } => (
            ScaleKind::Values,
            [origin.to_bits() as i64, step.to_bits() as i64],
        ),
        Scale::Cells { first, exponent } => (ScaleKind::Cells, [first, exponent.into()]),
        Scale::Fractions { first, divisor } => (ScaleKind::Fractions, [first, divisor as i64]),
        Scale::Logarithms { first, step } => {
            (ScaleKind::Logarithms, [first, step.to_bits() as i64])
        }
        Scale::RelativeCells { exponent, share } => (
            ScaleKind::RelativeCells,
            [exponent.into(), share.to_bits() as i64],
        ),
    }
}

/// Whether a decoder can work with the numbers of a relative bound's mapping.
fn is_usable(mapping: Mapping) -> bool {
    match mapping.scale {
        Scale::Logarithms { step, .. } => mapping.low_bits == 0 && step.is_normal(),
        Scale::RelativeCells { exponent, share } => {
            mapping.low_bits == 0
                && exponent.unsigned_abs() <= 990
                && (MIN_SHARE..1.0).contains(&share)
        }
        _ => true,
    }
}

/// The adaptive models with which scales are stored.
#[derive(Default)]
struct ScaleModels {
    kinds: Number,
    origins: Number,
    strides: Number,
    exponents: Number,
}

impl ScaleModels {
    fn code(
        &mut self,
        coder: &mut impl BinaryCoder,
        previous: Scale,
        scale: Scale,
    ) -> Result<Scale> {
        let (_, before) = words(previous);
        let (kind, now) = words(scale);
        let kind = ScaleKind::ALL.get(coder.count(&mut self.kinds, kind as usize));
        let kind = *kind.ok_or_else(|| damaged("a sample mapping is unknown"))?;
        let first = coder.change(&mut self.origins, before[0], now[0]);
        let second;
        if kind == ScaleKind::Cells {
            second = coder.change(&mut self.exponents, before[1], now[1]);
            intact(second.unsigned_abs() <= 1022, "a sample mapping is unknown")?;
        } else {
            second = coder.change(&mut self.strides, before[1], now[1]);
            intact(second != 0, "a sample mapping has no stride")?;
        }
        Ok(kind.scale([first, second]))
    }
}

pub fn code_mappings(coder: &mut impl BinaryCoder, mappings: &mut [Mapping]) -> Result<()> {
    let [mut same, mut same_scale] = [Bit::default(); 2];
    let [mut widths, mut errors] = <[Number; 2]>::default();
    let mut scales = ScaleModels::default();
    let mut previous = Mapping::default();
    for mapping in mappings {
        if coder.bit(&mut same, *mapping == previous) {
            *mapping = previous;
            continue;
        }
        if !coder.bit(&mut same_scale, mapping.scale == previous.scale) {
            previous.scale = scales.code(coder, previous.scale, mapping.scale)?;
        }
        let low_bits = coder.change(
            &mut widths,
            previous.low_bits.into(),
            mapping.low_bits.into(),
        );
        let max_error = coder.change(
            &mut errors,
            previous.max_error.into(),
            mapping.max_error.into(),
        );
        intact(
            (0..=52).contains(&low_bits) && (0..=MAX_ERROR.into()).contains(&max_error),
            "a sample mapping is out of range",
        )?;
        previous.low_bits = low_bits as u32;
        previous.max_error = max_error as u16;
        intact(is_usable(previous), "a sample mapping is out of range")?;
        *mapping = previous;
    }
    Ok(())
}
