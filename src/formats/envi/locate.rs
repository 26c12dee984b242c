//! Where the samples of an ENVI scene lie in its data file.

use super::header::Header;
use super::pair::EnviPair;
use crate::base::{Advise, InFile, RawLayout, ReadAt, Result, cut_short, invalid};
use crate::formats::locate::gzip::gzip_streams;
use crate::preserve::Located;

/// An ENVI scene whose samples have been located.
pub struct EnviScene {
    pub pair: EnviPair,
    pub header: Header,
    pub layout: RawLayout,
    pub located: Located,
    /// The number of bytes that follow the samples.
    pub trailing: u64,
}

fn is_set(header: &Header, key: &str) -> bool {
    header.numbers(key).iter().any(|&value| value != 0.0)
}

pub fn is_compressed(header: &Header) -> bool {
    is_set(header, "file compression")
}

/// Whether the data file has bytes between its samples, which GDAL's driver must then read.
pub fn has_frame_offsets(header: &Header) -> bool {
    is_set(header, "major frame offsets") || is_set(header, "minor frame offsets")
}

/// Fails for a file with frame offsets that is too short. GDAL's driver would read what is missing
/// as zeros.
pub fn check_framed_len(header: &Header, len: u64) -> Result<()> {
    let layout = header.layout()?;
    let framing: f64 = header.numbers("major frame offsets").iter().sum();
    let between = (framing as u64).saturating_mul(layout.shape.height.saturating_sub(1) as u64);
    if !is_compressed(header) && len < layout.end().saturating_add(between) {
        return Err(cut_short());
    }
    Ok(())
}

/// Returns where the samples are, and how many bytes the data has once it is inflated.
fn locate_samples(file: &dyn ReadAt, header: &Header, layout: RawLayout) -> Result<(Located, u64)> {
    let mut located = match is_compressed(header) {
        true => gzip_streams(
            file,
            layout.end().saturating_add(layout.end() / 8 + (1 << 20)),
        )?,
        false => Located::default(),
    };
    if located.extents.is_empty() {
        return Ok((Located::of(layout.placement()), file.len()));
    }
    located.in_slots.push(layout.placement());
    let len = located.slots_len;
    Ok((located, len))
}

/// Parses the header, and checks that the data `file` has all that it describes.
pub fn locate(pair: EnviPair, file: &dyn ReadAt) -> Result<EnviScene> {
    let header = Header::parse(&pair.header_bytes).in_file(&pair.header_path)?;
    let layout = header.layout().in_file(&pair.header_path)?;
    layout.shape.check().in_file(&pair.header_path)?;
    let (located, len) = locate_samples(file, &header, layout)?;
    let Some(trailing) = len.checked_sub(layout.end()) else {
        let end = layout.end();
        return invalid(format!(
            "the data file has {len} bytes, but its header describes {end}"
        ))
        .advise("it may have been cut short in a copy");
    };
    Ok(EnviScene {
        pair,
        header,
        layout,
        located,
        trailing,
    })
}
