//! Decides whether an archive keeps its source's files, and says what is lost if it does not.

use crate::api::metadata::{Scene, Text};
use crate::base::{Advise, Fidelity, Options, Result, invalid};
use crate::formats::{Members, SourceArray, SourceScene};
use crate::preserve::{Expanded, Located, Packed, name_beside};

/// The value of `--keep`, which says whether the source's files are stored or only its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Keep {
    /// The files wherever they can be rebuilt or are cheap, and else the samples.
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

pub const TOO_COSTLY: &str = "\
    its compression cannot be rebuilt, so it is restored with the same samples and metadata but \
    not as the same file; --keep file would store the file itself";

impl StoredFiles {
    pub fn whole(source: &SourceScene, expanded: Expanded) -> Result<Self> {
        let stem = source.members.stem_in_text()?;
        let files = Packed::with_samples(source.members.listed(), stem, expanded)?;
        let mut notices = Vec::from_iter(
            source
                .unreadable
                .iter()
                .map(|line| format!("{line}; its bytes are kept as they are")),
        );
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
        let notices = why.map(String::from).into_iter().chain(lost).collect();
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
    /// With the reason, if the user would not expect it.
    Samples(Option<&'static str>),
}

/// Decides whether the files can be kept. Under `--keep file`, it makes an array lossless if its
/// samples cannot change within their file.
pub fn keep_plan(source: &mut SourceScene, options: &Options, keep: Keep) -> KeepPlan {
    let is_plain = |array: &SourceArray| {
        array
            .located
            .as_ref()
            .is_some_and(|located| located.extents.is_empty())
    };
    let is_plain_envi = source.scene.envi.is_some() && source.arrays.iter().all(is_plain);
    if source.is_partial || (keep == Keep::Samples && !is_plain_envi) {
        return KeepPlan::Samples(None);
    }
    if keep != Keep::File && !source.elsewhere.is_empty() {
        return KeepPlan::Samples(Some(
            "it refers to other files, so it is restored with its samples and metadata \
             but not as the same file; --keep file would store the file itself",
        ));
    }
    for array in &mut source.arrays {
        if is_lossy(array, options) && !array.located.as_ref().is_some_and(Located::can_change) {
            if keep != Keep::File {
                return KeepPlan::Samples(Some(
                    "lossy samples do not fit into its compression, so it is restored \
                     as a new file with its metadata; --keep file would store the file \
                     itself, without loss",
                ));
            }
            array.keep_exact("--keep file needs the very samples of a file that is compressed so");
        }
    }
    KeepPlan::Files
}

/// Whether the arrays give back all of their own bytes, so that what is left is only the rest.
pub fn is_rebuilt(source: &SourceScene, files: &Packed) -> bool {
    let mut arrays = source.arrays.iter().zip(&source.scene.rasters);
    arrays.all(|(array, raster)| raster.is_mask || array.located.is_some())
        && files.rebuilds_all_extents()
}
