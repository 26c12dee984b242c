//! An open dataset, and its bands.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::ptr::null;

use gdal::GdalOpenFlags;
use gdal_sys::{GDALGetDescription, *};

use super::driver::Driver;
use super::libhdf5::{self, Lock};
use super::setup::start;
use super::status::{checked, failure, last_error};
use super::strings::{TextList, c_path, c_text, or_null, take_texts, text, texts};
use super::vsi::safe_siblings;
use crate::api::metadata::Text;
use crate::base::Result;
use crate::disk::path_of;

/// An open GDAL dataset, which is closed when this is dropped.
pub struct Dataset(ManuallyDrop<gdal::Dataset>);

impl Drop for Dataset {
    fn drop(&mut self) {
        let _lock = self.lock();
        // SAFETY: it is not used again.
        unsafe { ManuallyDrop::drop(&mut self.0) };
    }
}

/// A dataset or one of its bands, borrowed. GDAL calls either a major object.
#[derive(Clone, Copy)]
pub(super) struct Object<'a>(GDALMajorObjectH, PhantomData<&'a Dataset>);

/// A band of a dataset, borrowed.
#[derive(Clone, Copy)]
pub(super) struct BandRef<'a>(pub Object<'a>);

impl Object<'_> {
    pub fn handle(self) -> GDALMajorObjectH {
        self.0
    }

    pub fn domain(self, name: &[u8]) -> Vec<Text> {
        // SAFETY: the object is live, and lends a list or null.
        unsafe { texts(GDALGetMetadata(self.0, c_text(name).as_ptr())) }
    }
}

impl BandRef<'_> {
    pub fn handle(self) -> GDALRasterBandH {
        self.0.handle()
    }

    pub fn data_type(self) -> GDALDataType::Type {
        // SAFETY: the band is live.
        unsafe { GDALGetRasterDataType(self.handle()) }
    }
}

impl Dataset {
    /// # Safety
    /// `handle` is null, or a dataset that nothing else will close.
    pub(super) unsafe fn own(handle: GDALDatasetH, failure: &str) -> Result<Self> {
        if handle.is_null() {
            return Err(last_error(failure));
        }
        // SAFETY: the caller's promise.
        Ok(Self(ManuallyDrop::new(unsafe {
            gdal::Dataset::from_c_dataset(handle)
        })))
    }

    /// Opens a dataset with these flags. If `only` names a driver, no other may claim it.
    pub(super) fn open_as(path: &Path, flags: GdalOpenFlags, only: Option<Driver>) -> Result<Self> {
        let _lock = libhdf5::lock();
        let drivers = only.map(|driver| TextList::new(&[driver.name().into()]));
        let siblings = safe_siblings(path);

        start();
        // SAFETY: the three lists may be null, and the dataset is not opened as a shared one.
        unsafe {
            let handle = GDALOpenEx(
                c_path(path).as_ptr(),
                flags.bits(),
                or_null(&drivers),
                null(),
                or_null(&siblings),
            );
            Self::own(handle, "it cannot be read as a raster")
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, None)
    }

    pub fn open_with(path: &Path, only: Option<Driver>) -> Result<Self> {
        Self::open_as(
            path,
            GdalOpenFlags::GDAL_OF_RASTER | GdalOpenFlags::GDAL_OF_VERBOSE_ERROR,
            only,
        )
    }

    /// Returns the driver that knows a file by its own bytes. Raw samples can pass for the weaker
    /// signatures, so the file must also open.
    pub fn driver_that_opens(path: &Path) -> Option<Driver> {
        Driver::identify_by_bytes(path)
            .filter(|&driver| Self::open_with(path, Some(driver)).is_ok())
    }

    /// Returns whether no driver recognizes a file. Unless it is asked to be verbose, GDAL then reports
    /// no failure, as it does when a driver takes the file and cannot read it.
    pub fn is_unknown(path: &Path) -> bool {
        Self::open_as(path, GdalOpenFlags::GDAL_OF_RASTER, None).is_err() && failure().is_none()
    }

    /// Takes the lock that must be held during any call on a dataset that may lead into libhdf5 or
    /// libnetcdf.
    pub fn lock(&self) -> Option<Lock> {
        // SAFETY: the dataset is live, and returns a registered driver or null.
        unsafe { Driver::of(GDALGetDatasetDriver(self.handle())) }?.lock()
    }

    pub(super) fn handle(&self) -> GDALDatasetH {
        self.0.c_dataset()
    }

    pub(super) fn object(&self) -> Object<'_> {
        Object(self.handle(), PhantomData)
    }

    pub(super) fn bands(&self) -> impl Iterator<Item = BandRef<'_>> {
        (1..=self.0.raster_count() as i32).map(|number| {
            // SAFETY: the dataset is live and has this band, which lasts as long as it does.
            let band = unsafe { GDALGetRasterBand(self.handle(), number) };
            BandRef(Object(band, PhantomData))
        })
    }

    pub(super) fn size(&self) -> (usize, usize) {
        self.0.raster_size()
    }

    pub(super) fn has_layers(&self) -> bool {
        self.0.layer_count() > 0
    }

    pub fn driver_name(&self) -> String {
        // SAFETY: the dataset is live, and returns a registered driver or null.
        let driver = unsafe { Driver::of(GDALGetDatasetDriver(self.handle())) };
        driver.map_or_else(String::new, Driver::name)
    }

    /// Returns the name that the dataset was opened by.
    pub(super) fn name(&self) -> PathBuf {
        // SAFETY: the dataset is live, and lends a C string.
        path_of(&unsafe { text(GDALGetDescription(self.handle())) }.0)
    }

    pub fn files(&self) -> Vec<PathBuf> {
        // SAFETY: the dataset is live, and hands the list over.
        let names = unsafe { take_texts(GDALGetFileList(self.handle())) };
        names.iter().map(|name| path_of(&name.0)).collect()
    }

    /// Writes what is pending, and reports whether that worked.
    pub fn close(self) -> Result<()> {
        checked("the file could not be finished", || drop(self), |_| true)
    }
}
