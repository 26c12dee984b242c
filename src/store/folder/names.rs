//! The names in an archive folder. An archive's name alone says where its files belong, so that it
//! can be restored when every record is lost.
//!
//! | Name | What it is |
//! | --- | --- |
//! | `a/b.img.hsc` | The archive of `a/b.img` |
//! | `a/b.img.hsc.~2~` | A backup: the second archive that had that name |
//! | `.hsc-renamed/a%2Fb.img.hsc` | The archive of `a/b.img`, if that name cannot be mirrored |
//! | `.hsc-packs/….hsc` | A pack, which has its files' whole paths |

use std::path::{Path, PathBuf};

use crate::disk::{PARTIAL_PREFIX, extension_of, name_bytes, path_of, with_suffix};
use crate::storage::log::SEGMENT_FOLDER;
use crate::storage::url::is_fit_for_key;
use crate::storage::{is_folder, is_url};
use crate::store::hash::Digest;
use crate::store::snapshot::history::SNAPSHOT_FOLDER;
use crate::store::tree::is_inside;

pub const MANIFEST: &str = "manifest.jsonl";
/// The log in which release 1.1.0 recorded the source's folders.
pub const OLD_FOLDERS: &str = ".hsc-folders.jsonl";
pub const WORK_FOLDER: &str = ".hsc-work";
pub const PACK_FOLDER: &str = ".hsc-packs";
const RENAMED_FOLDER: &str = ".hsc-renamed";

/// The longest name that leaves room for `.hsc` and a backup's number within 255 bytes.
pub const MAX_NAME_LEN: usize = 240;

/// What an archive in a folder is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The latest archive of its source.
    Current,
    /// An earlier one, with its number.
    Backup(u64),
    Pack,
}

/// Whether a folder of this name holds hsc's own unfinished work.
pub fn is_unfinished(path: &Path) -> bool {
    let name = name_bytes(path);
    name == WORK_FOLDER.as_bytes() || name.starts_with(PARTIAL_PREFIX.as_bytes())
}

/// Whether a path in an archive folder is, or is in, something that hsc keeps for itself.
pub fn is_reserved(relative: &Path) -> bool {
    let is_own_folder = |folder: &Path| {
        let own = [SNAPSHOT_FOLDER, PACK_FOLDER, RENAMED_FOLDER, SEGMENT_FOLDER];
        is_unfinished(folder) || own.iter().any(|name| name_bytes(folder) == name.as_bytes())
    };
    [MANIFEST, OLD_FOLDERS]
        .iter()
        .any(|log| relative.starts_with(log))
        || relative.ancestors().any(is_own_folder)
}

/// Returns the name for a source's new archive: its own with `.hsc`, unless that is too long, or
/// hsc's own, or something else is in its way.
pub fn archive_name(store: &Path, source: &Path) -> PathBuf {
    let mirrored = with_suffix(source, ".hsc");
    let folder = source.parent().unwrap_or(source);
    let is_in_bucket = is_url(store);
    // A bucket could have a file and a folder of one name, but then it could not be copied to a disk.
    let is_in_the_way = |folder: &Path| match is_in_bucket {
        true => without_suffix(folder).is_some(),
        false => store
            .join(folder)
            .metadata()
            .is_ok_and(|found| !found.is_dir()),
    };
    let can_mirror = name_bytes(source).len() <= MAX_NAME_LEN
        && (!is_in_bucket || is_fit_for_key(source.as_os_str().as_encoded_bytes()))
        && !is_reserved(folder)
        && !is_folder(&store.join(&mirrored))
        && !folder.ancestors().any(is_in_the_way);
    if can_mirror {
        mirrored
    } else {
        renamed(store, source)
    }
}

/// Spells a whole path as one name. If that is too long, it is cut into folders that end in `+`.
fn renamed(store: &Path, source: &Path) -> PathBuf {
    let bytes = source.as_os_str().as_encoded_bytes();
    let needs_ascii = is_url(store) && !is_fit_for_key(bytes);
    let mut name = Vec::new();
    let mut piece_len = 0;
    for &byte in bytes {
        // Some file systems take only UTF-8, so a cut avoids the middle of a character.
        let is_inside_character = byte & 0xc0 == 0x80 && !needs_ascii;
        if piece_len >= MAX_NAME_LEN - if is_inside_character { 4 } else { 8 } {
            name.extend(b"+/");
            piece_len = 0;
        }
        let before = name.len();
        // A dot at the start could make it one of hsc's own names again.
        let is_special = byte == b'/' || byte == b'%' || (byte == b'.' && piece_len == 0);
        match is_special || (needs_ascii && !byte.is_ascii_graphic()) {
            true => name.extend(format!("%{byte:02X}").bytes()),
            false => name.push(byte),
        }
        piece_len += name.len() - before;
    }
    with_suffix(&Path::new(RENAMED_FOLDER).join(path_of(&name)), ".hsc")
}

