//! Which arguments may be URLs.

use std::path::{Path, PathBuf};

use super::args::Command;
use crate::base::{Result, invalid};
use crate::disk::extension_of;
use crate::storage::is_url;
use crate::storage::url::{Service, accept, service_of};

fn is_web(path: &Path) -> bool {
    service_of(path) == Some(Service::Web)
}

/// Whether a path starts as a URL of any kind does. Taken for a folder's name, it would keep archives on this computer unawares.
fn has_scheme(path: &Path) -> bool {
    let is_word = |scheme: &str| {
        !scheme.is_empty() && scheme.chars().all(|letter| letter.is_ascii_alphanumeric())
    };
    path.to_string_lossy()
        .split_once("://")
        .is_some_and(|(scheme, _)| is_word(scheme))
}

fn for_writing(path: &mut PathBuf) -> Result<()> {
    if has_scheme(path) && !is_url(path) {
        return invalid("hsc writes only to URLs that start with s3://, gs:// or az://");
    }
    match is_web(path) {
        true => invalid(
            "a web address can only be read; write to a folder, or to s3://, gs:// or az://",
        ),
        false => accept(path),
    }
}

fn on_disk(output: Option<&Path>) -> Result<()> {
    match output.is_some_and(is_url) {
        true => invalid("only archives can be written to a URL; this output must be on a disk"),
        false => Ok(()),
    }
}

/// GDAL reads a scene from a web server itself, and needs the whole address.
fn archive_or_scene(path: &mut PathBuf) -> Result<()> {
    let mut accepted = path.clone();
    accept(&mut accepted)?;
    if !is_web(path) || extension_of(&accepted) == "hsc" {
        *path = accepted;
    }
    Ok(())
}

impl Command {
    /// Checks each URL, and takes its secrets out of the path that stands for it.
    pub(super) fn accept_urls(&mut self) -> Result<()> {
        match self {
            Self::Compress(args) => {
                let mut buckets = args.inputs.iter_mut().filter(|input| !is_web(input));
                buckets.try_for_each(accept)?;
                args.output.iter_mut().try_for_each(for_writing)
            }
            Self::Decompress(args) => {
                on_disk(args.output.as_deref())?;
                args.archives.iter_mut().try_for_each(accept)
            }
            Self::Info { archive: path } | Self::Snapshots { archive_dir: path } => accept(path),
            Self::Verify(args) => args
                .archives
                .iter_mut()
                .chain(&mut args.against)
                .try_for_each(accept),
            Self::Repair { archives } => archives.iter_mut().try_for_each(for_writing),
            Self::List(args) => accept(&mut args.folder),
            Self::Compare(args) => {
                on_disk(args.report.as_deref())?;
                archive_or_scene(&mut args.a).and(archive_or_scene(&mut args.b))
            }
            Self::Preview(args) => on_disk(args.output.as_deref()).and(accept(&mut args.archive)),
            Self::Batch(args) => {
                accept(&mut args.source_dir).and(for_writing(&mut args.archive_dir))
            }
            Self::Bench { report: output, .. } | Self::Man { folder: output } => {
                on_disk(output.as_deref())
            }
            Self::Synthetic { output, .. } => on_disk(Some(output)),
            Self::Devices | Self::Completions { .. } => Ok(()),
        }
    }
}
