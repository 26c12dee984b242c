//! Any raster that GDAL reads, as a source.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::chunked::Chunks;
use super::companions::unlisted_files;
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::raster::Bands;
use super::gdal::vsi;
use super::libhdf5;
use super::locate::inferred::infer;
use super::locate::signature::check_pcidsk_len;
use super::locate::tiff::{ImageRole, TiffImage, locate_pages, tiff_images};
use super::members::Members;
use super::pages::Pages;
use super::side_notes::describe_from_beside;
use super::source::{Request, SourceArray, SourceScene, find_array};
use crate::api::metadata::{Band, Nodata, Raster, Text};
use crate::base::{MOST_CHANNELS, Result, SampleType, Shape, unsupported};
use crate::disk::{extension_of, folder_of};

/// What GDAL says of the image that is taken from a file.
struct Described {
    bands: Bands,
    /// The name by which GDAL opens it.
    name: PathBuf,
    whole: Raster,
    listed: Vec<PathBuf>,
    /// How many images the file offers by name.
    subdatasets: usize,
    masks: usize,
    extras: Vec<&'static str>,
}

fn subdataset_named(names: &[String], wanted: &str) -> Result<PathBuf> {
    let index = match wanted.parse::<usize>() {
        Ok(number) if (1..=names.len()).contains(&number) => number - 1,
        _ => find_array(Vec::from_iter(names.iter().map(Text::from)).iter(), wanted)?,
    };
    Ok(names[index].clone().into())
}

fn describe(path: &Path, driver: Option<Driver>, request: &Request) -> Result<Described> {
    let _lock = libhdf5::lock();
    let mut name = path.to_owned();
    let mut dataset = Dataset::open_with(path, driver)?;
    let listed = dataset.files();
    let others = dataset.subdatasets();
    if let Some(wanted) = &request.subdataset {
        name = subdataset_named(&others, wanted)?;
        dataset = Dataset::open(&name)?;
    }
    let bands = Bands::of(dataset)?;
    if bands.layout().1.channels == 0 {
        return unsupported(format!(
            "it has no bands of its own; --keep file stores it whole, and --subdataset \
             picks one of these by its number from 1: {}",
            others.join(", ")
        ));
    }
    let mut whole = bands.dataset.describe();
    whole.find_wavelengths();
    whole.name = request
        .subdataset
        .as_ref()
        .map(Text::from)
        .unwrap_or_default();
    let option = |key: &&str| Some(format!("{key}={}", bands.dataset.structure(key)?).into());
    whole.layout = ["COMPRESSION", "PREDICTOR", "INTERLEAVE", "NBITS"]
        .iter()
        .filter_map(option)
        .collect();
    Ok(Described {
        name,
        whole,
        listed,
        subdatasets: others.len(),
        masks: bands.stored_masks(),
        extras: bands.dataset.extras(),
        bands,
    })
}

/// The first image, and every later page that could be another of its channels.
fn equal_pages<'a>(images: &'a [TiffImage], described: &Described) -> Vec<&'a TiffImage> {
    let (sample_type, shape) = described.bands.layout();
    let Some(first) = images.first().filter(|first| first.shape == shape) else {
        return Vec::new();
    };
    if first
        .storage
        .as_ref()
        .is_some_and(|storage| storage.sample_type != sample_type)
    {
        return Vec::new();
    }
    let is_equal = |image: &&TiffImage| {
        image.role == ImageRole::Page && (image.shape, image.kind) == (first.shape, first.kind)
    };
    let most = if described.masks > 1 {
        1
    } else {
        MOST_CHANNELS / shape.channels
    };
    [first]
        .into_iter()
        .chain(images[1..].iter().filter(is_equal))
        .take(most)
        .collect()
}

/// GDAL describes only the first page. The others mean the same, but for their names and nodata.
fn describe_pages(whole: &mut Raster, pages: &[&TiffImage]) {
    let first = whole.bands.clone();
    for page in &pages[1..] {
        whole.bands.extend(first.iter().map(|band| Band {
            name: Text::default(),
            nodata: page.nodata.map(Nodata::Float).or(band.nodata),
            colour: if band.colour == "Alpha" {
                band.colour.clone()
            } else {
                String::new()
            },
            metadata: Vec::new(),
            ..band.clone()
        }));
    }
    for (bands, page) in whole.bands.chunks_mut(first.len()).zip(pages) {
        if bands[0].name.is_empty() {
            bands[0].name = page.name.clone();
        }
    }
    whole.wavelengths.clear();
    whole.fwhm.clear();
    whole.wavelengths_are_in_metadata = false;
}

/// Every other image of the TIFF, and of a TIFF beside it such as an `.ovr`.
fn add_other_images(source: &mut SourceScene, own: &[TiffImage], pages: &[&TiffImage]) {
    let taken: HashSet<u64> = pages.iter().map(|page| page.address).collect();
    let members = source.members.clone();
    let beside = Vec::from_iter(
        members
            .addressed()
            .skip(1)
            .map(|(address, member)| (address, tiff_images(&*member.file).unwrap_or_default())),
    );
    let in_main = (1..)
        .zip(own)
        .filter(|(_, image)| !taken.contains(&image.address));
    let mut overviews = 0;
    let others = beside
        .iter()
        .flat_map(|(address, images)| images.iter().map(|image| (*address, None, image)));
    for (address, number, image) in in_main
        .map(|(number, image)| (0, Some(number), image))
        .chain(others)
    {
        let Some(storage) = &image.storage else {
            continue;
        };
        let name = match (number, image.role) {
            (Some(number), ImageRole::Page) => format!("image {number}"),
            _ => {
                overviews += 1;
                format!("extra {overviews}")
            }
        };
        let located = locate_pages(&[image]).map(|located| located.shifted(address));
        source.push_auxiliary(
            Raster {
                name: name.into(),
                ..Raster::default()
            },
            (storage.sample_type, image.shape),
            located,
        );
    }
}

