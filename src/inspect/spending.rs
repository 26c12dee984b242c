//! What an array's bytes were spent on.

use crate::api::{Archive, Result};

#[derive(Default, serde::Serialize)]
pub struct Spending {
    /// Masks, repeats, mappings, weights and patches.
    pub tile_heads: u64,
    /// Coarse to fine.
    pub level_streams: Vec<u64>,
    pub dct_streams: u64,
    /// Lengths and checksums.
    pub framing: u64,
}

pub fn spending(archive: &Archive, array: usize) -> Result<Spending> {
    let reader = archive.sections();
    let header = &reader.arrays[array].header;
    let mut spending = Spending {
        level_streams: vec![0; header.streams as usize],
        ..Spending::default()
    };
    for (tile, location) in reader.arrays[array].tiles.iter().flatten().enumerate() {
        let frame = reader.frame(*location)?;
        let dct_streams = header
            .spec(
                header.tiling().window_of(tile),
                tile % header.tiling().band_groups().len(),
            )
            .transform
            .map_or(0, |transform| transform.part_count());
        let mut parts = frame.parts.iter().map(|part| part.len as u64);
        spending.framing += frame.len as u64;
        spending.tile_heads += parts.next().unwrap_or(0);
        spending.dct_streams += parts.by_ref().rev().take(dct_streams).sum::<u64>();
        spending
            .level_streams
            .iter_mut()
            .zip(parts)
            .for_each(|(total, len)| *total += len);
    }
    Ok(spending)
}

impl Spending {
    pub fn total(&self) -> u64 {
        self.tile_heads + self.level_streams.iter().sum::<u64>() + self.dct_streams + self.framing
    }
}
