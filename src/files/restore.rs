//! Writes an archive, or part of it, in the source's format or another.

use std::path::{Path, PathBuf};

use super::channels::Channels;
use super::chunked::Chunks;
use super::envi::locate::DATA_EXTENSIONS;
use super::gdal::Driver;
use super::gdal::raster::Bands;
use super::open::find_array;
use super::raw::Interleave;
use super::staging::Staging;
use super::{container, envi, extension_of, folder_of, with_suffix};
use crate::archive::reader::Reader;
use crate::block::Window;
use crate::error::{Result, intact, invalid};
use crate::metadata::{Raster, Scene, Text};
use crate::pipeline::decode::{LostTile, Region, Selection};
use crate::pipeline::{Context, Progress, Sink};

/// Formats that would change the samples, and the options that stop them where there are any.
const LOSSY_FORMATS: [&str; 4] = ["JPEG", "ECW", "JP2ECW", "GRIB"];
const LOSSLESS_OPTIONS: [(&str, &[&str]); 4] = [
    ("JP2OpenJPEG", &["REVERSIBLE=YES", "QUALITY=100"]),
    ("WEBP", &["LOSSLESS=YES"]),
    ("GPKG", &["TILE_FORMAT=PNG"]),
    ("netCDF", &["FORMAT=NC4"]),
];

#[derive(Clone, Debug, Default)]
pub struct Part {
    pub channels: Channels,
    pub subdataset: Option<String>,
    pub window: Option<Window>,
    pub level: u32,
}

impl Part {
    fn is_whole(&self) -> bool {
        self.channels.is_all() && self.subdataset.is_none() && self.window.is_none() && self.level == 0
    }

    /// The named array, or else the scene's only raster or only spectral cube.
    pub fn region(&self, reader: &Reader) -> Result<Region> {
        let array = choose_array(&reader.scene, self.subdataset.as_deref())?;
        let channels =
            self.channels.resolve(&reader.scene.rasters[array], reader.arrays[array].header.shape.channels)?;
        Ok(Region { array, window: self.window, channels: Some(channels), level: self.level })
    }
}

pub fn choose_array(scene: &Scene, name: Option<&str>) -> Result<usize> {
    let matching = |is_match: fn(&Raster) -> bool| {
        Vec::from_iter((0..scene.rasters.len()).filter(|&array| is_match(&scene.rasters[array])))
    };
    match (name, &matching(|raster| !raster.is_mask)[..], &matching(|raster| raster.is_cube)[..]) {
        (Some(name), ..) => find_array(scene.rasters.iter().map(|raster| &raster.name), name),
        (None, [only], _) | (None, _, [only]) => Ok(*only),
        (None, [], _) => invalid("it holds no raster"),
        _ => invalid(format!(
            "pick one of its arrays with --subdataset: {}",
            scene.rasters.iter().map(|raster| raster.name.lossy()).collect::<Vec<_>>().join(", ")
        )),
    }
}

/// The source's own format, if this part of the scene can be written in it.
fn own_format(scene: &Scene, part: &Part) -> Option<String> {
    match scene.driver.as_str() {
        _ if scene.group.is_some() => part.is_whole().then(|| "netCDF".into()),
        "ENVI" => Some("ENVI".into()),
        driver => Driver::named(driver)
            .filter(|known| known.can_write() && !LOSSY_FORMATS.contains(&driver))
            .map(Driver::name),
    }
}

pub struct Destination {
    pub path: PathBuf,
    pub format: String,
    pub notice: Option<String>,
}

