//! What the images of a FITS file mean. The largest is the scene, with its integers as they are
//! stored.

use std::path::Path;

use super::cfitsio::open_image;
use super::locate::{BLOCK, FitsImage, has_only_tiles, is_fits_literal};
use crate::api::metadata::{Band, Crs, Nodata, Raster, Text};
use crate::base::math::exp2;
use crate::base::{
    Advise, Block, MAX_CHANNELS, ReadAt, Result, SampleType, Shape, Window, invalid, unsupported,
};
use crate::disk::{extension_of, with_suffix};
use crate::formats::chunked::RasterReader;
use crate::formats::container::array::CubeView;
use crate::formats::container::contents::FoundArray;
use crate::formats::container::guess::{guess_axis, is_worth_a_trial};
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::raster::Bands;
use crate::formats::locate::axes::Axes;
use crate::formats::locate::grid::{ChunkGrid, product};
use crate::formats::scene::array::SourceArray;
use crate::formats::scene::source::{Request, SourceScene, find_array};
use crate::formats::sidecar_metadata::describe_from_sidecars;
use crate::preserve::Located;

/// The starts of the spectral types of the WCS standard, and of older files. The first three are wavelengths.
const SPECTRAL_TYPES: [&str; 12] = [
    "WAVE", "AWAV", "LAMBDA", "FREQ", "ENER", "WAVN", "VRAD", "VOPT", "ZOPT", "VELO", "FELO",
    "BETA",
];

/// An archive's raster has this before the channels' dimension among its layout, if one was chosen.
const AXIS_KEY: &str = "AXIS=";

/// Returns the index of the channels' dimension that an archive's raster names, outermost first.
pub fn stored_axis(raster: &Raster) -> Option<usize> {
    raster
        .layout
        .iter()
        .find_map(|item| item.lossy().strip_prefix(AXIS_KEY)?.parse().ok())
}

/// Returns the index of the dimension that has one of these types, outermost first.
fn typed_axis(image: &FitsImage, types: &[&str]) -> Option<usize> {
    let rank = image.grid.sizes.len();
    let is_spectral = |number: &usize| {
        let kind = image
            .text(&format!("CTYPE{number}"))
            .unwrap_or_default()
            .to_uppercase();
        types.iter().any(|start| kind.starts_with(start))
    };
    (1..=rank)
        .rev()
        .filter(|_| rank >= 3)
        .find(is_spectral)
        .map(|number| rank - number)
}

/// Works out the wavelengths from a linear or logarithmic axis of the WCS standard (Greisen et al.
/// 2006). `number` counts the axes from 1, innermost first.
///
/// With `d = CDELT * (channel + 1 - CRPIX)`, a linear axis is `CRVAL + d` and a logarithmic one is
/// `CRVAL * exp(d / CRVAL)`.
fn set_wavelengths(
    raster: &mut Raster,
    image: &FitsImage,
    number: usize,
    channels: usize,
) -> Option<()> {
    let value = |keyword: &str| image.number(&format!("{keyword}{number}"));
    let kind = image
        .text(&format!("CTYPE{number}"))
        .unwrap_or_default()
        .to_uppercase();
    let first = value("CRVAL")?;
    let step = image
        .number(&format!("CD{number}_{number}"))
        .or_else(|| value("CDELT"))?;
    let unit = match image.text(&format!("CUNIT{number}")) {
        Some(unit) if !unit.is_empty() => unit,
        _ if kind.starts_with("WAVE") || kind.starts_with("AWAV") => {
            if first < 1e-3 {
                "m"
            } else {
                ""
            }
        }
        _ => return None,
    };
    let wavelength = |channel: usize| {
        let distance = step * (channel as f64 + 1.0 - value("CRPIX").unwrap_or(0.0));
        match kind.split_once('-').map(|(_, algorithm)| algorithm) {
            None => Some(first + distance),
            Some("LOG") => Some(first * exp2(distance / first * std::f64::consts::LOG2_E)),
            Some(_) => None,
        }
    };
    let wavelengths: Vec<f64> = (0..channels).map(wavelength).collect::<Option<_>>()?;
    raster.set_wavelengths(channels, unit, &wavelengths, &[]);
    Some(())
}

/// The keywords and the map, as GDAL reads them.
fn ask_gdal(path: &Path, image: &FitsImage, shape: Shape) -> Option<Raster> {
    let name = with_suffix(
        &with_suffix(Path::new("FITS:\""), path),
        format!("\":{}", image.number),
    );
    let bands =
        Bands::of(Dataset::open(if image.number == 1 { path } else { &name }).ok()?).ok()?;
    let raster = bands.dataset.describe();
    Some(if bands.layout().1 == shape {
        raster
    } else {
        Raster {
            metadata: raster.metadata,
            ..Raster::default()
        }
    })
}

