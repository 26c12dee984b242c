//! The names by which files belong to a scene, and the way from a member's name to its path.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::paths::with_suffix;
use crate::api::plumbing::{MemberName, Naming};

/// These follow the stem, as in `x.hdr`, or the whole name, as in `x.img.hdr`.
const AFTER_EITHER: [&str; 8] = [
    ".hdr", ".sta", ".enp", ".prj", ".aux", ".rrd", ".wld", ".clr",
];
const AFTER_STEM: [&str; 14] = [
    ".tfw", ".tifw", ".tiffw", ".jgw", ".pgw", ".j2w", ".blw", ".bqw", ".bpw", ".stx", ".rpb",
    ".imd", "_rpc.txt", ".lbl",
];
/// GDAL's own, which it applies to whatever file has the name.
pub const AFTER_NAME: [&str; 6] = [
    ".aux.xml",
    ".ovr",
    ".msk",
    ".ovr.aux.xml",
    ".msk.aux.xml",
    ".msk.ovr",
];

fn name_bytes(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_bytes()
}

pub fn stem_bytes(path: &Path) -> &[u8] {
    path.file_stem().unwrap_or_default().as_bytes()
}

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

/// How a file in `main`'s folder is named in an archive.
pub fn name_beside(main: &Path, other: &Path) -> MemberName {
    let name = name_bytes(other);
    let rest = |start: &[u8]| {
        name.strip_prefix(start)
            .filter(|rest| rest.len() > 1 && matches!(rest[0], b'.' | b'_' | b'-'))
    };
    let is_gdals = |rest: &&[u8]| {
        AFTER_NAME
            .iter()
            .any(|suffix| rest.eq_ignore_ascii_case(suffix.as_bytes()))
    };
    let after_name =
        rest(name_bytes(main)).filter(|rest| main.extension().is_some() || is_gdals(rest));
    let (naming, text) = match (after_name, rest(stem_bytes(main))) {
        (Some(rest), _) => (Naming::AfterName, rest),
        (None, Some(rest)) => (Naming::AfterStem, rest),
        (None, None) => (Naming::Beside, name),
    };
    let named = MemberName {
        naming,
        text: text.to_vec(),
    };
    if named.is_safe() {
        named
    } else {
        MemberName {
            naming: Naming::Beside,
            text: name.to_vec(),
        }
    }
}

pub fn member_path(name: &MemberName, main: &Path) -> PathBuf {
    let text = OsStr::from_bytes(&name.text);
    match name.naming {
        Naming::Main => main.to_owned(),
        Naming::AfterStem => with_suffix(&main.with_extension(""), text),
        Naming::AfterName => with_suffix(main, text),
        Naming::Beside => main.with_file_name(text),
        Naming::Inside => main.join(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sidecar_follows_the_outputs_name() {
        for (main, other, restored) in [
            ("a/x.tif", "a/x.tfw", "b/y.tiff|b/y.tfw"),
            ("a/x.img", "a/x.img.HDR", "b/y.dat|b/y.dat.HDR"),
            ("a/x", "a/x.hdr", "b/y.img|b/y.hdr"),
            ("a/x", "a/x.aux.xml", "b/y.img|b/y.img.aux.xml"),
            ("x.1.tif", "x.1_RPC.TXT", "y.tif|y_RPC.TXT"),
            ("a/x.lbl", "a/xyz.img", "b/y.lbl|b/xyz.img"),
        ] {
            let (output, expected) = restored.split_once('|').unwrap();
            let name = name_beside(Path::new(main), Path::new(other));
            assert_eq!(member_path(&name, Path::new(output)), Path::new(expected));
        }
    }
}
