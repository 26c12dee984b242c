//! GDAL's process-wide settings.

use std::sync::Once;

use gdal_sys::{CPLQuietErrorHandler, CPLSetErrorHandler, GDALSetCacheMax64};

use super::status;

/// Registering the drivers takes a while, and a plain ENVI scene needs none of them.
pub(super) fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let settings = [
            // A cut JPEG would otherwise read as grey.
            ("GDAL_ERROR_ON_LIBJPEG_WARNING", "TRUE"),
            // Nothing may appear beside a source.
            ("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO"),
        ];
        for (key, value) in settings {
            gdal::config::set_config_option(key, value).ok();
        }
        // SAFETY: the handler is GDAL's own.
        unsafe { CPLSetErrorHandler(Some(CPLQuietErrorHandler)) };
        gdal::DriverManager::register_all();
    });
    status::reset();
}

/// The block cache is part of the memory budget.
pub fn limit_cache(bytes: usize) {
    // SAFETY: it takes only a number.
    unsafe { GDALSetCacheMax64(bytes as i64) };
}
