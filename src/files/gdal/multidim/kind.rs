//! The types of values that hsc takes from a container.

use gdal_sys::GDALExtendedDataTypeClass::{GEDTC_NUMERIC, GEDTC_STRING};
use gdal_sys::*;

use super::handles::TypeHandle;
use crate::api::metadata::Values;
use crate::api::plumbing::damaged;
use crate::api::{Result, SampleType};
use crate::files::gdal::types::{gdal_type, sample_type};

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

    pub(super) fn to_gdal(self) -> Result<TypeHandle> {
        // SAFETY: both take only a number, and hand over a new type or null.
        unsafe {
            let handle = match self {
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
