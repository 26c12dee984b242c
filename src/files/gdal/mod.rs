//! The boundary with GDAL's C interface. The `gdal` crate owns datasets, but has no multi-band
//! reads, mangles `xml:` domains and assumes UTF-8, so most calls go to `gdal-sys`.
//!
//! SAFETY, for this module and its children: every handle comes from GDAL, is checked for null, and
//! is used only while its owner lives. Strings passed in outlive the call; strings that GDAL lends
//! are copied at once. A block that passes a buffer says why the buffer is large enough.
#![allow(unsafe_code)]

pub mod describe;
pub mod multidim;
pub mod raster;
pub mod vsi;

use std::ffi::{CStr, CString, c_char};
use std::path::{Path, PathBuf};
use std::ptr::null;
use std::sync::Once;

use gdal_sys::GDALDataType::*;
use gdal_sys::*;

use crate::error::{Error, Result, unsupported};
use crate::metadata::Text;
use crate::sample::SampleType;

/// GDAL 3.7's `GDT_Int8`. Earlier releases mark a byte band as signed in its metadata.
const GDT_INT8: GDALDataType::Type = 14;
const TYPES: [(SampleType, GDALDataType::Type); 14] = [
    (SampleType::U8, GDT_Byte),
    (SampleType::I8, GDT_INT8),
    (SampleType::U16, GDT_UInt16),
    (SampleType::I16, GDT_Int16),
    (SampleType::U32, GDT_UInt32),
    (SampleType::I32, GDT_Int32),
    (SampleType::U64, GDT_UInt64),
    (SampleType::I64, GDT_Int64),
    (SampleType::F32, GDT_Float32),
    (SampleType::F64, GDT_Float64),
    (SampleType::ComplexI16, GDT_CInt16),
    (SampleType::ComplexI32, GDT_CInt32),
    (SampleType::ComplexF32, GDT_CFloat32),
    (SampleType::ComplexF64, GDT_CFloat64),
];

fn has_int8() -> bool {
    gdal::version::VersionInfo::version_num().parse().is_ok_and(|version: u32| version >= 3_070_000)
}

fn sample_type(gdal_type: GDALDataType::Type) -> Result<SampleType> {
    match gdal_type {
        // GDAL 3.11's half floats, which widen without loss.
        15 => Ok(SampleType::F32),
        16 => Ok(SampleType::ComplexF32),
        _ => TYPES
            .iter()
            .find(|pair| pair.1 == gdal_type)
            .map_or_else(|| unsupported(format!("GDAL's sample type {gdal_type} is unknown")), |pair| Ok(pair.0)),
    }
}

fn gdal_type(sample_type: SampleType) -> GDALDataType::Type {
    if sample_type == SampleType::I8 && !has_int8() { GDT_Byte } else { TYPES[sample_type as usize].1 }
}

/// Registering the drivers takes a while, and a plain ENVI scene needs none of them.
fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let settings = [
            // A cut JPEG would otherwise read as grey.
            ("GDAL_ERROR_ON_LIBJPEG_WARNING", "TRUE"),
            // Nothing may appear beside a source.
            ("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO"),
        ];
        settings.iter().for_each(|(key, value)| drop(gdal::config::set_config_option(key, value)));
        unsafe { CPLSetErrorHandler(Some(CPLQuietErrorHandler)) };
        gdal::DriverManager::register_all();
    });
    unsafe { CPLErrorReset() };
}

/// The block cache is part of the memory budget.
pub fn limit_cache(bytes: usize) {
    unsafe { GDALSetCacheMax64(bytes as i64) };
}

/// This thread's last GDAL error, or `fallback` if there is none.
fn last_error(fallback: &str) -> Error {
    let message = text(unsafe { CPLGetLastErrorMsg() });
    Error::Invalid(if message.is_empty() {
        fallback.to_owned()
    } else {
        format!("{fallback} (GDAL: {})", message.lossy().trim())
    })
}

/// Some failures, such as a full disk while flushing, show only in the error state.
fn checked<R>(what: &str, call: impl FnOnce() -> R, succeeded: impl FnOnce(&R) -> bool) -> Result<R> {
    unsafe { CPLErrorReset() };
    let result = call();
    if succeeded(&result) && unsafe { CPLGetLastErrorType() } < CPLErr::CE_Failure {
        Ok(result)
    } else {
        Err(last_error(what))
    }
}

fn text(lent: *const c_char) -> Text {
    Text(if lent.is_null() { Vec::new() } else { unsafe { CStr::from_ptr(lent) }.to_bytes().to_vec() })
}