impl Destination {
    /// `named` is the user's output; `default` is the archive's name without `.hsc`.
    pub fn choose(
        scene: &Scene,
        part: &Part,
        named: Option<&Path>,
        default: &Path,
        format: Option<&str>,
    ) -> Result<Self> {
        let (path, extension) = (named.unwrap_or(default).to_owned(), extension_of(named.unwrap_or(default)));
        if let Some(format) = format {
            let Some(driver) = Driver::named(format).filter(|driver| driver.can_write()) else {
                return invalid(format!("GDAL cannot write the format '{format}'; `gdalinfo --formats` lists them"));
            };
            return Ok(Self { path, format: driver.name(), notice: None });
        }
        let is_own = extension.is_empty() || extension == scene.extension.to_lowercase();
        let by_extension = || match extension.as_str() {
            "" => None,
            "tif" | "tiff" => Some("GTiff".into()),
            "nc" | "nc4" | "h5" | "he5" | "hdf5" => Some("netCDF".into()),
            known if DATA_EXTENSIONS.contains(&known) => Some("ENVI".into()),
            other => Driver::for_extension(other).map(Driver::name),
        };
        let own = || own_format(scene, part);
        match if is_own {
            own().or_else(|| named.and_then(|_| by_extension()))
        } else {
            by_extension().or_else(|| named.map_or_else(own, |_| None))
        } {
            Some(format) => Ok(Self { path, format, notice: None }),
            None if named.is_some() && !is_own => {
                invalid(format!("no format is known by the extension '{extension}'; name one with --format"))
            }
            None => {
                let notice = (!scene.driver.is_empty() && scene.group.is_none())
                    .then(|| format!("{} cannot be written without loss, so this is a GeoTIFF", scene.driver));
                Ok(Self {
                    path: if named.is_some() { path } else { with_suffix(&path, ".tif") },
                    format: "GTiff".into(),
                    notice,
                })
            }
        }
    }
}

pub struct Restore<'a> {
    pub context: Context<'a>,
    pub reader: &'a Reader,
    /// Present for a salvage.
    pub lost: Option<Vec<LostTile>>,
    pub notices: Vec<String>,
    pub samples: u64,
}

impl Restore<'_> {
    fn decode(&mut self, selection: &Selection, sink: &mut dyn Sink) -> Result<()> {
        self.samples += selection.shape().samples() as u64;
        (self.context.progress)(Progress::MoreWork(selection.shape().samples() as u64))?;
        selection.decode(self.context, sink, self.lost.as_mut())
    }

    pub fn write(&mut self, part: &Part, format: &str, staging: &Staging) -> Result<()> {
        let (reader, scene) = (self.reader, &self.reader.scene);
        if let Some(root) = scene.group.as_ref().filter(|_| format == "netCDF" && part.is_whole()) {
            let notices = container::write::write(reader, root, &staging.path(), |array, sink| {
                self.decode(&Selection::new(reader, &Region::new().array(array))?, sink)
            })?;
            self.notices.extend(notices);
            return Ok(());
        }
        let region = part.region(reader)?;
        let selection = Selection::new(reader, &region)?;
        let mut raster = scene.rasters[region.array].with_channels(&selection.channels);
        if !selection.has_all_pixels() {
            raster = raster.with_window(selection.window, selection.stride);
        }
        if scene.group.is_some() && part.subdataset.is_none() && scene.rasters.len() > 1 {
            self.notices.push(format!("only {} is written; a whole .nc output gets every array", raster.name.lossy()));
        }
        let envi_files = (format == "ENVI" || scene.envi.is_some())
            .then(|| envi::write::files_for(scene.envi.as_ref(), &selection, &raster))
            .transpose()?;
        let mask = scene.rasters.iter().position(|raster| raster.is_mask).filter(|_| region.array == 0);
        match envi_files {
            Some(files) if format == "ENVI" => {
                self.notices.extend(mask.map(|_| "ENVI cannot hold the mask band, which stays in the archive".into()));
                let interleave = Interleave::named(&extension_of(staging.output()))
                    .filter(|wanted| !wanted.name().eq_ignore_ascii_case(&scene.extension));
                return envi::write::write(
                    staging,
                    files,
                    (selection.header.sample_type, selection.shape()),
                    interleave,
                    |sink| self.decode(&selection, sink),
                );
            }
            Some(files) => {
                raster.metadata.extend(Some(envi::write::as_domain(&files)?).filter(|domain| !domain.items.is_empty()))
            }
            None => {}
        }
        if format == "GTiff" {
            return self.write_geotiff(&staging.path(), &selection, &raster, mask)?.dataset.close();
        }
        // Many drivers can only copy a finished dataset.
        let scratch = tempfile::Builder::new().prefix(".hsc-partial-").tempdir_in(folder_of(staging.output()))?;
        let between = scratch.path().join("scene.tif");
        self.write_geotiff(&between, &selection, &Raster { layout: Vec::new(), ..raster }, mask)?.dataset.close()?;
        self.convert(&Bands::of(super::gdal::Dataset::open(&between)?)?, format, &staging.path())
    }

    fn convert(&mut self, geotiff: &Bands, format: &str, path: &Path) -> Result<()> {
        let Some(driver) = Driver::named(format) else { return invalid(format!("this GDAL has no {format} driver")) };
        let options =
            LOSSLESS_OPTIONS.iter().filter(|known| known.0 == format).flat_map(|known| known.1).map(Text::from);
        let copy = geotiff.copy_to(driver, path, &options.collect::<Vec<_>>())?;
        if LOSSY_FORMATS.contains(&format) || (copy.layout().1.channels > 0 && copy.layout() != geotiff.layout()) {
            self.notices.push(format!("{format} does not hold these samples exactly; a GeoTIFF would"));
        }
        copy.dataset.close()
    }

    fn write_geotiff(
        &mut self,
        path: &Path,
        selection: &Selection,
        raster: &Raster,
        mask: Option<usize>,
    ) -> Result<Bands> {
        let Some(driver) = Driver::named("GTiff") else { return invalid("this GDAL has no GeoTIFF driver") };
        let mut bands = Bands::create(
            driver,
            path,
            selection.header.sample_type,
            selection.shape(),
            &geotiff_options(selection, raster),
        )?;
        self.notices.extend(
            bands
                .dataset
                .apply(raster)
                .into_iter()
                .map(|what| format!("{what} could not be written, and stays in the archive")),
        );
        let nodata = |channel: usize| raster.band(channel).nodata.map(|nodata| nodata.to_f64().to_bits());
        if (1..selection.channels.len()).any(|channel| nodata(channel) != nodata(0)) {
            self.notices
                .push("a GeoTIFF names one nodata value for all bands; an ENVI output keeps each band's own".into());
        }
        self.decode(selection, &mut bands)?;
        let Some(array) = mask else { return Ok(bands) };
        let stored = &self.reader.arrays[array].header;
        let channels = if stored.shape.channels == 1 { vec![0] } else { selection.channels.clone() };
        intact(stored.sample_type == crate::SampleType::U8, "its mask is not bytes")?;
        let region =
            Region { array, window: Some(selection.window), channels: Some(channels), level: selection.stride.ilog2() };
        let (masks, is_internal) =
            (Selection::new(self.reader, &region)?, !self.reader.scene.rasters[array].layout.is_empty());
        let mut bands = bands.add_masks(masks.channels.len(), is_internal)?;
        self.decode(&masks, &mut bands).map(|()| bands)
    }
}

