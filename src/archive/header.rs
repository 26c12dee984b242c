//! An array's header: its shape, how it is cut into tiles, and what each channel guarantees.

use std::ops::Range;

use crate::block::{Shape, Window};
use crate::dct::model::Model;
use crate::entropy::bytes::{Fields, Put};
use crate::error::{Result, intact, invalid, unsupported};
use crate::options::Fidelity;
use crate::sample::SampleType;
use crate::tile::TileSpec;

pub const LONGEST_SIDE: usize = i32::MAX as usize;
pub const MOST_CHANNELS: usize = 1 << 14;
pub const MOST_SAMPLES: u128 = 1 << 42;
pub const MOST_ARRAYS: usize = 1 << 12;
/// Of all the channels in a tile's window.
const MOST_TILE_SAMPLES: usize = 1 << 24;
const MOST_TILE_PIXELS: usize = 1 << 21;
const MOST_LEVELS: u32 = 8;
const TILE_ALIGNMENT: usize = 32;

#[derive(Clone, Debug)]
pub struct ArrayHeader {
    pub sample_type: SampleType,
    pub shape: Shape,
    /// A whole tile's width, height and band group.
    pub tile: Shape,
    pub levels: u32,
    pub streams: u32,
    /// What was asked for. Decoding does not depend on it.
    pub fidelity: Fidelity,
    /// Each channel's nodata value, as an ordinal.
    pub nodata: Vec<Option<u64>>,
    /// Each channel's largest error; infinite where the DCT alone decides.
    pub bounds: Vec<f64>,
    pub dct: Option<Model>,
}

impl ArrayHeader {
    /// A lossless header. The tiling follows from the shape alone.
    pub fn new(sample_type: SampleType, shape: Shape, band_group: Option<usize>) -> Result<Self> {
        let Shape { width, height, channels } = shape;
        if width == 0 || height == 0 || channels == 0 {
            return invalid(format!("a {width}x{height} raster with {channels} channels has no samples"));
        }
        if !within_limits(shape) {
            return unsupported(format!(
                "{width}x{height}x{channels} is beyond the limits of {MOST_CHANNELS} channels and 2^42 samples"
            ));
        }
        // One to five million samples: enough to pay for a tile's weights, and few enough to stay near the cache.
        let (side, levels) = match channels {
            1 => (1024, 8),
            2..8 => (512, 7),
            8..48 => (256, 6),
            48..=320 => (128, 5),
            321..=600 => (96, 5),
            601..=1500 => (64, 5),
            _ => (32, 5),
        };
        let alignment = TILE_ALIGNMENT.max(1 << (levels - 1));
        // Equal tiles, and at most a quarter larger than wanted, rather than a sliver at the edge.
        let divide = |length: usize, side: usize| match (length + 3 * side / 4) / side {
            _ if side == TILE_ALIGNMENT && channels > MOST_CHANNELS / 4 => side,
            count => length.div_ceil(count.max(1)).next_multiple_of(alignment),
        };
        // A thin array's tiles grow along its other side.
        let stretched = |other: usize| side * (side / other.next_multiple_of(alignment)).max(1);
        let tile = Shape {
            width: divide(width, stretched(height)),
            height: divide(height, stretched(width)),
            channels: band_group.map_or(channels, |group| group.min(channels)),
        };
        // Separate streams let an overview skip most of a tile, which a single tile does not need.
        let streams = if tile.width >= width && tile.height >= height { 1 } else { 3 };
        Ok(Self {
            sample_type,
            shape,
            tile,
            levels,
            streams,
            fidelity: Fidelity::Lossless,
            nodata: vec![None; channels],
            bounds: vec![0.0; channels],
            dct: None,
        })
    }

    pub fn band_groups(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let (channels, group) = (self.shape.channels, self.tile.channels);
        (0..channels).step_by(group).map(move |first| first..channels.min(first + group))
    }

    fn tiles_across(&self) -> usize {
        self.shape.width.div_ceil(self.tile.width)
    }

    pub fn tile_count(&self) -> usize {
        self.tiles_across() * self.shape.height.div_ceil(self.tile.height) * self.band_groups().len()
    }

    /// Tiles go row by row, and within one window by band group.
    pub fn tile_at(&self, x: usize, y: usize, group: usize) -> usize {
        (y / self.tile.height * self.tiles_across() + x / self.tile.width) * self.band_groups().len() + group
    }

    pub fn window_of(&self, tile: usize) -> Window {
        let position = tile / self.band_groups().len();
        let (x, y) =
            (position % self.tiles_across() * self.tile.width, position / self.tiles_across() * self.tile.height);
        Window {
            x,
            y,
            width: self.tile.width.min(self.shape.width - x),
            height: self.tile.height.min(self.shape.height - y),
        }
    }

    pub fn channels_of(&self, tile: usize) -> Range<usize> {
        let first = tile % self.band_groups().len() * self.tile.channels;
        first..self.shape.channels.min(first + self.tile.channels)
    }

