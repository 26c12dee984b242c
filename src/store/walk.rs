//! Lists a source tree as it is. It knows nothing of scenes or sidecars, and skips no name.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::selector::Selector;
use super::tree::{Content, Entry, Stamp, Tree, order};
use crate::base::Result;
use crate::storage::{at, is_url};

/// A path that no archive can hold.
pub struct Obstacle {
    pub path: PathBuf,
    pub why: String,
    /// It could not be listed or examined, and so may hide files.
    pub is_unreadable: bool,
}

/// What a walk through the source has found.
#[derive(Default)]
pub struct Walk {
    /// Every path but those in the excluded folders. No file has an archive yet.
    pub tree: Tree,
    /// These are in the tree too, and in its order.
    pub obstacles: Vec<Obstacle>,
}

impl Walk {
    /// Follows links, and leaves out the archive folder `store`.
    ///
    /// An excluded folder is not listed. Only what the `earlier` tree has of it is looked at again, so
    /// that jobs with other patterns can share an archive folder. An error from `go_on` stops the walk.
    pub fn new(
        [source, store]: [&Path; 2],
        selector: &Selector,
        earlier: &Tree,
        go_on: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Self> {
        if is_url(source) {
            return Self::of_bucket([source, store], selector, earlier);
        }
        let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
        let store = identity(store);
        // A path that both trees have is in memory only once.
        let mut known = earlier.0.iter().peekable();
        let mut shared = |path: Arc<Path>| {
            while known
                .next_if(|entry| order(&entry.path, &path).is_lt())
                .is_some()
            {}
            let same = known
                .peek()
                .filter(|entry| entry.path.as_os_str() == path.as_os_str());
            same.map_or(path, |entry| entry.path.clone())
        };
        let mut walk = Self::default();
        // The paths that are still to be examined, with the next one last.
        let mut waiting = vec![Arc::from(Path::new(""))];
        let mut folders_above: Vec<(Arc<Path>, (u64, u64))> = Vec::new();
        while let Some(path) = waiting.pop().map(&mut shared) {
            let full = source.join(&path);
            let found = match full.metadata() {
                Ok(found) => found,
                Err(_) if full.is_symlink() && !is_forbidden(&full) => {
                    walk.pass_over(path, LOST_LINK.into(), false);
                    continue;
                }
                // It was deleted after its folder was listed.
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => continue,
                Err(error) => {
                    walk.pass_over(path, error.to_string(), true);
                    continue;
                }
            };
            if found.is_file() {
                walk.tree.0.push(Entry {
                    path,
                    mode: found.mode() & 0o777,
                    stamp: Stamp::from(&found),
                    content: Content::Unarchived,
                });
                continue;
            }
            if !found.is_dir() {
                walk.pass_over(path, "not a regular file".into(), false);
                continue;
            }
            go_on()?;
            let own = (found.dev(), found.ino());
            if path.parent().is_some() && Some(own) == store {
                continue;
            }
            folders_above.retain(|(folder, _)| path.starts_with(folder));
            if folders_above.iter().any(|(_, above)| *above == own) {
                walk.pass_over(path, LOST_LINK.into(), false);
                continue;
            }
            // A sidecar goes with its scene even if a pattern excludes it, so only folders are pruned.
            let inside = match selector.excludes(&path) {
                true => Ok(paths_known_in(earlier, &path)),
                false => paths_in(&full, &path),
            };
            match inside {
                Ok(inside) => waiting.extend(inside.into_iter().rev()),
                Err(error) => {
                    walk.pass_over(path, error.to_string(), true);
                    continue;
                }
            }
            folders_above.push((path.clone(), own));
            let modified = Stamp::from(&found).modified;
            walk.tree
                .0
                .push(Entry::folder(path, found.mode(), modified));
        }
        Ok(walk)
    }

    /// A bucket has only objects, so the folders are those that their keys imply.
    fn of_bucket([source, store]: [&Path; 2], selector: &Selector, earlier: &Tree) -> Result<Self> {
        let store = store.strip_prefix(source).ok();
        let mut files = at(source).files_below(&|folder| Some(folder) == store)?;
        files.retain(|file| {
            let is_pruned = file
                .parent()
                .is_some_and(|folder| selector.excludes(folder));
            Some(&**file) != store && (!is_pruned || earlier.get(file).is_some())
        });
        let above = files.iter().flat_map(|file| file.ancestors().skip(1));
        let folders: HashSet<&Path> = above.chain([Path::new("")]).collect();
        let mut paths = Vec::from_iter(
            files
                .iter()
                .map(PathBuf::as_path)
                .chain(folders.iter().copied()),
        );
        paths.sort_unstable_by(|first, second| order(first, second));
        paths.dedup();

        let mut walk = Self::default();
        for path in paths {
            if walk
                .obstacles
                .last()
                .is_some_and(|last| path.starts_with(&last.path))
            {
                continue;
            }
            let full = source.join(path);
            let object = path
                .parent()
                .map(|_| at(&full).listed())
                .transpose()?
                .flatten();
            let stamp = object.as_ref().map(Stamp::from).unwrap_or_default();
            let as_folder = Entry::folder(path.into(), PREFIX_MODE, stamp.modified);
            // A console makes an empty object `name/` for a new folder, which is listed as if it were `name`.
            let is_marker = || match earlier.get(path) {
                then if folders.contains(path) || then == Some(&as_folder) => Ok(true),
                Some(then) if then.stamp == stamp => Ok(false),
                _ => at(&full).stat().map(|found| found.is_none()),
            };
            if object.is_none() || (stamp.bytes == 0 && is_marker()?) {
                walk.tree.0.push(as_folder);
            } else if folders.contains(path) {
                walk.pass_over(path.into(), BOTH_KINDS.into(), true);
            } else {
                walk.tree.0.push(Entry {
                    path: path.into(),
                    mode: OBJECT_MODE,
                    stamp,
                    content: Content::Unarchived,
                });
            }
        }
        Ok(walk)
    }

    fn pass_over(&mut self, path: Arc<Path>, why: String, is_unreadable: bool) {
        self.obstacles.push(Obstacle {
            path: path.to_path_buf(),
            why,
            is_unreadable,
        });
        self.tree.0.push(Entry {
            path,
            mode: 0,
            stamp: Stamp::default(),
            content: Content::Unarchived,
        });
    }

    pub fn obstacle(&self, path: &Path) -> Option<&Obstacle> {
        let found = self
            .obstacles
            .binary_search_by(|other| other.path.as_path().cmp(path));
        found.ok().map(|index| &self.obstacles[index])
    }

    pub fn is_file(&self, entry: &Entry) -> bool {
        !entry.is_folder() && self.obstacle(&entry.path).is_none()
    }

    pub fn file(&self, path: &Path) -> Option<&Entry> {
        self.tree.get(path).filter(|entry| self.is_file(entry))
    }

    /// Whether the patterns take a path. What could not be listed may hold files that they include.
    pub fn is_selected(&self, path: &Path, selector: &Selector) -> bool {
        match self.obstacle(path) {
            Some(obstacle) if obstacle.is_unreadable => !selector.excludes(path),
            _ => selector.takes_any(&[path]),
        }
    }
}

/// The permissions that stand for those of an object, and of a folder in a bucket.
pub const OBJECT_MODE: u32 = 0o644;
const PREFIX_MODE: u32 = 0o755;

const BOTH_KINDS: &str = "an object and a folder both have this name, which no restored tree could";
const LOST_LINK: &str = "a link that loops or leads nowhere";

/// Whether a link leads to a place that this user may not look into.
fn is_forbidden(link: &Path) -> bool {
    link.metadata()
        .is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied)
}

/// Lists a folder, whose path in the tree is `relative`, in the tree's order.
fn paths_in(folder: &Path, relative: &Path) -> std::io::Result<Vec<Arc<Path>>> {
    let entries = std::fs::read_dir(folder)?;
    let paths = entries.map(|entry| Ok(relative.join(entry?.file_name()).into()));
    let mut paths = paths.collect::<std::io::Result<Vec<Arc<Path>>>>()?;
    paths.sort_unstable_by(|first, second| first.as_os_str().cmp(second.as_os_str()));
    Ok(paths)
}

fn paths_known_in(tree: &Tree, folder: &Path) -> Vec<Arc<Path>> {
    let paths = tree.below(folder).iter().map(|entry| entry.path.clone());
    paths.filter(|path| path.parent() == Some(folder)).collect()
}
