//! How two rasters differ, measured strip by strip.

use std::path::Path;

use super::compress::Named;
use super::open_archive;
use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::block::{Block, Shape, Window};
use crate::error::{InFile, Result, invalid};
use crate::files::open::{self, Request};
use crate::files::restore::choose_array;
use crate::metadata::Raster;
use crate::pipeline::decode::{Region, Selection};
use crate::pipeline::{Context, Progress, Source, side_by_side};
use crate::sample::{SampleType, Scalar, with_scalar};
use crate::simd::{Isa, vectorized};

/// Over the samples that are valid in both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Errors {
    pub valid: u64,
    pub max: f64,
    pub squared: f64,
    /// Of the first raster.
    pub range: [f64; 2],
    /// Samples that are nodata, NaN or infinite in one and anything else in the other.
    pub mask_changes: u64,
    /// Samples whose bits differ.
    pub changed: u64,
}

impl Default for Errors {
    fn default() -> Self {
        Self { valid: 0, max: 0.0, squared: 0.0, range: [f64::MAX, f64::MIN], mask_changes: 0, changed: 0 }
    }
}

impl Errors {
    pub fn merged(self, other: Self) -> Self {
        Self {
            valid: self.valid + other.valid,
            max: self.max.max(other.max),
            squared: self.squared + other.squared,
            range: [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])],
            mask_changes: self.mask_changes + other.mask_changes,
            changed: self.changed + other.changed,
        }
    }

    pub fn rmse(self) -> f64 {
        (self.squared / self.valid.max(1) as f64).sqrt()
    }

    pub fn peak(self, sample_type: SampleType) -> f64 {
        if sample_type == SampleType::U8 { 255.0 } else { (self.range[1] - self.range[0]).max(0.0) }
    }

    /// Infinite if nothing differs.
    pub fn psnr(self, peak: f64) -> f64 {
        if self.squared == 0.0 { f64::INFINITY } else { 20.0 * (peak / self.rmse()).log10() }
    }

    #[inline(always)]
    fn between<T: Scalar>(first: &[T], second: &[T], nodata: Option<T>) -> Self {
        let mut errors = Self::default();
        let Some(any) = first.iter().find(|x| x.is_valid(nodata)).or(first.first()).map(|x| x.key()) else {
            return errors;
        };
        let (mut low, mut high, mut valid, mut changed, mut mask_changes) = (any, any, 0u32, 0u32, 0u32);
        for (x, y) in first.iter().zip(second) {
            let (both, differs) = (x.is_valid(nodata) & y.is_valid(nodata), x.key() != y.key());
            let key = if x.is_valid(nodata) { x.key() } else { any };
            (low, high) = (low.min(key), high.max(key));
            (valid, changed, mask_changes) =
                (valid + u32::from(both), changed + u32::from(differs), mask_changes + u32::from(differs & !both));
        }
        (errors.valid, errors.changed, errors.mask_changes) = (valid.into(), changed.into(), mask_changes.into());
        if valid > 0 {
            errors.range = [low, high].map(|key| T::from_ordinal(key.into()).to_f64());
        }
        let (mut largest, mut squares) = ([0.0f64; 8], [0.0; 8]);
        for (first, second) in first.chunks(8).zip(second.chunks(8)).take(if changed > 0 { usize::MAX } else { 0 }) {
            for (((largest, square), x), y) in largest.iter_mut().zip(&mut squares).zip(first).zip(second) {
                // A double cannot tell large 64-bit integers apart.
                let distance = if T::FLOAT || size_of::<T>() < 8 {
                    (x.to_f64() - y.to_f64()).abs()
                } else {
                    x.ordinal().abs_diff(y.ordinal()) as f64
                };
                let distance = if x.is_valid(nodata) & y.is_valid(nodata) { distance } else { 0.0 };
                (*largest, *square) =
                    (if distance > *largest { distance } else { *largest }, *square + distance * distance);
            }
        }
        Self { max: largest.into_iter().fold(0.0, f64::max), squared: squares.iter().sum(), ..errors }
    }
}

