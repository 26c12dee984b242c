//! An archive's metadata as Python's own types and back, with the keys of `docs/format.md`.

use ciborium::Value;
use hsc::metadata::Raster;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList};

use crate::engine::Error;

fn raised(error: ciborium::value::Error) -> PyErr {
    Error::new_err(error.to_string())
}

pub fn record_to_python<'py>(
    py: Python<'py>,
    record: Result<Value, ciborium::value::Error>,
) -> PyResult<Bound<'py, PyAny>> {
    to_python(py, &record.map_err(raised)?)
}

pub fn raster_from_python(record: &Bound<PyAny>) -> PyResult<Raster> {
    from_python(record)?.deserialized().map_err(raised)
}

fn from_python(object: &Bound<PyAny>) -> PyResult<Value> {
    Ok(if object.is_instance_of::<PyBool>() {
        Value::Bool(object.extract()?)
    } else if object.is_instance_of::<PyInt>() {
        object.extract::<i128>()?.into()
    } else if object.is_instance_of::<PyFloat>() {
        Value::Float(object.extract()?)
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        bytes.as_bytes().into()
    } else if let Ok(list) = object.cast::<PyList>() {
        Value::Array(
            list.iter()
                .map(|item| from_python(&item))
                .collect::<PyResult<_>>()?,
        )
    } else if let Ok(map) = object.cast::<PyDict>() {
        let entries = map
            .iter()
            .map(|(key, value)| Ok((from_python(&key)?, from_python(&value)?)));
        Value::Map(entries.collect::<PyResult<_>>()?)
    } else {
        Value::Text(object.extract()?)
    })
}

fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Integer(number) => i128::from(*number).into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Bool(flag) => flag.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Bytes(bytes) => Ok(PyBytes::new(py, bytes).into_any()),
        Value::Array(items) => {
            let items = items.iter().map(|item| to_python(py, item));
            items.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Map(entries) => {
            let map = PyDict::new(py);
            for (key, value) in entries {
                map.set_item(to_python(py, key)?, to_python(py, value)?)?;
            }
            Ok(map.into_any())
        }
        _ => Ok(py.None().into_bound(py)),
    }
}