fn add_masks(
    source: &mut SourceScene,
    name: &Path,
    count: usize,
    channels: Vec<usize>,
    request: &Request,
) -> Result<()> {
    let masks = Bands::of(Dataset::open(name)?)?.into_masks(count);
    let is_internal = source.scene.driver == "GTiff"
        && !source
            .members
            .paths()
            .any(|file| extension_of(&file) == "msk");
    let raster = Raster {
        name: "mask".into(),
        is_mask: true,
        layout: Vec::from_iter(is_internal.then(|| "NBITS=1".into())),
        ..Raster::default()
    };
    let channels = if count == 1 { vec![0] } else { channels };
    let mut array =
        SourceArray::new(masks.layout(), channels, &raster, None).read_by(masks, request);
    array.keep_exact("it is a mask");
    source.push(raster, array);
    Ok(())
}

/// GDAL gives these integers already scaled and rounded, which is mostly to zero.
fn refuse_scaled_fits(described: &Described) -> Result<()> {
    let sample_type = described.bands.layout().0;
    let band = described.whole.band(0);
    let is_unsigned = matches!(sample_type, SampleType::U16 | SampleType::U32);
    if !sample_type.is_float() && (band.scale.is_some() || (band.offset.is_some() && !is_unsigned))
    {
        return unsupported(
            "GDAL cannot read this FITS file's scaled integers faithfully; --keep file \
             stores its bytes",
        );
    }
    Ok(())
}

fn start_scene(path: &Path, described: &Described, request: &Request) -> Result<SourceScene> {
    let driver = described.bands.dataset.driver_name();
    let is_real = path.exists() || vsi::is_file(path);
    let own: &[PathBuf] = if driver == "VRT" {
        &[]
    } else {
        &described.listed
    };
    let members = if is_real {
        Members::gather(path, own)?
    } else {
        Members::default()
    };
    let mut source = SourceScene::new(path, &driver, members);
    source.is_partial = !is_real;
    source.elsewhere = described
        .listed
        .iter()
        .filter(|file| !source.members.has(file) && !file.is_dir())
        .cloned()
        .collect();
    let is_doubtful = driver != "GTiff"
        && path.is_file()
        && source.elsewhere.is_empty()
        && request.subdataset.is_none();
    if is_doubtful {
        match unlisted_files(&described.name, &source.members, &request.scratch)? {
            Some(unlisted) if unlisted.is_empty() => {}
            Some(unlisted) => source.members = Members::gather(path, &[own, &unlisted].concat())?,
            None => source.elsewhere.push(folder_of(path).to_owned()),
        }
    }
    source.unread = source
        .members
        .sidecars()
        .paths()
        .filter(|file| !described.listed.contains(file))
        .collect();
    source.scene.undescribed = described
        .extras
        .iter()
        .map(|extra| format!("the source's {extra}"))
        .collect();
    Ok(source)
}

/// `path` is the scene's main file. GDAL opens `opened`, which differs for a detached label.
pub fn open(
    path: &Path,
    opened: &Path,
    driver: Option<Driver>,
    request: &Request,
) -> Result<SourceScene> {
    let mut described = describe(opened, driver, request)?;
    let mut source = start_scene(path, &described, request)?;
    let is_tiff = source.scene.driver == "GTiff";
    if source.scene.driver == "FITS" {
        refuse_scaled_fits(&described)?;
    }
    if let Some(main) = source
        .members
        .0
        .first()
        .filter(|_| source.scene.driver == "PCIDSK")
    {
        check_pcidsk_len(&*main.file)?;
    }
    let images = match source.members.0.first().filter(|_| is_tiff) {
        Some(main) => tiff_images(&*main.file)?,
        None => Vec::new(),
    };
    let locates =
        request.subdataset.is_none() && !request.as_release_1 && source.elsewhere.is_empty();
    let pages = if locates {
        equal_pages(&images, &described)
    } else {
        Vec::new()
    };
    if request.subdataset.is_none() && described.subdatasets > pages.len() {
        source
            .scene
            .undescribed
            .push("the source's other images, which --subdataset picks by number,".into());
    }
    let located = match locates && !is_tiff {
        true if described.bands.may_be_raw() => {
            infer(source.members.space(), &mut described.bands)?
        }
        true => None,
        false => locate_pages(&pages),
    };

    let Described {
        bands,
        mut whole,
        name,
        masks,
        ..
    } = described;
    let (sample_type, page) = bands.layout();
    let shape = Shape {
        channels: page.channels * pages.len().max(1),
        ..page
    };
    if pages.len() > 1 {
        describe_pages(&mut whole, &pages);
        source.notices.push(format!(
            "its {} equal pages are taken as one cube's channels",
            pages.len()
        ));
    }
    if !request.as_release_1 {
        describe_from_beside(&mut source, &mut whole, (sample_type, shape))?;
    }
    let (raster, channels) = request.select(whole, shape.channels)?;
    let has_others = located.is_some();
    let array = SourceArray::new((sample_type, shape), channels.clone(), &raster, located);
    let addresses = Vec::from_iter(pages.iter().map(|page| page.address));
    let array = match pages.len() > 1 {
        true => array.read_by(
            Pages {
                path: path.to_owned(),
                addresses,
                sample_type,
                page,
            },
            request,
        ),
        false => array.read_by(bands, request),
    };
    source.push(raster, array);
    if masks > 0 {
        add_masks(&mut source, &name, masks, channels, request)?;
    }
    if has_others {
        add_other_images(&mut source, &images, &pages);
    }
    Ok(source)
}
