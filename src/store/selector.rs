//! Which files a command takes: by patterns, and by its share of the work.

use std::cell::RefCell;
use std::collections::HashSet;
use std::path::Path;

use globset::{Glob, GlobSet};
use sha2::{Digest, Sha256};

use crate::base::{Error, Result};

/// The same on every machine and in every release, so that shards neither overlap nor move.
pub fn stable_hash(relative: &Path) -> u64 {
    u64::from_be_bytes(bytemuck::pod_read_unaligned(
        &Sha256::digest(relative.as_os_str().as_encoded_bytes())[..8],
    ))
}

/// A list of globs that remembers which of them have matched.
#[derive(Default)]
struct Patterns {
    set: GlobSet,
    texts: Vec<String>,
    /// Those that have matched something.
    used: RefCell<HashSet<usize>>,
}

impl Patterns {
    fn new(globs: &[Glob]) -> Result<Self> {
        let set = GlobSet::new(globs).map_err(|error| Error::Invalid(error.to_string()))?;
        Ok(Self {
            set,
            texts: globs.iter().map(Glob::to_string).collect(),
            used: RefCell::default(),
        })
    }

    /// A pattern may match the path, the name, or a folder on the way.
    fn matches(&self, relative: &Path) -> bool {
        if self.texts.is_empty() {
            return false;
        }
        let parts = relative
            .ancestors()
            .filter_map(|path| Some([path, Path::new(path.file_name()?)]));
        let matching = Vec::from_iter(parts.flatten().flat_map(|part| self.set.matches(part)));
        self.used.borrow_mut().extend(&matching);
        !matching.is_empty()
    }

    fn unused(&self) -> Vec<String> {
        let unused = (0..self.texts.len()).filter(|index| !self.used.borrow().contains(index));
        unused.map(|index| self.texts[index].clone()).collect()
    }
}

/// The patterns and the shard that decide which files a command takes.
pub struct Selector {
    /// If there are no patterns here, everything is included.
    include: Patterns,
    exclude: Patterns,
    lossless: Patterns,
    /// This shard, and how many there are.
    shard: (u64, u64),
}

impl Selector {
    pub fn new(include: &[Glob], exclude: &[Glob]) -> Result<Self> {
        Ok(Self {
            include: Patterns::new(include)?,
            exclude: Patterns::new(exclude)?,
            lossless: Patterns::default(),
            shard: (0, 1),
        })
    }

    pub fn for_batch(self, shard: (u64, u64), lossless: &[Glob]) -> Result<Self> {
        Ok(Self {
            shard,
            lossless: Patterns::new(lossless)?,
            ..self
        })
    }

    pub fn excludes(&self, relative: &Path) -> bool {
        self.exclude.matches(relative)
    }

    pub fn includes(&self, relative: &Path) -> bool {
        self.include.texts.is_empty() || self.include.matches(relative)
    }

    pub fn stays_lossless(&self, relative: &Path) -> bool {
        self.lossless.matches(relative)
    }

    /// Returns this shard, and how many there are.
    pub fn shard(&self) -> (u64, u64) {
        self.shard
    }

    pub fn shard_of(&self, relative: &Path) -> u64 {
        match self.shard.1 {
            1 => 0,
            count => stable_hash(relative) % count,
        }
    }

    pub fn is_in_shard(&self, relative: &Path) -> bool {
        self.shard_of(relative) == self.shard.0
    }

    pub fn has_patterns(&self) -> bool {
        !(self.include.texts.is_empty() && self.exclude.texts.is_empty())
    }

    pub fn takes(&self, relative: &Path) -> bool {
        self.takes_any(&[relative]) && self.is_in_shard(relative)
    }

    /// Whether the patterns take something that goes by several names. The shard is not considered.
    pub fn takes_any(&self, names: &[&Path]) -> bool {
        names.iter().any(|name| self.includes(name)) & !names.iter().any(|name| self.excludes(name))
    }

    /// A line for each pattern that has matched nothing, which is usually a slip.
    pub fn unused_patterns(&self) -> Vec<String> {
        let lists = [
            ("include", &self.include),
            ("exclude", &self.exclude),
            ("lossless", &self.lossless),
        ];
        let lines = lists.map(|(option, patterns)| {
            patterns
                .unused()
                .into_iter()
                .map(move |text| format!("--{option} '{text}' matches nothing"))
        });
        lines.into_iter().flatten().collect()
    }
}
