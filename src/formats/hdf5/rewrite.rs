//! Puts chunks with lossy samples into a restored file. Their lengths have changed, so only the
//! library can enter them in its index.

use std::path::Path;

use super::object::{HARD_LINK, Handle, call, padded};
use crate::api::metadata::Text;
use crate::base::{Fields, Put, Result, intact};

/// The dataset and the position to which a chunk belongs.
pub struct Anchor {
    pub path: Text,
    pub origin: Vec<u64>,
    /// A bit for each of the dataset's filters that the chunk does not pass through.
    pub skipped: u32,
}

impl Anchor {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_counted(&self.path.0);
        for &number in [u64::from(self.skipped)].iter().chain(&self.origin) {
            bytes.put_number(number);
        }
        bytes
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let mut fields = Fields(bytes);
        let mut anchor = Self {
            path: Text(fields.counted()?.to_vec()),
            skipped: fields.number()? as u32,
            origin: Vec::new(),
        };
        while !fields.0.is_empty() {
            anchor.origin.push(fields.number()?);
        }
        Ok(anchor)
    }
}

/// Replaces chunks of an existing HDF5 file with bytes that are already filtered.
pub struct ChunkWriter<'a> {
    path: &'a Path,
    /// The dataset that was written last, by its path.
    dataset: Option<(Text, Handle)>,
    /// It is opened for the first chunk, since most files have none to write.
    file: Option<Handle>,
}

impl<'a> ChunkWriter<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self {
            path,
            dataset: None,
            file: None,
        }
    }

    /// Opens a dataset through hard links alone, since any other could lead to a file outside the
    /// output.
    fn open_dataset(&mut self, path: &Text) -> Result<Handle> {
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(Handle::file(self.path, true)?),
        };
        let mut object = file.child(b"/")?;
        for name in path
            .0
            .split(|&byte| byte == b'/')
            .filter(|name| !name.is_empty())
        {
            let is_own = object
                .links()?
                .iter()
                .any(|link| link.name.0 == name && link.kind == HARD_LINK);
            intact(is_own, "a chunk belongs to no dataset of its file")?;
            object = object.child(name)?;
        }
        Ok(object)
    }

    pub fn write(&mut self, anchor: &[u8], bytes: &[u8]) -> Result<()> {
        let Anchor {
            path,
            origin,
            skipped,
        } = Anchor::parse(anchor)?;
        let dataset = match self.dataset.take() {
            Some((last, dataset)) if last == path => dataset,
            _ => self.open_dataset(&path)?,
        };
        // SAFETY: the origin has a number for every dimension, and the bytes come with their
        // length.
        call(|hdf5| unsafe {
            (hdf5.H5Dwrite_chunk)(
                dataset.0,
                0,
                skipped,
                padded(&origin).as_ptr(),
                bytes.len(),
                bytes.as_ptr().cast(),
            )
        })?;
        self.dataset = Some((path, dataset));
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let Some(file) = &self.file else {
            return Ok(());
        };
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { (hdf5.H5Fflush)(file.0, 1) }).map(drop)
    }
}
