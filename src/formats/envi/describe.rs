//! What an ENVI header says about its scene.

use super::locate::{EnviScene, FRAME_KEYS, has_frame_offsets};
use super::pair::{find_pair, read_sidecar};
use crate::api::metadata::envi_header::{DRIVER, GEOREFERENCING, Header};
use crate::api::metadata::{Band, Domain, EnviFiles, Nodata, Raster, Text};
use crate::base::{
    InFile, Interleave, MAX_CHANNELS, RawLayout, ReadAt, Result, SampleType, Shape, invalid,
};
use crate::disk::with_suffix;
use crate::formats::confirm::check_accounted;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::vsi::MemoryFolder;
use crate::formats::scene::array::SourceArray;
use crate::formats::scene::members::Members;
use crate::formats::scene::source::{Request, SourceScene};
use crate::formats::scene::spectral::bad_channels;
use crate::preserve::Located;

/// Bytes around the samples go into the description, for conversions, up to this many.
const MAX_AROUND_LEN: u64 = 1 << 16;

/// Starts a scene with its files.
fn start_scene(found: &EnviScene) -> Result<SourceScene> {
    let pair = &found.pair;
    let members = Members::gather(&pair.data, std::slice::from_ref(&pair.header_path))?;
    let mut source = SourceScene::new(&pair.data, DRIVER, members);

    let aux_path = with_suffix(&pair.data, ".aux.xml");

    source.unread = source
        .members
        .sidecars()
        .paths()
        .filter(|file| ![&aux_path, &pair.header_path].contains(&file))
        .collect();
    Ok(source)
}

/// Makes a scene of an image or of a spectral library.
pub fn describe_scene(found: EnviScene, request: &Request) -> Result<SourceScene> {
    let trailing = found.trailing;
    let mut source = start_scene(&found)?;
    if found.header.get("read procedures").is_some() {
        let why = "its header names a reading procedure of its own";
        return Ok(SourceScene::bytes_alone(&source.path, source.members, why));
    }
    source = match is_library(&found.header, found.layout.shape) {
        true => as_library(source, &found.header, found.layout, found.located, request)
            .in_file(&found.pair.header_path)?,
        false => as_image(found, request, MAX_AROUND_LEN)?,
    };
    check_accounted(&mut source, trailing);
    Ok(source)
}

/// Makes a scene of an image. Up to `max_around` bytes from before and after the samples go into
/// the description.
pub fn as_image(found: EnviScene, request: &Request, max_around: u64) -> Result<SourceScene> {
    let mut source = start_scene(&found)?;
    let EnviScene {
        pair,
        mut header,
        layout,
        located,
        trailing,
    } = found;
    let file = source.members.0[0].file.clone();
    let aux_xml = read_sidecar(&with_suffix(&pair.data, ".aux.xml"))?;
    let count = layout.shape.channels;
    let mut whole = Raster::default();
    if aux_xml.is_some() || has_map(&header) {
        whole = ask_gdal(&header, count, aux_xml.as_deref()).in_file(&pair.header_path)?;
    }
    describe(
        &mut whole,
        &header,
        (layout.sample_type, layout.shape),
        &mut source.notices,
    )
    .in_file(&pair.header_path)?;
    let mut envi = EnviFiles {
        header_suffix: pair.header_suffix(),
        header: Text(pair.header_bytes),
        aux_xml: aux_xml.map(Text),
        ..EnviFiles::default()
    };

    if has_frame_offsets(&header) {
        // This header is for conversions, which write the samples alone.
        FRAME_KEYS.iter().for_each(|key| header.remove(key));
        envi.header = Text(header.to_bytes());
        source
            .scene
            .undescribed
            .push("the bytes between the samples".into());
    } else if located.extents.is_empty() && layout.offset + trailing <= max_around {
        envi.leading = Text(file.read_range(0, layout.offset)?);
        envi.trailing = Text(file.read_range(layout.end(), trailing)?);
    } else if layout.offset + trailing > 0 {
        source
            .scene
            .undescribed
            .push("the bytes before and after the samples".into());
    }

    let (raster, channels) = request.select(whole, count)?;
    if !raster.source_channels.is_empty() {
        header.select_channels(&channels, count);
        // An empty one says that there was one, which the description can stand in for.
        envi.header = Text(header.to_bytes());
        envi.aux_xml = envi.aux_xml.map(|_| Text::default());
    }
    let mut array = SourceArray::new(
        (layout.sample_type, layout.shape),
        channels,
        &raster,
        Some(located),
    );
    if header
        .get("file type")
        .is_some_and(|kind| kind.to_lowercase().contains("classification"))
    {
        array.exact.fill(true);
    }
    source.scene.envi = Some(envi);
    source.push(raster, array);
    Ok(source)
}

