//! Runs a restore into a comparison: with the source's files, byte by byte, or with the stored
//! checksums.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::{Layout, Member};
use super::paths::member_path;
use super::rebuild::Rebuilder;
use crate::api::{Archive, mismatch};
use crate::base::{Access, Block, Placements, ReadAt, Result, Strip, Window, WriteAt};

/// A source's file as the output of a restore. A write only checks that its bytes are already there.
struct ComparingOutput {
    file: Arc<dyn ReadAt>,
    path: PathBuf,
}

impl ReadAt for ComparingOutput {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_at(offset, buffer)
    }
}

impl WriteAt for ComparingOutput {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let own = self.file.read_range(offset, bytes.len() as u64)?;
        if own == bytes {
            return Ok(());
        }
        let same = own
            .iter()
            .zip(bytes)
            .take_while(|(own, rebuilt)| own == rebuilt)
            .count();
        mismatch(&self.path, format!("byte {} differs", offset + same as u64))
    }
}

/// Checks an archive against the files around `main`, and returns the largest error. Every byte must
/// be the same, but for lossy samples, which must keep their guarantee.
///
/// `open` opens a member by its path. It returns `None` for one that is not to be compared.
pub fn verify_against(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    open: impl Fn(&Path) -> Result<Option<Arc<dyn ReadAt>>>,
    scratch: &Path,
) -> Result<f64> {
    let mut members: Vec<Arc<dyn WriteAt>> = Vec::new();
    for Member { name, len } in &layout.members {
        let path = member_path(name, main);
        members.push(match open(&path)? {
            None => Arc::new(NullOutput(*len)),
            Some(file) if file.len() == *len => Arc::new(ComparingOutput { file, path }),
            Some(file) => {
                let what = format!("it has {} bytes, and had {len}", file.len());
                return mismatch(&path, what);
            }
        });
    }
    let mut rebuilder = Rebuilder::new(archive, layout, members, scratch)?;
    rebuilder.write_literal()?;
    rebuilder.expand_originals()?;
    let mut largest = 0.0f64;
    for array in 0..layout.placements.len() {
        let placements = Placements::new(rebuilder.placements(array)?);
        if layout.placements[array].is_empty() {
            continue;
        }
        // Exact samples are simply restored, which compares their bytes. Those in extents are compared
        // later, once the extents are filtered again.
        let mut difference = None;
        if archive.array(array).is_exact() && !rebuilder.is_refiltered(array) {
            match rebuilder.write_array(array) {
                Ok(()) => continue,
                // The check below can say which channel differs, and by how much.
                Err(error) if error.is_of_content() && !rebuilder.is_in_extents(array) => {
                    difference = Some(error)
                }
                Err(error) => return Err(error),
            }
        }
        let channels = &archive.array(array).shape().all_channels();
        let read_source = |window: Window, decoded: &[Block]| {
            // A sample that the file does not store is not restored either, so it cannot differ.
            let mut stored = decoded.to_vec();
            let blocks = &mut stored[..];
            placements.read(&rebuilder.space, &mut Strip::new(window, channels, blocks))?;
            Ok(stored)
        };
        let error = archive.check_guarantee(array, main, Access::BY_ROWS, read_source)?;
        difference.map_or(Ok(()), Err)?;
        largest = largest.max(error);
    }
    rebuilder.rebuild_extents()?;
    Ok(largest)
}

/// Checks the layout, and that each extent is rebuilt with the checksum that it had in the source.
pub fn verify_extents(archive: &Archive, scratch: &Path) -> Result<()> {
    let layout = archive.layout()?;
    let members: Vec<Arc<dyn WriteAt>> = vec![Arc::new(NullOutput(layout.members_len()))];
    let mut rebuilder = Rebuilder::new(archive, &layout, members, scratch)?;
    rebuilder.write_literal()?;
    for array in 0..layout.placements.len() {
        rebuilder.placements(array)?;
        if rebuilder.is_in_extents(array) {
            rebuilder.write_array(array)?;
        }
    }
    rebuilder.rebuild_extents()
}

/// An output of this length that discards what is written to it.
struct NullOutput(u64);

impl ReadAt for NullOutput {
    fn len(&self) -> u64 {
        self.0
    }

    fn read_at(&self, _: u64, _: &mut [u8]) -> Result<()> {
        Ok(())
    }
}

impl WriteAt for NullOutput {
    fn write_at(&self, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }
}
