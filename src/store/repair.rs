//! Mends an archive from its parity, and replaces it only by one that verifies.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::folder::locate::other_archive;
use super::hash::{Digest, sha256};
use super::verify::find_damage;
use crate::api::{Engine, Parity};
use crate::base::{Advise, DiskFile, Error, InFile, Result, damaged};
use crate::disk::Permissions;
use crate::formats::open_damaged;
use crate::storage::{Replaces, at, is_url, stage};

/// Whether an archive's parity is enough for its damage. `None` if it has no parity, or no damage.
pub fn is_repairable(path: &Path) -> Result<Option<bool>> {
    let input = open_damaged(path)?;
    let damaged = Parity::check(&*input)?.filter(|parity| !parity.is_intact());
    Ok(damaged.map(|parity| parity.is_repairable()))
}

pub fn check_sound(engine: &Engine, path: &Path) -> Result<()> {
    let damage = find_damage(engine, path).map_err(|error| match error.cause() {
        Error::Invalid(what) => damaged(what),
        Error::Damaged(what) => Error::Damaged(what.clone()),
        _ => error,
    })?;
    match (
        damage.structure.map(Error::into_cause),
        damage.tiles.first(),
    ) {
        (Some(damage @ Error::Damaged(_)), _) => Err(damage),
        (Some(other), _) => Err(damaged(&other.to_string())),
        (None, Some(tile)) => Err(damaged(&tile.to_string())),
        (None, None) => Ok(()),
    }
}

/// Mends an archive, which must then have the `recorded` checksum. Returns whether it needed mending.
pub fn repair(engine: &Engine, path: &Path, recorded: Option<Digest>) -> Result<bool> {
    let check = |copy: &Path| {
        check_sound(engine, copy)?;
        match recorded {
            Some(recorded) if sha256(copy)? != recorded => other_archive(path),
            _ => Ok(()),
        }
    };
    mend_file(
        engine,
        path,
        &check,
        "`hsc decompress --salvage` restores what is left",
    )
}

/// Mends any file with parity, and replaces it only by a copy that passes `check`. Returns whether it
/// needed mending. `advice` is for a file that cannot be mended.
pub fn mend_file(
    engine: &Engine,
    path: &Path,
    check: &dyn Fn(&Path) -> Result<()>,
    advice: &str,
) -> Result<bool> {
    let beyond_repair = |why: &str| Err(damaged(why)).advise(advice).in_file(path);
    let seen = is_url(path).then(|| at(path).stat()).transpose()?;
    let input = open_damaged(path)?;
    let Some(parity) = Parity::check(&*input).in_file(path)? else {
        return match check(path) {
            Err(Error::Damaged(what)) => beyond_repair(&format!("{what}, and it has no parity")),
            outcome => outcome.map(|()| false).in_file(path),
        };
    };
    if parity.is_intact() {
        return check(path).map(|()| false).in_file(path);
    }
    if !parity.is_repairable() {
        return beyond_repair("more is lost than its parity can mend");
    }
    // Through a link, the file itself is replaced.
    let real = match seen {
        Some(_) => path.to_owned(),
        None => path.canonicalize().in_file(path)?,
    };
    let mut staging = stage(&real, true, &[])?;
    staging.keeps_sidecars = true;
    let mended = DiskFile::create(&staging.path(), parity.original_len(), path)?;
    parity.mend(engine, &mended).in_file(path)?;
    match check(&staging.path()) {
        Err(error) if matches!(error.cause(), Error::Damaged(_)) => {
            return beyond_repair("its parity does not mend it");
        }
        outcome => outcome.in_file(path)?,
    }
    if let Some(seen) = seen {
        let replaces = Replaces::AsSeen(seen.as_ref());
        return at(path).move_in(&staging.path(), replaces).map(|()| true);
    }
    let owner = real.metadata().map(|found| found.uid()).in_file(path)?;
    // Only root may, and only root would otherwise take it from its owner.
    std::os::unix::fs::chown(staging.path(), Some(owner), None).ok();
    let access = Permissions::of(&real);
    staging.publish_with(&|_| access)?;
    Ok(true)
}
