//! Chooses an array's bounds and method, and writes it.

use super::flags::{FoundFlags, find_flags};
use super::pass::ArrayJob;
use super::survey::Survey;
use super::{noise, target};
use crate::archive::header::ArrayHeader;
use crate::archive::writer::SectionWriter;
use crate::base::{Access, Effort, Fidelity, Method, Options, ProtectedValues, Result, Source};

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
        let is_open_to_dct = options.method == Method::Auto && !options.fidelity.is_relative();
        let tries_dct = !options.fidelity.is_bounded()
            || options.method == Method::Dct
            || (is_open_to_dct && options.effort == Effort::Max);
        let needs_survey = tries_dct || matches!(options.fidelity, Fidelity::Sigma(_));
        let Some(ProtectedValues { ordinary, .. }) = options.protected else {
            let can_reread =
                needs_survey || options.rereads_rows || source.access() != Access::Sequential;
            let found = can_reread.then(|| find_flags(self.context, source, self.raster));
            return self.encode_around(
                found.transpose()?.unwrap_or_default(),
                exact,
                source,
                writer,
            );
        };
        header.is_beyond_noise = options.is_beyond_noise;
        let survey = needs_survey
            .then(|| Survey::of(self.context, source, &header, ordinary))
            .transpose()?;
        header.bounds = match (options.fidelity, &survey) {
            (Fidelity::Sigma(multiple), Some(survey)) => {
                noise::bounds(self.context.executor, survey, &header.nodata, multiple)
            }
            (Fidelity::Percent(percentage), _) => vec![percentage / 100.0; shape.channels],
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

    /// Encodes so that the flags that were found stay exact, as do those that the options name.
    fn encode_around(
        &self,
        found: FoundFlags,
        mut exact: Vec<bool>,
        source: &dyn Source,
        writer: &mut SectionWriter,
    ) -> Result<ArrayHeader> {
        for &channel in &found.label_channels {
            exact[channel] = true;
        }
        let sample_type = source.layout().0;
        let named = self
            .options
            .flags
            .iter()
            .map(|&flag| sample_type.rounded(flag));
        let stated = ProtectedValues {
            values: named.collect(),
            ..ProtectedValues::default()
        };
        let options = &Options {
            protected: Some(found.added_to(stated)),
            is_beyond_noise: found.is_beyond_noise(self.options.fidelity, &exact),
            ..self.options.clone()
        };
        let exact = &exact[..];
        ArrayJob {
            options,
            exact,
            ..*self
        }
        .encode(source, writer)
    }
}
