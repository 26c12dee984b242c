//! An array's description in the XML of GDAL's `.aux.xml` files, which GDAL applies by itself.
//!
//! Metadata need not be UTF-8, and GDAL passes its bytes through. So the document is built with one
//! character for each byte, as in Latin-1, and turned back into bytes at the end.

use std::{fmt, io};

use quick_xml::events::BytesText;

use crate::api::ArrayInfo;
use crate::api::metadata::{Crs, Domain, Nodata, Raster, Text};

/// An XML document that is being written into memory.
type Xml = quick_xml::Writer<Vec<u8>>;

fn characters(text: &Text) -> String {
    text.0.iter().map(|&byte| char::from(byte)).collect()
}

/// Left out if the text is empty.
fn write_text(
    xml: &mut Xml,
    name: &str,
    attributes: &[(&str, &str)],
    text: &str,
) -> io::Result<()> {
    if !text.is_empty() {
        xml.create_element(name)
            .with_attributes(attributes.iter().copied())
            .write_text_content(escaped(text))?;
    }
    Ok(())
}

/// GDAL's parser would drop white space at the start, unless it is a character reference.
fn escaped(text: &str) -> BytesText<'static> {
    let text = quick_xml::escape::escape(text);
    BytesText::from_escaped(text.replace('\n', "&#10;").replace('\t', "&#9;"))
}

fn write_domains(xml: &mut Xml, domains: &[Domain]) -> io::Result<()> {
    for domain in domains {
        let name = characters(&domain.name);
        let mut items = domain.items.iter().map(characters);
        // GDAL would want these as markup. As text they cannot break the document, and the driver
        // sets them.
        if domain.is_document() {
            write_text(
                xml,
                "Document",
                &[("domain", &name)],
                &items.next().unwrap_or_default(),
            )?;
            continue;
        }
        let element = xml
            .create_element("Metadata")
            .with_attribute(("domain", name.as_str()));
        element.write_inner_content(|xml| {
            items.try_for_each(|item| {
                let (key, value) = item.split_once('=').unwrap_or_default();
                write_text(xml, "MDI", &[("key", key)], value)
            })
        })?;
    }
    Ok(())
}

fn listed<T: fmt::Debug>(values: &[T]) -> String {
    values
        .iter()
        .map(|value| format!("{value:?}"))
        .collect::<Vec<_>>()
        .join(",")
}

fn axes(crs: &Crs) -> String {
    listed(if crs.axes.len() < 2 {
        &[1, 2]
    } else {
        &crs.axes
    })
}

fn write_gcps(xml: &mut Xml, raster: &Raster) -> io::Result<()> {
    let list = xml
        .create_element("GCPList")
        .with_attribute(("Projection", characters(&raster.gcp_crs.wkt).as_str()))
        .with_attribute(("dataAxisToSRSAxisMapping", axes(&raster.gcp_crs).as_str()));
    list.write_inner_content(|xml| {
        for gcp in &raster.gcps {
            let position = gcp.position.map(|value| format!("{value:?}"));
            let names = ["Pixel", "Line", "X", "Y", "Z"];
            xml.create_element("GCP")
                .with_attributes(names.into_iter().zip(position.iter().map(String::as_str)))
                .with_attribute(("Id", characters(&gcp.id).as_str()))
                .with_attribute(("Info", characters(&gcp.info).as_str()))
                .write_empty()?;
        }
        Ok(())
    })?;
    Ok(())
}

fn write_band(xml: &mut Xml, raster: &Raster, channel: usize) -> io::Result<()> {
    let band = raster.band(channel);
    let number = |value: Option<f64>| {
        value.map_or_else(String::new, |value| format!("{value:?}").to_lowercase())
    };
    let nodata = match band.nodata {
        Some(Nodata::Signed(value)) => value.to_string(),
        Some(Nodata::Unsigned(value)) => value.to_string(),
        other => number(other.map(Nodata::to_f64)),
    };
    let colour = if band.palette.is_empty() {
        &band.colour
    } else {
        "Palette"
    };
    write_text(xml, "Description", &[], &characters(&band.name))?;
    write_text(xml, "NoDataValue", &[], &nodata)?;
    write_text(xml, "Scale", &[], &number(band.scale))?;
    write_text(xml, "Offset", &[], &number(band.offset))?;
    write_text(xml, "UnitType", &[], &characters(&band.unit))?;
    write_text(xml, "ColorInterp", &[], &characters(&colour.into()))?;
    if !band.categories.is_empty() {
        xml.create_element("CategoryNames")
            .write_inner_content(|xml| {
                for name in &band.categories {
                    xml.create_element("Category")
                        .write_text_content(escaped(&characters(name)))?;
                }
                Ok(())
            })?;
    }
    if !band.palette.is_empty() {
        xml.create_element("ColorTable")
            .write_inner_content(|xml| {
                for entry in &band.palette {
                    let levels = entry.map(|level| level.to_string());
                    let attributes = ["c1", "c2", "c3", "c4"]
                        .into_iter()
                        .zip(levels.iter().map(String::as_str));
                    xml.create_element("Entry")
                        .with_attributes(attributes)
                        .write_empty()?;
                }
                Ok(())
            })?;
    }
    write_domains(xml, &raster.band_metadata(channel))
}

fn write_dataset(
    xml: &mut Xml,
    header: ArrayInfo,
    raster: &Raster,
    channels: usize,
) -> io::Result<()> {
    let axes = axes(&raster.crs);
    let epoch = raster.crs.epoch.to_string();
    let attributes = [
        ("dataAxisToSRSAxisMapping", axes.as_str()),
        ("coordinateEpoch", epoch.as_str()),
    ];
    write_text(xml, "SRS", &attributes, &characters(&raster.crs.wkt))?;
    if let Some(transform) = raster.geo_transform {
        write_text(xml, "GeoTransform", &[], &listed(&transform))?;
    }
    if !raster.gcps.is_empty() {
        write_gcps(xml, raster)?;
    }
    write_domains(xml, &raster.metadata)?;
    let items = vec![
        format!("GUARANTEE={}", header.fidelity()).into(),
        format!("METHOD={}", header.method_name()).into(),
    ];
    write_domains(
        xml,
        &[Domain {
            name: "HSC".into(),
            items,
        }],
    )?;
    for channel in 0..channels {
        xml.create_element("PAMRasterBand")
            .with_attribute(("band", (channel + 1).to_string().as_str()))
            .write_inner_content(|xml| write_band(xml, raster, channel))?;
    }
    Ok(())
}

/// `raster` describes that many `channels` of the array.
pub fn document(header: ArrayInfo, raster: &Raster, channels: usize) -> io::Result<Vec<u8>> {
    let mut xml = Xml::new(Vec::new());
    xml.create_element("PAMDataset")
        .write_inner_content(|xml| write_dataset(xml, header, raster, channels))?;
    let document = xml.into_inner();
    Ok(String::from_utf8_lossy(&document)
        .chars()
        .map(|letter| letter as u8)
        .collect())
}
