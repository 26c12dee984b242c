//! One archive to one output, whole or not at all.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::destination::{Destination, OutputRequest, OutputRole};
use crate::api::Archive;
use crate::base::{Advise, Error, InFile, Result, intact};
use crate::disk::{AFTER_NAME, Permissions, Staging, stem_bytes};
use crate::formats::convert::Conversion;
use crate::formats::convert::subset::Subset;
use crate::formats::list::by_driver;
use crate::formats::release1::is_rewritten_exactly;
use crate::formats::rewrite::{DroppedArray, workspace_beside};
use crate::preserve::{Layout, member_path, restore};

/// An archive to restore, with the user's options for it.
pub struct RestoreJob<'a> {
    pub archive: &'a Archive,
    pub subset: &'a Subset,
    pub output_request: OutputRequest<'a>,
    pub overwrites: bool,
    pub salvages: bool,
    /// The rights and the time that a restored file had, by its path.
    pub access_of: &'a dyn Fn(&Path) -> Option<Permissions>,
}

/// The report on a finished restore.
#[derive(Default)]
pub struct Restored {
    pub output: PathBuf,
    pub format: String,
    /// They are the source's files, byte for byte.
    pub is_exact: bool,
    /// It is a part of the scene, or in a format that the user chose.
    pub is_conversion: bool,
    /// What it put into the output's folder.
    pub files: Vec<PathBuf>,
    pub samples: u64,
    pub notices: Vec<String>,
    /// What a salvage could not restore.
    pub lost: Vec<String>,
}

impl Restored {
    /// Returns the rights and the time for an output, given its source's.
    pub fn access(&self, source: Permissions) -> Permissions {
        if self.is_conversion {
            source.derived()
        } else {
            source
        }
    }
}

