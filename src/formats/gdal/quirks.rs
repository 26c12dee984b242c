//! What hsc must know of particular GDAL drivers, by their names.

use crate::api::metadata::Band;
use crate::base::{Advise, Error, ReadAt, Result, SampleType, cut_short, unsupported};

/// The drivers that take any file for a raster if a header lies beside it.
pub const HEADER_BORROWERS: [&str; 5] = ["ENVI", "EHdr", "GenBin", "SNODAS", "RRASTER"];

/// The drivers that read a folder as one raster. Others take any folder in which they find a file
/// of theirs.
pub const FOLDER_FORMATS: [&str; 4] = ["Zarr", "AIG", "MFF2", "TileDB"];

/// The drivers that change the samples that they write.
pub const LOSSY_FORMATS: [&str; 4] = ["JPEG", "ECW", "JP2ECW", "GRIB"];

/// The drivers that write no samples of their own. A VRT would only point at a temporary file.
pub const VIRTUAL_FORMATS: [&str; 2] = ["VRT", "MEM"];

/// The starts of the names of the drivers that never store samples as they are.
pub const CODED_FORMATS: [&str; 8] = ["PNG", "JPEG", "JP2", "GIF", "WEBP", "GPKG", "GRIB", "PDF"];

/// The starts of the names of the drivers that may call libhdf5 or libnetcdf.
pub const HDF5_USERS: [&str; 7] = ["netCDF", "HDF", "BAG", "KEA", "S1", "GMT", "VRT"];

/// The drivers whose files are documents, tables or addresses of remote services, and no scenes.
pub const NOT_SCENES: [&str; 12] = [
    "PDF",
    "XYZ",
    "WMS",
    "WMTS",
    "WCS",
    "HTTP",
    "OGCAPI",
    "STACIT",
    "STACTA",
    "KMLSUPEROVERLAY",
    "EEDAI",
    "HSC",
];

/// The first bytes of files that GDAL reads, with which raw samples would hardly begin.
const SIGNATURES: [&[u8]; 11] = [
    b"II*\0",
    b"MM\0*",
    b"II+\0\x08",
    b"MM\0+\0\x08",
    b"HEAD74",
    b"PCIDSK  ",
    b"EHFA_HEADER",
    b"LBLSIZE",
    b"PDS_VERSION_ID",
    b"Object = IsisCube",
    b"NITF0",
];

/// The same for the formats whose samples are in a compression that only GDAL undoes.
const OPAQUE_SIGNATURES: [&[u8]; 3] = [b"\x89PNG\r\n", b"\0\0\0\x0cjP  ", b"SQLite format 3"];

fn starts_with_any(file: &dyn ReadAt, signatures: &[&[u8]]) -> Result<bool> {
    let start = file.read_up_to(0, 128)?;
    Ok(signatures.iter().any(|known| start.starts_with(known)))
}

pub fn has_gdal_signature(file: &dyn ReadAt) -> Result<bool> {
    Ok(has_locatable_signature(file)? || starts_with_any(file, &OPAQUE_SIGNATURES)?)
}

/// Whether it starts as a file does that GDAL reads, and in which hsc may find the samples.
pub fn has_locatable_signature(file: &dyn ReadAt) -> Result<bool> {
    starts_with_any(file, &SIGNATURES)
}

/// Whether a block of one row can be decoded without all of the rows before it.
pub fn has_independent_rows(driver: &str) -> bool {
    driver == "GTiff"
}

/// Whether a mask band is stored inside the file, unless there is a `.msk` file for it.
pub fn has_internal_masks(driver: &str) -> bool {
    driver == "GTiff"
}

/// Whether the other files that it lists are scenes of their own, and not parts of this one.
pub fn lists_other_scenes(driver: &str) -> bool {
    driver == "VRT"
}

/// Whether it lists every file that it needs. ILWIS and MRF, for two, do not.
pub fn lists_every_file(driver: &str) -> bool {
    driver == "GTiff"
}

/// Returns the creation options that stop a driver from changing samples of this type.
pub fn lossless_options(driver: &str, sample_type: SampleType) -> &'static [&'static str] {
    match driver {
        "JP2OpenJPEG" => &["REVERSIBLE=YES", "QUALITY=100"],
        "WEBP" => &["LOSSLESS=YES"],
        "netCDF" => &["FORMAT=NC4"],
        // Bytes would go into JPEG tiles. Floats in PNG tiles would be scaled to 16 bits.
        "GPKG" if sample_type == SampleType::U8 => &["TILE_FORMAT=PNG"],
        _ => &[],
    }
}

/// Fails for a band whose scale the driver would apply by itself. The FITS driver gives integers
/// already scaled and rounded, which is mostly to zero.
pub fn check_scale(driver: &str, sample_type: SampleType, band: &Band) -> Result<()> {
    let is_unsigned = matches!(sample_type, SampleType::U16 | SampleType::U32);
    let is_scaled = band.scale.is_some() || (band.offset.is_some() && !is_unsigned);
    if driver == "FITS" && is_scaled && !sample_type.is_float() {
        return unsupported("GDAL cannot read this FITS file's scaled integers faithfully")
            .advise("--keep file stores its bytes");
    }
    Ok(())
}

/// Fails for a PCIDSK file that ends before its image does, which GDAL would not notice.
pub fn check_len(driver: &str, file: &dyn ReadAt) -> Result<()> {
    const BLOCK: u64 = 512;
    if driver != "PCIDSK" {
        return Ok(());
    }
    let field = |offset: u64| {
        Ok::<u64, Error>(
            String::from_utf8_lossy(&file.read_range(offset, 16)?)
                .trim()
                .parse()
                .unwrap_or(0),
        )
    };
    let first_block = field(304)?;
    let blocks = field(320)?;
    // Blocks count from 1, and the last may be partly filled.
    if blocks > 0
        && (first_block + blocks)
            .saturating_sub(2)
            .saturating_mul(BLOCK)
            > file.len()
    {
        return Err(cut_short());
    }
    Ok(())
}

/// Returns the special pixels that a format defines for a type, beyond the one that GDAL calls nodata.
/// In ISIS they mark samples that were saturated. Its floats for that are far from any measurement.
pub fn special_values(driver: &str, sample_type: SampleType) -> &'static [f64] {
    match (driver, sample_type) {
        ("ISIS3", SampleType::U8) => &[255.0],
        ("ISIS3", SampleType::U16) => &[1.0, 2.0, 65534.0, 65535.0],
        ("ISIS3", SampleType::I16) => &[-32767.0, -32766.0, -32765.0, -32764.0],
        _ => &[],
    }
}

/// Fails for a scene that would crash a driver's writer. MFF numbers its files with two digits.
pub fn check_writable(driver: &str, channels: usize) -> Result<()> {
    if driver == "MFF" && channels > 100 {
        return unsupported("MFF holds at most 100 bands")
            .advise("for ENVI, name the data file, such as scene.img");
    }
    Ok(())
}
