//! The files that make up a scene.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use sha2::Sha256;

use super::hashing::ReadHasher;
use crate::base::{Error, InFile, ReadAt, Result, cut_short};
use crate::disk::{
    folder_of, is_only_sidecar, name_bytes, possible_sidecars, stem_bytes, without_dots,
};
use crate::formats::gdal::mount::{is_folder, mounted_below};
use crate::formats::gdal::vsi;
use crate::preserve::{AddressSpace, MAX_OPEN_FILES, Member, MemberName, Naming, name_beside};

/// A source's file, whose errors name it.
pub struct MemberFile {
    pub path: PathBuf,
    len: u64,
    input: Option<Box<dyn ReadAt>>,
    hasher: OnceLock<ReadHasher>,
}

impl MemberFile {
    pub fn open(path: &Path, stays_open: bool) -> Result<Self> {
        let input = vsi::open(path).in_file(path)?;
        Ok(Self {
            path: path.to_owned(),
            len: input.len(),
            input: stays_open.then_some(input),
            hasher: OnceLock::new(),
        })
    }

    /// Stands for a file that has been read into memory.
    pub fn in_memory(path: &Path, bytes: Vec<u8>) -> Self {
        Self {
            path: path.to_owned(),
            len: bytes.len() as u64,
            input: Some(Box::new(bytes)),
            hasher: OnceLock::new(),
        }
    }

    /// Makes every later read add to the file's hash. Up to `max_pending` bytes may wait in memory
    /// for their turn.
    pub fn start_hashing(&self, max_pending: usize) {
        self.hasher.get_or_init(|| ReadHasher::new(max_pending));
    }

    pub fn finish_hashing(&self) -> Result<Sha256> {
        let hasher = self.hasher.get_or_init(|| ReadHasher::new(0));
        hasher.finish(self.len, &|offset, buffer| self.fetch(offset, buffer))
    }

    fn fetch(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let outcome = match &self.input {
            Some(input) => input.read_at(offset, buffer),
            None => vsi::open(&self.path)
                .in_file(&self.path)?
                .read_at(offset, buffer),
        };
        let classified = outcome.map_err(|error| match error {
            Error::Io(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => cut_short(),
            other => other,
        });
        classified.in_file(&self.path)
    }
}

impl ReadAt for MemberFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.fetch(offset, buffer)?;
        let fetch = |offset: u64, buffer: &mut [u8]| self.fetch(offset, buffer);
        self.hasher
            .get()
            .map_or(Ok(()), |hasher| hasher.see(offset, buffer, &fetch))
    }
}

/// One file of a scene, with the name that it has in an archive.
#[derive(Clone)]
pub struct SourceMember {
    pub name: MemberName,
    pub file: Arc<MemberFile>,
}

impl SourceMember {
    /// Whether it only describes the samples, so that it still holds when another program has
    /// written them.
    fn is_sidecar(&self) -> bool {
        let follows = matches!(self.name.naming, Naming::AfterStem | Naming::AfterName);
        follows && is_only_sidecar(&self.file.path)
    }
}

/// All files of a scene. The main file comes first, so that its offsets are its addresses.
#[derive(Clone, Default)]
pub struct Members(pub Vec<SourceMember>);

/// The sidecars that a file has by their names alone.
pub fn sidecars_of(main: &Path) -> Vec<PathBuf> {
    let mut paths = possible_sidecars(main);
    if vsi::is_virtual(main) {
        let listed = vsi::list(folder_of(main));
        paths.retain(|path| listed.contains(path));
        return paths;
    }
    // Where a file system ignores case, both spellings are one file.
    let mut seen = HashSet::new();
    paths.reverse();
    paths.retain(|path| {
        let spelling = path.as_os_str().to_ascii_lowercase();
        path.metadata()
            .is_ok_and(|found| found.is_file() && seen.insert((found.ino(), spelling)))
    });
    paths
}

/// The files in a folder that is one scene, with their names in an archive.
pub fn files_inside(folder: &Path) -> Result<Vec<(MemberName, PathBuf)>> {
    let mut paths = mounted_below(folder);
    let on_disk = paths.is_empty().then(|| {
        walkdir::WalkDir::new(folder)
            .follow_links(true)
            .sort_by_file_name()
    });
    for entry in on_disk.into_iter().flatten() {
        let entry = entry.map_err(io::Error::from).in_file(folder)?;
        if !entry.file_type().is_dir() {
            paths.push(entry.into_path());
        }
    }
    let named = |path: PathBuf| {
        let relative = path.strip_prefix(folder).unwrap_or(&path);
        (
            MemberName::new(Naming::Inside, relative.as_os_str().as_encoded_bytes()),
            path,
        )
    };
    Ok(paths.into_iter().map(named).collect())
}

