//! A scene that has been opened: its description, and a source for each array.

use std::path::PathBuf;

use super::channels::Channels;
use crate::api::Result;
use crate::api::metadata::{Band, Raster, Scene, Text};
use crate::api::plumbing::{Source, invalid};

/// Which part of a file to take.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub spectral_axis: Option<String>,
    /// A folder for temporary files.
    pub scratch: PathBuf,
}

impl Request {
    /// The description of the chosen channels, and their numbers.
    pub(super) fn select(&self, mut whole: Raster, count: usize) -> Result<(Raster, Vec<usize>)> {
        let channels = self.channels.resolve(&whole, count)?;
        if whole.bands.iter().all(|band| *band == Band::default()) {
            whole.bands.clear();
        }
        if channels.iter().copied().eq(0..count) {
            return Ok((whole, channels));
        }
        Ok((
            Raster {
                source_channels: channels.clone(),
                ..whole.with_channels(&channels)
            },
            channels,
        ))
    }
}

pub struct SourceArray {
    pub source: Box<dyn Source>,
    /// The channels that no lossy setting may touch, and why.
    pub exact: Vec<bool>,
    pub why_exact: &'static str,
}

impl SourceArray {
    pub(super) fn new(source: Box<dyn Source>, raster: &Raster, is_classes: bool) -> Self {
        let holds_labels = |band: &Band| {
            !band.palette.is_empty() || !band.categories.is_empty() || band.colour == "Alpha"
        };
        let exact = (0..source.shape().channels)
            .map(|channel| is_classes || holds_labels(&raster.band(channel)))
            .collect();
        let mut array = Self {
            source,
            exact,
            why_exact: "a palette, class or alpha band holds labels, not measurements",
        };
        if array.source.sample_type().is_complex() {
            array.keep_exact("its samples are complex");
        }
        array
    }

    pub(super) fn keep_exact(&mut self, why: &'static str) {
        self.exact.fill(true);
        self.why_exact = why;
    }
}

pub struct SourceScene {
    /// The data file, even if its header was named.
    pub path: PathBuf,
    pub scene: Scene,
    pub arrays: Vec<SourceArray>,
    /// Every file that the scene is read from.
    pub files: Vec<PathBuf>,
    /// What cannot be kept, and other things that the user should hear.
    pub notices: Vec<String>,
}

/// The array that a name means: its whole path, or the end of it if only one path ends so.
pub fn find_array<'a>(paths: impl Iterator<Item = &'a Text>, name: &str) -> Result<usize> {
    let paths: Vec<String> = paths.map(|path| path.lossy().into_owned()).collect();
    let ending = name.trim_start_matches('/');
    let matching = |is_match: &dyn Fn(&str) -> bool| {
        Vec::from_iter(
            (0..paths.len()).filter(|&index| !ending.is_empty() && is_match(&paths[index])),
        )
    };
    let ends_so = |path: &str| {
        path.strip_suffix(ending)
            .is_some_and(|start| start.ends_with(['/', ':']))
    };
    match (
        &matching(&|path| path.trim_start_matches('/') == ending)[..],
        &matching(&ends_so)[..],
    ) {
        ([only], _) | (_, [only]) => Ok(*only),
        _ if paths.iter().all(String::is_empty) => invalid("it has no subdatasets"),
        (_, []) => invalid(format!(
            "there is no array '{name}'; there are {}",
            paths.join(", ")
        )),
        (_, several) => invalid(format!(
            "'{name}' could be {}",
            several
                .iter()
                .map(|&index| paths[index].as_str())
                .collect::<Vec<_>>()
                .join(" or ")
        )),
    }
}
