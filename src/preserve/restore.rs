//! Writes an archive's members to a disk.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::{Layout, Member};
use super::paths::member_path;
use super::rebuild::{Losses, NewExtent, Rebuilder};
use crate::api::Archive;
use crate::base::{DiskFile, InFile, Named, ReadAt, Result, WriteAt, invalid};
use crate::disk::{Sparse, flushing, folder_of};

/// The most members that stay open. Beyond that each is opened for every access, to spare the
/// process's file descriptors.
pub const MAX_OPEN_FILES: usize = 32;

/// A member that is opened anew for each access.
struct Reopened {
    path: PathBuf,
    shown_as: PathBuf,
    len: u64,
}

impl Reopened {
    fn open(&self) -> Result<Named<DiskFile>> {
        DiskFile::update(&self.path, self.len, &self.shown_as)
    }
}

impl ReadAt for Reopened {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.open()?.read_at(offset, buffer)
    }
}

impl WriteAt for Reopened {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.open()?.write_at(offset, bytes)
    }
}

fn create(member: &Member, main: &Path, shown_main: &Path) -> Result<Named<DiskFile>> {
    let path = member_path(&member.name, main);
    let shown_as = member_path(&member.name, shown_main);
    fs::create_dir_all(folder_of(&path)).in_output(&shown_as)?;
    if path.exists() {
        return invalid(
            "two of the scene's files would get this name; name the output as the \
             source was, with its extension",
        )
        .in_file(&shown_as);
    }
    DiskFile::create(&path, member.len, &shown_as)
}

/// A salvage writes over an extent that came out wrong, so it cannot leave zeros out.
fn as_output(file: impl WriteAt + 'static, salvages: bool) -> Arc<dyn WriteAt> {
    match salvages {
        true => Arc::new(file),
        false => Arc::new(Sparse(file)),
    }
}

/// Says in words which bytes of which files a salvage has lost.
fn describe_losses(layout: &Layout, mut lost: Vec<Range<u64>>, shown_main: &Path) -> Vec<String> {
    lost.sort_by_key(|range| range.start);
    let mut lines = Vec::new();
    let mut start = 0;
    for member in &layout.members {
        let end = start + member.len;
        let own = Vec::from_iter(
            lost.iter()
                .filter(|range| range.start < end && range.end > start),
        );
        if let Some(last) = own.iter().map(|range| range.end.min(end)).max() {
            let name = member_path(&member.name, shown_main);
            lines.push(format!(
                "some of bytes {} to {} of {}",
                own[0].start.max(start) - start,
                last - start - 1,
                name.display()
            ));
        }
        start = end;
    }
    lines
}

/// Rebuilds all members of a byte-exact archive into `output`, one after another. With `salvages`,
/// what is damaged stays as it was in `output`.
pub fn restore_joined(
    archive: &Archive,
    layout: &Layout,
    output: Arc<dyn WriteAt>,
    scratch: &Path,
    salvages: bool,
) -> Result<()> {
    let mut rebuilder = Rebuilder::new(archive, layout, vec![output], scratch)?;
    rebuilder.losses = salvages.then(Losses::default);
    rebuilder.rebuild()
}

/// Writes every member, with the main one at `main`. Errors name the files as if that were at
/// `shown_main`. Returns a line for each part that a salvage lost.
///
/// `write_extent` is called last, once the rest of every file has been written. Dropped blocks are
/// left as zeros.
pub fn restore(
    archive: &Archive,
    layout: &Layout,
    [main, shown_main]: [&Path; 2],
    salvages: bool,
    write_extent: impl FnMut(NewExtent) -> Result<()> + Send,
) -> Result<Vec<String>> {
    let mut outputs: Vec<Arc<dyn WriteAt>> = Vec::new();
    let mut largest: Option<(u64, File)> = None;
    for member in &layout.members {
        let file = create(member, main, shown_main)?;
        if largest.as_ref().is_none_or(|(len, _)| *len < member.len) {
            largest = Some((member.len, file.inner.file.try_clone()?));
        }
        outputs.push(match layout.members.len() <= MAX_OPEN_FILES {
            true => as_output(file, salvages),
            false => {
                let reopened = Reopened {
                    path: member_path(&member.name, main),
                    shown_as: file.path,
                    len: member.len,
                };
                as_output(reopened, salvages)
            }
        });
    }
    let Some((_, largest)) = largest else {
        return Ok(Vec::new());
    };
    let mut rebuilder = Rebuilder::new(archive, layout, outputs, folder_of(main))?;
    rebuilder.losses = salvages.then(Losses::default);
    flushing(&largest, || rebuilder.rebuild())?;
    rebuilder.refilter_extents(write_extent)?;
    let Losses { tiles, bytes } = rebuilder.losses.unwrap_or_default();
    Ok(tiles
        .iter()
        .map(ToString::to_string)
        .chain(describe_losses(layout, bytes, shown_main))
        .collect())
}
