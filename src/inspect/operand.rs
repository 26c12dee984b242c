//! One side of a comparison: an array of a raster file or of an archive.

use std::path::{Path, PathBuf};

use crate::api::metadata::{Raster, Scene};
use crate::api::{Archive, Engine, Region};
use crate::base::{Block, Error, InFile, Result, SampleType, Shape, Source, Window};
use crate::formats::{
    BUNDLE_DRIVER, Request, STACK_DRIVER, SourceScene, choose_array, is_archive, open,
    open_archive, open_source_of,
};
use crate::storage::scratch;
use crate::storage::url::without_secrets;

/// An array that is to be compared, with its description and the file that it is in.
pub struct Operand {
    pub raster: Raster,
    content: Content,
    /// The one channel of the array that is meant, if a band of a stack was named.
    channel: Option<usize>,
    pub path: PathBuf,
}

/// The place from which an operand's samples are read.
enum Content {
    File(Box<dyn Source>),
    Archive(Box<Archive>, usize),
}

/// `name` picks an array of a container. An archive of part of a file is compared with that part.
pub fn open_both(
    engine: &Engine,
    first: &Path,
    second: &Path,
    name: Option<&str>,
) -> Result<[Operand; 2]> {
    let second = Operand::open(engine, second, name)?;
    let Some((archive, _)) = second.in_archive() else {
        return Ok([Operand::open(engine, first, name)?, second]);
    };
    let own_name = second.raster.name.lossy().into_owned();
    let name = name.or(Some(own_name.as_str()).filter(|name| !name.is_empty()));
    if !is_archive(first) {
        match open_source_of(archive, first, scratch::folder()) {
            Ok(source) => return Ok([Operand::of_source(engine, source, name)?, second]),
            // It lacks those channels or that array, so it may be a restored copy of the part.
            Err(error) if matches!(error.cause(), Error::Invalid(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok([Operand::open(engine, first, name)?, second])
}

/// Returns the array that a name means, any one channel of it, and the description of just that.
fn array_of(scene: &Scene, name: Option<&str>) -> Result<(usize, Option<usize>, Raster)> {
    let has_names =
        scene.group.is_some() || [BUNDLE_DRIVER, STACK_DRIVER].contains(&scene.driver.as_str());
    let (array, channel) = choose_array(scene, name.filter(|_| has_names))?;
    let whole = &scene.rasters[array];
    Ok((
        array,
        channel,
        channel.map_or_else(|| whole.clone(), |channel| whole.of_channel(channel)),
    ))
}

impl Operand {
    fn open(engine: &Engine, path: &Path, name: Option<&str>) -> Result<Self> {
        if !is_archive(path) {
            let request = Request {
                scratch: scratch::folder().to_owned(),
                engine: engine.clone(),
                ..Request::default()
            };
            return Self::of_source(engine, open(path, &request)?, name);
        }
        // The comparison counts the progress, not each of its reads.
        let archive = open_archive(&engine.without_progress(), path)?;
        let (array, channel, raster) = array_of(archive.scene(), name).in_file(path)?;
        Ok(Self {
            raster,
            channel,
            content: Content::Archive(Box::new(archive), array),
            path: path.to_owned(),
        })
    }

    fn of_source(engine: &Engine, mut source: SourceScene, name: Option<&str>) -> Result<Self> {
        let (array, channel, raster) = array_of(&source.scene, name).in_file(&source.path)?;
        source.arrays = vec![source.arrays.swap_remove(array)];
        source.scene.rasters = vec![source.scene.rasters.swap_remove(array)];
        source.expand_to_read(&engine.without_progress())?;
        let samples = source.arrays.remove(0).into_source()?;
        engine.prepare(&*samples).in_file(&source.path)?;
        Ok(Self {
            raster,
            channel,
            content: Content::File(samples),
            path: without_secrets(&source.path.to_string_lossy()).into(),
        })
    }

    /// Returns the archive and the array, if it is all of one.
    pub fn archive(&self) -> Option<(&Archive, usize)> {
        self.in_archive().filter(|_| self.channel.is_none())
    }

    fn in_archive(&self) -> Option<(&Archive, usize)> {
        match &self.content {
            Content::Archive(archive, array) => Some((archive, *array)),
            Content::File(_) => None,
        }
    }

    pub fn layout(&self) -> (SampleType, Shape) {
        let (sample_type, shape) = match &self.content {
            Content::File(source) => source.layout(),
            Content::Archive(archive, array) => {
                let header = archive.array(*array);
                (header.sample_type(), header.shape())
            }
        };
        (
            sample_type,
            self.channel.map_or(shape, |_| Shape {
                channels: 1,
                ..shape
            }),
        )
    }

    /// Reads a strip as blocks side by side, which are `width` wide but for the last.
    pub fn read(&self, window: Window, width: usize) -> Result<Vec<Block>> {
        let mut blocks = self.read_all_channels(window, width)?;
        if let Some(channel) = self.channel {
            blocks
                .iter_mut()
                .for_each(|block| *block = block.crop(block.shape.whole(), channel..channel + 1));
        }
        Ok(blocks)
    }

    fn read_all_channels(&self, window: Window, width: usize) -> Result<Vec<Block>> {
        match &self.content {
            Content::File(source) => source.read(window, width).in_file(&self.path),
            Content::Archive(archive, array) => {
                let region = Region {
                    window: Some(window),
                    ..Region::new().array(*array)
                };
                let strip = archive.select(&region)?.to_block()?;
                let tiles = strip.shape.whole().pieces(width, window.height);
                let crop = |tile: Window| strip.crop(tile, 0..strip.shape.channels);
                Ok(tiles.map(crop).collect())
            }
        }
    }
}
