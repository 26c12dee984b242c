//! What a file's first bytes say that it is.

use crate::base::{Error, ReadAt, Result, cut_short};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signature {
    Hdf5,
    ClassicNetcdf,
    Fits,
    Npy,
    Matlab,
    /// One that GDAL reads, and that raw samples would hardly begin with.
    Other,
}

const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";
const OTHERS: [&[u8]; 14] = [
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
    b"\x89PNG\r\n",
    b"\0\0\0\x0cjP  ",
    b"SQLite format 3",
];

pub fn signature_of(file: &dyn ReadAt) -> Result<Option<Signature>> {
    let start = file.read_up_to(0, 128)?;
    let signature = match &start[..] {
        [b'C', b'D', b'F', 1 | 2 | 5, ..] => Signature::ClassicNetcdf,
        start if start.starts_with(HDF5) || start.starts_with(b"MATLAB 7.3 MAT-file") => {
            Signature::Hdf5
        }
        start if start.starts_with(b"SIMPLE  =") => Signature::Fits,
        start if start.starts_with(b"\x93NUMPY") => Signature::Npy,
        start if start.starts_with(b"MATLAB 5.0 MAT-file") => Signature::Matlab,
        start if OTHERS.iter().any(|other| start.starts_with(other)) => Signature::Other,
        _ => return Ok(has_hdf5_after_a_user_block(file)?.then_some(Signature::Hdf5)),
    };
    Ok(Some(signature))
}

/// A user block has 512 bytes, or that doubled any number of times.
fn has_hdf5_after_a_user_block(file: &dyn ReadAt) -> Result<bool> {
    for offset in (9..=20).map(|power| 1 << power) {
        if file.read_up_to(offset, HDF5.len() as u64)? == HDF5 {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Fails for a PCIDSK file that ends before its image does, which GDAL would not notice.
pub fn check_pcidsk_len(file: &dyn ReadAt) -> Result<()> {
    const BLOCK: u64 = 512;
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