/// Returns the roles of an image's dimensions, and where its samples lie if they are not compressed.
/// The first row in the file is the lowest in the picture.
/// `chosen` is the channels' dimension, if that is not the one of wavelengths or else the third.
pub fn lay_out(image: &FitsImage, chosen: Option<usize>) -> (Axes, Option<Located>) {
    let sizes = Vec::from_iter(image.grid.sizes.iter().map(|&size| size as usize));
    let usable = |axis: &usize| sizes[*axis] <= MAX_CHANNELS;
    let channel_axis = chosen
        .filter(|&axis| axis < sizes.len())
        .or(typed_axis(image, &SPECTRAL_TYPES[..3]))
        .or(sizes.len().checked_sub(3))
        .filter(usable);
    let axes = Axes::new(sizes, channel_axis);
    let grid = ChunkGrid {
        sample_type: image.sample_type(),
        ..image.grid.clone()
    };
    let mut located = grid.locate(&axes);
    if let Some([only]) = located.as_mut().map(|located| &mut located.plain[..]) {
        only.is_bottom_up = true;
    }
    (axes, located)
}

/// Adds what an image's header says to what GDAL has made of it.
fn describe_image(image: &FitsImage, axes: &Axes, from_gdal: Option<Raster>) -> Raster {
    let shape = axes.shape();
    let zero = image.number("BZERO").filter(|&offset| offset != 0.0);
    let is_unsigned = image.sample_type() != image.grid.sample_type;
    let blank = image
        .number("BLANK")
        .or(image.number("ZBLANK"))
        .filter(|_| !image.grid.sample_type.is_float());
    let mut raster = from_gdal.unwrap_or_default();
    raster.name = image.text("EXTNAME").unwrap_or_default().into();
    // GDAL's description does not tell the string '12' from the number.
    let texts = image.cards.iter().filter(|(_, value)| {
        value.starts_with('\'') && is_fits_literal(value.trim_matches('\'').trim())
    });
    raster.layout = texts
        .map(|(keyword, _)| format!("TEXT={keyword}").into())
        .collect();
    raster.bands.resize(shape.channels, Band::default());
    for band in &mut raster.bands {
        band.scale = image.number("BSCALE").filter(|&scale| scale != 1.0);
        band.offset = zero.filter(|_| !is_unsigned);
        band.nodata =
            blank.map(|blank| Nodata::Float(blank + zero.filter(|_| is_unsigned).unwrap_or(0.0)));
        band.unit = image.text("BUNIT").unwrap_or_default().into();
    }
    let rank = image.grid.sizes.len();
    axes.channel
        .and_then(|axis| set_wavelengths(&mut raster, image, rank - axis, shape.channels));
    raster
}

/// A reader whose rows may be the other way up.
struct Flipped<R> {
    reader: R,
    is_flipped: bool,
}

impl<R: RasterReader> RasterReader for Flipped<R> {
    fn layout(&self) -> (SampleType, Shape) {
        self.reader.layout()
    }

    fn chunk(&self) -> Shape {
        self.reader.chunk()
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        if !self.is_flipped {
            return self.reader.read_box(window, channels);
        }
        let y = self.layout().1.height - window.rows().end;
        let read = self.reader.read_box(Window { y, ..window }, channels)?;
        let mut block = read.clone();
        for channel in 0..channels.len() {
            for row in 0..window.height {
                block
                    .row_mut(channel, row)
                    .copy_from_slice(read.row(channel, window.height - 1 - row));
            }
        }
        Ok(block)
    }
}

