//! What other files beside a raster say of its channels: an ENVI or ESRI header, or EnMAP's XML.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use quick_xml::events::Event as XmlEvent;

use super::envi::describe::describe_from_header;
use super::envi::pair::read_sidecar;
use super::gdal::vsi;
use super::scene::source::{Request, SourceScene};
use super::scene::spectral::numbers_in;
use crate::api::metadata::envi_header::decode;
use crate::api::metadata::{Band, Nodata, Raster};
use crate::base::{ReadAt, Result, SampleType, Shape};
use crate::disk::{extension_of, stem_bytes};

pub fn describe_from_sidecars(
    source: &mut SourceScene,
    raster: &mut Raster,
    layout: (SampleType, Shape),
    request: &Request,
) -> Result<()> {
    if request.skips_inference {
        return Ok(());
    }
    describe_from_header(source, raster, layout)?;
    let channels = layout.1.channels;
    let mut headers = source
        .members
        .0
        .iter()
        .skip(1)
        .filter(|member| extension_of(&member.file.path) == "hdr");
    if let Some(header) = headers.next().filter(|_| raster.wavelengths.is_empty()) {
        from_esri_header(
            raster,
            &decode(&header.file.read_up_to(0, 1 << 22)?).to_lowercase(),
            channels,
        );
    }
    if let Some(xml) = enmap_metadata(&source.path)
        .map(|path| read_sidecar(&path))
        .transpose()?
        .flatten()
    {
        from_enmap(
            raster,
            &xml,
            stem_bytes(&source.path).ends_with(b"SWIR"),
            channels,
        );
    }
    Ok(())
}

/// Scanners add a list between `WAVELENGTHS` and `WAVELENGTHS_END`, or one in ENVI's style.
fn from_esri_header(raster: &mut Raster, text: &str, channels: usize) {
    let after = |key: &str| {
        text.match_indices(key)
            .map(|(at, _)| text[at + key.len()..].trim_start_matches('s'))
            .collect::<Vec<_>>()
    };
    let list = |key: &str| {
        after(key)
            .into_iter()
            .map(numbers_in)
            .find(|list| list.len() == channels)
            .unwrap_or_default()
    };
    let units = [after("wavelength unit"), after("wavelength_unit")].concat();
    let unit = units.first().and_then(|rest| {
        rest.trim_start_matches([' ', '=', '\t'])
            .split_whitespace()
            .next()
    });
    raster.set_wavelengths(
        channels,
        unit.unwrap_or_default(),
        &list("wavelength"),
        &list("fwhm"),
    );
}

/// `X-SPECTRAL_IMAGE.TIF`, or one detector's `X-SPECTRAL_IMAGE_VNIR.TIF`, has `X-METADATA.XML`.
fn enmap_metadata(image: &Path) -> Option<PathBuf> {
    let (product, _) = image.file_name()?.to_str()?.split_once("SPECTRAL_IMAGE")?;
    ["XML", "xml"]
        .map(|extension| image.with_file_name(format!("{product}METADATA.{extension}")))
        .into_iter()
        .find(|path| vsi::is_file(path))
}

/// The numbers in all elements of each name.
fn numbers_by_element(xml: &[u8]) -> HashMap<Vec<u8>, Vec<f64>> {
    let mut reader = quick_xml::Reader::from_reader(xml);
    let mut numbers: HashMap<Vec<u8>, Vec<f64>> = HashMap::new();
    let mut element = Vec::new();
    loop {
        match reader.read_event() {
            Ok(XmlEvent::Start(start)) => {
                element = AsRef::<[u8]>::as_ref(&start.local_name().into_inner()).to_vec()
            }
            Ok(XmlEvent::Text(text)) => numbers.entry(element.clone()).or_default().extend(
                String::from_utf8_lossy(AsRef::<[u8]>::as_ref(&*text))
                    .trim()
                    .parse::<f64>(),
            ),
            Ok(XmlEvent::Eof) | Err(_) => return numbers,
            Ok(_) => {}
        }
    }
}

/// The XML lists both detectors' channels, the visible ones first.
fn from_enmap(raster: &mut Raster, xml: &[u8], is_second_detector: bool, channels: usize) {
    let numbers = numbers_by_element(xml);
    let own = |name: &str| {
        let all = numbers.get(name.as_bytes())?;
        let first = if is_second_detector {
            all.len().checked_sub(channels)?
        } else {
            0
        };
        all.get(first..first + channels)
    };
    if let Some(wavelengths) =
        own("wavelengthCenterOfBand").filter(|_| raster.wavelengths.is_empty())
    {
        raster.set_wavelengths(
            channels,
            "nm",
            wavelengths,
            own("FWHMOfBand").unwrap_or_default(),
        );
    }
    let background = numbers
        .get(&b"backgroundValue"[..])
        .and_then(|values| values.first());
    raster.bands.resize(channels, Band::default());
    for (channel, band) in raster.bands.iter_mut().enumerate() {
        band.nodata = band.nodata.or(background.copied().map(Nodata::Float));
        band.scale = band.scale.or(own("GainOfBand")
            .map(|gains| gains[channel])
            .filter(|&gain| gain != 1.0));
        band.offset = band.offset.or(own("OffsetOfBand")
            .map(|offsets| offsets[channel])
            .filter(|&offset| offset != 0.0));
    }
}
