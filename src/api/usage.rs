//! What an archive spends its bytes on, and the settings that its search arrived at, for `hsc
//! info`.

use super::archive::Archive;
use super::array_info::ArrayInfo;
use crate::archive::section::SectionKind;
use crate::base::Result;
use crate::codec::dct::search::step_of;

/// The bytes of one array's tiles, by what they hold.
#[derive(Default, serde::Serialize)]
pub struct ArrayUsage {
    /// The masks, repeats, mappings, weights and patches.
    pub tile_heads: u64,
    /// Each of HGI's streams, from coarse to fine.
    pub level_streams: Vec<u64>,
    pub dct_streams: u64,
    /// The sections' lengths and checksums.
    pub framing: u64,
}

/// The bytes of a whole archive, by what they hold. The tiles take the rest.
pub struct ArchiveUsage {
    pub total: u64,
    pub parity: u64,
    pub metadata: u64,
    pub headers: u64,
    /// The compressed bytes of the source's files that no array holds.
    pub literal: u64,
}

impl Archive {
    pub(crate) fn usage(&self) -> ArchiveUsage {
        let bytes_of = |kind: SectionKind| -> u64 {
            let sections = self.reader.others.iter();
            sections
                .filter(|section| section.kind == kind)
                .map(|section| section.len)
                .sum()
        };
        ArchiveUsage {
            total: self.reader.file_len,
            parity: self.reader.file_len - self.reader.len,
            metadata: bytes_of(SectionKind::Scene) + bytes_of(SectionKind::FinalScene),
            headers: bytes_of(SectionKind::Array),
            literal: bytes_of(SectionKind::Literal),
        }
    }

    /// Adds up the parts of an array's tiles. It reads their frames, and decodes nothing.
    pub(crate) fn array_usage(&self, array: usize) -> Result<ArrayUsage> {
        let reader = &self.reader;
        let header = &reader.arrays[array].header;
        let mut usage = ArrayUsage {
            level_streams: vec![0; header.streams as usize],
            ..ArrayUsage::default()
        };
        for (tile, location) in reader.arrays[array].tiles.iter().flatten().enumerate() {
            let frame = reader.frame(*location)?;
            let dct_streams = header
                .spec_of(tile)
                .transform
                .map_or(0, |transform| transform.part_count());
            let mut parts = frame.parts.iter().map(|part| part.len as u64);
            usage.framing += frame.len as u64;
            usage.tile_heads += parts.next().unwrap_or(0);
            usage.dct_streams += parts.by_ref().rev().take(dct_streams).sum::<u64>();
            for (stream, len) in (0..header.streams as usize).cycle().zip(parts) {
                usage.level_streams[stream] += len;
            }
        }
        Ok(usage)
    }
}

impl ArrayUsage {
    pub fn total(&self) -> u64 {
        self.tile_heads + self.level_streams.iter().sum::<u64>() + self.dct_streams + self.framing
    }
}

/// The DCT method's settings, as the search left them.
#[derive(serde::Serialize)]
pub struct DctSettings {
    pub step: f64,
    pub dead_zone: f64,
    pub components: usize,
    pub pre_filtered: usize,
    pub post_filtered: usize,
}

impl ArrayInfo<'_> {
    /// Returns `None` for an array that is coded with HGI.
    pub(crate) fn dct_settings(&self) -> Option<DctSettings> {
        let model = self.header.dct.as_ref()?;
        let filterings = || {
            let components = model.groups.iter().flat_map(|group| group.components());
            components.map(|component| component.filtering)
        };
        Some(DctSettings {
            step: step_of(model.quantizer) * model.span.unit(),
            dead_zone: f64::from(model.quantizer.dead_zone) / 256.0,
            components: filterings().count(),
            pre_filtered: filterings().filter(|filtering| filtering.pre).count(),
            post_filtered: filterings().filter(|filtering| filtering.post).count(),
        })
    }
}
