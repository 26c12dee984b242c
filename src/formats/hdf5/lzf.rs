//! Gives libhdf5 a decoder for h5py's LZF filter. Outside Python it seldom has one, and could then neither
//! read a small dataset nor confirm the samples of a large one.

use std::ffi::{c_char, c_int, c_uint, c_void};
use std::ptr::null;

use super::object::call;
use crate::formats::gdal::libhdf5;
use crate::preserve::{MAX_LZF_LEN, inflate_lzf};

/// The filter's registered identifier.
pub const LZF: c_int = 32000;

/// `H5Z_class2_t`.
#[repr(C)]
struct FilterClass {
    version: c_int,
    id: c_int,
    can_encode: c_uint,
    can_decode: c_uint,
    name: *const c_char,
    /// `can_apply` and `set_local`, which only matter to a new dataset.
    callbacks: [*const c_void; 2],
    filter: unsafe extern "C" fn(
        c_uint,
        usize,
        *const c_uint,
        usize,
        *mut usize,
        *mut *mut c_void,
    ) -> usize,
}

/// Replaces the first `len` bytes of a buffer by what they inflate to. Returns their new length, or 0 for a failure.
unsafe extern "C" fn decode(
    flags: c_uint,
    _: usize,
    _: *const c_uint,
    len: usize,
    capacity: *mut usize,
    buffer: *mut *mut c_void,
) -> usize {
    const IS_READING: c_uint = 0x100;
    let Some(hdf5) = libhdf5::lock()
        .functions
        .filter(|_| flags & IS_READING != 0)
    else {
        return 0;
    };
    // SAFETY: the library lends a buffer of its own with that many bytes, and takes over the new one.
    unsafe {
        let Ok(plain) = inflate_lzf(
            std::slice::from_raw_parts((*buffer).cast(), len),
            MAX_LZF_LEN,
        ) else {
            return 0;
        };
        let new = (hdf5.H5allocate_memory)(plain.len(), false);
        if new.is_null() {
            return 0;
        }
        new.cast::<u8>()
            .copy_from_nonoverlapping(plain.as_ptr(), plain.len());
        (hdf5.H5free_memory)(buffer.replace(new));
        capacity.write(plain.len());
        plain.len()
    }
}

/// Does nothing if the library has that filter.
pub fn register_lzf() {
    let class = FilterClass {
        version: 1,
        id: LZF,
        can_encode: 0,
        can_decode: 1,
        name: c"lzf".as_ptr(),
        callbacks: [null(); 2],
        filter: decode,
    };
    // SAFETY: the library copies the structure, whose name and function last for ever.
    call(|hdf5| unsafe {
        match (hdf5.H5Zfilter_avail)(LZF) {
            1.. => 0,
            _ => (hdf5.H5Zregister)((&raw const class).cast()),
        }
    })
    .ok();
}