/// The source's interleave, bit depth and compression, as long as that is lossless.
fn geotiff_options(selection: &Selection, raster: &Raster) -> Vec<Text> {
    let (header, shape) = (selection.header, selection.shape());
    let source = |key: &str| {
        raster.layout.iter().find_map(|item| Some(item.lossy().strip_prefix(key)?.strip_prefix('=')?.to_owned()))
    };
    let is_rgb =
        ["Red", "Green", "Blue"].iter().enumerate().all(|(channel, colour)| raster.band(channel).colour == *colour);
    let mut options = vec![
        "BIGTIFF=IF_SAFER".to_owned(),
        format!("INTERLEAVE={}", if source("INTERLEAVE").as_deref() == Some("PIXEL") { "PIXEL" } else { "BAND" }),
    ];
    if raster.band(0).palette.is_empty() {
        options.push(format!("PHOTOMETRIC={}", if is_rgb { "RGB" } else { "MINISBLACK" }));
    }
    let bits = source("NBITS").filter(|_| !header.sample_type.is_float());
    if let Some(codec) =
        source("COMPRESSION").filter(|codec| ["DEFLATE", "LZW", "ZSTD", "PACKBITS", "LZMA"].contains(&codec.as_str()))
    {
        options.push(format!("COMPRESS={codec}"));
        options.extend(
            source("PREDICTOR").filter(|_| source("NBITS").is_none()).map(|predictor| format!("PREDICTOR={predictor}")),
        );
    }
    options.extend(bits.map(|bits| format!("NBITS={bits}")));
    // Blocks that line up with the archive's tiles are each written once.
    if shape.width > 2 * header.tile.width {
        let block =
            |tile: usize| (1..=8).rev().map(|count| 32 * count).find(|size| tile.is_multiple_of(*size)).unwrap_or(32);
        options.extend([
            "TILED=YES".into(),
            format!("BLOCKXSIZE={}", block(header.tile.width)),
            format!("BLOCKYSIZE={}", block(header.tile.height)),
        ]);
    }
    options.into_iter().map(Text::from).collect()
}
