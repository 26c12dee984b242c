//! Mends an archive from its parity, and replaces it only by one that verifies.

use std::path::Path;

use super::verify::find_damage;
use crate::api::plumbing::{InFile, OutputFile, Protected, damaged, mend};
use crate::api::{Engine, Error, Result};
use crate::files::access::Access;
use crate::files::archive::forgiving;
use crate::files::staging::Staging;

/// Whether an archive's parity is enough for its damage. `None` if it has no parity, or no damage.
pub fn is_repairable(path: &Path) -> Result<Option<bool>> {
    let input = forgiving(path)?;
    let health = Protected::find(&*input)?
        .map(|protected| protected.health())
        .transpose()?;
    Ok(health
        .filter(|health| !health.is_intact)
        .map(|health| health.is_repairable))
}

fn check_sound(engine: &Engine, path: &Path) -> Result<()> {
    let damage = find_damage(engine, path).map_err(|error| match error.cause() {
        Error::Invalid(what) => damaged(what),
        Error::Damaged(what) => Error::Damaged(what.clone()),
        _ => error,
    })?;
    match damage
        .structure
        .or(damage.tiles.first().map(ToString::to_string))
    {
        Some(what) => Err(Error::Damaged(
            what.trim_start_matches("the archive is damaged: ").into(),
        )),
        None => Ok(()),
    }
}

/// Returns whether it needed mending.
pub fn repair(engine: &Engine, path: &Path) -> Result<bool> {
    mend_file(engine, path).in_file(path)
}

fn mend_file(engine: &Engine, path: &Path) -> Result<bool> {
    const ADVICE: &str = "`hsc decompress --salvage` restores what is left";
    let input = forgiving(path)?;
    let Some(protected) = Protected::find(&*input)? else {
        return match check_sound(engine, path) {
            Err(Error::Damaged(what)) => Err(Error::Damaged(format!(
                "{what}, and it has no parity; {ADVICE}"
            ))),
            outcome => outcome.map(|()| false),
        };
    };
    let health = protected.health()?;
    if health.is_intact {
        return check_sound(engine, path).map(|()| false);
    }
    if !health.is_repairable {
        return Err(Error::Damaged(format!(
            "more is lost than its parity can mend; {ADVICE}"
        )));
    }
    // Through a link, the file itself is replaced.
    let real = path.canonicalize()?;
    let staging = Staging::new(&real, true, &[])?;
    let mended = OutputFile::create(&staging.path(), protected.geometry.file_len(), path)?;
    mend(engine.context()?, &protected, &health, &mended)?;
    match check_sound(engine, &staging.path()) {
        Err(error) if matches!(error.cause(), Error::Damaged(_)) => {
            return Err(Error::Damaged(format!(
                "its parity does not mend it; {ADVICE}"
            )));
        }
        outcome => outcome?,
    }
    let owner = real
        .metadata()
        .map(|found| std::os::unix::fs::MetadataExt::uid(&found))?;
    // Only root may, and only root would otherwise take it from its owner.
    std::os::unix::fs::chown(staging.path(), Some(owner), None).ok();
    let access = Access::of(&real);
    staging.publish_with(&|_| access)?;
    Ok(true)
}
