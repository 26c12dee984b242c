//! A scene that has been opened: its description, and a source for each array.

use std::path::{Path, PathBuf};

use super::channels::Channels;
use super::members::Members;
use crate::api::Engine;
use crate::api::metadata::{Band, Nodata, Raster, Scene, Text};
use crate::base::{
    Advise, Error, InFile, MAX_ARRAYS, PlacedSource, Placements, ProtectedValues, Result,
    SampleType, Shape, Source, cut_short, invalid,
};
use crate::formats::chunked::{ChunkedSource, RasterReader};
use crate::preserve::{Expanded, Layout, Located, MAX_PIECES, Purpose, expand};

/// The user's choice of which part of a file to take, and what opening it may use.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub spectral_axis: Option<String>,
    /// A fill value that the file does not declare.
    pub nodata: Option<f64>,
    /// A folder for temporary files.
    pub scratch: PathBuf,
    /// The engine that inflates the file and runs trial compressions.
    pub engine: Engine,
    /// Take the file at its word: look for no spectral axis in the samples, and for no description
    /// in other files.
    pub skips_inference: bool,
}

impl Request {
    /// The description of the chosen channels, and their numbers.
    pub fn select(&self, mut whole: Raster, count: usize) -> Result<(Raster, Vec<usize>)> {
        let channels = self.channels.resolve(&whole, count)?;
        if let Some(value) = self
            .nodata
            .filter(|_| whole.is_cube || !whole.name.0.starts_with(b"/"))
        {
            whole.bands.resize(count, Band::default());
            for band in &mut whole.bands {
                band.nodata.get_or_insert(Nodata::Float(value));
            }
        }
        if whole.bands.iter().all(|band| *band == Band::default()) {
            whole.bands.clear();
        }
        if channels.iter().copied().eq(0..count) {
            return Ok((whole, channels));
        }
        Ok((
            Raster {
                source_channels: channels.clone(),
                ..whole.with_channels(&channels, count)
            },
            channels,
        ))
    }
}

/// One array of a scene. It has a location, a reader, or both.
pub struct SourceArray {
    pub sample_type: SampleType,
    /// The array's shape, counting only the chosen channels.
    pub shape: Shape,
    /// The file's channel for each of the shape's.
    channels: Vec<usize>,
    pub located: Option<Located>,
    /// At first this is a format's library. Once the scene is expanded, it is whatever reads the
    /// samples.
    reader: Option<Box<dyn Source>>,
    /// The channels that no lossy setting may touch, and why.
    pub exact: Vec<bool>,
    pub why_exact: &'static str,
    /// What the file and the user say of its flags. A search of the samples adds to it.
    pub protected: ProtectedValues,
}

impl SourceArray {
    pub fn new(
        (sample_type, whole): (SampleType, Shape),
        channels: Vec<usize>,
        raster: &Raster,
        located: Option<Located>,
    ) -> Self {
        let holds_labels = |band: &Band| {
            !band.palette.is_empty() || !band.categories.is_empty() || band.colour == "Alpha"
        };
        let mut array = Self {
            sample_type,
            shape: Shape {
                channels: channels.len(),
                ..whole
            },
            exact: (0..channels.len())
                .map(|channel| holds_labels(&raster.band(channel)))
                .collect(),
            channels,
            located,
            reader: None,
            protected: ProtectedValues::default(),
            why_exact: "a palette, class or alpha band holds labels, not measurements",
        };
        if sample_type.is_complex() {
            array.keep_exact("its samples are complex");
        }
        array
    }

    pub fn read_by(mut self, file: impl RasterReader + 'static, request: &Request) -> Self {
        self.reader = Some(Box::new(ChunkedSource::new(
            file,
            self.channels.clone(),
            request.scratch.clone(),
        )));
        self
    }

    /// Returns the array's samples. The scene must have been expanded.
    pub fn source(&self) -> Result<&dyn Source> {
        self.reader.as_deref().ok_or_else(not_expanded)
    }

    pub fn into_source(self) -> Result<Box<dyn Source>> {
        self.reader.ok_or_else(not_expanded)
    }

    pub fn bytes(&self) -> u64 {
        (self.shape.samples() * self.sample_type.size()) as u64
    }

    pub fn keep_exact(&mut self, why: &'static str) {
        self.exact.fill(true);
        self.why_exact = why;
    }
}

fn not_expanded() -> Error {
    Error::Internal("read an array before it was unpacked".into())
}

/// An open scene: its metadata, its arrays and its files.
#[derive(Default)]
pub struct SourceScene {
    /// The data file, even if its header was named.
    pub path: PathBuf,
    pub scene: Scene,
    /// Any auxiliary ones come last.
    pub arrays: Vec<SourceArray>,
    pub members: Members,
    /// Files that it is read from, and that are not its own, as a VRT's sources are.
    pub elsewhere: Vec<PathBuf>,
    /// The sidecars of which the description has nothing.
    pub unread: Vec<PathBuf>,
    /// Arrays whose samples cannot be had, each with its cause.
    pub unreadable: Vec<String>,
    /// Only some channels, or one array, were asked for.
    pub is_partial: bool,
    /// The file states checksums of its samples, which lossy ones will not meet.
    pub has_checksums: bool,
    pub notices: Vec<String>,
    pub scratch: PathBuf,
    is_expanded: bool,
}

