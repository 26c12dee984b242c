//! Makes a scene of a TIFF's images. Equal pages become the channels of one cube, and the other images
//! are stored so that the file can be rebuilt.

use super::encoding::sample_type;
use super::locate::{ImageRole, TiffImage, locate_pages, tiff_images};
use super::pages::Pages;
use super::rewrite::droppable_blocks;
use crate::api::metadata::{Band, Nodata, Raster, Text};
use crate::base::{MAX_CHANNELS, Result, SampleType};
use crate::formats::adapters::Retyped;
use crate::formats::chunked::RasterReader;
use crate::formats::raster::OpenRaster;
use crate::formats::scene::source::{Request, SourceScene};
use std::collections::{BTreeSet, HashSet};

/// The first image, and every later page that could be another of its channels.
fn equal_pages<'a>(images: &'a [TiffImage], raster: &OpenRaster) -> Vec<&'a TiffImage> {
    let (sample_type, shape) = raster.bands.layout();
    let Some(first) = images.first().filter(|first| first.shape == shape) else {
        return Vec::new();
    };
    if first
        .storage
        .as_ref()
        .is_some_and(|storage| storage.sample_type.widened() != sample_type)
    {
        return Vec::new();
    }
    let is_equal = |image: &&TiffImage| {
        image.role == ImageRole::Page && (image.shape, image.kind) == (first.shape, first.kind)
    };
    let limit = if raster.masks > 1 {
        1
    } else {
        MAX_CHANNELS / shape.channels
    };
    [first]
        .into_iter()
        .chain(images[1..].iter().filter(is_equal))
        .take(limit)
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

pub fn describe(
    mut raster: OpenRaster,
    images: &[TiffImage],
    request: &Request,
) -> Result<SourceScene> {
    let pages = match raster.can_locate(request) {
        true => equal_pages(images, &raster),
        false => Vec::new(),
    };
    let located = locate_pages(&pages);

    let count = pages.len();
    // GDAL gives half floats as float32.
    let has_halves = pages.first().and_then(|page| sample_type(page.kind)) == Some(SampleType::F16);
    let stored_type = if has_halves {
        SampleType::F16
    } else {
        raster.bands.layout().0
    };
    let mut source = if count > 1 {
        describe_pages(&mut raster.whole, &pages);
        let notice = format!("its {count} equal pages are taken as one cube's channels");
        raster.source.notices.push(notice);
        let (sample_type, page) = raster.bands.layout();
        let reader = Pages {
            path: raster.source.path.clone(),
            addresses: pages.iter().map(|page| page.address).collect(),
            sample_type,
            page,
        };
        raster.into_scene_of(
            count,
            |_| Retyped {
                reader,
                sample_type: stored_type,
            },
            located,
            request,
        )?
    } else {
        raster.into_scene_of(
            count,
            |reader| Retyped {
                reader,
                sample_type: stored_type,
            },
            located,
            request,
        )?
    };
    let main = &mut source.arrays[0];
    main.blocks = droppable_blocks(&pages, images);
    if let Some(&[bits @ 1..32, 1]) = pages
        .first()
        .map(|page| &page.kind)
        .filter(|kind| sample_type(**kind).is_none())
    {
        // A lossy sample must still fit its bits.
        main.protected.valid_range[1] = ((1u64 << bits) - 1) as f64;
    }
    if main.located.is_some() {
        add_other_images(&mut source, images, &pages);
    }
    let private_tags = BTreeSet::from_iter(pages.iter().flat_map(|page| &page.private_tags));
    if !private_tags.is_empty() {
        let numbers = Vec::from_iter(private_tags.iter().map(ToString::to_string));
        source
            .scene
            .undescribed
            .push(format!("the TIFF tags {}", numbers.join(", ")));
    }
    Ok(source)
}
