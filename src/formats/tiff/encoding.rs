//! The type of an image's samples, and the codec of its blocks.

use super::directory::Directory;
use super::tags::{COMPRESSION, LERC_PARAMETERS, PREDICTOR};
use crate::api::metadata::Text;
use crate::base::{Result, SampleType, Shape};

/// Returns the type that a sample's bits and format stand for, if it is one of hsc's.
pub fn sample_type(kind: [u64; 2]) -> Option<SampleType> {
    use crate::base::SampleType::*;
    Some(match kind {
        [8, 1 | 4] => U8,
        [8, 2] => I8,
        [16, 1 | 4] => U16,
        [16, 2] => I16,
        [16, 3] => F16,
        [32, 1 | 4] => U32,
        [32, 2] => I32,
        [32, 3] => F32,
        [32, 5] => ComplexI16,
        [64, 1 | 4] => U64,
        [64, 2] => I64,
        [64, 3] => F64,
        [64, 5] => ComplexI32,
        [64, 6] => ComplexF32,
        [128, 6] => ComplexF64,
        _ => return None,
    })
}

/// Returns GDAL's creation options for blocks that can stand in for a directory's own. Returns `None`
/// if its codec or its type would change the samples, as JPEG does.
pub fn codec_options(
    directory: &Directory,
    kind: [u64; 2],
    block: Shape,
) -> Result<Option<Vec<Text>>> {
    const FLOATS: u64 = 3;
    let codec = match directory.number(COMPRESSION, 1)? {
        1 => "NONE",
        5 => "LZW",
        8 | 32946 => "DEFLATE",
        32773 => "PACKBITS",
        34925 => "LZMA",
        50000 => "ZSTD",
        // LERC has one mask for a whole block, which cannot mark NaN in only some of its channels.
        34887 if kind[1] != FLOATS || block.channels == 1 => {
            match directory.numbers(LERC_PARAMETERS)?[..] {
                [4, 0] => "LERC",
                [4, 1] => "LERC_DEFLATE",
                [4, 2] => "LERC_ZSTD",
                _ => return Ok(None),
            }
        }
        _ => return Ok(None),
    };
    let mut options = vec![
        format!("COMPRESS={codec}"),
        format!(
            "ENDIANNESS={}",
            if directory.is_big_endian {
                "BIG"
            } else {
                "LITTLE"
            }
        ),
    ];
    if ["LZW", "DEFLATE", "LZMA", "ZSTD"].contains(&codec) {
        options.push(format!("PREDICTOR={}", directory.number(PREDICTOR, 1)?));
    }
    match kind {
        [16, FLOATS] if codec.starts_with("LERC") => return Ok(None),
        [16, FLOATS] => options.push("NBITS=16".into()),
        _ if sample_type(kind).is_some() => {}
        [bits @ 1..32, 1] => options.push(format!("NBITS={bits}")),
        _ => return Ok(None),
    }
    Ok(Some(options.into_iter().map(Text::from).collect()))
}
