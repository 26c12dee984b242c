//! Mends an archive from its parity, and replaces it only by one that verifies.

use std::path::Path;

use super::verify::find_damage;
use crate::api::{Engine, Parity};
use crate::base::{Advise, DiskFile, Error, InFile, Result, damaged};
use crate::disk::{Permissions, Staging};
use crate::formats::open_damaged;

/// Whether an archive's parity is enough for its damage. `None` if it has no parity, or no damage.
pub fn is_repairable(path: &Path) -> Result<Option<bool>> {
    let input = open_damaged(path)?;
    let damaged = Parity::check(&*input)?.filter(|parity| !parity.is_intact());
    Ok(damaged.map(|parity| parity.is_repairable()))
}

fn check_sound(engine: &Engine, path: &Path) -> Result<()> {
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

/// Returns whether it needed mending.
pub fn repair(engine: &Engine, path: &Path) -> Result<bool> {
    mend_file(engine, path).in_file(path)
}

fn mend_file(engine: &Engine, path: &Path) -> Result<bool> {
    const ADVICE: &str = "`hsc decompress --salvage` restores what is left";
    let input = open_damaged(path)?;
    let Some(parity) = Parity::check(&*input)? else {
        return match check_sound(engine, path) {
            Err(Error::Damaged(what)) => {
                Err(damaged(&format!("{what}, and it has no parity"))).advise(ADVICE)
            }
            outcome => outcome.map(|()| false),
        };
    };

    if parity.is_intact() {
        return check_sound(engine, path).map(|()| false);
    }
    if !parity.is_repairable() {
        return Err(damaged("more is lost than its parity can mend")).advise(ADVICE);
    }
    // Through a link, the file itself is replaced.
    let real = path.canonicalize()?;
    let staging = Staging::new(&real, true, &[])?;
    let mended = DiskFile::create(&staging.path(), parity.original_len(), path)?;
    parity.mend(engine, &mended)?;
    match check_sound(engine, &staging.path()) {
        Err(error) if matches!(error.cause(), Error::Damaged(_)) => {
            return Err(damaged("its parity does not mend it")).advise(ADVICE);
        }
        outcome => outcome?,
    }
    let owner = real
        .metadata()
        .map(|found| std::os::unix::fs::MetadataExt::uid(&found))?;
    // Only root may, and only root would otherwise take it from its owner.
    std::os::unix::fs::chown(staging.path(), Some(owner), None).ok();
    let access = Permissions::of(&real);
    staging.publish_with(&|_| access)?;
    Ok(true)
}
