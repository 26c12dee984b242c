//! The types of values that hsc takes from a container.

use std::borrow::Cow;

use gdal_sys::GDALExtendedDataTypeClass::{GEDTC_NUMERIC, GEDTC_STRING};
use gdal_sys::*;

use super::handles::TypeHandle;
use crate::api::metadata::Values;
use crate::base::{Result, SampleType, damaged};
use crate::formats::gdal::types::{gdal_type, has_int8, sample_type};

/// The type of a variable's or an attribute's values.
#[derive(Clone, Copy, PartialEq)]
pub enum ValueKind {
    Numbers(SampleType),
    Strings,
}

impl ValueKind {
    pub fn of(values: &Values) -> Result<Self> {
        match values.number_type() {
            Some(sample_type) => Ok(Self::Numbers(sample_type)),
            None if values.sample_type.is_empty() => Ok(Self::Strings),
            None => Err(damaged("a variable's type is unknown")),
        }
    }

    /// Whether these are signed bytes that must travel as 16 bits, since GDAL before 3.7 has no
    /// such type here.
    pub(super) fn is_widened(self) -> bool {
        self == Self::Numbers(SampleType::I8) && !has_int8()
    }

    /// Values as GDAL takes them.
    pub(super) fn for_gdal(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        match self.is_widened() {
            true => bytes
                .iter()
                .flat_map(|&byte| i16::from(byte as i8).to_le_bytes())
                .collect(),
            false => bytes.into(),
        }
    }

    pub(super) fn to_gdal(self) -> Result<TypeHandle> {
        // SAFETY: both take only a number, and hand over a new type or null.
        unsafe {
            let handle = match self {
                Self::Numbers(_) if self.is_widened() => {
                    GDALExtendedDataTypeCreate(GDALDataType::GDT_Int16)
                }
                Self::Numbers(sample_type) => GDALExtendedDataTypeCreate(gdal_type(sample_type)),
                Self::Strings => GDALExtendedDataTypeCreateString(0),
            };
            TypeHandle::own(handle, "this GDAL lacks a type")
        }
    }

    pub fn no_values(self) -> Values {
        Values {
            sample_type: if let Self::Numbers(sample_type) = self {
                sample_type.name().into()
            } else {
                String::new()
            },
            ..Values::default()
        }
    }
}

impl TypeHandle {
    /// `None` for a compound type.
    pub(super) fn kind(&self) -> Option<ValueKind> {
        // SAFETY: the type is live.
        unsafe {
            match GDALExtendedDataTypeGetClass(self.handle()) {
                GEDTC_NUMERIC => {
                    let number = GDALExtendedDataTypeGetNumericDataType(self.handle());
                    sample_type(number).ok().map(ValueKind::Numbers)
                }
                GEDTC_STRING => Some(ValueKind::Strings),
                _ => None,
            }
        }
    }
}