impl RestoreJob<'_> {
    /// `written` are the files that the same command has restored already.
    pub fn run(&self, written: &HashSet<PathBuf>) -> Result<Restored> {
        let sources = Vec::from_iter(self.archive.path().map(Path::to_owned));
        let (staging, mut restored) =
            self.stage(&|output| Staging::new(output, self.overwrites, &sources))?;
        let access_of = |path: &Path| (self.access_of)(path).map(|access| restored.access(access));
        let (files, renamed) =
            staging.publish_restored(&access_of, |path| written.contains(path))?;
        for path in renamed {
            let notice = format!(
                "the sidecar of the file that it replaces is now {}",
                path.display()
            );
            restored.notices.push(notice);
        }
        Ok(Restored { files, ..restored })
    }

    /// Writes the output into the folder that `staging_for` makes for its name, and leaves it there.
    pub fn stage(
        &self,
        staging_for: &dyn Fn(&Path) -> Result<Staging>,
    ) -> Result<(Staging, Restored)> {
        let layout = self.archive.layout()?;
        let mut destination =
            self.output_request
                .choose(self.archive.scene(), &layout, self.subset)?;
        loop {
            let staging = staging_for(&destination.path)?;
            let outcome = match destination.role {
                OutputRole::OwnFiles => self.write_own_files(&layout, &destination, &staging),
                _ => self.convert(&layout, &destination, &staging),
            };
            let outcome = match outcome {
                Err(damage @ Error::Damaged(_)) => self.archive.named(Err(damage)),
                other => other.in_output(&destination.path),
            };
            match outcome {
                Ok(restored) => return Ok((staging, restored)),
                Err(error) if destination.can_fall_back() && error.is_of_content() => {
                    destination = self.output_request.geotiff_instead(&destination.format);
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn write_own_files(
        &self,
        layout: &Layout,
        destination: &Destination,
        staging: &Staging,
    ) -> Result<Restored> {
        let output = staging.output();
        for member in &layout.members {
            staging.check_free_for(&member_path(&member.name, output), member.len)?;
        }
        let lost = write_members(self.archive, layout, &staging.path(), output, self.salvages)?;
        let is_renamed = !layout.stem.is_empty() && layout.stem != stem_bytes(output);
        let notice = || {
            format!(
                "its label still names the files as they were; restore it under the \
                 stem '{}' for a reader to find them",
                String::from_utf8_lossy(&layout.stem)
            )
        };
        Ok(Restored {
            output: output.to_owned(),
            format: destination.format.clone(),
            files: Vec::new(),
            is_conversion: false,
            is_exact: lost.is_empty() && self.archive.is_byte_exact(),
            samples: self
                .archive
                .arrays()
                .iter()
                .map(|array| array.shape().samples() as u64)
                .sum(),
            notices: Vec::from_iter(is_renamed.then(notice)),
            lost,
        })
    }

    fn convert(
        &self,
        layout: &Layout,
        destination: &Destination,
        staging: &Staging,
    ) -> Result<Restored> {
        let scene = self.archive.scene();
        let mut conversion = Conversion {
            archive: self.archive,
            subset: self.subset,
            driver: &destination.format,
            staging,
            lost: self.salvages.then(Vec::new),
            must_be_exact: destination.role == OutputRole::InPlaceOfOwn,
            notices: Vec::from_iter(destination.notice.clone()),
            samples: 0,
        };
        by_driver(&destination.format).write(&mut conversion)?;
        let Conversion {
            lost,
            mut notices,
            samples,
            ..
        } = conversion;
        let mut lost = Vec::from_iter(lost.iter().flatten().map(ToString::to_string));
        let stands_for_source =
            self.subset.is_whole() && destination.role == OutputRole::InPlaceOfOwn;
        if stands_for_source && !layout.is_whole() {
            lost.extend(add_sidecars(self.archive, layout, staging, self.salvages)?);
        }
        if self.subset.is_whole() {
            notices.extend(
                scene
                    .undescribed
                    .iter()
                    .map(|what| format!("{what} can only be restored in the source's own format")),
            );
        }
        let is_exact = stands_for_source && lost.is_empty() && is_rewritten_exactly(self.archive);
        Ok(Restored {
            output: destination.path.clone(),
            format: destination.format.clone(),
            is_exact,
            is_conversion: !stands_for_source,
            files: Vec::new(),
            samples,
            notices,
            lost,
        })
    }
}

/// Writes an archive's members, and has their format compress the blocks that are made anew.
/// Returns a line for each part that a salvage lost.
fn write_members(
    archive: &Archive,
    layout: &Layout,
    main: &Path,
    shown_main: &Path,
    salvages: bool,
) -> Result<Vec<String>> {
    let rewriter = by_driver(&archive.scene().driver).rewriter(main);
    let Some(mut rewriter) = rewriter.filter(|_| layout.is_recompressed()) else {
        intact(
            !layout.is_recompressed(),
            "its format cannot compress blocks",
        )?;
        return restore(archive, layout, [main, shown_main], salvages, |_| Ok(()));
    };
    let mut lost = restore(archive, layout, [main, shown_main], salvages, |extent| {
        rewriter.write_extent(extent)
    })?;
    let mut lost_tiles = Vec::new();
    for dropped in &layout.dropped {
        intact(
            dropped.array < archive.arrays().len(),
            "an array that its files need is missing",
        )?;
        let outcome = rewriter.write_array(&mut DroppedArray {
            archive,
            number: dropped.array,
            blocks: &dropped.blocks,
            workspace: workspace_beside(main),
            lost: salvages.then_some(&mut lost_tiles),
        });
        match outcome {
            Err(ref error) if error.is_of_content() => {
                outcome.advise("an output of another format still gets the samples")?
            }
            outcome => outcome?,
        }
    }
    rewriter.finish()?;
    lost.extend(lost_tiles.iter().map(ToString::to_string));
    Ok(lost)
}

/// Puts the source's sidecars beside a file that GDAL has written anew. A header that GDAL wrote
/// stays, since it says how the new samples lie.
fn add_sidecars(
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
