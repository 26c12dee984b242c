//! GDAL's formats.

use std::ffi::CStr;
use std::path::Path;
use std::ptr::null;

use gdal_sys::*;

use super::libhdf5::{self, Lock};
use super::quirks::{HDF5_USERS, HEADER_BORROWERS, VIRTUAL_FORMATS};
use super::setup::start;
use super::strings::{TextList, c_path, c_text, or_null, text};
use super::vsi::safe_siblings;
use crate::api::metadata::Text;

/// One of GDAL's drivers. They stay registered until the process ends, so the handle is always
/// live.
#[derive(Clone, Copy)]
pub struct Driver(GDALDriverH);

impl Driver {
    /// # Safety
    /// `handle` is null or a registered driver.
    pub(super) unsafe fn of(handle: GDALDriverH) -> Option<Self> {
        (!handle.is_null()).then_some(Self(handle))
    }

    pub(super) fn handle(self) -> GDALDriverH {
        self.0
    }

    pub fn named(name: &str) -> Option<Self> {
        start();
        // SAFETY: it takes a C string, and returns a registered driver or null.
        unsafe { Self::of(GDALGetDriverByName(c_text(name.as_bytes()).as_ptr())) }
    }

    /// Returns the driver that would open this raster.
    pub fn identify(path: &Path) -> Option<Self> {
        Self::identify_among(path, safe_siblings(path))
    }

    /// Returns the driver that would open it if no other file lay beside it.
    pub fn identify_alone(path: &Path) -> Option<Self> {
        let name = Text(path.file_name()?.as_encoded_bytes().to_vec());
        Self::identify_among(path, Some(TextList::new(&[name])))
    }

    /// Like [`Driver::identify_alone`], but never a driver that only borrows a header's word for it.
    pub fn identify_by_bytes(path: &Path) -> Option<Self> {
        Self::identify_alone(path)
            .filter(|driver| !HEADER_BORROWERS.contains(&driver.name().as_str()))
    }

    fn identify_among(path: &Path, siblings: Option<TextList>) -> Option<Self> {
        let _lock = libhdf5::lock();
        start();
        let flags = gdal::GdalOpenFlags::GDAL_OF_RASTER.bits();
        // SAFETY: both lists may be null, and it returns a registered driver or null.
        unsafe {
            Self::of(GDALIdentifyDriverEx(
                c_path(path).as_ptr(),
                flags,
                null(),
                or_null(&siblings),
            ))
        }
    }

    /// The lock of libhdf5 and libnetcdf, if this driver may call them.
    pub fn lock(self) -> Option<Lock> {
        let name = self.name();
        HDF5_USERS
            .iter()
            .any(|start| name.starts_with(start))
            .then(libhdf5::lock)
    }

    /// The first driver that writes rasters with this extension.
    pub fn for_extension(extension: &str) -> Option<Self> {
        start();
        // SAFETY: GDAL returns a registered driver for an index, or null if it is out of range.
        let drivers = (0..).map_while(|index| unsafe { Self::of(GDALGetDriver(index)) });
        drivers.filter(|driver| driver.can_write()).find(|driver| {
            let extensions = driver.item(c"DMD_EXTENSIONS");
            extensions
                .lossy()
                .split(' ')
                .any(|known| known.eq_ignore_ascii_case(extension))
        })
    }

    fn item(self, key: &CStr) -> Text {
        // SAFETY: the driver is live, and lends a string or null.
        unsafe { text(GDALGetMetadataItem(self.0, key.as_ptr(), null())) }
    }

    pub fn name(self) -> String {
        // SAFETY: the driver is live, and lends a string.
        unsafe { text(GDALGetDriverShortName(self.0)) }
            .lossy()
            .into_owned()
    }

    /// Whether it writes rasters that hold their own samples.
    pub fn can_write(self) -> bool {
        let has = |key: &CStr| !self.item(key).is_empty();
        has(c"DCAP_RASTER")
            && (has(c"DCAP_CREATE") || has(c"DCAP_CREATECOPY"))
            && !VIRTUAL_FORMATS.contains(&self.name().as_str())
    }
}