    /// For band group `group` of a window of this size.
    pub fn spec(&self, window: Window, group: usize) -> TileSpec<'_> {
        let channels = self.channels_of(group);
        TileSpec {
            sample_type: self.sample_type,
            shape: window.with_channels(channels.len()),
            nodata: &self.nodata[channels.clone()],
            bounds: &self.bounds[channels],
            levels: self.levels,
            streams: self.streams,
            transform: self.dct.as_ref().map(|model| model.transform(group)),
        }
    }

    pub fn method_name(&self) -> &'static str {
        match self.dct {
            None => "HGI",
            Some(_) if self.fidelity.is_bounded() => "DCT with a residual layer",
            Some(_) => "DCT",
        }
    }

    pub fn is_exact(&self) -> bool {
        self.bounds.iter().all(|&bound| bound == 0.0 || (bound < 1.0 && !self.sample_type.is_float()))
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.sample_type as u8, u8::from(self.dct.is_some())]);
        for Shape { width, height, channels } in [self.shape, self.tile] {
            [width, height, channels].into_iter().for_each(|size| out.put_count(size));
        }
        let kind = FIDELITIES.iter().position(|kind| kind(self.fidelity.value()) == self.fidelity).unwrap_or(0);
        out.extend([self.levels as u8, self.streams as u8, kind as u8]);
        out.put_f64(self.fidelity.value());
        for run in self.nodata.chunk_by(|a, b| a == b) {
            out.put_count(run.len());
            out.push(run[0].is_some().into());
            run[0].into_iter().for_each(|ordinal| out.put_number(ordinal));
        }
        for run in self.bounds.chunk_by(|a, b| a == b) {
            out.put_count(run.len());
            out.put_f64(run[0]);
        }
        if let Some(model) = &self.dct {
            model.write(out);
        }
    }

    pub fn read(fields: &mut Fields) -> Result<Self> {
        let (sample_type, has_dct) =
            (fields.choice(&SampleType::ALL, "sample type")?, fields.choice(&[false, true], "method")?);
        let mut read_shape = || -> Result<Shape> {
            let (width, height) = (fields.count(LONGEST_SIDE, "a width")?, fields.count(LONGEST_SIDE, "a height")?);
            let shape = Shape { width, height, channels: fields.count(MOST_CHANNELS, "the number of channels")? };
            intact(
                width > 0 && height > 0 && shape.channels > 0 && within_limits(shape),
                "an array claims an absurd size",
            )?;
            Ok(shape)
        };
        let (shape, tile) = (read_shape()?, read_shape()?);
        let (levels, streams) = (u32::from(fields.byte()?), u32::from(fields.byte()?));
        intact(
            (1..=MOST_LEVELS).contains(&levels) && (1..=levels).contains(&streams),
            "an array's levels are out of range",
        )?;
        let is_aligned = (tile.width | tile.height).is_multiple_of(TILE_ALIGNMENT.max(1 << (levels - 1)));
        let is_small = tile.pixels() <= MOST_TILE_PIXELS && tile.pixels() * shape.channels <= MOST_TILE_SAMPLES;
        intact(is_aligned && is_small && tile.channels <= shape.channels, "an array claims an absurd tile size")?;
        let fidelity = fields.choice(&FIDELITIES, "fidelity")?(fields.f64()?);
        let nodata = read_runs(fields, shape.channels, |fields| {
            fields.choice(&[false, true], "nodata kind")?.then(|| fields.number()).transpose()
        })?;
        let bounds = read_runs(fields, shape.channels, Fields::f64)?;
        intact(
            bounds.iter().all(|&bound| bound >= 0.0 && (has_dct || bound.is_finite())),
            "an error bound is out of range",
        )?;
        intact(!(has_dct && sample_type.is_complex()), "complex samples have no DCT")?;
        let mut header = Self { sample_type, shape, tile, levels, streams, fidelity, nodata, bounds, dct: None };
        header.dct = has_dct.then(|| Model::read(fields, header.band_groups().map(|group| group.len()))).transpose()?;
        Ok(header)
    }
}

/// In the order of their identifiers.
const FIDELITIES: [fn(f64) -> Fidelity; 6] = [
    |_| Fidelity::Lossless,
    Fidelity::MaxError,
    Fidelity::Sigma,
    Fidelity::Psnr,
    Fidelity::BitsPerSample,
    Fidelity::Step,
];

fn within_limits(Shape { width, height, channels }: Shape) -> bool {
    width.max(height) <= LONGEST_SIDE
        && channels <= MOST_CHANNELS
        && width as u128 * height as u128 * channels as u128 <= MOST_SAMPLES
}

fn read_runs<'a, T: Clone>(
    fields: &mut Fields<'a>,
    count: usize,
    read: impl Fn(&mut Fields<'a>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut values = Vec::new();
    while values.len() < count {
        let run = fields.count(count - values.len(), "a run of channels")?;
        values.resize(values.len() + run, read(fields)?);
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tiling_that_is_written_can_be_read() {
        let mut random = fastrand::Rng::with_seed(11);
        for _ in 0..20_000 {
            let mut size = |bits: u32| (random.usize(..=1 << bits) >> random.u32(..bits)).max(1);
            let shape = Shape { width: size(14), height: size(14), channels: size(14) };
            let (header, mut bytes) = (ArrayHeader::new(SampleType::U16, shape, None).unwrap(), Vec::new());
            header.write(&mut bytes);
            let back = ArrayHeader::read(&mut Fields(&bytes)).unwrap_or_else(|error| panic!("{shape:?}: {error}"));
            assert_eq!((back.shape, back.tile), (shape, header.tile));
        }
    }
}
