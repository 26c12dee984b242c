//! Opens archives by name, GDAL's virtual paths included.

use std::path::Path;

use super::gdal::vsi;
use crate::api::{Archive, Engine};
use crate::base::{Error, InFile, ReadAt, Result, SkipBadSectors};

pub fn is_archive(path: &Path) -> bool {
    vsi::open(path).is_ok_and(|file| Archive::has_magic(&*file).unwrap_or(false))
}

pub fn open_archive(engine: &Engine, path: &Path) -> Result<Archive> {
    let mut archive = Archive::from_input(vsi::open(path).in_file(path)?, path)?;
    archive.set_engine(engine);
    Ok(archive)
}

/// A file whose unreadable sectors count as zeros.
pub fn forgiving(path: &Path) -> Result<Box<dyn ReadAt>> {
    let input = vsi::open(path).in_file(path)?;
    Ok(Box::new(SkipBadSectors::new(input)))
}

/// Opens an archive by its index, or else by searching it. Also says why the index would not do.
/// Sectors that cannot be read count as damage.
pub fn open_or_salvage(engine: &Engine, path: &Path) -> Result<(Archive, Option<String>)> {
    let input = || forgiving(path);
    let refusal = match Archive::from_input(input()?, path) {
        Ok(mut archive) => {
            archive.set_engine(engine);
            let flaw = archive.check_structure().err();
            return Ok((archive, flaw.map(|error| error.to_string())));
        }
        Err(error) => error,
    };
    // An archive from a later release is not damaged, and would only be misread.
    if matches!(refusal.cause(), Error::Io(_) | Error::Unsupported(_)) {
        return Err(refusal);
    }
    match Archive::salvage(input()?, path) {
        Ok(mut archive) => {
            archive.set_engine(engine);
            Ok((archive, Some(refusal.cause().to_string())))
        }
        Err(_) => Err(refusal),
    }
}
