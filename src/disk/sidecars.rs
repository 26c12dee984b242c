//! The names by which small files, such as headers and overviews, belong to a scene.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::paths::{extension_of, name_bytes, with_suffix};

/// The suffixes that follow either a stem, as in `x.hdr`, or a whole name, as in `x.img.hdr`.
const AFTER_EITHER: [&str; 8] = [
    ".hdr", ".sta", ".enp", ".prj", ".aux", ".rrd", ".wld", ".clr",
];
const AFTER_STEM: [&str; 14] = [
    ".tfw", ".tifw", ".tiffw", ".jgw", ".pgw", ".j2w", ".blw", ".bqw", ".bpw", ".stx", ".rpb",
    ".imd", "_rpc.txt", ".lbl",
];
/// The suffixes of GDAL's own sidecars, which it applies to whatever file has the name before them.
pub const AFTER_NAME: [&str; 6] = [
    ".aux.xml",
    ".ovr",
    ".msk",
    ".ovr.aux.xml",
    ".msk.aux.xml",
    ".msk.ovr",
];

/// Every path that a sidecar of this file could have.
pub fn possible_sidecars(main: &Path) -> Vec<PathBuf> {
    let stem = main.with_extension("");
    let after_stem = AFTER_EITHER
        .iter()
        .chain(&AFTER_STEM)
        .map(|suffix| (stem.as_path(), suffix));
    let after_name = AFTER_EITHER
        .iter()
        .chain(&AFTER_NAME)
        .map(|suffix| (main, suffix));
    let mut paths: Vec<PathBuf> = after_stem
        .chain(after_name)
        .flat_map(|(start, suffix)| {
            [
                with_suffix(start, suffix),
                with_suffix(start, suffix.to_uppercase()),
            ]
        })
        .collect();
    paths.extend([with_suffix(&stem, ".Hdr"), with_suffix(main, ".Hdr")]);
    paths.retain(|path| path != main);
    paths.sort();
    paths.dedup();
    paths
}

/// The name or the stem of the file that this one would describe. `None` if it is no sidecar.
pub fn owner_of(path: &Path) -> Option<PathBuf> {
    let name = name_bytes(path);
    let suffixes = AFTER_EITHER.iter().chain(&AFTER_STEM).chain(&AFTER_NAME);
    let fitting = suffixes.filter(|suffix| {
        name.len() > suffix.len()
            && name[name.len() - suffix.len()..].eq_ignore_ascii_case(suffix.as_bytes())
    });
    let longest = fitting.map(|suffix| suffix.len()).max()?;
    Some(path.with_file_name(OsStr::from_bytes(&name[..name.len() - longest])))
}

/// Whether a file's name makes it a sidecar and nothing else. A label is a scene too.
pub fn is_only_sidecar(path: &Path) -> bool {
    owner_of(path).is_some() && extension_of(path) != "lbl"
}
