//! How two rasters differ, measured strip by strip.

use super::operand::Operand;
use crate::api::{Deviation, Engine, NoiseSampler, accumulate};
use crate::base::{Block, InFile, Result, SampleType, Scalar, Shape, Window, invalid, with_scalar};

/// A channel's values, with NaN for the samples that are not valid. A complex sample gives its real
/// part.
pub fn values(block: &Block, channel: usize, nodata: Option<u64>) -> Vec<f64> {
    with_scalar!(block.sample_type, T => {
        let nodata = nodata.map(T::from_ordinal);
        let parts = block.sample_type.size() / size_of::<T>();
        let samples = block.plane::<T>(channel).iter().step_by(parts);
        samples.map(|x| if x.is_valid(nodata) { x.to_f64() } else { f64::NAN }).collect()
    })
}

/// The errors of each pixel of a block.
pub struct PixelErrors {
    /// The largest over the channels; NaN where none is valid.
    pub max: Vec<f64>,
    /// Between the two spectra, in degrees; NaN where either is empty.
    pub angle: Vec<f64>,
}

/// The errors of a whole scene, by channel and as spectral angles in degrees.
pub struct Comparison {
    pub sample_type: SampleType,
    pub shape: Shape,
    pub channels: Vec<Deviation>,
    /// The standard deviation of the first raster's noise in each channel; zero where it cannot be estimated.
    pub noise: Vec<f64>,
    pub mean_angle: f64,
    pub max_angle: f64,
}

impl Comparison {
    /// Returns a channel's RMSE over its noise, if that is known.
    pub fn error_over_noise(&self, channel: usize) -> Option<f64> {
        (self.noise[channel] > 0.0).then(|| self.channels[channel].rmse() / self.noise[channel])
    }

    /// Returns the median and the largest of the channels' [`Self::error_over_noise`].
    pub fn errors_over_noise(&self) -> Option<[f64; 2]> {
        let known = (0..self.noise.len()).filter_map(|channel| self.error_over_noise(channel));
        let mut ratios = Vec::from_iter(known);
        ratios.sort_by(f64::total_cmp);
        Some([*ratios.get(ratios.len() / 2)?, *ratios.last()?])
    }
}

/// The noise is judged on this many details, which puts each of 200 channels within a few percent.
const NOISE_DETAILS: usize = 1 << 18;

/// Two blocks of one window, each with its channels' nodata ordinals.
pub type BlockPair<'a> = [(&'a Block, &'a [Option<u64>]); 2];

pub fn compare(
    engine: &Engine,
    operands: &[Operand; 2],
    mut observe: impl FnMut(Window, BlockPair, &PixelErrors),
) -> Result<Comparison> {
    let [(sample_type, shape), (other_type, other_shape)] =
        operands.each_ref().map(Operand::layout);
    if shape != other_shape || sample_type.is_complex() != other_type.is_complex() {
        let describe =
            |kind: SampleType, shape: Shape| format!("{} {}", shape.to_text(), kind.name());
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
            rasters
                .iter()
                .find_map(|raster| raster.nodata(channel))?
                .ordinal(kind)
        }))
    });
    let tile = Engine::tile_for(shape)?;
    let across =
        (engine.memory() / 8 / (tile.samples() * sample_type.size().max(other_type.size()))).max(1);
    let mut result = Comparison {
        sample_type,
        shape,
        channels: vec![Deviation::default(); shape.channels],
        noise: Vec::new(),
        mean_angle: 0.0,
        max_angle: 0.0,
    };
    let mut angles = 0u64;
    let noise = NoiseSampler::new(shape, NOISE_DETAILS);
    let mut noise_cells = Vec::new();
    engine.expect(shape.samples())?;
    for strip in shape.whole().pieces(across * tile.width, tile.height) {
        let (first, second) = (
            operands[0].read(strip, tile.width)?,
            operands[1].read(strip, tile.width)?,
        );
        let pairs: Vec<BlockPair> = first
            .iter()
            .zip(&second)
            .map(|(first, second)| [(first, &nodata[0][..]), (second, &nodata[1][..])])
            .collect();
        let measured = engine.map(pairs.clone(), measure)?;
        for ((window, pair), (channels, pixels)) in strip
            .pieces(tile.width, strip.height)
            .zip(pairs)
            .zip(measured)
        {
            result
                .channels
                .iter_mut()
                .zip(channels)
                .for_each(|(all, part)| *all = all.merged(part));
            for &angle in pixels.angle.iter().filter(|angle| angle.is_finite()) {
                angles += 1;
                result.mean_angle += angle;
                result.max_angle = result.max_angle.max(angle);
            }
            noise_cells.extend(noise.cells_of(window, pair[0].0, pair[0].1));
            observe(window, pair, &pixels);
            engine.advance(pair[0].0.shape.samples())?;
        }
    }
    result.mean_angle /= angles.max(1) as f64;
    result.noise = engine.noise(noise, &noise_cells)?;
    Ok(result)
}

fn measure(
    [(first, first_nodata), (second, second_nodata)]: BlockPair,
) -> (Vec<Deviation>, PixelErrors) {
    let mut channels = vec![Deviation::default(); first.shape.channels];
    let pixels = first.shape.pixels();
    let is_same_type = first.sample_type == second.sample_type && first_nodata == second_nodata;
    if is_same_type {
        accumulate(&mut channels, first, second, first_nodata);
    }
    let mut max = vec![f64::NAN; pixels];
    let mut sums = vec![[0.0; 3]; pixels];
    for (channel, errors) in channels.iter_mut().enumerate() {
        let a = values(first, channel, first_nodata[channel]);
        let b = values(second, channel, second_nodata[channel]);
        if !is_same_type {
            *errors = Deviation::between(&a, &b, None);
        }
        for (((max, sums), a), b) in max
            .iter_mut()
            .zip(&mut sums)
            .zip(a)
            .zip(b)
            .filter(|((_, a), b)| !(a + b).is_nan())
        {
            *max = max.max((a - b).abs());
            // In terms of the difference, so that a tiny angle is not lost in rounding.
            *sums = [
                sums[0] + a * a,
                sums[1] + a * (b - a),
                sums[2] + (b - a) * (b - a),
            ];
        }
    }
    // The spectra are a and b = a + d. Then |a| |b| cos = a.a + a.d, and by Lagrange's identity
    // (|a| |b| sin)^2 = (a.a)(d.d) - (a.d)^2.
    let angle = |&[aa, ad, dd]: &[f64; 3]| {
        if aa > 0.0 && aa + 2.0 * ad + dd > 0.0 {
            (aa * dd - ad * ad)
                .max(0.0)
                .sqrt()
                .atan2(aa + ad)
                .to_degrees()
        } else {
            f64::NAN
        }
    };
    (
        channels,
        PixelErrors {
            max,
            angle: sums.iter().map(angle).collect(),
        },
    )
}
