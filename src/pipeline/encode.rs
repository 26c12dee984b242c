//! Chooses an array's bounds and method, and writes it.

use super::flags::find_flags;
use super::pass::ArrayJob;
use super::survey::Survey;
use super::{noise, target};
use crate::archive::header::ArrayHeader;
use crate::archive::writer::SectionWriter;
use crate::base::{EVERYTHING, Effort, Fidelity, Method, Options, ProtectedValues, Result, Source};

impl ArrayJob<'_> {
    /// Returns the header that was written.
    pub fn encode(&self, source: &dyn Source, writer: &mut SectionWriter) -> Result<ArrayHeader> {
        let (sample_type, shape) = source.layout();
        let options = self.options;
        let mut header = ArrayHeader::new(sample_type, shape, options.band_group)?;
        header.nodata = (0..shape.channels)
            .map(|channel| self.raster.nodata(channel)?.ordinal(sample_type))
            .collect();
        let exact: Vec<bool> = (0..shape.channels)
            .map(|channel| sample_type.is_complex() || self.exact.get(channel) == Some(&true))
            .collect();
        if exact.iter().all(|&exact| exact)
            || (options.fidelity.is_lossless() && options.method != Method::Dct)
        {
            self.pass(source, &header, writer)?;
            return Ok(header);
        }
        header.fidelity = if options.fidelity.is_lossless() {
            Fidelity::Lossless
        } else {
            options.fidelity
        };
        let tries_dct = !options.fidelity.is_bounded()
            || options.method == Method::Dct
            || (options.method == Method::Auto && options.effort == Effort::Max);
        let needs_survey = tries_dct || matches!(options.fidelity, Fidelity::Sigma(_));
        if needs_survey && options.protected.is_none() {
            let ordinary = find_flags(self.context, source, self.raster)?
                .protected
                .ordinary;
            let options = &Options {
                protected: Some(ProtectedValues {
                    ordinary,
                    ..ProtectedValues::default()
                }),
                ..options.clone()
            };
            return ArrayJob { options, ..*self }.encode(source, writer);
        }
        let ordinary = options
            .protected
            .as_ref()
            .map_or(EVERYTHING, |protected| protected.ordinary);
        let survey = needs_survey
            .then(|| Survey::of(self.context, source, &header, ordinary))
            .transpose()?;
        header.bounds = match (options.fidelity, &survey) {
            (Fidelity::Sigma(multiple), Some(survey)) => {
                noise::bounds(self.context.executor, survey, &header.nodata, multiple)
            }
            (bounded, _) if bounded.is_bounded() => vec![bounded.value(); shape.channels],
            _ => vec![f64::INFINITY; shape.channels],
        };
        header
            .bounds
            .iter_mut()
            .zip(&exact)
            .filter(|(_, exact)| **exact)
            .for_each(|(bound, _)| *bound = 0.0);
        match survey.filter(|_| tries_dct) {
            Some(survey) => target::encode(self, source, header, &survey, &exact, writer),
            None => self.pass(source, &header, writer).map(|_| header),
        }
    }
}
