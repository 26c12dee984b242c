//! Reads a FITS image through CFITSIO, the format's own library, which GDAL has loaded.
//!
//! GDAL's driver cannot stand in for it. It scales integers, and turns the NaNs of a tiled image into
//! huge numbers.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_long, c_void};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::LazyLock;

use libloading::os::unix::Library;
use parking_lot::Mutex;

use super::locate::FitsImage;
use crate::base::{Result, SampleType, invalid};
use crate::formats::gdal::shared_library::find_library;
use crate::formats::locate::axes::{Slab, SlabReader};

/// A `fitsfile *`.
type FilePointer = *mut c_void;
/// Every function reports a failure by a number that it writes here, and does nothing if there is one
/// already.
type Status = *mut c_int;
type Indices = *mut c_long;

struct Functions {
    open: unsafe extern "C" fn(*mut FilePointer, *const c_char, c_int, Status) -> c_int,
    close: unsafe extern "C" fn(FilePointer, Status) -> c_int,
    move_to_unit: unsafe extern "C" fn(FilePointer, c_int, *mut c_int, Status) -> c_int,
    set_scale: unsafe extern "C" fn(FilePointer, f64, f64, Status) -> c_int,
    read_box: ReadBox,
    explain: unsafe extern "C" fn(c_int, *mut c_char),
    _library: Library,
}

/// The type of `fits_read_subset`.
type ReadBox = unsafe extern "C" fn(
    FilePointer,
    c_int,
    Indices,
    Indices,
    Indices,
    *mut c_void,
    *mut c_void,
    *mut c_int,
    Status,
) -> c_int;

/// The lock is for builds of the library that allow only one thread in at a time.
static FUNCTIONS: LazyLock<Option<Mutex<Functions>>> = LazyLock::new(|| {
    // SAFETY: these are CFITSIO's names, with the types that `fitsio.h` gives them.
    unsafe {
        find_library("libcfitsio", c"FITS", |library| {
            Some(Mutex::new(Functions {
                open: *library.get(b"ffdkopn").ok()?,
                close: *library.get(b"ffclos").ok()?,
                move_to_unit: *library.get(b"ffmahd").ok()?,
                set_scale: *library.get(b"ffpscl").ok()?,
                read_box: *library.get(b"ffgsv").ok()?,
                explain: *library.get(b"ffgerr").ok()?,
                _library: library,
            }))
        })
    }
});

/// Returns CFITSIO's code for a type.
fn type_code(sample_type: SampleType) -> c_int {
    match sample_type {
        SampleType::U16 => 20,
        SampleType::I16 => 21,
        SampleType::U32 => 30,
        SampleType::I32 => 31,
        SampleType::F32 => 42,
        SampleType::I64 => 81,
        SampleType::F64 => 82,
        _ => 11,
    }
}

/// An open file, at the unit of one image.
struct OpenImage {
    functions: &'static Mutex<Functions>,
    file: FilePointer,
    sample_type: SampleType,
    rank: usize,
    /// Its floats are stored as integers, of which one stands for NaN.
    is_quantized: bool,
}

// SAFETY: a file may be used by any one thread at a time, which the lock ensures.
unsafe impl Send for OpenImage {}

impl Drop for OpenImage {
    fn drop(&mut self) {
        // SAFETY: this value owns the file, and is not used again. A null one is only an error.
        unsafe { (self.functions.lock().close)(self.file, &mut 0) };
    }
}

impl OpenImage {
    fn read(&self, slab: &Slab, bytes: &mut [u8]) -> Result<()> {
        assert_eq!(
            (slab.count.len(), bytes.len()),
            (self.rank, slab.len() * self.sample_type.size())
        );
        // The library counts from 1, and lists the innermost dimension first.
        let axes = || slab.start.iter().zip(&slab.count).rev();
        let mut first = Vec::from_iter(axes().map(|(&start, _)| start as c_long + 1));
        let mut last =
            Vec::from_iter(axes().map(|(&start, &count)| start as c_long + count as c_long));
        let mut steps = vec![1; self.rank];
        // With a value for missing samples, the library would also replace infinities and subnormal
        // numbers. So only a quantized image, which has neither, is given one.
        let (mut single, mut double) = (f32::NAN, f64::NAN);
        let missing: *mut c_void = match self.sample_type {
            _ if !self.is_quantized => null_mut(),
            SampleType::F32 => (&raw mut single).cast(),
            _ => (&raw mut double).cast(),
        };
        let mut words = vec![0u64; bytes.len().div_ceil(8)];
        let mut status = 0;
        let mut message = [0u8; 64];
        let functions = self.functions.lock();
        // SAFETY: each list has a number for every dimension, and the words hold the whole box. A
        // message has at most 30 characters.
        unsafe {
            let (code, samples) = (type_code(self.sample_type), words.as_mut_ptr().cast());
            (functions.read_box)(
                self.file,
                code,
                first.as_mut_ptr(),
                last.as_mut_ptr(),
                steps.as_mut_ptr(),
                missing,
                samples,
                &mut 0,
                &mut status,
            );
            (functions.explain)(status, message.as_mut_ptr().cast());
        }
        if status > 0 {
            let cause = CStr::from_bytes_until_nul(&message)
                .unwrap_or_default()
                .to_string_lossy();
            return invalid(format!("its samples cannot be read (CFITSIO: {cause})"));
        }
        bytes.copy_from_slice(&bytemuck::cast_slice(&words)[..bytes.len()]);
        Ok(())
    }
}

/// Returns a reader of an image's samples, without their scale. Returns `None` if the library is
/// missing, or does not open the file.
pub fn open_image(path: &Path, image: &FitsImage) -> Option<SlabReader> {
    /// The library's arrays for the dimensions of a tiled image have this many places.
    const MAX_RANK: usize = 6;
    let rank = Some(image.grid.sizes.len()).filter(|&rank| rank <= MAX_RANK)?;
    let sample_type = image.sample_type();
    let has_scale = image.columns().any(|name| name == "ZSCALE") || image.text("ZSCALE").is_some();
    let mut open = OpenImage {
        functions: FUNCTIONS.as_ref()?,
        file: null_mut(),
        sample_type,
        rank,
        is_quantized: image.tiled.is_some() && sample_type.is_float() && has_scale,
    };
    let zero = if sample_type == image.grid.sample_type {
        0.0
    } else {
        image.number("BZERO")?
    };
    let name = CString::new(
        std::path::absolute(path)
            .ok()?
            .as_os_str()
            .as_encoded_bytes(),
    )
    .ok()?;
    let mut status = 0;
    let functions = open.functions.lock();
    // SAFETY: the name is a C string, and each result has a place. The later calls are only made on a
    // file that has opened.
    unsafe {
        if (functions.open)(&mut open.file, name.as_ptr(), 0, &mut status) <= 0 {
            (functions.move_to_unit)(open.file, image.number as c_int, &mut 0, &mut status);
            (functions.set_scale)(open.file, 1.0, zero, &mut status);
        }
    }
    drop(functions);
    let reader: SlabReader = Box::new(move |slab, _, bytes| open.read(slab, bytes));
    (status <= 0).then_some(reader)
}
