//! An array's header as it is stored.

use super::header::{ArrayHeader, StoredMethod};
use super::tiling::{MAX_TILE_PIXELS, MAX_TILE_SAMPLES, Tiling, alignment};
use super::version::FormatVersion;
use crate::base::{
    Fidelity, Fields, MAX_CHANNELS, MAX_SIDE, Put, Result, SampleType, Shape, intact,
};
use crate::codec::dct::model::Model;
use crate::codec::pattern::{Along, SharedPatterns};

const MAX_LEVELS: u32 = 8;
/// The method's byte says in its top bits which of these the array's patterns are.
const PATTERNS: [Option<Along>; 3] = [None, Some(Along::Columns), Some(Along::Rows)];
const PATTERNS_SHIFT: u32 = 6;
/// The bit in the method's byte for a DCT whose tiles may use the Z-scan coder.
const HAS_SCANS: u8 = 32;
/// The bit in the fidelity's byte for a bound that is well beyond the noise.
const IS_BEYOND_NOISE: u8 = 128;

/// The kinds of fidelity, in the order of their identifiers in an archive.
const FIDELITIES: [fn(f64) -> Fidelity; 7] = [
    |_| Fidelity::Lossless,
    Fidelity::MaxError,
    Fidelity::Sigma,
    Fidelity::Psnr,
    Fidelity::BitsPerSample,
    Fidelity::Step,
    Fidelity::Percent,
];

impl ArrayHeader {
    pub fn write(&self, out: &mut Vec<u8>) {
        out.push(self.sample_type as u8);
        let patterns = self
            .patterns
            .as_ref()
            .map_or(0, |patterns| 1 + patterns.along as u8);
        let has_scans = self.dct.as_ref().is_some_and(|model| model.has_scans);
        let scans = if has_scans { HAS_SCANS } else { 0 };
        out.push(self.method() as u8 | scans | patterns << PATTERNS_SHIFT);
        for shape in [self.shape, self.tile] {
            out.put_count(shape.width);
            out.put_count(shape.height);
            out.put_count(shape.channels);
        }
        out.push(self.levels as u8);
        out.push(self.streams as u8);
        out.put_count(self.channels_per_cut());
        let value = self.fidelity.value();
        let kind = FIDELITIES
            .iter()
            .position(|kind| kind(value) == self.fidelity);
        let beyond_noise = if self.is_beyond_noise {
            IS_BEYOND_NOISE
        } else {
            0
        };
        out.push(kind.unwrap_or(0) as u8 | beyond_noise);
        out.put_f64(value);
        for run in self.nodata.chunk_by(|a, b| a == b) {
            out.put_count(run.len());
            out.push(run[0].is_some().into());
            if let Some(ordinal) = run[0] {
                out.put_number(ordinal);
            }
        }
        for run in self.bounds.chunk_by(|a, b| a == b) {
            out.put_count(run.len());
            out.put_f64(run[0]);
        }
        for coded in self.patterns.iter().flat_map(|patterns| &patterns.coded) {
            out.put_counted(coded);
        }
        if let Some(model) = &self.dct {
            model.write(out);
        }
    }

