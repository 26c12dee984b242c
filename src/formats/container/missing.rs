//! The samples that a variable's attributes mark as missing or invalid.

use super::contents::attribute;
use crate::api::metadata::{Attribute, Nodata, Values, Variable};
use crate::base::SampleType;

/// The attributes that name a fill value, in lower case and with only their letters.
const NODATA: [&str; 8] = [
    "fillvalue",
    "missingvalue",
    "dataignorevalue",
    "nodata",
    "nodatavalue",
    "nodatavals",
    "fill",
    "badvalue",
];

impl Values {
    fn to_nodata(&self) -> Vec<Nodata> {
        let words = self.numbers.0.as_chunks().0.iter();
        match self.number_type() {
            Some(SampleType::I64) => words
                .map(|&word| Nodata::Signed(i64::from_le_bytes(word)))
                .collect(),
            Some(SampleType::U64) => words
                .map(|&word| Nodata::Unsigned(u64::from_le_bytes(word)))
                .collect(),
            Some(SampleType::F32) => self
                .numbers
                .0
                .as_chunks()
                .0
                .iter()
                .map(|&word| Nodata::Float(f32::from_le_bytes(word).into()))
                .collect(),
            _ => self.to_f64().into_iter().map(Nodata::Float).collect(),
        }
    }
}

/// The distinct values that mark missing samples. NaN needs no naming, so it comes last.
pub fn nodata_values(variable: &Variable) -> Vec<Nodata> {
    let is_named = |attribute: &Attribute, name: &str| {
        let letters = attribute
            .name
            .0
            .iter()
            .filter(|byte| byte.is_ascii_alphabetic());
        letters.map(u8::to_ascii_lowercase).eq(name.bytes())
    };
    let attributes = NODATA.iter().flat_map(|name| {
        variable
            .attributes
            .iter()
            .filter(move |attribute| is_named(attribute, name))
    });
    let mut values = Vec::from_iter(attributes.flat_map(|attribute| attribute.values.to_nodata()));
    // netCDF's `_Unsigned` makes the samples unsigned, but leaves their fill value signed.
    if let Some(kind @ (SampleType::U8 | SampleType::U16 | SampleType::U32)) =
        variable.values.number_type()
        && attribute(&variable.attributes, "_Unsigned").is_some()
    {
        let modulus = (1u64 << (8 * kind.size())) as f64;
        for value in &mut values {
            *value = Nodata::Float(value.to_f64().rem_euclid(modulus));
        }
    }
    values.sort_by_key(|value| value.to_f64().is_nan());
    values.dedup_by(|later, first| {
        later.to_f64().is_nan() || later.to_f64() as f32 == first.to_f64() as f32
    });
    values
}

/// CF's range of the samples that count, in stored units.
pub fn valid_range(variable: &Variable, sample_type: SampleType) -> [f64; 2] {
    let number = |name: &str, index: usize| {
        Some(
            attribute(&variable.attributes, name)?
                .to_nodata()
                .get(index)?
                .to_f64(),
        )
    };
    let low = number("valid_range", 0)
        .or(number("valid_min", 0))
        .unwrap_or(f64::NEG_INFINITY);
    let high = number("valid_range", 1)
        .or(number("valid_max", 0))
        .unwrap_or(f64::INFINITY);
    [low, high].map(|end| sample_type.rounded(end))
}