/// Finds the channels' dimension from the user's word, from the header, or from the samples.
fn find_axis(
    source: &mut SourceScene,
    image: &FitsImage,
    request: &Request,
) -> Result<Option<usize>> {
    let sizes = &image.grid.sizes;
    if request.is_for_old_archive {
        return Ok(None);
    }
    if let Some(named) = &request.spectral_axis {
        source.scene.spectral_axis = Some(named.clone());
        let is_named = |number: &usize| {
            named.parse() == Ok(*number)
                || image
                    .text(&format!("CTYPE{number}"))
                    .is_some_and(|kind| kind.eq_ignore_ascii_case(named))
        };
        return match (1..=sizes.len()).find(is_named) {
            Some(number) => Ok(Some(sizes.len() - number)),
            None => invalid("it has no axis that --spectral-axis names")
                .advise("give its CTYPE, or the n of its NAXISn"),
        };
    }
    let stated = [&SPECTRAL_TYPES[..3], &SPECTRAL_TYPES]
        .into_iter()
        .find_map(|types| typed_axis(image, types).filter(|&axis| sizes[axis] > 1));
    let known = request.channel_axes.first().and_then(|(_, axis)| *axis);
    let has_picture = image.text("CTYPE1").and(image.text("CTYPE2")).is_some();
    if known.or(stated).is_some()
        || has_picture
        || image.tiled.is_some()
        || !is_worth_a_trial(sizes)
    {
        return Ok(known.or(stated));
    }
    let grid = ChunkGrid {
        sample_type: image.sample_type(),
        ..image.grid.clone()
    };
    let found = FoundArray {
        path: Text::default(),
        sample_type: grid.sample_type,
        grid: Some(grid),
        reader: None,
        crs: Crs::default(),
    };
    let axis = guess_axis(&found, sizes, Some(0), source.members.space(), request)?;
    if axis != 0 {
        source.notices.push(format!(
            "nothing names its spectral axis, so it was found from the data: NAXIS{}, of {} channels; --spectral-axis names another",
            3 - axis, sizes[axis]
        ));
    }
    Ok(Some(axis))
}

fn choose(images: &[FitsImage], wanted: Option<&str>) -> Result<usize> {
    let Some(wanted) = wanted else {
        return Ok((0..images.len())
            .rev()
            .max_by_key(|&index| product(&images[index].grid.sizes))
            .unwrap_or(0));
    };
    match wanted.parse::<usize>() {
        Ok(number) if (1..=images.len()).contains(&number) => Ok(number - 1),
        _ => find_array(
            Vec::from_iter(
                images
                    .iter()
                    .map(|image| image.text("EXTNAME").unwrap_or_default().into()),
            )
            .iter(),
            wanted,
        ),
    }
}

/// Makes a scene of a file's images, of which there is at least one.
pub fn describe(
    mut source: SourceScene,
    mut images: Vec<FitsImage>,
    request: &Request,
) -> Result<SourceScene> {
    let main = images.remove(choose(&images, request.subdataset.as_deref())?);
    let chosen = find_axis(&mut source, &main, request)?;
    let (axes, located) = lay_out(&main, chosen);
    let (sample_type, shape) = (main.sample_type(), axes.shape());
    shape.check()?;
    let mut whole = describe_image(&main, &axes, ask_gdal(&source.path, &main, shape));
    whole
        .layout
        .extend(chosen.map(|axis| format!("{AXIS_KEY}{axis}").into()));
    source.unread = source
        .members
        .sidecars()
        .paths()
        .filter(|file| extension_of(file) != "xml")
        .collect();
    source.has_checksums = main.text("DATASUM").or(main.text("CHECKSUM")).is_some();
    describe_from_sidecars(&mut source, &mut whole, (sample_type, shape), request)?;
    let (raster, channels) = request.select(whole, shape.channels)?;
    let is_flipped = located
        .as_ref()
        .is_some_and(|located| located.plain[0].is_bottom_up);
    let located = located.filter(|_| main.tiled.is_none());
    let mut array = SourceArray::new((sample_type, shape), channels, &raster, located);
    let tiled = main.tiled.as_ref();
    match open_image(&source.path, &main) {
        Some(reader) => {
            let chunks = tiled.map_or_else(Vec::new, |tiled| tiled.tile.clone());
            let reader = CubeView {
                array: reader,
                axes,
                sample_type,
                chunks,
            };
            array = array.read_by(Flipped { reader, is_flipped }, &request.scratch);
        }
        None if tiled.is_some() => {
            return unsupported("its tiles need CFITSIO, which is missing or cannot open it")
                .advise("--keep file stores its bytes");
        }
        None => {}
    }
    array.blocks = tiled
        .filter(|_| has_only_tiles(&main))
        .map(|tiled| vec![tiled.data.clone()]);
    source.push(raster, array);
    // A tiled image always follows an empty first unit.
    let first_number = if tiled.is_some() { 2 } else { 1 };
    let end = tiled.map_or(main.grid.chunks[0].bytes.end, |tiled| tiled.data.end);
    if main.number > first_number
        || !images.is_empty()
        || end + BLOCK <= source.members.0[0].file.len()
    {
        source
            .scene
            .undescribed
            .push("the source's other FITS units".into());
    }
    for image in images.iter().filter(|image| image.tiled.is_none()) {
        let (axes, located) = lay_out(image, None);
        let shape = axes.shape();
        if shape.check().is_err() {
            continue;
        }
        let mut raster = describe_image(image, &axes, None);
        if raster.name.is_empty() {
            raster.name = format!("unit {}", image.number).into();
        }
        source.push_auxiliary(raster, (image.grid.sample_type, shape), located);
    }
    Ok(source)
}