fn texts(lent: *const *mut c_char) -> Vec<Text> {
    let items = (0..).map(|index| if lent.is_null() { null() } else { unsafe { *lent.add(index) }.cast_const() });
    items.take_while(|item| !item.is_null()).map(text).collect()
}

/// For a list that the caller must free.
fn take_texts(list: *mut *mut c_char) -> Vec<Text> {
    let copied = texts(list);
    unsafe { CSLDestroy(list) };
    copied
}

/// Up to the first zero byte, as C would read it.
fn c_text(bytes: &[u8]) -> CString {
    CString::new(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).unwrap_or_default()
}

fn c_path(path: &Path) -> CString {
    c_text(path.as_os_str().as_encoded_bytes())
}

pub fn path_of(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

/// A list of strings as GDAL takes it.
struct TextList {
    _owned: Vec<CString>,
    pointers: Vec<*mut c_char>,
}

impl TextList {
    fn new(items: &[Text]) -> Self {
        let owned: Vec<CString> = items.iter().map(|item| c_text(&item.0)).collect();
        Self {
            pointers: owned.iter().map(|item| item.as_ptr()).chain([null()]).map(<*const _>::cast_mut).collect(),
            _owned: owned,
        }
    }

    fn as_ptr(&self) -> *mut *mut c_char {
        self.pointers.as_ptr().cast_mut()
    }
}

#[derive(Clone, Copy)]
pub struct Driver(GDALDriverH);

impl Driver {
    fn of(handle: GDALDriverH) -> Option<Self> {
        (!handle.is_null()).then_some(Self(handle))
    }

    pub fn named(name: &str) -> Option<Self> {
        start();
        Self::of(unsafe { GDALGetDriverByName(c_text(name.as_bytes()).as_ptr()) })
    }

    /// The driver that would open this raster.
    pub fn identify(path: &Path) -> Option<Self> {
        start();
        Self::of(unsafe {
            GDALIdentifyDriverEx(c_path(path).as_ptr(), gdal::GdalOpenFlags::GDAL_OF_RASTER.bits(), null(), null())
        })
    }

    /// The first driver that writes rasters with this extension.
    pub fn for_extension(extension: &str) -> Option<Self> {
        start();
        let mut drivers =
            (0..unsafe { GDALGetDriverCount() }).filter_map(|index| Self::of(unsafe { GDALGetDriver(index) }));
        drivers.find(|driver| {
            driver.can_write()
                && driver.item(c"DMD_EXTENSIONS").lossy().split(' ').any(|known| known.eq_ignore_ascii_case(extension))
        })
    }

    fn item(self, key: &CStr) -> Text {
        text(unsafe { GDALGetMetadataItem(self.0, key.as_ptr(), null()) })
    }

    pub fn name(self) -> String {
        text(unsafe { GDALGetDriverShortName(self.0) }).lossy().into_owned()
    }

    /// A VRT would only point at a temporary file.
    pub fn can_write(self) -> bool {
        let has = |key: &CStr| !self.item(key).is_empty();
        has(c"DCAP_RASTER")
            && (has(c"DCAP_CREATE") || has(c"DCAP_CREATECOPY"))
            && !["VRT", "MEM"].contains(&self.name().as_str())
    }
}

pub struct Dataset(gdal::Dataset);

impl Dataset {
    fn own(handle: GDALDatasetH, failure: &str) -> Result<Self> {
        if handle.is_null() {
            Err(last_error(failure))
        } else {
            Ok(Self(unsafe { gdal::Dataset::from_c_dataset(handle) }))
        }
    }

    fn open_as(path: &Path, kind: gdal::GdalOpenFlags) -> Result<Self> {
        start();
        let flags = (kind | gdal::GdalOpenFlags::GDAL_OF_VERBOSE_ERROR).bits();
        Self::own(
            unsafe { GDALOpenEx(c_path(path).as_ptr(), flags, null(), null(), null()) },
            "it cannot be read as a raster",
        )
    }

    pub fn open(path: &Path) -> Result<Self> {
        Self::open_as(path, gdal::GdalOpenFlags::GDAL_OF_RASTER)
    }

    fn handle(&self) -> GDALDatasetH {
        self.0.c_dataset()
    }

    pub fn driver_name(&self) -> String {
        Driver::of(unsafe { GDALGetDatasetDriver(self.handle()) }).map_or_else(String::new, Driver::name)
    }

    pub fn files(&self) -> Vec<PathBuf> {
        take_texts(unsafe { GDALGetFileList(self.handle()) }).iter().map(|name| path_of(&name.0)).collect()
    }

    /// Writes what is pending, and reports whether that worked.
    pub fn close(self) -> Result<()> {
        checked("the file could not be finished", || drop(self), |_| true)
    }
}
