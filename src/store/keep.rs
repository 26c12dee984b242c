//! Decides whether an archive keeps its source's files, and says what is lost if it does not.

use crate::api::metadata::{Scene, Text};
use crate::base::{Advise, Fidelity, Options, Result, invalid};
use crate::formats::{Members, SourceArray, SourceScene};
use crate::preserve::{DroppedBlocks, Expanded, Packed, name_beside};

/// The value of `--keep`, which says whether the source's files are stored or only its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Keep {
    /// The files wherever they can be rebuilt or are cheap. Otherwise all but their compressed
    /// samples, or failing that the samples and the metadata.
    #[default]
    Auto,
    File,
    Samples,
}

/// The source's files as far as they are stored beside the arrays.
pub struct StoredFiles {
    pub files: Packed,
    /// A notice for each thing that is not kept.
    pub notices: Vec<String>,
}

/// Under `auto`, a file that compresses to less than this is always kept.
pub const ALWAYS_AFFORDABLE: u64 = 16 << 10;

pub const TOO_COSTLY: &str = "its compression cannot be rebuilt";

/// What a restore gives in place of a file that is written anew.
const WRITTEN_ANEW: &str = "\
    restored as a new file with its samples and the metadata that GDAL reports; anything else in \
    the file is neither kept nor compared";

impl StoredFiles {
    pub fn whole(source: &SourceScene, expanded: Expanded) -> Result<Self> {
        let stem = source.members.stem_in_text()?;
        let dropped = source.arrays.iter().enumerate().filter_map(|(array, own)| {
            let blocks = own.blocks.clone().filter(|_| own.is_dropped)?;
            Some(DroppedBlocks { array, blocks })
        });
        let files =
            Packed::with_samples(source.members.listed(), stem, expanded, dropped.collect())?;
        let mut notices = Vec::from_iter(
            source
                .unreadable
                .iter()
                .map(|line| format!("{line}; its bytes are kept as they are")),
        );
        if source.arrays.iter().any(|array| array.is_too_costly) {
            notices.push(format!(
                "{TOO_COSTLY}, so its samples are compressed again when it is restored: all else \
                 in it is kept, but it is not the same file; --keep file would store the file itself"
            ));
        }
        if !source.elsewhere.is_empty() {
            notices.push(
                "it refers to other files, which the restored file still needs; a .tif \
                 output holds the samples itself"
                    .into(),
            );
        }
        Ok(Self { files, notices })
    }

    /// Keeps at most the sidecars, for an archive whose scene will be written anew. `why` is the
    /// reason for that, if the user needs one.
    pub fn sidecars_only(source: &SourceScene, keep: Keep, why: Option<&str>) -> Result<Self> {
        if let Some(line) = source.unreadable.first() {
            return invalid(line).advise("--keep file stores the file as it is");
        }
        let has_sidecars = keep != Keep::Samples && !source.is_partial;
        let sidecars = if has_sidecars {
            source.members.sidecars()
        } else {
            Members::default()
        };
        let unread = source.unread.iter().filter(|_| !has_sidecars).map(|path| {
            let name = name_beside(&source.path, path);
            format!("its {} file", String::from_utf8_lossy(&name.text))
        });
        let lost = source
            .scene
            .undescribed
            .iter()
            .cloned()
            .chain(unread)
            .map(|what| format!("{what} cannot be kept"));
        let anew = why.map(|why| {
            format!("{why}, so it is {WRITTEN_ANEW}; --keep file would store the file itself")
        });
        let notices = anew.into_iter().chain(lost).collect();
        let files = Packed::literal(sidecars.listed(), sidecars.space())?;
        Ok(Self { files, notices })
    }

    /// The source's metadata, with these files and their notices.
    pub fn scene(&self, source: &SourceScene) -> Scene {
        let mut scene = source.scene.clone();
        scene.files = Text(self.files.layout.to_bytes());
        scene.notices = [&source.notices[..], &self.notices].concat();
        if !self.files.layout.is_whole() {
            scene.undescribed.clear();
        }
        scene
    }
}

/// Whether these options may change any of its samples.
pub fn is_lossy(array: &SourceArray, options: &Options) -> bool {
    let is_below_one = matches!(options.fidelity, Fidelity::MaxError(error) if error < 1.0);
    !options.fidelity.is_lossless()
        && array.exact.contains(&false)
        && (array.sample_type.is_float() || !is_below_one)
}

/// Whether an archive will have its source's files.
pub enum KeepPlan {
    Files,
    /// With the reason, unless only part of the scene was asked for.
    Samples(Option<&'static str>),
}

/// Decides whether the files can be kept. Where they must be, it makes an array lossless if its
/// samples cannot change within their file.
pub fn keep_plan(source: &mut SourceScene, options: &Options, keep: Keep) -> KeepPlan {
    let is_plain = |array: &SourceArray| {
        array
            .located
            .as_ref()
            .is_some_and(|located| located.extents.is_empty())
    };
    let is_plain_envi = source.scene.envi.is_some() && source.arrays.iter().all(is_plain);
    if source.is_partial {
        return KeepPlan::Samples(None);
    }
    if keep == Keep::Samples && !is_plain_envi {
        return KeepPlan::Samples(Some("--keep samples was given"));
    }
    if keep != Keep::File && !source.elsewhere.is_empty() {
        return KeepPlan::Samples(Some("it refers to other files"));
    }
    for array in &mut source.arrays {
        let can_drop = keep != Keep::File && array.blocks.is_some();
        if is_lossy(array, options) && !array.can_change_in_place() && !can_drop {
            array.keep_exact(match keep {
                Keep::File => "--keep file needs the very samples of a file that is compressed so",
                _ if source.has_known_structure => {
                    "lossy samples cannot be put back into its file; --keep samples would give \
                     up the file for them"
                }
                _ => {
                    return KeepPlan::Samples(Some(
                        "lossy samples do not fit into its compression",
                    ));
                }
            });
        }
        array.is_dropped = is_recompressed(array, options) && !array.can_change_in_place();
    }
    KeepPlan::Files
}

/// Whether an array's samples are compressed anew when its file is restored.
pub fn is_recompressed(array: &SourceArray, options: &Options) -> bool {
    array.is_too_costly || is_lossy(array, options)
}

/// Lists the arrays whose samples the archive would hold twice, as samples and as the file's bytes,
/// and which it could hold once by giving up the exact file.
pub fn stored_twice(source: &SourceScene) -> Vec<usize> {
    let is_avoidable = |&number: &usize| {
        let array = &source.arrays[number];
        let can_recompress = array.blocks.is_some() || array.can_change_in_place();
        !(array.is_rebuilt || array.is_dropped || source.scene.rasters[number].is_mask)
            && (can_recompress || !source.has_known_structure)
    };
    (0..source.arrays.len()).filter(is_avoidable).collect()
}
