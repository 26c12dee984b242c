//! Open files, groups, datasets, types and dataspaces, and the library's errors.

use std::array::from_fn;
use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::io;
use std::path::Path;
use std::ptr::{null, null_mut};

use crate::api::metadata::Text;
use crate::base::{Error, Result, cut_short, invalid, unsupported};
use crate::formats::gdal::libhdf5::{self, ErrorInfo, Functions, LinkInfo, RawId};

const GROUP: c_int = 2;
const DATASET: c_int = 5;
pub const HARD_LINK: c_int = 0;
pub const SOFT_LINK: c_int = 1;
/// `H5_INDEX_NAME` and `H5_ITER_INC`.
const BY_NAME: c_int = 0;
const RISING: c_int = 0;
/// `H5F_ACC_RDONLY`, `H5F_ACC_RDWR` and `H5F_ACC_TRUNC`.
const READ_ONLY: c_uint = 0;
const READ_WRITE: c_uint = 1;
const REPLACE: c_uint = 2;

/// # Safety
/// `lent` is null, or a C string that lasts for this call.
pub unsafe fn copied(lent: *const c_char) -> Text {
    if lent.is_null() {
        return Text::default();
    }
    // SAFETY: the caller's promise.
    Text(unsafe { CStr::from_ptr(lent) }.to_bytes().to_vec())
}

unsafe extern "C" fn keep_innermost(
    depth: c_uint,
    error: *const ErrorInfo,
    cause: *mut c_void,
) -> c_int {
    if depth == 0 {
        // SAFETY: libhdf5 lends the error, and passes on the pair that `failure` gave it.
        unsafe { *cause.cast::<(RawId, Text)>() = ((*error).minor, copied((*error).description)) };
    }
    0
}

fn failure(functions: &Functions) -> Error {
    let system = io::Error::last_os_error();
    let mut innermost: (RawId, Text) = Default::default();
    // SAFETY: the visitor takes such a pair.

    unsafe { (functions.H5Ewalk2)(0, 0, keep_innermost, (&raw mut innermost).cast()) };
    let (kind, cause) = (innermost.0, innermost.1.lossy());
    match system.raw_os_error() {
        Some(libc::EIO | libc::ESTALE | libc::ENOSPC | libc::EDQUOT | libc::EFBIG) => {
            Error::Io(system)
        }
        _ if kind == functions.truncated_file => cut_short(),
        _ => Error::Invalid(format!(
            "HDF5: {}",
            cause.lines().next().unwrap_or("an unknown error")
        )),
    }
}

/// Runs one of the library's functions, whose negative result is an error.
pub fn call<R: Into<i64> + Copy>(function: impl FnOnce(&Functions) -> R) -> Result<R> {
    let lock = libhdf5::lock();
    let Some(functions) = lock.functions else {
        return unsupported("this needs libhdf5 1.10.5 or later, which GDAL has not loaded");
    };
    errno::set_errno(errno::Errno(0));
    let result = function(functions);
    if result.into() < 0 {
        Err(failure(functions))
    } else {
        Ok(result)
    }
}

/// Anything that the library has opened.
pub struct Handle(pub RawId);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { (hdf5.H5Idec_ref)(self.0) }).ok();
    }
}

/// A named entry of a group.
pub struct Link {
    pub name: Text,
    pub kind: c_int,
    pub address: u64,
}

unsafe extern "C" fn add_link(
    _: RawId,
    name: *const c_char,
    info: *const LinkInfo,
    links: *mut c_void,
) -> c_int {
    // SAFETY: libhdf5 lends the name and the link, and passes on the list that `links` gave it.
    unsafe {
        (*links.cast::<Vec<Link>>()).push(Link {
            name: copied(name),
            kind: (*info).kind,
            address: (*info).address,
        })
    };
    0
}

unsafe extern "C" fn add_name(
    _: RawId,
    name: *const c_char,
    _: *const c_void,
    names: *mut c_void,
) -> c_int {
    // SAFETY: libhdf5 lends the name, and passes on the list that `attribute_names` gave it.
    unsafe { (*names.cast::<Vec<Text>>()).push(copied(name)) };
    0
}

pub fn c_string(bytes: &[u8]) -> Result<CString> {
    CString::new(bytes).or_else(|_| invalid("a name has a zero byte in it"))
}

impl Handle {
    /// Opens a file for reading through the C library's streams, whose position shows where the
    /// last read was. See [`super::chunks`].
    pub fn file_to_read(path: &Path) -> Result<Self> {
        let path = c_string(path.as_os_str().as_encoded_bytes())?;
        // SAFETY: it takes no pointer.
        let access = Self(call(|hdf5| unsafe { (hdf5.H5Pcreate)(hdf5.file_access) })?);
        access.ask(|hdf5| hdf5.H5Pset_fapl_stdio)?;
        // SAFETY: the path is a C string.
        call(|hdf5| unsafe { (hdf5.H5Fopen)(path.as_ptr(), READ_ONLY, access.0) }).map(Self)
    }

    pub fn file_to_update(path: &Path) -> Result<Self> {
        let path = c_string(path.as_os_str().as_encoded_bytes())?;
        // SAFETY: the path is a C string.
        call(|hdf5| unsafe { (hdf5.H5Fopen)(path.as_ptr(), READ_WRITE, 0) }).map(Self)
    }

    pub fn new_file(path: &Path) -> Result<Self> {
        let path = c_string(path.as_os_str().as_encoded_bytes())?;
        // SAFETY: the path is a C string.
        call(|hdf5| unsafe { (hdf5.H5Fcreate)(path.as_ptr(), REPLACE, 0, 0) }).map(Self)
    }

