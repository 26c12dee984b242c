//! A scene that has been opened: its description, and a source for each array.

use std::path::{Path, PathBuf};

use super::array::SourceArray;
use super::channels::Channels;
use super::members::Members;
use crate::api::Engine;
use crate::api::metadata::{Band, Nodata, Raster, Scene, Text};
use crate::base::{
    Advise, InFile, MAX_ARRAYS, Result, SampleType, Shape, broken_input, cut_short, invalid,
};
use crate::preserve::{Expanded, Layout, Located, MAX_PIECES, Purpose, Unwrapped, expand};

/// What an archive has for a driver's name if its source is a bundle, or a file for each band.
pub const BUNDLE_DRIVER: &str = "bundle";
pub const STACK_DRIVER: &str = "stack";

/// The user's choice of which part of a file to take, and what opening it may use.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub spectral_axis: Option<String>,
    /// A fill value that the file does not declare.
    pub nodata: Option<f64>,
    /// The user takes a container's variables for each band for one cube, which a bound may change.
    pub bounds_stacked_variables: bool,
    /// A folder for temporary files.
    pub scratch: PathBuf,
    /// The engine that inflates the file and runs trial compressions.
    pub engine: Engine,
    /// Take the file at its word: look for no spectral axis in the samples, and for no description
    /// in other files.
    pub skips_inference: bool,
    /// Read the file as the releases that wrote format versions 1 and 2 did. They made no stacks, and took
    /// HDF4 and FITS files at GDAL's word and at their headers'.
    pub is_for_old_archive: bool,
    /// The dimension that is the channels, for each container's array that an archive already has.
    pub channel_axes: Vec<(Text, Option<usize>)>,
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

/// An open scene: its metadata, its arrays and its files.
#[derive(Default)]
pub struct SourceScene {
    /// The data file, even if its header was named.
    pub path: PathBuf,
    pub scene: Scene,
    /// Any auxiliary ones come last.
    pub arrays: Vec<SourceArray>,
    pub members: Members,
    /// The members with what they inflate to, if they are a bundle. Its arrays are located in that.
    pub unwrapped: Option<Unwrapped>,
    /// Files that it is read from, and that are not its own, as a VRT's sources are.
    pub elsewhere: Vec<PathBuf>,
    /// Files that only its restored file will need, as an HDF5 file's external storage is.
    pub linked: Vec<PathBuf>,
    /// hsc knows which of its bytes are samples, so it never needs to give up the others.
    pub has_known_structure: bool,
    /// Some of its compressed data is corrupt.
    pub has_corrupt_data: bool,
    /// The failure that shows it to be cut short or corrupt, if it is kept as bytes for that.
    pub broken: Option<String>,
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
    /// Its archive will be rebuilt and compared with its files, so its recipes need no proof of their own.
    pub skips_proofs: bool,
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