    pub fn read(fields: &mut Fields, version: FormatVersion) -> Result<Self> {
        // Half floats are the last type, and came with version 3.
        let known = SampleType::ALL.len() - usize::from(version < FormatVersion::V3);
        let sample_type = fields.choice(&SampleType::ALL[..known], "sample type")?;
        let kinds = fields.byte()?;
        // Version 1 has the method alone in this byte.
        let patterns = if version >= FormatVersion::V2 {
            kinds >> PATTERNS_SHIFT
        } else {
            0
        };
        let method = kinds - (patterns << PATTERNS_SHIFT);
        let has_scans =
            version >= FormatVersion::V2 && method == StoredMethod::Dct as u8 | HAS_SCANS;
        let method = if has_scans {
            method - HAS_SCANS
        } else {
            method
        };
        let method = Fields(&[method]).choice(&StoredMethod::ALL, "method")?;
        let along = Fields(&[patterns]).choice(&PATTERNS, "kind of pattern")?;
        let shape = read_shape(fields)?;
        let tile = read_shape(fields)?;
        let levels = u32::from(fields.byte()?);
        let streams = u32::from(fields.byte()?);
        intact(
            (1..=MAX_LEVELS).contains(&levels) && (1..=levels).contains(&streams),
            "an array's levels are out of range",
        )?;
        let cut_len = match version {
            FormatVersion::V1 | FormatVersion::V2 => tile.channels,
            _ => fields.count(tile.channels, "the channels of a cut")?,
        };
        intact(cut_len > 0, "an array's cuts are empty")?;
        let is_aligned = (tile.width | tile.height).is_multiple_of(alignment(levels));
        let is_small =
            tile.pixels() <= MAX_TILE_PIXELS && tile.pixels() * shape.channels <= MAX_TILE_SAMPLES;
        intact(
            is_aligned && is_small && tile.channels <= shape.channels,
            "an array claims an absurd tile size",
        )?;

        // That bit and the last fidelity came with version 3.
        let (kind, is_version_3) = (fields.byte()?, version >= FormatVersion::V3);
        let is_beyond_noise = is_version_3 && kind & IS_BEYOND_NOISE != 0;
        let kind = if is_beyond_noise {
            kind - IS_BEYOND_NOISE
        } else {
            kind
        };
        let known = &FIDELITIES[..FIDELITIES.len() - usize::from(!is_version_3)];
        let fidelity = Fields(&[kind]).choice(known, "fidelity")?(fields.f64()?);
        let nodata = read_runs(fields, shape.channels, |fields| {
            let is_present = fields.choice(&[false, true], "nodata kind")?;
            is_present.then(|| fields.number()).transpose()
        })?;
        let bounds = read_runs(fields, shape.channels, Fields::f64)?;
        let is_usable =
            |bound: &f64| *bound >= 0.0 && (method == StoredMethod::Dct || bound.is_finite());
        intact(
            bounds.iter().all(is_usable),
            "an error bound is out of range",
        )?;

        let patterns = along.map(|along| read_patterns(fields, along, Tiling { shape, tile }));
        let patterns = patterns.transpose()?;
        let dct = match method {
            StoredMethod::Hgi => None,
            StoredMethod::Dct => {
                intact(!sample_type.is_complex(), "complex samples have no DCT")?;
                let groups = Tiling { shape, tile }.band_groups();
                Some(Model::read(
                    fields,
                    has_scans,
                    groups.map(|group| group.len()),
                )?)
            }
        };
        Ok(Self {
            sample_type,
            shape,
            tile,
            levels,
            streams,
            cut_len,
            fidelity,
            is_beyond_noise,
            nodata,
            bounds,
            dct,
            patterns,
            version,
        })
    }
}

fn read_patterns(fields: &mut Fields, along: Along, tiling: Tiling) -> Result<SharedPatterns> {
    let elements = along.elements(tiling.shape);
    intact(
        elements * tiling.shape.channels <= SharedPatterns::MAX_ELEMENTS,
        "a pattern claims an absurd size",
    )?;
    let count = elements.div_ceil(along.elements(tiling.tile)) * tiling.band_groups().len();
    let coded = (0..count).map(|_| Ok(fields.counted()?.to_vec()));
    Ok(SharedPatterns {
        along,
        coded: coded.collect::<Result<_>>()?,
    })
}

fn read_shape(fields: &mut Fields) -> Result<Shape> {
    let shape = Shape {
        width: fields.count(MAX_SIDE, "a width")?,
        height: fields.count(MAX_SIDE, "a height")?,
        channels: fields.count(MAX_CHANNELS, "the number of channels")?,
    };
    intact(shape.check().is_ok(), "an array claims an absurd size")?;
    Ok(shape)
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
            let shape = Shape::new(size(14), size(14), size(14));
            let header = ArrayHeader::new(SampleType::U16, shape, None).unwrap();
            let mut bytes = Vec::new();
            header.write(&mut bytes);
            let back = ArrayHeader::read(&mut Fields(&bytes), FormatVersion::LATEST)
                .unwrap_or_else(|error| panic!("{shape:?}: {error}"));
            assert_eq!((back.shape, back.tile), (shape, header.tile));
        }
    }
}
