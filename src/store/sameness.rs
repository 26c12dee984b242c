//! Rebuilds an archive's files and compares them with the source's, byte by byte.

use std::collections::HashSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::deviation::{Deviation, accumulate, breach, overall};
use crate::api::plumbing::{
    ArrayHeader, Block, Layout, Medium, Member, Placements, Rebuilder, SharedSink, Sink, Stretch,
    Strip, Window, invalid, write_whole,
};
use crate::api::{Archive, Result};
use crate::files::members::{MOST_OPEN_FILES, MemberFile, files_inside, sidecars_of};
use crate::files::sidecars::member_path;

/// A source's file, where writing only checks that the bytes are already there.
struct Comparing(MemberFile);

impl Stretch for Comparing {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.0.read(offset, buffer)
    }
}

impl Medium for Comparing {
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let own = self.0.range(offset, bytes.len() as u64)?;
        if own == bytes {
            return Ok(());
        }
        let same = own
            .iter()
            .zip(bytes)
            .take_while(|(own, rebuilt)| own == rebuilt)
            .count();
        mismatch(
            &self.0.path,
            format!("byte {} differs", offset + same as u64),
        )
    }
}

pub fn mismatch<T>(source: &Path, what: impl Display) -> Result<T> {
    invalid(format!("it does not match {}: {what}", source.display()))
}

/// Measures decoded samples against those that the source has in their places.
struct PlacedChecker<'a> {
    source: &'a dyn Stretch,
    placements: Placements,
    header: &'a ArrayHeader,
    errors: Mutex<Vec<Deviation>>,
}

impl Sink for PlacedChecker<'_> {
    fn write(&mut self, window: Window, decoded: Vec<Block>) -> Result<()> {
        write_whole(&&*self, window, &decoded)
    }

    fn shared(&self) -> Option<Box<dyn SharedSink + '_>> {
        Some(Box::new(self))
    }
}

impl SharedSink for &PlacedChecker<'_> {
    fn write_part(&self, window: Window, strip: &Strip<&[Block]>) -> Result<()> {
        let channels = strip.channels;
        let rows = window.within(strip.window);
        let crop = |block: &Block| {
            block.crop(
                Window {
                    width: block.shape.width,
                    ..rows
                },
                0..channels.len(),
            )
        };
        let decoded = Vec::from_iter(strip.blocks.iter().map(crop));
        // A sample that the file does not store is not restored either, so it cannot differ.
        let mut stored = decoded.clone();
        self.placements.read(
            self.source,
            &mut Strip {
                window,
                channels,
                blocks: &mut stored[..],
            },
        )?;
        let mut errors = vec![Deviation::default(); channels.len()];
        for (stored, decoded) in stored.iter().zip(&decoded) {
            if !self.header.is_exact() || stored != decoded {
                accumulate(&mut errors, stored, decoded, &self.header.nodata);
            }
        }
        for (all, own) in self.errors.lock().iter_mut().zip(errors) {
            *all = all.merged(own);
        }
        Ok(())
    }
}

fn open_members(layout: &Layout, main: &Path, absent: &[PathBuf]) -> Result<Vec<Arc<dyn Medium>>> {
    let open = |member: &Member| {
        let path = member_path(&member.name, main);
        if absent.contains(&path) {
            return Ok(Arc::new(Void(member.len)) as Arc<dyn Medium>);
        }
        let file = MemberFile::open(&path, layout.members.len() <= MOST_OPEN_FILES)?;
        if file.len() != member.len {
            return mismatch(
                &path,
                format!("it has {} bytes, and had {}", file.len(), member.len),
            );
        }
        Ok(Arc::new(Comparing(file)) as Arc<dyn Medium>)
    };
    layout.members.iter().map(open).collect()
}

/// Fails if the source has gained a file since.
fn check_complete(archive: &Archive, layout: &Layout, main: &Path) -> Result<()> {
    let present = match main.is_dir() {
        true => files_inside(main)?
            .into_iter()
            .map(|(_, path)| path)
            .collect(),
        false if archive.scene().driver.is_empty() => Vec::new(),
        false => sidecars_of(main),
    };
    let kept: HashSet<PathBuf> = layout
        .members
        .iter()
        .map(|member| member_path(&member.name, main))
        .collect();
    match present.iter().find(|path| !kept.contains(*path)) {
        Some(new) => mismatch(main, format!("{} is not in the archive", new.display())),
        None => Ok(()),
    }
}

/// Every byte must be the same, but for lossy samples, which must keep their guarantee. Returns the
/// largest error. The `absent` members are not compared.
pub fn against_files(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    absent: &[PathBuf],
    scratch: &Path,
) -> Result<f64> {
    let members = open_members(layout, main, absent)?;
    if layout.is_whole() {
        check_complete(archive, layout, main)?;
    }
    let mut rebuilder = Rebuilder::new(
        archive.engine().context()?,
        archive.sections(),
        layout,
        members,
        scratch,
    )?;
    rebuilder.write_literal()?;
    rebuilder.unpack_originals()?;
    let mut largest = 0.0f64;
    for (array, placed) in layout.placements.iter().enumerate() {
        let placements = rebuilder.placements(array)?;
        let header = archive.header(array);
        let is_in_extents = placed
            .iter()
            .any(|placement| placement.address >= layout.members_len());
        if is_in_extents && header.is_exact() {
            rebuilder.write_array(array)?;
            continue;
        }
        let mut checker = PlacedChecker {
            source: &rebuilder.space,
            placements,
            header,
            errors: Mutex::new(vec![Deviation::default(); header.shape.channels]),
        };
        archive.select_array(array)?.decode(&mut checker, None)?;
        let errors = checker.errors.into_inner();
        if let Some(breach) = breach(header, &errors) {
            return mismatch(main, breach);
        }
        largest = largest.max(overall(&errors).max);
    }
    rebuilder.pack_exactly()?;
    Ok(largest)
}

/// Takes bytes and keeps none.
pub struct Void(pub u64);

impl Stretch for Void {
    fn len(&self) -> u64 {
        self.0
    }

    fn read(&self, _: u64, _: &mut [u8]) -> Result<()> {
        Ok(())
    }
}

impl Medium for Void {
    fn write(&self, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }
}
