//! Writes part of a FITS scene as FITS. GDAL's writer would turn every number in the header into a
//! string, and apply the scale to the samples a second time.

use super::locate::{BLOCK, is_fits_literal};
use crate::api::Selection;
use crate::api::metadata::Raster;
use crate::base::{CHANNEL, DiskFile, PlacedSink, Placement, Result, SampleType, WriteAt, X, Y};
use crate::formats::convert::{Conversion, Part};

/// The writer states these itself, or they would no longer be true.
const OWN_KEYWORDS: [&str; 12] = [
    "SIMPLE", "XTENSION", "BITPIX", "NAXIS", "PCOUNT", "GCOUNT", "EXTEND", "BSCALE", "BZERO",
    "BLANK", "CHECKSUM", "DATASUM",
];

pub fn bitpix_of(sample_type: SampleType) -> Option<i32> {
    use crate::base::SampleType::*;
    [
        (U8, 8),
        (I16, 16),
        (I32, 32),
        (I64, 64),
        (F32, -32),
        (F64, -64),
    ]
    .into_iter()
    .find_map(|(known, bitpix)| (known == sample_type).then_some(bitpix))
}

/// Text stays within its quotes and its 80 columns.
pub fn card(keyword: &str, value: &str, is_text: bool) -> String {
    let printable = |text: &str| text.replace(|letter: char| !(' '..='~').contains(&letter), "?");
    let mut value = printable(value);
    if is_text {
        while value.len() + value.matches('\'').count() > 68 {
            value.pop();
        }
        value = format!("{:<20}", format!("'{:<8}'", value.replace('\'', "''")));
    }
    format!(
        "{:<80.80}",
        format!("{:<8.8}= {value:>20}", printable(keyword))
    )
}

/// A reference pixel, moved with the window. FITS counts rows from the bottom.
fn moved(keyword: &str, value: &str, selection: &Selection) -> Option<String> {
    let value: f64 = value.parse().ok().filter(|_| !selection.has_all_pixels())?;
    let stride = selection.stride as f64;
    let last_row = selection.window.y + (selection.shape().height - 1) * selection.stride;
    let moved = match keyword {
        "CRPIX1" => (value - 1.0 - selection.window.x as f64) / stride + 1.0,
        "CRPIX2" => (value - (selection.array_shape().height - last_row) as f64) / stride + 1.0,
        "CDELT1" | "CDELT2" | "CD1_1" | "CD1_2" | "CD2_1" | "CD2_2" => value * stride,
        _ => return None,
    };
    Some(format!("{moved:E}"))
}

fn header(raster: &Raster, selection: &Selection) -> String {
    let [width, height, channels] = selection.shape().sizes();
    let band = raster.band(0);
    let bitpix = bitpix_of(selection.sample_type()).unwrap_or(0);
    let sizes = [
        ("BITPIX", i64::from(bitpix)),
        ("NAXIS", 3),
        ("NAXIS1", width as i64),
        ("NAXIS2", height as i64),
        ("NAXIS3", channels as i64),
    ];
    let blank = band
        .nodata
        .filter(|_| bitpix > 0)
        .map(|nodata| ("BLANK", nodata.to_f64() as i64));
    let mut text = card("SIMPLE", "T", false);
    text.extend(
        sizes
            .into_iter()
            .chain(blank)
            .map(|(keyword, value)| card(keyword, &value.to_string(), false)),
    );
    text.extend(
        [("BSCALE", band.scale), ("BZERO", band.offset)]
            .iter()
            .filter_map(|(keyword, value)| Some(card(keyword, &format!("{:E}", (*value)?), false))),
    );
    for item in raster
        .metadata
        .iter()
        .filter(|domain| domain.name.is_empty())
        .flat_map(|domain| &domain.items)
    {
        let item = item.lossy();
        let Some((keyword, value)) = item.split_once('=').filter(|(keyword, _)| {
            keyword.len() <= 8 && !OWN_KEYWORDS.iter().any(|own| keyword.starts_with(own))
        }) else {
            continue;
        };
        let is_text = !is_fits_literal(value.trim())
            || raster.layout.contains(&format!("TEXT={keyword}").into());
        text += &card(
            keyword,
            &moved(keyword, value.trim(), selection).unwrap_or_else(|| value.trim_end().to_owned()),
            is_text,
        );
    }
    text += "END";
    format!(
        "{text}{}",
        " ".repeat(text.len().next_multiple_of(BLOCK as usize) - text.len())
    )
}

/// Writes the part as a FITS file of one image.
pub fn write_fits(conversion: &mut Conversion, part: &Part) -> Result<()> {
    let (staging, selection) = (conversion.staging, &part.selection);
    let header = header(&part.raster, selection);
    let dense = Placement::dense(selection.sample_type(), selection.shape(), [X, Y, CHANNEL]);
    let placement = Placement {
        address: header.len() as u64,
        is_big_endian: true,
        is_bottom_up: true,
        ..dense
    };
    let file = DiskFile::create(
        &staging.path(),
        placement.end().next_multiple_of(BLOCK),
        staging.output(),
    )?;
    file.write_at(0, header.as_bytes())?;
    conversion.decode(selection, &PlacedSink::new(&file, vec![placement]))
}
