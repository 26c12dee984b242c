//! An open archive.

use std::path::PathBuf;

use ciborium::Value;
use hsc::{Interleave, Region, Shape};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::buffers::writable_bytes_of;
use crate::engine::{Engine, choice, raised};
use crate::file::{PythonFile, fetch_ranges};
use crate::metadata::record_to_python;

pub const INTERLEAVES: [(&str, Interleave); 3] = [
    ("bsq", Interleave::Bsq),
    ("bil", Interleave::Bil),
    ("bip", Interleave::Bip),
];

#[pyclass]
pub struct Archive(hsc::Archive);

/// `temporary_bytes` is the limit of the file for decoded tiles.
fn opened(
    py: Python,
    temporary_bytes: u64,
    open: impl FnOnce() -> Result<hsc::Archive, hsc::Error> + Send,
) -> PyResult<Archive> {
    let mut archive = py.detach(open).map_err(raised)?;
    archive.set_temporary_limit(temporary_bytes);
    Ok(Archive(archive))
}

#[pymethods]
impl Archive {
    #[staticmethod]
    fn from_path(py: Python, path: PathBuf, temporary_bytes: u64) -> PyResult<Self> {
        opened(py, temporary_bytes, || hsc::Archive::open(path))
    }

    /// Shares the bytes, which cannot change.
    #[staticmethod]
    fn from_bytes(
        py: Python,
        bytes: pyo3::pybacked::PyBackedBytes,
        temporary_bytes: u64,
    ) -> PyResult<Self> {
        opened(py, temporary_bytes, || {
            hsc::Archive::from_reader(std::io::Cursor::new(bytes))
        })
    }

    #[staticmethod]
    fn from_function(
        py: Python,
        read_at: Py<PyAny>,
        len: u64,
        temporary_bytes: u64,
    ) -> PyResult<Self> {
        opened(py, temporary_bytes, || {
            hsc::Archive::from_reader(PythonFile {
                read_at,
                len,
                position: 0,
            })
        })
    }

    #[staticmethod]
    fn from_ranges(py: Python, fetch: Py<PyAny>, len: u64, temporary_bytes: u64) -> PyResult<Self> {
        opened(py, temporary_bytes, || {
            hsc::Archive::from_ranges(len, move |ranges| fetch_ranges(&fetch, ranges))
        })
    }

    fn scene<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        record_to_python(py, Value::serialized(self.0.scene()))
    }

    fn envi_keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        record_to_python(
            py,
            Value::serialized(&self.0.scene().envi_keys().unwrap_or_default()),
        )
    }

    fn notices(&self) -> Vec<String> {
        self.0.notices()
    }

    fn is_byte_exact(&self) -> bool {
        self.0.is_byte_exact()
    }

    fn checksums(&self, py: Python) -> PyResult<Vec<u32>> {
        py.detach(|| self.0.checksums()).map_err(raised)
    }

    /// It changes the archive's engine, so it is for an archive that no reader shares.
    #[cfg(unix)]
    fn restore_files(
        &mut self,
        engine: &Bound<Engine>,
        main: PathBuf,
        overwrites: bool,
    ) -> PyResult<Vec<PathBuf>> {
        engine.get().run(engine.py(), |engine| {
            self.0.set_engine(engine);
            self.0.restore_files(main, overwrites)
        })
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let sizes = |shape: Shape| (shape.channels, shape.height, shape.width);
        let describe = |array: &hsc::ArrayInfo| {
            let channels = || 0..array.shape().channels;
            let facts = PyDict::new(py);
            facts.set_item("shape", sizes(array.shape()))?;
            facts.set_item("tile", sizes(array.tile()))?;
            facts.set_item("cut", array.channels_per_cut())?;
            facts.set_item("sample_type", array.sample_type().name())?;
            facts.set_item("guarantee", array.fidelity().to_string())?;
            facts.set_item(
                "max_errors",
                Vec::from_iter(channels().map(|channel| array.max_error(channel))),
            )?;
            Ok(facts)
        };
        self.0.arrays().iter().map(describe).collect()
    }

    /// `area` is a window, as x, y, width and height, and a level.
    fn read_into(
        &self,
        engine: &Bound<Engine>,
        mut out: PyBuffer<u8>,
        array: usize,
        area: ([usize; 4], u32),
        channels: Vec<usize>,
        interleave: &str,
    ) -> PyResult<()> {
        let ([x, y, width, height], level) = area;
        let interleave = choice("interleave", interleave, &INTERLEAVES)?;
        let region = Region::new()
            .array(array)
            .window(x, y, width, height)
            .level(level)
            .channels(channels)
            .interleave(interleave);
        let bytes = writable_bytes_of(&mut out)?;
        engine.get().run(engine.py(), |engine| {
            engine.read_bytes_into(&self.0, &region, bytes)
        })
    }
}
