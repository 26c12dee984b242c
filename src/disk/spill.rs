//! Bytes in memory while they are few, and in a nameless file once they are many.

use std::path::Path;
use std::sync::{Arc, RwLock};

use crate::base::{DiskFile, InFile, Named, ReadAt, Result, WriteAt};

/// A folder for temporary files, with the size up to which temporary bytes stay in memory.
#[derive(Clone)]
pub struct Workspace {
    pub folder: Arc<Path>,
    /// The most that one spill keeps in memory.
    pub in_memory: u64,
}

impl Workspace {
    pub fn new(folder: &Path, in_memory: u64) -> Self {
        let folder = folder.into();
        Self { folder, in_memory }
    }

    fn file(&self, len: u64) -> Result<Named<DiskFile>> {
        let file = tempfile::tempfile_in(&self.folder).in_output(&self.folder)?;
        file.set_len(len).in_output(&self.folder)?;
        Ok(Named::new(DiskFile { file, len }, &self.folder))
    }

    /// Allocates `len` temporary zeros, to be written in any order.
    pub fn blank(&self, len: u64) -> Result<Arc<dyn WriteAt>> {
        if len <= self.in_memory {
            return Ok(Arc::new(RwLock::new(vec![0; len as usize])));
        }
        Ok(Arc::new(self.file(len)?))
    }

    pub fn spill(&self) -> Spill {
        Spill {
            workspace: self.clone(),
            memory: Vec::new(),
            file: None,
        }
    }
}

/// Temporary bytes that grow at their end. They move from memory to a file once they pass the
/// workspace's limit.
pub struct Spill {
    workspace: Workspace,
    memory: Vec<u8>,
    file: Option<Named<DiskFile>>,
}

impl Spill {
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        if self.file.is_none()
            && (self.memory.len() + bytes.len()) as u64 > self.workspace.in_memory
        {
            self.file = Some(self.workspace.file(0)?);
            let earlier = std::mem::take(&mut self.memory);
            self.append(&earlier)?;
        }
        match &mut self.file {
            Some(file) => {
                file.write_at(file.inner.len, bytes)?;
                file.inner.len += bytes.len() as u64;
            }
            None => self.memory.extend_from_slice(bytes),
        }
        Ok(())
    }

    pub fn truncate(&mut self, len: u64) {
        match &mut self.file {
            Some(file) => file.inner.len = file.inner.len.min(len),
            None => self.memory.truncate(len as usize),
        }
    }

    fn stored(&self) -> &dyn ReadAt {
        match &self.file {
            Some(file) => file,
            None => &self.memory,
        }
    }
}

impl ReadAt for Spill {
    fn len(&self) -> u64 {
        self.stored().len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.stored().read_at(offset, buffer)
    }
}
