//! The library's way to get a source's files back.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::layout::{Layout, Member, MemberName, Naming};
use super::paths::member_path;
use super::restore::restore;
use crate::api::Archive;
use crate::api::metadata::EnviFiles;
use crate::api::metadata::envi_header::Header;
use crate::base::{InFile, Result, intact, invalid};
use crate::disk::{Permissions, Staging};

impl Archive {
    /// Writes the source's files, with the main one at `main` and the others beside it. Returns their paths.
    /// They appear whole or not at all, and replace others only if it `overwrites`.
    ///
    /// If one of the files names another, as a PDS label does, they keep the source's stem.
    ///
    /// This needs the `preserve` feature, and no GDAL. It fails for an archive whose files must be written or
    /// compressed anew, which only the `hsc` program can do.
    pub fn restore_files(&self, main: impl AsRef<Path>, overwrites: bool) -> Result<Vec<PathBuf>> {
        let layout = self.named(self.restorable_layout())?;
        let main = with_stem(main.as_ref(), &layout.stem);
        for member in layout.members.iter().filter(|_| !overwrites) {
            let path = member_path(&member.name, &main);
            // Two scenes may share a sidecar. Its bytes are compared once it has been rebuilt.
            if path
                .metadata()
                .is_ok_and(|found| path == main || found.len() != member.len)
            {
                return invalid("it already exists").in_file(&path);
            }
        }
        let staging = Staging::new(
            &main,
            overwrites,
            &Vec::from_iter(self.path().map(Path::to_owned)),
        )?;
        self.named(restore(
            self,
            &layout,
            [&staging.path(), &main],
            false,
            |_| Ok(()),
        ))?;
        let permissions = self.path().and_then(Permissions::of);
        Ok(staging.publish_restored(&|_| permissions, |_| false)?.0)
    }

    fn restorable_layout(&self) -> Result<Layout> {
        let layout = match &self.scene().envi {
            Some(files) if self.format_version() == 1 => self.layout_of_version_1(files)?,
            _ => self.layout()?,
        };
        if layout.is_whole() && !layout.is_recompressed() {
            return Ok(layout);
        }
        invalid(
            "it does not have the bytes of its source's files; `hsc decompress` writes new ones from its samples",
        )
    }

    /// Version 1 has an ENVI scene's other bytes in its metadata.
    fn layout_of_version_1(&self, files: &EnviFiles) -> Result<Layout> {
        if self
            .scene()
            .rasters
            .iter()
            .any(|raster| !raster.source_channels.is_empty())
        {
            return Ok(Layout::default());
        }
        let samples = Header::parse(&files.header.0)?.layout()?;
        let fits = self
            .arrays()
            .first()
            .is_some_and(|array| array.shape() == samples.shape);
        intact(
            fits && samples.offset == files.leading.0.len() as u64,
            "its ENVI header disagrees with its samples",
        )?;
        let header_name = match files.header_suffix.strip_prefix('+') {
            Some(suffix) => MemberName::new(Naming::AfterName, suffix.as_bytes()),
            None => MemberName::new(Naming::AfterStem, files.header_suffix.as_bytes()),
        };
        intact(header_name.is_safe(), "its ENVI header has no usable name")?;
        let mut layout = Layout {
            members: vec![Member {
                name: MemberName::new(Naming::Main, b""),
                len: samples.end() + files.trailing.0.len() as u64,
            }],
            placements: vec![vec![samples.placement()]],
            literal: [&files.leading.0[..], &files.trailing.0].concat(),
            ..Layout::default()
        };
        let aux_xml = files
            .aux_xml
            .iter()
            .map(|text| (MemberName::new(Naming::AfterName, b".aux.xml"), text));
        for (name, text) in [(header_name, &files.header)].into_iter().chain(aux_xml) {
            let len = text.0.len() as u64;
            layout.members.push(Member { name, len });
            layout.literal.extend(&text.0);
        }
        Ok(layout)
    }
}

/// Gives a path another stem, unless that is empty or would lead out of its folder.
fn with_stem(path: &Path, stem: &[u8]) -> PathBuf {
    if !MemberName::new(Naming::Beside, stem).is_safe() {
        return path.to_owned();
    }
    let renamed = path.with_file_name(OsStr::from_bytes(stem));
    renamed.with_added_extension(path.extension().unwrap_or_default())
}
