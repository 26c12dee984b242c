//! The native part of the Python package. It uses only the library's public interface, and
//! `hsc/_native.pyi` declares it.

mod archive;
mod buffers;
mod compress;
mod engine;
mod file;
mod metadata;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Error", module.py().get_type::<engine::Error>())?;
    module.add_class::<engine::Engine>()?;
    module.add_class::<archive::Archive>()?;
    module.add_function(wrap_pyfunction!(compress::compress, module)?)
}
