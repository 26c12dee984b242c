//! Converts between a member's name in an archive and its path beside a main file.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::layout::{MemberName, Naming};
use crate::disk::{AFTER_NAME, name_bytes, stem_bytes, with_suffix};

/// Returns the name in an archive for a file that is in `main`'s folder.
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
    let named = MemberName::new(naming, text);
    if named.is_safe() {
        named
    } else {
        MemberName::new(Naming::Beside, name)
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
