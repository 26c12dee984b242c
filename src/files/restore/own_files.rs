//! Writes an archive's members.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::api::plumbing::{
    InFile, Layout, Losses, Medium, Member, OutputFile, Rebuild, Rebuilder, Stretch, invalid,
};
use crate::api::{Archive, Result};
use crate::files::hdf5::rewrite::ChunkWriter;
use crate::files::members::MOST_OPEN_FILES;
use crate::files::paths::folder_of;
use crate::files::sidecars::{AFTER_NAME, member_path};
use crate::files::staging::{Staging, flushing};

/// One of very many members, which is opened anew for each access.
struct Reopened {
    path: PathBuf,
    shown_as: PathBuf,
    len: u64,
}

impl Reopened {
    fn open(&self) -> Result<OutputFile> {
        let file = File::options()
            .read(true)
            .write(true)
            .open(&self.path)
            .in_output(&self.shown_as)?;
        Ok(OutputFile {
            file,
            len: self.len,
            path: self.shown_as.clone(),
        })
    }
}

impl Stretch for Reopened {
    fn len(&self) -> u64 {
        self.len
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.open()?.read(offset, buffer)
    }
}

impl Medium for Reopened {
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.open()?.write(offset, bytes)
    }
}

fn create(member: &Member, main: &Path, shown_main: &Path) -> Result<OutputFile> {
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
    OutputFile::create(&path, member.len, &shown_as)
}

/// Where the bytes that a salvage lost are, in words.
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

fn write_lossy_chunks(rebuilder: &Rebuilder, main: &Path) -> Result<()> {
    let mut writer = ChunkWriter::open(main)?;
    rebuilder.pack_anew(|anchor, bytes| writer.write(anchor, bytes))?;
    writer.finish()
}

/// Writes them around `main`, and blames `shown_main`. Returns what a salvage lost.
pub fn write_members(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    shown_main: &Path,
    salvages: bool,
) -> Result<Vec<String>> {
    let mut media: Vec<Arc<dyn Medium>> = Vec::new();
    let mut largest: Option<Arc<OutputFile>> = None;
    for member in &layout.members {
        let file = Arc::new(create(member, main, shown_main)?);
        if largest
            .as_ref()
            .is_none_or(|largest| largest.len < file.len)
        {
            largest = Some(file.clone());
        }
        media.push(match layout.members.len() <= MOST_OPEN_FILES {
            true => file,
            false => Arc::new(Reopened {
                path: member_path(&member.name, main),
                shown_as: file.path.clone(),
                len: file.len,
            }),
        });
    }
    let Some(largest) = largest else {
        return Ok(Vec::new());
    };
    let mut rebuilder = Rebuilder::new(
        archive.engine().context()?,
        archive.sections(),
        layout,
        media,
        folder_of(shown_main),
    )?;
    rebuilder.losses = salvages.then(Losses::default);
    flushing(&largest.file, || rebuilder.rebuild())?;
    if layout
        .extents
        .iter()
        .any(|extent| extent.rebuild == Rebuild::Anew)
    {
        write_lossy_chunks(&rebuilder, main)?;
    }
    let Losses { tiles, bytes } = rebuilder.losses.unwrap_or_default();
    Ok(tiles
        .iter()
        .map(ToString::to_string)
        .chain(describe_losses(layout, bytes, shown_main))
        .collect())
}

/// Puts the source's sidecars beside a file that GDAL has written anew. A header that GDAL wrote
/// stays, since it says how the new samples lie.
pub fn add_sidecars(
    archive: &Archive,
    layout: &Layout,
    staging: &Staging,
    salvages: bool,
) -> Result<Vec<String>> {
    let scratch = staging.scratch()?;
    let main = scratch
        .path()
        .join(staging.output().file_name().unwrap_or_default());
    let lost = write_members(archive, layout, &main, staging.output(), salvages)?;
    for member in &layout.members {
        let target = member_path(&member.name, &staging.path());
        if !target.exists()
            || AFTER_NAME
                .iter()
                .any(|suffix| suffix.as_bytes() == member.name.text)
        {
            fs::rename(member_path(&member.name, &main), target)?;
        }
    }
    Ok(lost)
}
