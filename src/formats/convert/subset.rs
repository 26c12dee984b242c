//! Which array of an archive the user asks for, and which of its channels and pixels.

use crate::api::metadata::{Raster, Scene};
use crate::api::{Archive, Region};
use crate::base::{Result, Window, invalid};
use crate::formats::scene::channels::Channels;
use crate::formats::scene::source::find_array_or_channel;

/// The options that choose part of an archive. The default is all of it.
#[derive(Clone, Debug, Default)]
pub struct Subset {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub window: Option<Window>,
    pub level: u32,
}

impl Subset {
    pub fn is_whole(&self) -> bool {
        self.channels.is_all()
            && self.subdataset.is_none()
            && self.window.is_none()
            && self.level == 0
    }

    /// The named array, or else the scene's only raster or only spectral cube.
    pub fn region(&self, archive: &Archive) -> Result<Region> {
        let (array, channel) = choose_array(archive.scene(), self.subdataset.as_deref())?;
        let raster = &archive.scene().rasters[array];
        let count = archive.array(array).shape().channels;
        let channels = match channel.filter(|&channel| channel < count) {
            Some(channel) => self
                .channels
                .resolve(&raster.with_channels(&[channel], count), 1)
                .map(|_| vec![channel])?,
            None => self.channels.resolve(raster, count)?,
        };
        Ok(Region {
            window: self.window,
            ..Region::new()
                .array(array)
                .channels(channels)
                .level(self.level)
        })
    }
}

/// Returns the array, and its channel if the name is that of one channel.
pub fn choose_array(scene: &Scene, name: Option<&str>) -> Result<(usize, Option<usize>)> {
    let matching = |is_match: fn(&Raster) -> bool| {
        Vec::from_iter((0..scene.rasters.len()).filter(|&array| is_match(&scene.rasters[array])))
    };
    match (
        name,
        &matching(|raster| !raster.is_mask && !raster.is_auxiliary)[..],
        &matching(|raster| raster.is_cube)[..],
    ) {
        (Some(name), ..) => find_array_or_channel(&scene.rasters, name),
        (None, [only], _) | (None, _, [only]) => Ok((*only, None)),
        (None, [], _) => invalid("it holds no raster"),
        _ => invalid(format!(
            "pick one of its arrays with --subdataset: {}",
            scene
                .rasters
                .iter()
                .map(|raster| raster.name.lossy())
                .collect::<Vec<_>>()
                .join(", ")
        )),
    }
}
