//! One array from a source into an archive.

use super::survey::Survey;
use super::{Context, Progress, Source, noise, ordered, target};
use crate::archive::header::ArrayHeader;
use crate::archive::writer::Writer;
use crate::block::Block;
use crate::engine::{Engine, Stage};
use crate::error::Result;
use crate::metadata::{Nodata, Raster};
use crate::options::{Effort, Fidelity, Method, Options};
use crate::sample::{SampleType, Scalar};
use crate::tile::{self, EncodedTile};

pub struct ArrayJob<'a> {
    pub context: Context<'a>,
    pub options: &'a Options,
    pub number: usize,
    pub raster: &'a Raster,
    /// The channels that stay lossless whatever the options say; may be empty.
    pub exact: &'a [bool],
    /// Whether a size target must also pay for the archive's metadata and index.
    pub is_whole_archive: bool,
}

pub fn nodata_ordinal(sample_type: SampleType, nodata: Nodata) -> Option<u64> {
    match (nodata, sample_type) {
        (Nodata::Signed(value), SampleType::I64) => Some(value.ordinal()),
        (Nodata::Unsigned(value), SampleType::U64) => Some(value),
        _ => sample_type.ordinal_of(nodata.to_f64()).filter(|_| !sample_type.is_complex()),
    }
}

impl ArrayJob<'_> {
    /// Returns the header that was written.
    pub fn encode(&self, source: &mut dyn Source, writer: &mut Writer) -> Result<ArrayHeader> {
        let (sample_type, shape, options) = (source.sample_type(), source.shape(), self.options);
        let mut header = ArrayHeader::new(sample_type, shape, options.band_group)?;
        header.nodata =
            (0..shape.channels).map(|channel| nodata_ordinal(sample_type, self.raster.nodata(channel)?)).collect();
        let exact: Vec<bool> = (0..shape.channels)
            .map(|channel| sample_type.is_complex() || self.exact.get(channel) == Some(&true))
            .collect();
        if exact.iter().all(|&exact| exact) || (options.fidelity.is_lossless() && options.method != Method::Dct) {
            self.pass(source, &header, writer)?;
            return Ok(header);
        }
        header.fidelity = if options.fidelity.is_lossless() { Fidelity::Lossless } else { options.fidelity };
        let tries_dct = !options.fidelity.is_bounded()
            || options.method == Method::Dct
            || (options.method == Method::Auto && options.effort == Effort::Max);
        let needs_survey = tries_dct || matches!(options.fidelity, Fidelity::Sigma(_));
        let survey = needs_survey.then(|| Survey::of(self.context, source, &header)).transpose()?;
        header.bounds = match (options.fidelity, &survey) {
            (Fidelity::Sigma(multiple), Some(survey)) => {
                noise::bounds(self.context.engine, &survey.sample, &header.nodata, multiple)
            }
            (bounded, _) if bounded.is_bounded() => vec![bounded.value(); shape.channels],
            _ => vec![f64::INFINITY; shape.channels],
        };
        header.bounds.iter_mut().zip(&exact).filter(|(_, exact)| **exact).for_each(|(bound, _)| *bound = 0.0);
        match survey.filter(|_| tries_dct) {
            Some(survey) => target::encode(self, source, header, &survey, &exact, writer),
            None => self.pass(source, &header, writer).map(|_| header),
        }
    }

    /// Writes the whole array with this header, and returns its squared error if that is measured.
    pub(super) fn pass(&self, source: &mut dyn Source, header: &ArrayHeader, writer: &mut Writer) -> Result<f64> {
        let (engine, budget) = (self.context.engine, self.context.budget(header));
        writer.start_array(self.number, header)?;
        let mut strips = header.shape.whole().pieces(budget.strip_width, header.tile.height);
        let mut squared_error = 0.0;
        ordered::run(
            engine,
            budget.in_flight,
            || {
                strips
                    .next()
                    .map_or(Ok(Vec::new()), |strip| engine.timed(Stage::Read, || source.read(strip, header.tile.width)))
            },
            |block| Ok((encode_window(engine, header, self.options, &block)?, block.shape.samples())),
            |(tiles, samples)| {
                for tile in tiles {
                    engine.timed(Stage::Write, || writer.write_tile(&tile))?;
                    squared_error += tile.squared_error;
                }
                (self.context.progress)(Progress::Done(samples as u64))
            },
        )?;
        Ok(squared_error)
    }
}

/// A tile for each band group.
pub(super) fn encode_window(
    engine: &Engine,
    header: &ArrayHeader,
    options: &Options,
    block: &Block,
) -> Result<Vec<EncodedTile>> {
    let window = block.shape.whole();
    let tiles = engine.map(header.band_groups().enumerate().collect(), |(group, channels)| {
        let part = (channels.len() < block.shape.channels).then(|| block.crop(window, channels));
        tile::encode(engine, &header.spec(window, group), options, part.as_ref().unwrap_or(block))
    });
    tiles.into_iter().collect()
}