    /// Calls a function that takes nothing but this identifier.
    pub fn ask<R: Into<i64> + Copy>(
        &self,
        pick: impl FnOnce(&Functions) -> unsafe extern "C" fn(RawId) -> R,
    ) -> Result<R> {
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { pick(hdf5)(self.0) })
    }

    /// The same, for one that returns an address or a length, and so cannot fail.
    pub fn measure(
        &self,
        pick: impl FnOnce(&Functions) -> unsafe extern "C" fn(RawId) -> u64,
    ) -> Result<u64> {
        let mut result = 0;
        call(|hdf5| {
            // SAFETY: it takes no pointer.
            result = unsafe { pick(hdf5)(self.0) };
            0
        })?;
        Ok(result)
    }

    /// The same, for one that opens something.
    pub fn get(
        &self,
        pick: impl FnOnce(&Functions) -> unsafe extern "C" fn(RawId) -> RawId,
    ) -> Result<Self> {
        self.ask(pick).map(Self)
    }

    pub fn child(&self, name: &[u8]) -> Result<Self> {
        let name = c_string(name)?;
        // SAFETY: the name is a C string.
        call(|hdf5| unsafe { (hdf5.H5Oopen)(self.0, name.as_ptr(), 0) }).map(Self)
    }

    pub fn is_group(&self) -> bool {
        self.ask(|hdf5| hdf5.H5Iget_type)
            .is_ok_and(|kind| kind == GROUP)
    }

    pub fn is_dataset(&self) -> bool {
        self.ask(|hdf5| hdf5.H5Iget_type)
            .is_ok_and(|kind| kind == DATASET)
    }

    /// Returns a group's links, sorted by name.
    pub fn links(&self) -> Result<Vec<Link>> {
        let mut links: Vec<Link> = Vec::new();
        // SAFETY: the visitor takes a list of links.
        call(|hdf5| unsafe {
            (hdf5.H5Literate)(
                self.0,
                BY_NAME,
                RISING,
                null_mut(),
                add_link,
                (&raw mut links).cast(),
            )
        })?;
        Ok(links)
    }

    pub fn attribute_names(&self) -> Result<Vec<Text>> {
        let mut names: Vec<Text> = Vec::new();
        // SAFETY: the visitor takes a list of texts.
        call(|hdf5| unsafe {
            (hdf5.H5Aiterate2)(
                self.0,
                BY_NAME,
                RISING,
                null_mut(),
                add_name,
                (&raw mut names).cast(),
            )
        })?;
        Ok(names)
    }

    pub fn attribute(&self, name: &[u8]) -> Result<Self> {
        let name = c_string(name)?;
        // SAFETY: the name is a C string.
        call(|hdf5| unsafe { (hdf5.H5Aopen)(self.0, name.as_ptr(), 0) }).map(Self)
    }

    /// Returns a dataspace's sizes. One with no elements at all has a single dimension of size
    /// zero.
    pub fn sizes(&self) -> Result<Vec<u64>> {
        let mut sizes = [0; MAX_DIMENSIONS];
        // SAFETY: the list holds as many dimensions as HDF5 allows.
        let rank = call(|hdf5| unsafe {
            (hdf5.H5Sget_simple_extent_dims)(self.0, sizes.as_mut_ptr(), null_mut())
        })?;
        let is_null = rank == 0 && self.ask(|hdf5| hdf5.H5Sget_simple_extent_npoints)? == 0;
        Ok(sizes[..if is_null { 1 } else { rank as usize }].to_vec())
    }

    /// Whether a dataspace can grow without limit along a dimension other than its first.
    pub fn grows_along_later_axis(&self) -> Result<bool> {
        let mut limits = [0; MAX_DIMENSIONS];
        // SAFETY: the list holds as many dimensions as HDF5 allows.
        call(|hdf5| unsafe {
            (hdf5.H5Sget_simple_extent_dims)(self.0, null_mut(), limits.as_mut_ptr())
        })?;
        Ok(limits[1..].contains(&u64::MAX))
    }

    /// Selects a box of a dataspace.
    pub fn select(&self, start: &[u64], count: &[u64]) -> Result<()> {
        let (start, count) = (padded(start), padded(count));
        // SAFETY: both lists have a number for every dimension.
        call(|hdf5| unsafe {
            (hdf5.H5Sselect_hyperslab)(self.0, 0, start.as_ptr(), null(), count.as_ptr(), null())
        })
        .map(drop)
    }

    /// Makes a dataspace of these sizes.
    pub fn dataspace(sizes: &[u64]) -> Result<Self> {
        let rank = sizes.len().min(MAX_DIMENSIONS) as c_int;
        // SAFETY: the list has as many sizes as the library is told.
        call(|hdf5| unsafe { (hdf5.H5Screate_simple)(rank, sizes.as_ptr(), null()) }).map(Self)
    }

    /// Returns a type's size in bytes.
    pub fn size(&self) -> Result<usize> {
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { (hdf5.H5Tget_size)(self.0) } as i64).map(|size| size as usize)
    }
}

pub const MAX_DIMENSIONS: usize = 32;

/// Pads indices with zeros, so that the library can read as many as any rank has.
pub fn padded(indices: &[u64]) -> [u64; MAX_DIMENSIONS] {
    from_fn(|axis| indices.get(axis).copied().unwrap_or(0))
}
