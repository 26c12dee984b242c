//! Finds a C library that GDAL uses, so that hsc can call the same copy.

use std::ffi::CStr;
use std::path::PathBuf;

use libloading::os::unix::Library;

use super::setup::load_driver;
use crate::disk::{name_bytes, path_of};

/// Lists the libraries in this process whose names start with `stem`. Only Linux tells.
fn loaded(stem: &str) -> Vec<PathBuf> {
    let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
    let paths = maps
        .split(|&byte| byte == b'\n')
        .filter_map(|line| Some(path_of(&line[memchr::memchr(b'/', line)?..])));
    let mut paths =
        Vec::from_iter(paths.filter(|path| name_bytes(path).starts_with(stem.as_bytes())));
    paths.dedup();
    paths
}

/// Returns what `look_up` makes of the first library that it accepts.
///
/// The library is usually among the program's own. Where GDAL's `driver` for it is a plugin, that
/// plugin loads it privately, under a name with a version that only the list of loaded files shows.
///
/// # Safety
/// A library whose name starts with `stem` is safe to load.
pub unsafe fn find_library<T>(
    stem: &str,
    driver: &CStr,
    look_up: impl Fn(Library) -> Option<T>,
) -> Option<T> {
    look_up(Library::this()).or_else(|| {
        load_driver(driver);
        let usual =
            [".so", "_serial.so", ".dylib"].map(|ending| PathBuf::from(format!("{stem}{ending}")));
        // SAFETY: the caller's promise.
        let open = |path: PathBuf| unsafe { Library::new(path) }.ok();
        loaded(stem)
            .into_iter()
            .chain(usual)
            .filter_map(open)
            .find_map(&look_up)
    })
}
