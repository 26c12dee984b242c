//! An archive's samples and metadata, or part of them, on their way into a new file. Each format
//! does its own writing.

pub mod readback;
pub mod subset;

use serde_json::Value;

use self::subset::Subset;
use crate::api::metadata::Raster;
use crate::api::{Archive, LostTile, Region, Selection};
use crate::base::{Named, Result, Sink};
use crate::disk::Staging;

/// What a format's writer is given, and where it reports back.
pub struct Conversion<'a> {
    pub archive: &'a Archive,
    pub subset: &'a Subset,
    /// GDAL's name for the format to write.
    pub driver: &'a str,
    pub staging: &'a Staging,
    /// The tiles that could not be decoded. It is `None` unless this is a salvage.
    pub lost: Option<Vec<LostTile>>,
    /// The user did not ask for this format, so it is no use unless it holds the samples exactly.
    pub must_be_exact: bool,
    pub notices: Vec<String>,
    /// How many samples have been written.
    pub samples: u64,
}

/// The one raster that a conversion writes.
pub struct Part<'a> {
    pub selection: Selection<'a>,
    /// The description of just the selected channels and pixels.
    pub raster: Raster,
    /// The number of the array that is its mask band, if it has one.
    pub mask: Option<usize>,
}

impl<'a> Conversion<'a> {
    /// Decodes a selection into a sink that writes the output.
    pub fn decode(&mut self, selection: &Selection, sink: &dyn Sink) -> Result<()> {
        self.samples += selection.shape().samples() as u64;
        selection.decode(&Named::new(sink, self.staging.output()), self.lost.as_mut())
    }

    /// Picks the raster to write, with a notice if that leaves other arrays out.
    pub fn part(&mut self) -> Result<Part<'a>> {
        let (archive, scene) = (self.archive, self.archive.scene());
        let region = archive.named(self.subset.region(archive))?;
        let selection = archive.select(&Region {
            widens: true,
            ..region
        })?;
        let count = selection.array_shape().channels;
        let mut raster = scene.rasters[selection.array].with_channels(&selection.channels, count);
        if !selection.has_all_channels() {
            cut_json_lists(&mut raster, &selection.channels, count);
        }
        if !selection.has_all_pixels() {
            raster = raster.with_window(selection.window, selection.stride);
        }
        if scene.group.is_some() && self.subset.subdataset.is_none() && scene.rasters.len() > 1 {
            self.notices.push(format!(
                "only {} is written; a whole .nc output gets every array",
                raster.name.lossy()
            ));
        }
        let mask = scene.rasters.iter().position(|raster| raster.is_mask);
        Ok(Part {
            mask: mask.filter(|_| selection.array == 0),
            selection,
            raster,
        })
    }
}

/// Cuts the lists in ISIS's `BandBin` group, and the like, down to some of `count` channels.
fn cut_json_lists(raster: &mut Raster, channels: &[usize], count: usize) {
    fn cut(value: &mut Value, is_of_bands: bool, channels: &[usize], count: usize) {
        match value {
            Value::Array(items) if is_of_bands && items.len() == count => {
                *items = channels
                    .iter()
                    .map(|&channel| items[channel].clone())
                    .collect()
            }
            Value::Object(members) => {
                for (key, member) in members {
                    if key.eq_ignore_ascii_case("bands") && *member == count {
                        *member = channels.len().into();
                    }
                    cut(
                        member,
                        is_of_bands || key.to_lowercase().contains("band"),
                        channels,
                        count,
                    );
                }
            }
            _ => {}
        }
    }
    let documents = raster
        .metadata
        .iter_mut()
        .filter(|domain| domain.name.0.starts_with(b"json:"))
        .flat_map(|domain| &mut domain.items);
    for document in documents {
        if let Ok(mut value) = serde_json::from_slice(&document.0) {
            cut(&mut value, false, channels, count);
            *document = value.to_string().into();
        }
    }
}