/// Adds two blocks of one type and shape to each channel's errors.
pub fn accumulate(isa: Isa, errors: &mut [Errors], first: &Block, second: &Block, nodata: &[Option<u64>]) {
    for (channel, (errors, nodata)) in errors.iter_mut().zip(nodata).enumerate() {
        *errors = errors.merged(with_scalar!(first.sample_type, T => {
            vectorized!(isa, Errors::between::<T>(first.plane(channel), second.plane(channel), nodata.map(T::from_ordinal)))
        }));
    }
}

pub fn overall(errors: &[Errors]) -> Errors {
    errors.iter().copied().fold(Errors::default(), Errors::merged)
}

/// A raster file's or an archive's array.
pub struct Operand {
    pub raster: Raster,
    content: Content,
    pub path: std::path::PathBuf,
}

enum Content {
    File(Box<dyn Source>),
    Archive(Box<Reader>, usize),
}

impl Operand {
    /// `channels` applies to a raster file only.
    pub fn open(path: &Path, request: &Request) -> Result<Self> {
        let name = request.subdataset.as_deref();
        let (raster, content) = if open::is_archive(path) {
            let reader = open_archive(path)?;
            let array = choose_array(&reader.scene, name.filter(|_| reader.scene.group.is_some())).in_file(path)?;
            (reader.scene.rasters[array].clone(), Content::Archive(Box::new(reader), array))
        } else {
            let mut source =
                open::open(path, &Request { subdataset: None, channels: Default::default(), ..request.clone() })?;
            if source.scene.group.is_some() || !request.channels.is_all() {
                let array = choose_array(&source.scene, name.filter(|_| source.scene.group.is_some())).in_file(path)?;
                let subdataset =
                    source.scene.group.is_some().then(|| source.scene.rasters[array].name.lossy().into_owned());
                source = open::open(path, &Request { subdataset, ..request.clone() })?;
            }
            (source.scene.rasters.swap_remove(0), Content::File(source.arrays.swap_remove(0).source))
        };
        Ok(Self { raster, content, path: path.to_owned() })
    }

    pub fn archive(&self) -> Option<(&Reader, usize)> {
        if let Content::Archive(reader, array) = &self.content { Some((reader, *array)) } else { None }
    }

    pub fn layout(&self) -> (SampleType, Shape) {
        match &self.content {
            Content::File(source) => (source.sample_type(), source.shape()),
            Content::Archive(reader, array) => {
                (reader.arrays[*array].header.sample_type, reader.arrays[*array].header.shape)
            }
        }
    }

    pub fn read(&mut self, context: Context, window: Window, width: usize) -> Result<Vec<Block>> {
        match &mut self.content {
            Content::File(source) => Named { source: &mut **source, path: &self.path }.read(window, width),
            Content::Archive(reader, array) => {
                let region = Region { array: *array, window: Some(window), ..Region::default() };
                let strip = Selection::new(reader, &region)
                    .and_then(|selection| selection.to_block(Context { progress: &|_| Ok(()), ..context }));
                Ok(side_by_side(strip.in_file(&self.path)?, width))
            }
        }
    }
}

/// A channel's values, with NaN for the samples that are not valid. A complex sample gives its real part.
pub fn values(block: &Block, channel: usize, nodata: Option<u64>) -> Vec<f64> {
    with_scalar!(block.sample_type, T => {
        let samples = block.plane::<T>(channel).iter().step_by(if block.sample_type.is_complex() { 2 } else { 1 });
        samples.map(|x| if x.is_valid(nodata.map(T::from_ordinal)) { x.to_f64() } else { f64::NAN }).collect()
    })
}

/// For each pixel of a block.
pub struct PixelErrors {
    /// The largest over the channels; NaN where none is valid.
    pub max: Vec<f64>,
    /// Between the two spectra, in degrees; NaN where either is empty.
    pub angle: Vec<f64>,
}

pub struct Comparison {
    pub sample_type: SampleType,
    pub shape: Shape,
    pub channels: Vec<Errors>,
    pub mean_angle: f64,
    pub max_angle: f64,
}

/// Two blocks of one window, each with its channels' nodata ordinals.
pub type Seen<'a> = [(&'a Block, &'a [Option<u64>]); 2];

