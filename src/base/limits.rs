//! The largest scenes that an archive can hold.

use super::error::{Result, invalid, unsupported};
use super::shape::Shape;

/// The most arrays in one archive.
pub const MAX_ARRAYS: usize = 1 << 12;
/// The most channels in one array.
pub const MAX_CHANNELS: usize = 1 << 14;
/// The largest width or height, which is also GDAL's limit.
pub const MAX_SIDE: usize = i32::MAX as usize;
/// The most bytes of metadata, counted as CBOR before it is compressed.
pub const MAX_METADATA_LEN: usize = 64 << 20;
const MAX_SAMPLES: u128 = 1 << 42;

impl Shape {
    /// Refuses a shape that has no samples, or that is beyond the limits.
    pub(crate) fn check(self) -> Result<()> {
        let Self {
            width,
            height,
            channels,
        } = self;
        if width == 0 || height == 0 || channels == 0 {
            return invalid(format!(
                "a {width}x{height} raster with {channels} channels has no samples"
            ));
        }
        let is_within_limits = width.max(height) <= MAX_SIDE
            && channels <= MAX_CHANNELS
            && width as u128 * height as u128 * channels as u128 <= MAX_SAMPLES;
        if !is_within_limits {
            return unsupported(format!(
                "{width}x{height}x{channels} is beyond the limits of {MAX_CHANNELS} \
                 channels and 2^42 samples"
            ));
        }
        Ok(())
    }
}
