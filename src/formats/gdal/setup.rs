//! GDAL's process-wide settings.

use std::ffi::CStr;
use std::ptr::null;
use std::sync::Once;

use gdal_sys::{CPLSetErrorHandler, GDALGetDriverByName, GDALGetMetadata, GDALSetCacheMax64};

use super::status;

/// Registering the drivers takes a while, and a plain ENVI scene needs none of them.
pub(super) fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let settings = [
            // A cut JPEG would otherwise read as grey.
            ("GDAL_ERROR_ON_LIBJPEG_WARNING", "TRUE"),
            // Users set these for other programs, and here they would hide sidecars.
            ("GDAL_DISABLE_READDIR_ON_OPEN", "FALSE"),
            ("GDAL_PAM_ENABLED", "YES"),
            // Large reads of a raw file that is cut short would give zeros.
            ("GDAL_ONE_BIG_READ", "NO"),
            // Nothing may appear beside a source.
            ("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO"),
        ];
        for (key, value) in settings {
            gdal::config::set_config_option(key, value).ok();
        }
        // SAFETY: the handler may be called on any thread.
        unsafe { CPLSetErrorHandler(Some(status::remember)) };
        gdal::DriverManager::register_all();
    });
    status::reset();
}

/// The block cache is part of the memory budget.
pub fn limit_cache(bytes: usize) {
    // SAFETY: it takes only a number.
    unsafe { GDALSetCacheMax64(bytes as i64) };
}

/// Loads a driver's plugin, if it has one. From 3.9 on, GDAL puts that off until it is asked for
/// something that only the plugin knows.
pub(super) fn load_driver(name: &CStr) {
    start();
    // SAFETY: both take C strings, and the driver is used only if it is registered.
    unsafe {
        let driver = GDALGetDriverByName(name.as_ptr());
        if !driver.is_null() {
            GDALGetMetadata(driver, null());
        }
    }
}
