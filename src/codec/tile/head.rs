//! A tile's first part: everything but the samples' own codes.

use std::sync::Arc;

use super::mapping::Mapping;
use super::mapping_bytes::code_mappings;
use super::masks::Masks;
use super::outliers::Outliers;
use super::patches::Patches;
use super::repeats::Repeats;
use super::spec::TileSpec;
use crate::base::{Result, intact};
use crate::codec::entropy::bilevel::Bilevel;
use crate::codec::entropy::binary::{BinaryCoder, Number};
use crate::codec::hgi::stored::code_predictors;
use crate::codec::pattern::Pattern;
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::predictor::Predictor;

/// All that a decoder must know of a tile before it reads the codes of its samples.
#[derive(Default)]
pub struct Head {
    /// The samples follow as they are, and nothing else here is coded.
    pub is_stored: bool,
    pub masks: Masks,
    pub outliers: Outliers,
    pub repeats: Repeats,
    /// The rest is for the predicted channels alone.
    pub mappings: Vec<Mapping>,
    pub predictors: Vec<Predictor>,
    /// The lowest and highest of the 16-bit values.
    pub range: [i16; 2],
    pub pattern: Option<Pattern>,
    /// The pattern is the array's, and is not coded here.
    pub shares_pattern: bool,
    /// The range of the values' differences from the DCT's approximation or the pattern, where
    /// there is one.
    pub residual_range: [i16; 2],
    pub patches: Patches,
}

impl Head {
    pub fn code(&mut self, coder: &mut impl BinaryCoder, spec: &TileSpec) -> Result<()> {
        self.is_stored = coder.flag(self.is_stored);
        if self.is_stored {
            return Ok(());
        }
        let width = spec.shape.width;
        let pixels = spec.shape.pixels();
        self.masks
            .channels
            .resize(spec.shape.channels, Default::default());
        self.masks
            .code(coder, &mut Bilevel::default(), width, pixels)?;
        if spec.has_flaw_models {
            self.outliers.code(coder, spec.shape)?;
        }
        let predicted = self.predicted(spec).len();
        if predicted > 0 {
            self.repeats.code(coder, width, pixels);
            self.mappings.resize(predicted, Mapping::default());
            code_mappings(coder, &mut self.mappings)?;
            code_range(coder, &mut self.range)?;
            if spec.has_flaw_models
                && spec.transform.is_none()
                && coder.flag(self.pattern.is_some())
            {
                self.code_pattern(coder, spec)?;
            }
            match spec.transform.is_some() || self.pattern.is_some() || self.shares_pattern {
                true => code_range(coder, &mut self.residual_range)?,
                false => self.residual_range = self.range,
            }
            self.predictors.resize(predicted, Predictor::default());
            code_predictors(coder, &mut self.predictors)?;
        }
        self.patches.code(coder, spec.shape.samples())
    }

    fn code_pattern(&mut self, coder: &mut impl BinaryCoder, spec: &TileSpec) -> Result<()> {
        self.shares_pattern = coder.flag(self.shares_pattern);
        if self.shares_pattern {
            return intact(
                !spec.shared_pattern.is_empty(),
                "a tile's pattern is missing",
            );
        }
        self.pattern = Some(Pattern::code(
            self.pattern.take(),
            coder,
            spec.sample_type,
            spec.shape,
        )?);
        Ok(())
    }

    /// 1 for each pixel of a channel that is in a layer or an outlier. Empty if there is none.
    pub fn holes(&self, channel: usize, pixels: usize) -> Vec<u8> {
        let outliers = self.outliers.of(channel);
        if outliers.is_empty() && self.masks.channels[channel].layers.is_empty() {
            return Vec::new();
        }
        let mut holes = self.masks.cover(channel, pixels);
        outliers.iter().for_each(|outlier| holes[outlier.pixel] = 1);
        holes
    }

    /// The channels that go through HGI: those with samples to code and a bound to keep.
    pub fn predicted(&self, spec: &TileSpec) -> Vec<usize> {
        self.masks
            .live()
            .into_iter()
            .filter(|&channel| spec.bounds[channel].is_finite())
            .collect()
    }

    pub fn grid(&self, spec: &TileSpec, covered: &[u8], finest: u32) -> Arc<Grid> {
        Grid::shared(
            spec.shape.width,
            self.repeats.groups(covered, spec.shape.width),
            spec.levels,
            finest,
        )
    }

    /// Returns a mask for each of `channels`, with 1 at the places that take no code.
    pub fn skips(&self, channels: &[usize], grid: &Grid) -> Vec<Arc<Vec<u8>>> {
        let runs = channels.chunk_by(|&a, &b| self.masks.same_cover(a, b));
        let shared = runs.flat_map(|run| {
            let covered = self.masks.cover(run[0], grid.places.len());
            let skip = grid
                .pixels
                .iter()
                .zip(&grid.padding)
                .map(|(&pixel, padding)| covered[pixel as usize] | padding);
            std::iter::repeat_n(Arc::new(skip.collect()), run.len())
        });
        let with_outliers = |(mut skip, &channel): (Arc<Vec<u8>>, &usize)| {
            for outlier in self.outliers.of(channel) {
                let place = grid.places[outlier.pixel] as usize;
                // Its pixel may be masked, too fine for an overview, or only a repeat of another.
                if grid.pixels[place] as usize == outlier.pixel {
                    Arc::make_mut(&mut skip)[place] = 1;
                }
            }
            skip
        };
        shared.zip(channels).map(with_outliers).collect()
    }

    pub fn has_remainders(&self) -> bool {
        self.mappings.iter().any(Mapping::has_remainders)
    }
}

fn code_range(coder: &mut impl BinaryCoder, range: &mut [i16; 2]) -> Result<()> {
    let mut model = Number::default();
    *range = range.map(|end| coder.signed(&mut model, end.into()) as i16);
    intact(range[0] <= range[1], "a tile's range is empty")
}