impl Members {
    fn open(named: Vec<(MemberName, PathBuf)>) -> Result<Self> {
        let stays_open = named.len() <= MAX_OPEN_FILES;
        let open = |(name, path): (MemberName, PathBuf)| {
            Ok(SourceMember {
                name,
                file: Arc::new(MemberFile::open(&path, stays_open)?),
            })
        };
        named.into_iter().map(open).collect::<Result<_>>().map(Self)
    }

    /// A file, or a folder's files, and nothing beside it.
    pub fn alone(main: &Path) -> Result<Self> {
        match is_folder(main) {
            true => Self::open(files_inside(main)?),
            false => Self::open(vec![(MemberName::new(Naming::Main, &[]), main.to_owned())]),
        }
    }

    /// A file with its sidecars, and with those of the `listed` files that are in its folder.
    pub fn gather(main: &Path, listed: &[PathBuf]) -> Result<Self> {
        let mut members = Self::alone(main)?;
        if is_folder(main) {
            return Ok(members);
        }
        let is_beside = |path: &&PathBuf| {
            without_dots(folder_of(path)) == without_dots(folder_of(main))
                && path.file_name() != main.file_name()
                && vsi::is_file(path)
        };
        let others = listed
            .iter()
            .filter(is_beside)
            .cloned()
            .chain(sidecars_of(main));
        let named: BTreeMap<MemberName, PathBuf> = others
            .map(|path| (name_beside(main, &path), path))
            .collect();
        members.0.extend(Self::open(named.into_iter().collect())?.0);
        Ok(members)
    }

    /// Files of one folder, of which all but `main` keep their own names.
    pub fn by_own_names(main: &Path, files: Vec<PathBuf>) -> Result<Self> {
        let others = files
            .into_iter()
            .filter(|path| name_bytes(path) != name_bytes(main));
        let named: BTreeMap<MemberName, PathBuf> = others
            .map(|path| (MemberName::new(Naming::Beside, name_bytes(&path)), path))
            .collect();
        let main = (MemberName::new(Naming::Main, &[]), main.to_owned());
        Self::open([main].into_iter().chain(named).collect())
    }

    /// Returns the same files, which are opened anew for each read.
    pub fn closed(&self) -> Result<Self> {
        let close = |member: &SourceMember| {
            let file = Arc::new(MemberFile::open(&member.file.path, false)?);
            Ok(SourceMember {
                name: member.name.clone(),
                file,
            })
        };
        self.0.iter().map(close).collect::<Result<_>>().map(Self)
    }

    pub fn sidecars(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter(|member| member.is_sidecar())
                .cloned()
                .collect(),
        )
    }

    pub fn has(&self, path: &Path) -> bool {
        self.0
            .iter()
            .any(|member| without_dots(&member.file.path) == without_dots(path))
    }

    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.0.iter().map(|member| member.file.path.clone())
    }

    /// Returns the bytes of all of the files, one after another.
    pub fn space(&self) -> Arc<dyn ReadAt> {
        Arc::new(AddressSpace::new(
            self.0.iter().map(|member| member.file.clone()),
        ))
    }

    /// Lists each member with its address in [`Members::space`].
    pub fn addressed(&self) -> impl Iterator<Item = (u64, &SourceMember)> {
        self.0.iter().scan(0, |next, member| {
            let address = *next;
            *next += member.file.len();
            Some((address, member))
        })
    }

    pub fn listed(&self) -> Vec<Member> {
        self.0
            .iter()
            .map(|member| Member {
                name: member.name.clone(),
                len: member.file.len(),
            })
            .collect()
    }

    /// The main file's stem, if one member names another, as a detached label does.
    pub fn stem_in_text(&self) -> Result<Vec<u8>> {
        const MAX_LABEL_LEN: u64 = 1 << 16;
        let following = Vec::from_iter(
            self.0
                .iter()
                .filter(|member| member.name.naming < Naming::Beside),
        );
        for label in following.iter().filter(|member| !member.is_sidecar()) {
            let text = label
                .file
                .read_up_to(0, MAX_LABEL_LEN)?
                .to_ascii_lowercase();
            let is_named = |other: &&SourceMember| {
                let name = other
                    .file
                    .path
                    .file_name()
                    .unwrap_or_default()
                    .to_ascii_lowercase();
                other.name != label.name
                    && !other.is_sidecar()
                    && memchr::memmem::find(&text, name.as_encoded_bytes()).is_some()
            };
            if following.iter().any(is_named) {
                return Ok(stem_bytes(&self.0[0].file.path).to_vec());
            }
        }
        Ok(Vec::new())
    }
}
