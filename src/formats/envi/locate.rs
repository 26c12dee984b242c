//! Where the samples of an ENVI scene lie in its data file.

use super::pair::EnviPair;
use crate::api::metadata::envi_header::Header;
use crate::base::{
    Advise, CHANNEL, InFile, Interleave, Placement, RawLayout, ReadAt, Result, X, Y, broken_input,
    invalid,
};
use crate::formats::locate::frames::framed;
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

/// The keys that put bytes before and after each minor and each major frame.
pub const FRAME_KEYS: [&str; 2] = ["minor frame offsets", "major frame offsets"];

/// Whether the data file has other bytes between its samples.
pub fn has_frame_offsets(header: &Header) -> bool {
    let has_digits = |value: &str| value.contains(|letter| ('1'..='9').contains(&letter));
    FRAME_KEYS
        .iter()
        .any(|key| header.get(key).is_some_and(has_digits))
}

/// Returns where the samples lie in the data, and where the last frame ends. The data has `len` bytes.
///
/// A minor frame is a run along the innermost axis: a line of one band, or in BIP a pixel's spectrum.
/// A major frame is all of those along the next axis: a line of all bands, or in BSQ a band.
fn place(header: &Header, layout: RawLayout, len: u64) -> Result<(Placement, u64)> {
    let [minor, major] = FRAME_KEYS.map(|key| match header.numbers(key)[..] {
        [before, after]
            if [before, after]
                .iter()
                .all(|bytes| (0.0..1e12).contains(bytes) && bytes.fract() == 0.0) =>
        {
            Ok([before as u64, after as u64])
        }
        _ if !has_frame_offsets(header) || header.get(key).is_none() => Ok([0, 0]),
        _ => invalid(format!("'{key}' is not two whole numbers")),
    });
    let frames = [minor?, major?];
    let in_order = |order: [usize; 3]| framed(layout.placement(), order, frames);
    let by_line = in_order([X, CHANNEL, Y]);
    Ok(match layout.interleave {
        _ if !has_frame_offsets(header) => (layout.placement(), layout.end()),
        Interleave::Bip => in_order([CHANNEL, X, Y]),
        // With one band, writers differ on whether its major frame is a line or all of it.
        Interleave::Bsq if layout.shape.channels > 1 || by_line.0.end() > len => {
            in_order([X, Y, CHANNEL])
        }
        _ => by_line,
    })
}

/// Parses the header, and checks that the data `file` has all that it describes.
pub fn locate(pair: EnviPair, file: &dyn ReadAt) -> Result<EnviScene> {
    let header = Header::parse(&pair.header_bytes).in_file(&pair.header_path)?;
    let layout = header.layout().in_file(&pair.header_path)?;
    layout.shape.check().in_file(&pair.header_path)?;
    let most = place(&header, layout, u64::MAX)
        .in_file(&pair.header_path)?
        .1;
    let mut located = match is_compressed(&header) {
        true => gzip_streams(file, most.saturating_add(most / 8 + (1 << 20)))?,
        false => Located::default(),
    };
    let (placements, len) = match located.extents.is_empty() {
        true => (&mut located.plain, file.len()),
        false => (&mut located.in_slots, located.slots_len),
    };
    let (placement, end) = place(&header, layout, len)?;
    placements.push(placement);
    let trailing = len.saturating_sub(end);
    if len < placement.end() {
        return broken_input(format!(
            "the data file has {len} bytes, but its header describes {end}"
        ))
        .advise("it may have been cut short in a copy");
    }
    Ok(EnviScene {
        pair,
        header,
        layout,
        located,
        trailing,
    })
}
