//! Reads a dataset through the library, for what no locator can place.

use std::sync::Arc;

use super::object::{Handle, call};
use crate::api::metadata::Text;
use crate::base::{Error, Result};
use crate::formats::locate::axes::Slab;

/// An open dataset, with the type that its samples are read as.
pub struct Hdf5Array {
    pub dataset: Handle,
    pub in_memory: Handle,
    pub path: Text,
    /// A copy of a file that is not on a disk, which must last as long as it is read.
    pub _copy: Option<Arc<tempfile::TempPath>>,
}

impl Hdf5Array {
    pub fn read(&self, slab: &Slab, bytes: &mut [u8]) -> Result<()> {
        assert_eq!(bytes.len(), slab.len() * self.in_memory.size()?);
        let count = Vec::from_iter(slab.count.iter().map(|&count| count as u64));
        let in_file = self.dataset.get(|hdf5| hdf5.H5Dget_space)?;
        in_file.select(&slab.start, &count)?;
        let wanted = Handle::dataspace(&count)?;
        // SAFETY: the buffer is large enough for the slab, as the assertion shows.
        let outcome = call(|hdf5| unsafe {
            (hdf5.H5Dread)(
                self.dataset.0,
                self.in_memory.0,
                wanted.0,
                in_file.0,
                0,
                bytes.as_mut_ptr().cast(),
            )
        });
        match outcome {
            Err(cause) if cause.is_invalid() => {
                let what = format!("the array {} cannot be read", self.path.lossy());
                Err(Error::Invalid(what).with_note(format!(" ({cause})")))
            }
            outcome => outcome.map(drop),
        }
    }
}
