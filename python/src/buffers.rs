//! Python's buffers as slices.
//!
//! As with any NumPy function that releases the GIL, a caller must not change an array from another
//! thread during a call.

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;

use crate::engine::Error;

pub fn bytes_of(buffer: &PyBuffer<u8>) -> PyResult<&[u8]> {
    if !buffer.is_c_contiguous() {
        return Err(Error::new_err("the bytes must be contiguous"));
    }
    if buffer.len_bytes() == 0 {
        return Ok(&[]);
    }
    // SAFETY: the exporter keeps these bytes in place until the buffer is released.
    Ok(unsafe { std::slice::from_raw_parts(buffer.buf_ptr().cast(), buffer.len_bytes()) })
}

/// For an array that the package has just made, and that nothing else can reach yet.
pub fn writable_bytes_of(buffer: &mut PyBuffer<u8>) -> PyResult<&mut [u8]> {
    if buffer.readonly() || bytes_of(buffer)?.is_empty() {
        return Err(Error::new_err("there is nowhere to write the samples"));
    }
    // SAFETY: as above, and the exporter allows writing.
    Ok(unsafe { std::slice::from_raw_parts_mut(buffer.buf_ptr().cast(), buffer.len_bytes()) })
}