pub fn compare(
    context: Context,
    operands: &mut [Operand; 2],
    mut observe: impl FnMut(Window, Seen, &PixelErrors),
) -> Result<Comparison> {
    let [(sample_type, shape), (other_type, other_shape)] = operands.each_ref().map(Operand::layout);
    if shape != other_shape || sample_type.is_complex() != other_type.is_complex() {
        let describe = |kind: SampleType, Shape { width, height, channels }: Shape| {
            format!("{width}x{height}x{channels} {}", kind.name())
        };
        return invalid(format!(
            "it is {}, but {} is {}",
            describe(other_type, other_shape),
            operands[0].path.display(),
            describe(sample_type, shape)
        ))
        .in_file(&operands[1].path);
    }
    let nodata = [(0, sample_type), (1, other_type)].map(|(side, kind)| {
        let rasters = [&operands[side].raster, &operands[1 - side].raster];
        Vec::from_iter((0..shape.channels).map(|channel| {
            crate::pipeline::encode::nodata_ordinal(kind, rasters.iter().find_map(|raster| raster.nodata(channel))?)
        }))
    });
    let tile = ArrayHeader::new(sample_type, shape, None)?.tile;
    let across = (context.memory / 8 / (tile.samples() * sample_type.size().max(other_type.size()))).max(1);
    let mut result = Comparison {
        sample_type,
        shape,
        channels: vec![Errors::default(); shape.channels],
        mean_angle: 0.0,
        max_angle: 0.0,
    };
    let mut angles = 0u64;
    (context.progress)(Progress::MoreWork(shape.samples() as u64))?;
    for strip in shape.whole().pieces(across * tile.width, tile.height) {
        let (first, second) =
            (operands[0].read(context, strip, tile.width)?, operands[1].read(context, strip, tile.width)?);
        let pairs: Vec<Seen> = first
            .iter()
            .zip(&second)
            .map(|(first, second)| [(first, &nodata[0][..]), (second, &nodata[1][..])])
            .collect();
        let measured = context.engine.map(pairs.clone(), |seen| measure(context.engine.isa(), seen));
        for ((window, seen), (channels, pixels)) in strip.pieces(tile.width, strip.height).zip(pairs).zip(measured) {
            result.channels.iter_mut().zip(channels).for_each(|(all, part)| *all = all.merged(part));
            for &angle in pixels.angle.iter().filter(|angle| angle.is_finite()) {
                (angles, result.mean_angle, result.max_angle) =
                    (angles + 1, result.mean_angle + angle, result.max_angle.max(angle));
            }
            observe(window, seen, &pixels);
            (context.progress)(Progress::Done(seen[0].0.shape.samples() as u64))?;
        }
    }
    result.mean_angle /= angles.max(1) as f64;
    Ok(result)
}

fn measure(isa: Isa, [(first, first_nodata), (second, second_nodata)]: Seen) -> (Vec<Errors>, PixelErrors) {
    let (mut channels, pixels) = (vec![Errors::default(); first.shape.channels], first.shape.pixels());
    let is_same_type = first.sample_type == second.sample_type && first_nodata == second_nodata;
    if is_same_type {
        accumulate(isa, &mut channels, first, second, first_nodata);
    }
    let (mut max, mut sums) = (vec![f64::NAN; pixels], vec![[0.0; 3]; pixels]);
    for (channel, errors) in channels.iter_mut().enumerate() {
        let (a, b) = (values(first, channel, first_nodata[channel]), values(second, channel, second_nodata[channel]));
        if !is_same_type {
            *errors = Errors::between(&a, &b, None);
        }
        for (((max, sums), a), b) in max.iter_mut().zip(&mut sums).zip(a).zip(b).filter(|((_, a), b)| !(a + b).is_nan())
        {
            *max = max.max((a - b).abs());
            // In terms of the difference, so that a tiny angle is not lost in rounding.
            *sums = [sums[0] + a * a, sums[1] + a * (b - a), sums[2] + (b - a) * (b - a)];
        }
    }
    let angle = |&[aa, ad, dd]: &[f64; 3]| {
        if aa > 0.0 && aa + 2.0 * ad + dd > 0.0 {
            (aa * dd - ad * ad).max(0.0).sqrt().atan2(aa + ad).to_degrees()
        } else {
            f64::NAN
        }
    };
    (channels, PixelErrors { max, angle: sums.iter().map(angle).collect() })
}
