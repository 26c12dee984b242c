//! Python functions as the source of an archive's bytes.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

/// Calls a function that takes a list of starts and one of ends, and returns the bytes of each range.
pub fn fetch_ranges(fetch: &Py<PyAny>, ranges: &[Range<u64>]) -> io::Result<Vec<Vec<u8>>> {
    let arguments: (Vec<u64>, Vec<u64>) =
        ranges.iter().map(|range| (range.start, range.end)).unzip();
    let answers = Python::attach(|py| -> PyResult<Vec<Vec<u8>>> {
        let answers: Vec<PyBackedBytes> = fetch.call1(py, arguments)?.extract(py)?;
        Ok(answers.iter().map(|bytes| bytes.to_vec()).collect())
    });
    answers.map_err(|error| io::Error::other(error.to_string()))
}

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