impl SourceScene {
    pub fn new(path: &Path, driver: &str, members: Members) -> Self {
        let mut source = Self {
            path: path.to_owned(),
            members,
            ..Self::default()
        };
        source.scene.driver = driver.into();
        source.scene.extension = path
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .replace(['/', '\\'], "_");
        source
    }

    /// Files that are kept as bytes alone.
    pub fn plain(path: &Path, members: Members) -> Self {
        Self {
            scratch: std::env::temp_dir(),
            ..Self::new(path, "", members)
        }
    }

    pub fn push(&mut self, raster: Raster, array: SourceArray) {
        self.scene.rasters.push(raster);
        self.arrays.push(array);
    }

    /// Adds an image that is stored so that its file can be rebuilt. A small one is left literal.
    pub fn push_auxiliary(
        &mut self,
        raster: Raster,
        layout: (SampleType, Shape),
        located: Option<Located>,
    ) {
        const MIN_BYTES: u64 = 1024;
        if layout.1.check().is_err() || self.arrays.len() >= MAX_ARRAYS {
            return;
        }
        let mut array = SourceArray::new(layout, layout.1.all_channels(), &raster, located);
        array.keep_exact("it is not the main image");
        if array.bytes() >= MIN_BYTES && array.located.as_ref().is_some_and(Located::is_sound) {
            self.push(
                Raster {
                    is_auxiliary: true,
                    ..raster
                },
                array,
            );
        }
    }

    pub fn drop_auxiliary(&mut self) {
        self.scene.rasters.retain(|raster| !raster.is_auxiliary);
        self.arrays.truncate(self.scene.rasters.len());
    }

    /// Every file that the scene is read from.
    pub fn files(&self) -> Vec<PathBuf> {
        self.members
            .paths()
            .chain(self.elsewhere.iter().cloned())
            .collect()
    }

    /// The files of which an archive has the bytes or the meaning.
    pub fn kept_files(&self, layout: &Layout) -> Vec<PathBuf> {
        let has_sidecars = !layout.members.is_empty();
        self.members
            .paths()
            .filter(|path| has_sidecars || !self.unread.contains(path))
            .collect()
    }

    pub fn files_len(&self) -> u64 {
        let elsewhere = self
            .elsewhere
            .iter()
            .filter_map(|path| path.metadata().ok());
        self.members.space().len() + elsewhere.map(|found| found.len()).sum::<u64>()
    }

    /// Leaves an array to its format's library, which may read what a locator could not.
    fn drop_location(&mut self, array: usize, fault: &str) -> Result<()> {
        let raster = &self.scene.rasters[array];
        if raster.is_auxiliary {
            self.scene.rasters.remove(array);
            self.arrays.remove(array);
        } else if self.arrays[array].reader.is_some() {
            self.arrays[array].located = None;
        } else {
            return invalid(format!("{} {fault}", raster.name.lossy()).trim_start());
        }
        Ok(())
    }

    /// Keeps only the locations that an archive can hold.
    pub fn check_locations(&mut self) -> Result<()> {
        let len = self.members.space().len();
        let mut pieces = 0;
        let mut faulty = Vec::new();
        for (index, array) in self.arrays.iter().enumerate() {
            array.shape.check()?;
            match &array.located {
                Some(located) if located.end() > len => return Err(cut_short()),
                Some(located) if located.is_sound() && pieces + located.pieces() <= MAX_PIECES => {
                    pieces += located.pieces()
                }
                None if array.reader.is_some() => {}
                _ => faulty.push(index),
            }
        }
        faulty.into_iter().rev().try_for_each(|array| {
            self.drop_location(array, "declares samples that its bytes cannot hold")
        })
    }

    /// Undoes the filters of every located array, and gives each array its source. `None` if a
    /// location proved wrong; it is then gone, and the caller tries again.
    pub fn expand(
        &mut self,
        engine: &Engine,
        purpose: impl Fn(&SourceArray) -> Purpose,
    ) -> Result<Option<Expanded>> {
        let nowhere = Located::default();
        let proposals = Vec::from_iter(
            self.arrays
                .iter()
                .map(|array| (array.located.as_ref().unwrap_or(&nowhere), purpose(array))),
        );
        let expanded = expand(engine, self.members.space(), &proposals, &self.scratch)?;
        for (&array, fault) in expanded.faults.iter().rev() {
            self.drop_location(array, fault)?;
        }
        if !expanded.faults.is_empty() {
            return Ok(None);
        }
        for (array, placements) in self.arrays.iter_mut().zip(&expanded.placements) {
            let Some(located) = &array.located else {
                continue;
            };
            array.reader = Some(Box::new(PlacedSource {
                bytes: expanded.space.clone(),
                placements: Placements::new(placements.clone()),
                sample_type: array.sample_type,
                shape: array.shape,
                channels: array.channels.clone(),
                fill: located.fill.clone(),
            }));
        }
        self.is_expanded = true;
        Ok(Some(expanded))
    }

    /// Makes every array readable, for a caller that wants the samples and not the files.
    pub fn expand_to_read(&mut self, engine: &Engine) -> Result<()> {
        while !self.is_expanded
            && self
                .expand(engine, |_| Purpose::Read)
                .in_file(&self.path)?
                .is_none()
        {}
        Ok(())
    }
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
        (_, []) => invalid(format!("there is no array '{name}'"))
            .advise(format!("there are {}", paths.join(", "))),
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
