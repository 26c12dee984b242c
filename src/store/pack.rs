//! Packs: many small files in one archive.
//!
//! A pack is an ordinary, byte-exact archive of a folder, whose members are named by their whole paths
//! in the tree. Their bytes are compressed together. The samples of a small scene among them become
//! an auxiliary array, so they take no more space than in an archive of their own.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compress::{Compression, Sizes};
use super::hash::Digest;
use super::keep::Keep;
use super::tree::Stamp;
use super::unpack::Unpacked;
use crate::api::metadata::{Raster, Text};
use crate::api::{Engine, mismatch};
use crate::base::{Error, InFile, Options, ReadAt, Result, invalid};
use crate::disk::{extension_of, folder_of};
use crate::formats::{
    MemberFile, Members, Request, SourceMember, SourceScene, looks_like_scene, open, open_archive,
};
use crate::preserve::{MemberName, Naming};

/// A pack is closed once it has this many bytes or files. Restoring one file decodes all of it.
pub const FULL_PACK_LEN: u64 = 16 << 20;
pub const FULL_PACK_FILES: usize = 4096;

/// A smaller array saves less than its header and its metadata cost.
const MIN_ARRAY_BYTES: u64 = 4096;

pub const CHANGED_WHILE_READ: &str =
    "it changed while it was read, and will be tried again next time";

/// A pack that is being filled in memory.
pub struct Pack<'a> {
    root: &'a Path,
    source: SourceScene,
    len: u64,
    /// Whether each folder has any ENVI header. Most have none, which saves six lookups for each file.
    has_headers: HashMap<PathBuf, bool>,
}

impl<'a> Pack<'a> {
    /// Starts a pack of files in the tree at `root`.
    pub fn new(root: &'a Path, scratch: &Path) -> Self {
        let mut source = SourceScene::plain(Path::new("pack"), Members::default());
        source.scratch = scratch.to_owned();
        Self {
            root,
            source,
            len: 0,
            has_headers: HashMap::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.source.members.0.is_empty()
    }

    /// Reads a file into it, if that still has this stamp. Returns the file's checksum.
    pub fn add(&mut self, relative: &Path, stamp: Stamp) -> Result<Digest> {
        let path = self.root.join(relative);
        let mut bytes = Vec::with_capacity(stamp.bytes as usize);
        // This comes first too, since opening a pipe would wait for its writer.
        let is_unchanged = || Stamp::of(&path).map(|now| now == stamp).in_file(&path);
        if is_unchanged()? {
            let file = File::open(&path).in_file(&path)?;
            file.take(stamp.bytes + 1)
                .read_to_end(&mut bytes)
                .in_file(&path)?;
        }
        if bytes.len() as u64 != stamp.bytes || !is_unchanged()? {
            return invalid(CHANGED_WHILE_READ).in_file(&path);
        }
        let sha256 = Digest::of_bytes(&bytes);
        self.len += stamp.bytes;
        self.source.members.0.push(SourceMember {
            name: MemberName::new(Naming::Inside, relative.as_os_str().as_encoded_bytes()),
            file: Arc::new(MemberFile::in_memory(&path, bytes)),
        });
        Ok(sha256)
    }

    /// Looks for samples in the file that was added last. If that fails, it stays in the pack as bytes.
    pub fn locate_samples(&mut self, request: &Request) -> Result<()> {
        let Some(member) = self.source.members.0.last().cloned() else {
            return Ok(());
        };
        let folder = folder_of(&member.file.path).to_owned();
        let has_headers = self.has_headers.entry(folder).or_insert_with_key(|folder| {
            let mut files = std::fs::read_dir(folder).into_iter().flatten().flatten();
            files.any(|file| extension_of(file.file_name().as_ref()) == "hdr")
        });
        if !looks_like_scene(&member.file, *has_headers)? {
            return Ok(());
        }
        let scene = open(&member.file.path, request)?;
        let address = self.len - member.file.len();
        for (raster, array) in scene.scene.rasters.into_iter().zip(scene.arrays) {
            let is_worthwhile = scene.path == member.file.path && array.bytes() >= MIN_ARRAY_BYTES;
            let located = array
                .located
                .filter(|located| is_worthwhile && located.end() <= member.file.len());
            // Only what helps the codec is kept. The file itself has the rest.
            let raster = Raster {
                name: Text(member.name.text.clone()),
                bands: raster.bands,
                is_cube: raster.is_cube,
                ..Raster::default()
            };
            let located = located.map(|located| located.shifted(address));
            self.source
                .push_auxiliary(raster, (array.sample_type, array.shape), located);
        }
        Ok(())
    }

    /// Compresses it into the file at `path`. Errors name `shown_as`.
    pub fn write(
        &mut self,
        engine: &Engine,
        parity: Option<f64>,
        [path, shown_as]: [&Path; 2],
    ) -> Result<Sizes> {
        let compression = Compression {
            engine,
            options: &Options::default(),
            keep: Keep::File,
            falls_back_on: Error::is_of_content,
            parity,
            path,
            shown_as,
        };
        compression.run(&mut self.source)
    }

    /// Restores the pack that was written to `path`, and compares every file with what was read.
    pub fn verify(&self, engine: &Engine, path: &Path) -> Result<()> {
        let unpacked = Unpacked::new(
            &open_archive(engine, path)?,
            self.root,
            &self.source.scratch,
            false,
        )?;
        for SourceMember { file, .. } in &self.source.members.0 {
            let restored = unpacked
                .file(&file.path)
                .map(|own| own.read_range(0, own.len()));
            if restored.transpose()? != Some(file.read_range(0, file.len())?) {
                return mismatch(&file.path, "its pack does not give it back");
            }
        }
        Ok(())
    }
}
