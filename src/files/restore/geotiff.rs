//! How a restored GeoTIFF is laid out.

use crate::api::Selection;
use crate::api::metadata::{Raster, Text};

/// The source's interleave, bit depth and compression, as long as that is lossless.
pub fn geotiff_options(selection: &Selection, raster: &Raster) -> Vec<Text> {
    let shape = selection.shape();
    let source = |key: &str| {
        raster.layout.iter().find_map(|item| {
            Some(
                item.lossy()
                    .strip_prefix(key)?
                    .strip_prefix('=')?
                    .to_owned(),
            )
        })
    };
    let is_rgb = ["Red", "Green", "Blue"]
        .iter()
        .enumerate()
        .all(|(channel, colour)| raster.band(channel).colour == *colour);
    let mut options = vec![
        "BIGTIFF=IF_SAFER".to_owned(),
        format!(
            "INTERLEAVE={}",
            if source("INTERLEAVE").as_deref() == Some("PIXEL") {
                "PIXEL"
            } else {
                "BAND"
            }
        ),
    ];
    if raster.band(0).palette.is_empty() {
        options.push(format!(
            "PHOTOMETRIC={}",
            if is_rgb { "RGB" } else { "MINISBLACK" }
        ));
    }
    let bits = source("NBITS").filter(|_| !selection.sample_type().is_float());
    if let Some(codec) = source("COMPRESSION")
        .filter(|codec| ["DEFLATE", "LZW", "ZSTD", "PACKBITS", "LZMA"].contains(&codec.as_str()))
    {
        options.push(format!("COMPRESS={codec}"));
        options.extend(
            source("PREDICTOR")
                .filter(|_| source("NBITS").is_none())
                .map(|predictor| format!("PREDICTOR={predictor}")),
        );
    }
    options.extend(bits.map(|bits| format!("NBITS={bits}")));
    // Blocks that line up with the archive's tiles are each written once.
    if shape.width > 2 * selection.tile().width {
        let block = |tile: usize| {
            (1..=8)
                .rev()
                .map(|count| 32 * count)
                .find(|size| tile.is_multiple_of(*size))
                .unwrap_or(32)
        };
        options.extend([
            "TILED=YES".into(),
            format!("BLOCKXSIZE={}", block(selection.tile().width)),
            format!("BLOCKYSIZE={}", block(selection.tile().height)),
        ]);
    }
    options.into_iter().map(Text::from).collect()
}