fn is_library(header: &Header, shape: Shape) -> bool {
    let is_named_so = header
        .get("file type")
        .is_some_and(|kind| kind.to_lowercase().contains("spectral library"));
    is_named_so && !has_frame_offsets(header) && shape.channels == 1 && shape.width <= MAX_CHANNELS
}

/// Makes a scene of a spectral library. Each of its lines is a spectrum, so the scene has one
/// column.
fn as_library(
    mut source: SourceScene,
    header: &Header,
    layout: RawLayout,
    mut located: Located,
    request: &Request,
) -> Result<SourceScene> {
    let shape = Shape::new(1, layout.shape.height, layout.shape.width);
    for placement in located.plain.iter_mut().chain(&mut located.in_slots) {
        *placement = RawLayout {
            shape,
            interleave: Interleave::Bip,
            ..layout
        }
        .placement();
    }
    let mut whole = Raster::default();
    describe(
        &mut whole,
        header,
        (layout.sample_type, shape),
        &mut source.notices,
    )?;
    let names = header
        .get("spectra names")
        .map(|names| format!("spectra_names={}", names.replace('\n', " ")).into());
    whole.metadata.extend(names.map(|names| Domain {
        name: Text::default(),
        items: vec![names],
    }));
    let (raster, channels) = request.select(whole, shape.channels)?;
    let array = SourceArray::new(
        (layout.sample_type, shape),
        channels,
        &raster,
        Some(located),
    );
    source.push(raster, array);
    Ok(source)
}

fn has_map(header: &Header) -> bool {
    GEOREFERENCING.iter().any(|key| header.get(key).is_some())
}

/// Adds what an ENVI header beside a file of another format says, if it is of this cube.
pub fn describe_from_header(
    source: &mut SourceScene,
    raster: &mut Raster,
    layout: (SampleType, Shape),
) -> Result<()> {
    let Some(pair) = find_pair(&source.path)?.filter(|_| source.scene.driver != DRIVER) else {
        return Ok(());
    };
    let [width, height, channels] = layout.1.sizes();
    let states = |header: &Header, key: &str, size: usize| {
        header.get(key).is_none() || header.numbers(key) == [size as f64]
    };
    let fits = |header: &Header| {
        states(header, "samples", width)
            && states(header, "lines", height)
            && states(header, "bands", channels)
    };
    let Some(header) = Header::parse(&pair.header_bytes).ok().filter(fits) else {
        return Ok(());
    };
    if raster.geo_transform.is_none() && raster.gcps.is_empty() && has_map(&header) {
        let Raster {
            geo_transform,
            crs,
            gcps,
            gcp_crs,
            ..
        } = ask_gdal(&header, 1, None).in_file(&pair.header_path)?;
        *raster = Raster {
            geo_transform,
            crs,
            gcps,
            gcp_crs,
            ..raster.clone()
        };
    }
    // The file's own word outranks the header's.
    let own = raster.bands.clone();
    describe(raster, &header, layout, &mut source.notices).in_file(&pair.header_path)?;
    for (band, own) in raster.bands.iter_mut().zip(own) {
        band.nodata = own.nodata.or(band.nodata);
        band.scale = own.scale.or(band.scale);
        band.offset = own.offset.or(band.offset);
    }
    Ok(())
}

