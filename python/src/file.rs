//! A Python function as a stream of bytes.

use std::io::{self, Read, Seek, SeekFrom};

use pyo3::prelude::*;

pub struct PythonFile {
    /// Takes an offset and a size, and returns at most that many bytes.
    pub read_at: Py<PyAny>,
    pub len: u64,
    pub position: u64,
}

impl Read for PythonFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = Python::attach(|py| -> PyResult<usize> {
            let answer = self.read_at.call1(py, (self.position, buffer.len()))?;
            let bytes: &[u8] = answer.extract(py)?;
            let count = bytes.len().min(buffer.len());
            buffer[..count].copy_from_slice(&bytes[..count]);
            Ok(count)
        });
        let count = read.map_err(|error| io::Error::other(error.to_string()))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for PythonFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::End(offset) => self.len.saturating_add_signed(offset),
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}