/// Undoes [`renamed`], for the part of its name after the folder and before `.hsc`.
fn original(renamed: &Path) -> Option<PathBuf> {
    let mut rest = renamed.as_os_str().as_encoded_bytes();
    let mut path = Vec::new();
    loop {
        rest = match rest {
            [] => return Some(path_of(&path)).filter(|path| is_inside(path)),
            [b'+', b'/', rest @ ..] => rest,
            [b'%', high, low, rest @ ..] => {
                path.push(u8::from_str_radix(str::from_utf8(&[*high, *low]).ok()?, 16).ok()?);
                rest
            }
            [byte, rest @ ..] => {
                path.push(*byte);
                rest
            }
        };
    }
}

pub fn is_renamed(archive: &Path) -> bool {
    archive.starts_with(RENAMED_FOLDER)
}

/// A pack is named after its bytes, so two runs can never want one name for different packs.
pub fn pack_name(sha256: Digest) -> PathBuf {
    Path::new(PACK_FOLDER).join(format!("{}.hsc", &sha256.to_string()[..32]))
}

pub fn backup_name(archive: &Path, number: u64) -> PathBuf {
    with_suffix(archive, format!(".~{number}~"))
}

/// Returns the name that the backups of a source's archive are numbered after. It is the archive's
/// own, unless an earlier release gave that a name with no room for a number.
pub fn backup_stem(store: &Path, archive: &Path, source: &Path) -> PathBuf {
    match name_bytes(archive).len() > MAX_NAME_LEN + ".hsc".len() {
        true => renamed(store, source),
        false => archive.to_owned(),
    }
}

/// Splits `x.hsc` or `x.hsc.~2~` into `x` and what the archive is.
pub fn without_suffix(archive: &Path) -> Option<(PathBuf, Role)> {
    let extension = extension_of(archive);
    let number = extension
        .strip_prefix('~')
        .and_then(|rest| rest.strip_suffix('~'));
    let (plain, role) = match number.and_then(|number| number.parse().ok()) {
        Some(number) => (archive.with_extension(""), Role::Backup(number)),
        None => (archive.to_owned(), Role::Current),
    };
    // The standard library would take the last dot of `...hsc` for part of `..`.
    let bytes = plain.as_os_str().as_encoded_bytes();
    (extension_of(&plain) == "hsc").then(|| (path_of(&bytes[..bytes.len() - 4]), role))
}

/// Returns the path under which an archive is restored, and what the archive is. The archive folder
/// may lie anywhere along its path.
pub fn source_of(archive: &Path) -> Option<(PathBuf, Role)> {
    let (source, role) = without_suffix(archive).filter(|(source, _)| is_inside(source))?;
    let own = |name: &str| {
        source
            .ancestors()
            .skip(1)
            .find(|folder| folder.ends_with(name))
    };
    if let Some(folder) = own(RENAMED_FOLDER) {
        let original = original(source.strip_prefix(folder).ok()?)?;
        return Some((folder.with_file_name(original), role));
    }
    match own(PACK_FOLDER) {
        Some(folder) => Some((folder.parent()?.to_owned(), Role::Pack)),
        None => Some((source, role)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_source_is_found_again_from_its_archives_name() {
        let mut random = fastrand::Rng::with_seed(7);
        let pieces = [
            "%",
            "%2F",
            "+",
            ".",
            "é",
            "x.hsc",
            ".~1~",
            WORK_FOLDER,
            PACK_FOLDER,
            RENAMED_FOLDER,
            MANIFEST,
        ];
        for _ in 0..3000 {
            let name = |random: &mut fastrand::Rng| {
                let mut name = String::from_iter(
                    (0..random.usize(1..4)).map(|_| *random.choice(&pieces).unwrap()),
                );
                if random.u8(..5) == 0 {
                    name += &"ñ".repeat((255 - name.len()) / 2);
                }
                name
            };
            let source = PathBuf::from_iter((0..random.usize(1..4)).map(|_| name(&mut random)));
            if !is_inside(&source) {
                continue;
            }
            let archive = archive_name(Path::new("/nowhere"), &source);
            let backup = backup_name(&archive, 99_999);
            assert!(backup.iter().all(|name| name.len() <= 255), "{backup:?}");
            assert_eq!(source_of(&archive), Some((source.clone(), Role::Current)));
            assert_eq!(source_of(&backup), Some((source, Role::Backup(99_999))));
        }
    }
}
