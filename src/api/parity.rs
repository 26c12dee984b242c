//! Adds parity to a finished archive, and mends an archive from its parity.

use super::engine::Engine;
use crate::archive::parity::health::{Health, ParityReader};
use crate::archive::parity::layout::ParityLayout;
use crate::base::{DiskFile, Named, ReadAt, Result, WriteAt};
use crate::pipeline::parity::{mend, write_parity};

impl Engine {
    /// Appends parity to the archive that fills `file`, and returns its new length. `share` is the
    /// size of the parity over that of the archive.
    pub(crate) fn add_parity(&self, file: &mut Named<DiskFile>, share: f64) -> Result<u64> {
        let layout = ParityLayout::choose(file.len(), share);
        file.inner.len = layout.file_len();
        write_parity(self.context()?, file, layout)?;
        Ok(file.len())
    }
}

/// An archive's parity, with the result of checking every byte against it.
pub struct Parity<'a> {
    file: ParityReader<'a>,
    health: Health,
}

impl<'a> Parity<'a> {
    /// Returns `None` if the file has no parity, or nothing is left of it.
    pub fn check(input: &'a dyn ReadAt) -> Result<Option<Self>> {
        let Some(file) = ParityReader::find(input)? else {
            return Ok(None);
        };
        let health = file.health()?;
        Ok(Some(Self { file, health }))
    }

    /// Whether every byte is as it was written.
    pub fn is_intact(&self) -> bool {
        self.health.is_intact
    }

    pub fn is_repairable(&self) -> bool {
        self.health.is_repairable
    }

    /// Returns the length that the file was written with.
    pub fn original_len(&self) -> u64 {
        self.file.layout.file_len()
    }

    /// Writes the whole file, as it was, into `output`. It must be repairable.
    pub fn mend(&self, engine: &Engine, output: &dyn WriteAt) -> Result<()> {
        mend(engine.context()?, &self.file, &self.health, output)
    }
}
