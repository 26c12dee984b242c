//! Sample types as GDAL numbers them.

use gdal_sys::GDALDataType::{self, *};

use crate::base::{Result, SampleType, unsupported};

/// GDAL 3.7's `GDT_Int8`. Earlier releases mark a byte band as signed in its metadata.
const GDT_INT8: GDALDataType::Type = 14;

/// GDAL 3.5's, which the bindings for 3.4 lack.
const GDT_UINT64: GDALDataType::Type = 12;
const GDT_INT64: GDALDataType::Type = 13;

const TYPES: [(SampleType, GDALDataType::Type); 14] = [
    (SampleType::U8, GDT_Byte),
    (SampleType::I8, GDT_INT8),
    (SampleType::U16, GDT_UInt16),
    (SampleType::I16, GDT_Int16),
    (SampleType::U32, GDT_UInt32),
    (SampleType::I32, GDT_Int32),
    (SampleType::U64, GDT_UINT64),
    (SampleType::I64, GDT_INT64),
    (SampleType::F32, GDT_Float32),
    (SampleType::F64, GDT_Float64),
    (SampleType::ComplexI16, GDT_CInt16),
    (SampleType::ComplexI32, GDT_CInt32),
    (SampleType::ComplexF32, GDT_CFloat32),
    (SampleType::ComplexF64, GDT_CFloat64),
];

pub fn has_int8() -> bool {
    gdal::version::VersionInfo::version_num()
        .parse()
        .is_ok_and(|version: u32| version >= 3_070_000)
}

pub fn sample_type(gdal_type: GDALDataType::Type) -> Result<SampleType> {
    match gdal_type {
        // GDAL 3.11's half floats, which widen without loss.
        15 => Ok(SampleType::F32),
        16 => Ok(SampleType::ComplexF32),
        _ => TYPES.iter().find(|pair| pair.1 == gdal_type).map_or_else(
            || unsupported(format!("GDAL's sample type {gdal_type} is unknown")),
            |pair| Ok(pair.0),
        ),
    }
}

/// Refuses a type that this GDAL does not have.
pub fn check_known(sample_type: SampleType) -> Result<()> {
    if !cfg!(gdal_has_int64) && matches!(sample_type, SampleType::U64 | SampleType::I64) {
        return unsupported("converting 64-bit integers needs GDAL 3.5 or later");
    }
    Ok(())
}

pub fn gdal_type(sample_type: SampleType) -> GDALDataType::Type {
    if sample_type == SampleType::I8 && !has_int8() {
        GDT_Byte
    } else {
        TYPES[sample_type.widened() as usize].1
    }
}