fn describe(
    raster: &mut Raster,
    header: &Header,
    (sample_type, shape): (SampleType, Shape),
    notices: &mut Vec<String>,
) -> Result<()> {
    let count = shape.channels;
    let mut per_band = |key: &str| {
        let values = header.numbers(key);
        if header.get(key).is_some() && values.len() != count {
            notices.push(format!(
                "the header's '{key}' is not {count} numbers (decimal commas?), so it \
                 is kept but not used"
            ));
        }
        Some(values)
            .filter(|values| values.len() == count)
            .unwrap_or_default()
    };
    let [wavelengths, fwhm, flags, gains, offsets] = [
        "wavelength",
        "fwhm",
        "bbl",
        "data gain values",
        "data offset values",
    ]
    .map(&mut per_band);
    raster.bands.resize(count, Band::default());
    if raster.wavelengths.is_empty() {
        raster.find_wavelengths();
    }
    raster.set_wavelengths(
        count,
        header.get("wavelength units").unwrap_or_default(),
        &wavelengths,
        &fwhm,
    );
    if !flags.is_empty() {
        raster.bad_channels = bad_channels(&flags);
    }
    let nodata = nodata(header, sample_type)?;
    let names = header.list("band names");
    for (channel, band) in raster.bands.iter_mut().enumerate() {
        band.nodata = nodata.or(band.nodata);
        band.scale = gains
            .get(channel)
            .copied()
            .filter(|&gain| gain != 1.0)
            .or(band.scale);
        band.offset = offsets
            .get(channel)
            .copied()
            .filter(|&offset| offset != 0.0)
            .or(band.offset);
        if names.len() == count && band.name.is_empty() {
            band.name = names[channel].into();
        }
    }
    if header.get("class names").is_some() || header.get("class lookup").is_some() {
        raster.bands[0].categories = header
            .list("class names")
            .into_iter()
            .map(Text::from)
            .collect();
        raster.bands[0].palette = header
            .numbers("class lookup")
            .as_chunks()
            .0
            .iter()
            .map(|&[red, green, blue]| [red as i16, green as i16, blue as i16, 255])
            .collect();
    }
    Ok(())
}

fn nodata(header: &Header, sample_type: SampleType) -> Result<Option<Nodata>> {
    let Some(text) = header
        .single("data ignore value")?
        .map(|text| text.replace('−', "-"))
    else {
        return Ok(None);
    };
    let exact = match sample_type {
        SampleType::I64 => text.parse().ok().map(Nodata::Signed),
        SampleType::U64 => text.parse().ok().map(Nodata::Unsigned),
        _ => None,
    };
    // Guessing here could let a lossy setting change the missing samples.
    let nodata = exact.or_else(|| text.parse().ok().map(Nodata::Float));
    if nodata.is_some() || text.eq_ignore_ascii_case("none") {
        Ok(nodata)
    } else {
        invalid(format!(
            "'data ignore value' is '{text}', which is not a number with a decimal point"
        ))
    }
}

/// Has GDAL interpret the georeferencing and the `.aux.xml`, which it is shown as those of a scene
/// of one pixel.
pub fn ask_gdal(header: &Header, count: usize, aux_xml: Option<&[u8]>) -> Result<Raster> {
    let mut clean = Header::blank();
    let folder = MemoryFolder::new();
    [
        ("samples", 1),
        ("lines", 1),
        ("bands", count),
        ("data type", 1),
    ]
    .into_iter()
    .for_each(|(key, value)| clean.set(key, value));
    for entry in header
        .entries
        .iter()
        .filter(|entry| GEOREFERENCING.contains(&entry.key.as_str()) && !entry.value.is_empty())
    {
        match entry.key.as_str() {
            "coordinate system string" => clean.copy(entry),
            key => clean.set_list(key, header.list(key)),
        }
    }
    folder.write("scene.hdr", &clean.to_bytes())?;
    folder.write("scene.img", &vec![0; count + 1])?;
    aux_xml
        .map(|bytes| folder.write("scene.img.aux.xml", bytes))
        .transpose()?;
    let mut raster = Dataset::open(&folder.path("scene.img"))?.describe();
    raster
        .metadata
        .retain(|domain| domain.name.lossy() != "ENVI");
    // The driver reports the identity where there is no map.
    raster
        .geo_transform
        .take_if(|transform| *transform == [0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    Ok(raster)
}
