//! An ENVI scene as a source.

use super::header::Header;
use super::locate::{Pair, read_sidecar};
use crate::api::metadata::{Band, Nodata, Raster, Scene, Text};
use crate::api::plumbing::{
    EnviFiles, InFile, LARGEST_METADATA, RawLayout, Tiling, invalid, unsupported,
};
use crate::api::{Result, SampleType};
use crate::files::gdal::dataset::Dataset;
use crate::files::gdal::vsi::{self, MemoryFolder};
use crate::files::paths::with_suffix;
use crate::files::raw::RawSource;
use crate::files::source::{Request, SourceArray, SourceScene};
use crate::files::spectral::bad_channels;

/// The keys that need GDAL to make sense of them.
pub const GEOREFERENCING: [&str; 5] = [
    "map info",
    "projection info",
    "coordinate system string",
    "geo points",
    "rpc info",
];

/// Whether the data file is something other than plain samples, which GDAL's driver must then read.
pub fn needs_gdal(header: &Header) -> bool {
    [
        "file compression",
        "major frame offsets",
        "minor frame offsets",
    ]
    .iter()
    .any(|key| header.numbers(key).iter().any(|&value| value != 0.0))
}

pub fn open(pair: Pair, mut header: Header, request: &Request) -> Result<SourceScene> {
    let layout = header.layout().in_file(&pair.header_path)?;
    let count = layout.shape.channels;
    let file = vsi::open(&pair.data)?;
    Tiling::choose(layout.shape, None).in_file(&pair.header_path)?;
    let len = file.size()?;
    if len < layout.end() {
        return invalid(format!(
            "the data file has {len} bytes, but its header describes {}; it may have \
             been cut short in a copy",
            layout.end()
        ));
    }
    let beside_samples = layout.offset + len - layout.end();
    if beside_samples > LARGEST_METADATA as u64 / 2 {
        return unsupported(format!(
            "{beside_samples} bytes of the data file are not samples; check the \
             header's size and data type"
        ));
    }
    let aux_path = with_suffix(&pair.data, ".aux.xml");
    let mut notices = Vec::new();
    let aux_xml = read_sidecar(&aux_path)?;
    if len - layout.end() >= (layout.shape.width * layout.sample_type.size()).max(512) as u64 {
        notices.push(format!(
            "the data file is {} bytes longer than its header describes; they are kept as they are",
            len - layout.end()
        ));
    }
    let whole =
        describe(&header, layout, aux_xml.as_deref(), &mut notices).in_file(&pair.header_path)?;
    let is_classes = header
        .get("file type")
        .is_some_and(|kind| kind.to_lowercase().contains("classification"));
    let files = [pair.data.clone(), pair.header_path.clone()]
        .into_iter()
        .chain(aux_xml.is_some().then_some(aux_path))
        .collect();
    let mut envi = EnviFiles {
        header_suffix: pair.header_suffix(),
        header: Text(pair.header_bytes),
        aux_xml: aux_xml.map(Text),
        leading: Text(file.read_range(0, layout.offset)?),
        trailing: Text(file.read_range(layout.end(), len - layout.end())?),
    };
    let (raster, channels) = request.select(whole, count)?;
    if !raster.source_channels.is_empty() {
        header.select_channels(&channels, count);
        // An empty one says that there was one, which the description can stand in for.
        envi.header = Text(header.to_bytes());
        envi.aux_xml = envi.aux_xml.map(|_| Text::default());
    }
    let array = SourceArray::new(
        Box::new(RawSource {
            file,
            layout,
            channels,
        }),
        &raster,
        is_classes,
    );
    let scene = Scene {
        driver: "ENVI".into(),
        rasters: vec![raster],
        envi: Some(envi),
        ..Scene::default()
    };
    Ok(SourceScene {
        path: pair.data,
        scene,
        arrays: vec![array],
        files,
        notices,
    })
}

fn describe(
    header: &Header,
    layout: RawLayout,
    aux_xml: Option<&[u8]>,
    notices: &mut Vec<String>,
) -> Result<Raster> {
    let count = layout.shape.channels;
    let mut raster = Raster::default();
    if aux_xml.is_some() || GEOREFERENCING.iter().any(|key| header.get(key).is_some()) {
        raster = ask_gdal(header, count, aux_xml)?;
    }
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
    raster.find_wavelengths();
    raster.set_wavelengths(
        count,
        header.get("wavelength units").unwrap_or_default(),
        &wavelengths,
        &fwhm,
    );
    if !flags.is_empty() {
        raster.bad_channels = bad_channels(&flags);
    }
    let nodata = nodata(header, layout.sample_type)?;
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
    Ok(raster)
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

/// What GDAL makes of the georeferencing and the `.aux.xml`, shown to it as a scene of one pixel.
fn ask_gdal(header: &Header, count: usize, aux_xml: Option<&[u8]>) -> Result<Raster> {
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