    /// Like [`SourceScene::plain`], for files that look like a scene. A notice says `why` they are not
    /// taken as one.
    pub fn bytes_alone(path: &Path, members: Members, why: &str) -> Self {
        let notice =
            format!("{why}, so it is stored as bytes alone, with no windows or conversions");
        Self {
            notices: vec![notice],
            ..Self::plain(path, members)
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

    /// Returns the bytes in which its arrays are located.
    pub fn located_in(&self) -> Unwrapped {
        self.unwrapped
            .clone()
            .unwrap_or_else(|| Unwrapped::new(self.members.space()))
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
        } else if !self.arrays[array].leave_to_library() {
            return broken_input(format!("{} {fault}", raster.name.lossy()).trim_start());
        }
        Ok(())
    }

    /// Keeps only the locations that an archive can hold.
    pub fn check_locations(&mut self) -> Result<()> {
        let located_in = self.located_in();
        let len = located_in.space().len();
        let mut pieces = located_in.extent_count();
        let mut blocks = 0;
        let mut faulty = Vec::new();
        for (index, array) in self.arrays.iter_mut().enumerate() {
            array.shape.check()?;
            blocks += array.blocks.as_ref().map_or(0, Vec::len);
            array
                .blocks
                .take_if(|own| blocks > MAX_PIECES || own.iter().any(|block| block.end > len));
            match &array.located {
                Some(located) if located.end() > len => return Err(cut_short()),
                Some(located) if located.is_sound() && pieces + located.pieces() <= MAX_PIECES => {
                    pieces += located.pieces()
                }
                None if array.library.is_some() => {}
                _ => faulty.push(index),
            }
        }
        faulty.into_iter().rev().try_for_each(|array| {
            self.drop_location(array, "declares samples that its bytes cannot hold")
        })
    }

    /// Undoes the filters of every located array, and gives each array its source. The result
    /// describes all but the dropped arrays.
    ///
    /// Returns `None` if a location proved wrong. It is then gone, and the caller tries again.
    pub fn expand(
        &mut self,
        engine: &Engine,
        purpose: impl Fn(&SourceArray) -> Purpose,
    ) -> Result<Option<Expanded>> {
        let dropped = |array: &SourceArray| array.is_dropped.then_some(Purpose::Read);
        if self.expand_some(engine, dropped)?.is_none() {
            return Ok(None);
        }
        let expanded =
            self.expand_some(engine, |array| (!array.is_dropped).then(|| purpose(array)))?;
        self.is_expanded = expanded.is_some();
        Ok(expanded)
    }

    /// Expands the arrays that have a `purpose`.
    fn expand_some(
        &mut self,
        engine: &Engine,
        purpose: impl Fn(&SourceArray) -> Option<Purpose>,
    ) -> Result<Option<Expanded>> {
        let nowhere = (&Located::default(), Purpose::Read);
        let proposals = Vec::from_iter(self.arrays.iter().map(|array| {
            array
                .located
                .as_ref()
                .zip(purpose(array))
                .unwrap_or(nowhere)
        }));
        let expanded = expand(engine, &self.located_in(), &proposals, &self.scratch)?;
        for (&array, fault) in expanded.faults.iter().rev() {
            self.has_corrupt_data = true;
            self.drop_location(array, fault)?;
        }
        if !expanded.faults.is_empty() {
            return Ok(None);
        }
        for (index, array) in self.arrays.iter_mut().enumerate() {
            if array.located.is_some() && purpose(array).is_some() {
                let placements = expanded.placements[index].clone();
                array.placed = Some(array.placed_in(expanded.space.clone(), placements));
                array.is_rebuilt = !expanded.unrebuilt.contains(&index);
            }
        }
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

/// Finds the one cube, or else the one array, of the netCDF or HDF file in a bundle that has this name.
fn main_array_of_file(rasters: &[Raster], name: &str) -> Option<usize> {
    let start = format!("/{}:", name.trim_start_matches('/'));
    let is_in_file = |array: &usize| format!("/{}", rasters[*array].name.lossy()).contains(&start);
    let all = Vec::from_iter((0..rasters.len()).filter(is_in_file));
    let cubes = Vec::from_iter(all.iter().copied().filter(|&array| rasters[array].is_cube));
    match (&cubes[..], &all[..]) {
        ([only], _) | (_, [only]) => Some(*only),
        _ => None,
    }
}

/// Finds an array by its name or its file's, or else a channel that was a file or a variable of that name.
pub fn find_array_or_channel(rasters: &[Raster], name: &str) -> Result<(usize, Option<usize>)> {
    let own = rasters
        .iter()
        .enumerate()
        .map(|(array, raster)| (&raster.name, (array, None)));
    let channels = rasters.iter().enumerate().flat_map(|(array, raster)| {
        let names = raster.channel_names.iter().enumerate();
        names.map(move |(channel, name)| (name, (array, Some(channel))))
    });
    let all = Vec::from_iter(own.chain(channels));
    find_array(all.iter().map(|(name, _)| *name), name)
        .map(|index| all[index].1)
        .or_else(|error| Ok((main_array_of_file(rasters, name).ok_or(error)?, None)))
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
