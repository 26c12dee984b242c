//! Writes an ENVI scene anew, from the source's header where the archive has one.

use super::describe::ask_gdal;
use super::locate::is_compressed;
use super::pair::header_path;
use crate::api::Selection;
use crate::api::metadata::envi_header::{GEOREFERENCING, Header, TYPES};
use crate::api::metadata::{Band, EnviFiles, Nodata, Raster, Scene, Text};
use crate::base::{
    DiskFile, Interleave, PlacedSink, RawLayout, Result, SampleType, Shape, Sink, WriteAt, intact,
    invalid, unsupported,
};
use crate::disk::{Staging, flushing, with_suffix};
use crate::formats::convert::Part;
use crate::formats::convert::readback::has_same_transform;
use crate::formats::gdal::colons::{COLON_STAND_IN, replace_colons_in_keys, restore_colons};
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::raster::Bands;
use crate::formats::gdal::vsi::MemoryFolder;

/// The source's files, made to describe the selection, which `raster` already does.
pub fn files_for(
    source: Option<&EnviFiles>,
    selection: &Selection,
    raster: &Raster,
) -> Result<EnviFiles> {
    let Some(mut files) = source.cloned() else {
        return new_files(selection.sample_type(), selection.shape(), raster);
    };
    let is_whole = selection.has_all_channels() && selection.has_all_pixels();
    if !is_whole {
        let mut header = Header::parse(&files.header.0)?;
        if !selection.has_all_channels() {
            header.select_channels(&selection.channels, selection.array_shape().channels);
        }
        if !selection.has_all_pixels() {
            header.select_window(selection.window, selection.stride, raster.geo_transform);
        }
        files.header = Text(header.to_bytes());
    }
    if files.aux_xml.as_ref().is_some_and(|aux_xml| {
        !is_whole || !raster.source_channels.is_empty() && aux_xml.is_empty()
    }) {
        files.aux_xml = aux_xml_for(raster, selection.channels.len())?;
    }
    Ok(files)
}

pub fn new_files(sample_type: SampleType, shape: Shape, raster: &Raster) -> Result<EnviFiles> {
    let Some(&(code, _)) = TYPES.iter().find(|known| known.1 == sample_type) else {
        return unsupported(format!(
            "ENVI has no {} samples; write a GeoTIFF instead",
            sample_type.name()
        ));
    };
    let mut header = Header::blank();
    [
        ("samples", shape.width),
        ("lines", shape.height),
        ("bands", shape.channels),
        ("header offset", 0),
    ]
    .into_iter()
    .for_each(|(key, value)| header.set(key, value));
    let bands: Vec<Band> = (0..shape.channels)
        .map(|channel| raster.band(channel).into_owned())
        .collect();
    header.set(
        "file type",
        if bands[0].categories.is_empty() {
            "ENVI Standard"
        } else {
            "ENVI Classification"
        },
    );
    header.set("data type", code);
    header.set("interleave", "bsq");
    header.set("byte order", 0);
    let rpcs = raster
        .metadata
        .iter()
        .filter(|domain| domain.name.lossy() == "RPC")
        .cloned()
        .collect();
    let place = Raster {
        geo_transform: raster.geo_transform,
        crs: raster.crs.clone(),
        gcps: raster.gcps.clone(),
        gcp_crs: raster.gcp_crs.clone(),
        metadata: rpcs,
        ..Raster::default()
    };
    if place != Raster::default() {
        let written = Header::parse(
            &through_gdal(&place, 1)?
                .read("scene.hdr")
                .unwrap_or_default(),
        )?;
        written
            .entries
            .iter()
            .filter(|entry| GEOREFERENCING.contains(&entry.key.as_str()))
            .for_each(|entry| header.copy(entry));
    }
    match bands[0].nodata.filter(|first| {
        bands
            .iter()
            .all(|band| format!("{:?}", band.nodata) == format!("{:?}", Some(first)))
    }) {
        Some(Nodata::Float(value)) => header.set(
            "data ignore value",
            if value.abs() < 1e15 {
                value.to_string()
            } else {
                format!("{value:e}")
            },
        ),
        Some(Nodata::Signed(value)) => header.set("data ignore value", value),
        Some(Nodata::Unsigned(value)) => header.set("data ignore value", value),
        None => {}
    }
    let if_any = |has: fn(&Band) -> bool| {
        if bands.iter().any(has) {
            &bands[..]
        } else {
            &[]
        }
    };
    header.set_list(
        "band names",
        if_any(|band| !band.name.is_empty())
            .iter()
            .map(|band| band.name.lossy()),
    );
    header.set_list(
        "data gain values",
        if_any(|band| band.scale.is_some())
            .iter()
            .map(|band| band.scale.unwrap_or(1.0)),
    );
    header.set_list(
        "data offset values",
        if_any(|band| band.offset.is_some())
            .iter()
            .map(|band| band.offset.unwrap_or(0.0)),
    );
    if !bands[0].categories.is_empty() {
        header.set("classes", bands[0].categories.len());
        header.set_list("class names", bands[0].categories.iter().map(Text::lossy));
    }
    header.set_list(
        "class lookup",
        bands[0].palette.iter().flat_map(|entry| &entry[..3]),
    );
    if !raster.wavelengths.is_empty() {
        header.set("wavelength units", "Nanometers");
    }
    header.set_list("wavelength", &raster.wavelengths);
    header.set_list("fwhm", &raster.fwhm);
    header.set_list(
        "bbl",
        (0..shape.channels)
            .filter(|_| !raster.bad_channels.is_empty())
            .map(|channel| u8::from(!raster.bad_channels.contains(&channel))),
    );
    let has_more = |band: &Band| {
        !band.metadata.is_empty()
            || !band.unit.is_empty()
            || band.nodata.map(|nodata| nodata.to_f64().to_bits())
                != bands[0].nodata.map(|nodata| nodata.to_f64().to_bits())
    };
    let needs_aux_xml =
        !raster.metadata.is_empty() || !raster.gcps.is_empty() || bands.iter().any(has_more);
    let aux_xml = if needs_aux_xml {
        aux_xml_for(raster, shape.channels)?
    } else {
        None
    };
    Ok(EnviFiles {
        header: Text(header.to_bytes()),
        aux_xml,
        ..EnviFiles::default()
    })
}

/// Takes the map out of a new header if it does not read back as the raster's, as a sheared one does
/// not. Returns a notice if so.
pub fn drop_wrong_map(files: &mut EnviFiles, raster: &Raster) -> Result<Option<String>> {
    let mut header = Header::parse(&files.header.0)?;
    if header.get("map info").is_none() || has_same_transform(raster, &ask_gdal(&header, 1, None)?)
    {
        return Ok(None);
    }
    header.remove("map info");
    files.header = Text(header.to_bytes());
    Ok(Some(
        "an ENVI header cannot hold this geotransform; a GeoTIFF would".into(),
    ))
}

/// The files that GDAL writes for a scene of one pixel with this description.
fn through_gdal(raster: &Raster, channels: usize) -> Result<MemoryFolder> {
    let (folder, Some(driver)) = (MemoryFolder::new(), Driver::named("ENVI")) else {
        return unsupported("this GDAL has no ENVI driver");
    };
    let bands = Bands::create(
        driver,
        &folder.path("scene.img"),
        SampleType::F64,
        Shape::new(1, 1, channels),
        &[],
    )?;
    bands.dataset.apply(raster);
    bands.dataset.close().map(|()| folder)
}

/// Returns an `.aux.xml` with the metadata that a header has no key for.
fn aux_xml_for(raster: &Raster, channels: usize) -> Result<Option<Text>> {
    let mut raster = Raster {
        wavelengths: Vec::new(),
        ..raster.clone()
    };
    replace_colons_in_keys(&mut raster, COLON_STAND_IN);
    let Some(mut bytes) = through_gdal(&raster, channels)?.read("scene.img.aux.xml") else {
        return Ok(None);
    };
    restore_colons(&mut bytes);
    let mut xml = String::from_utf8_lossy(&bytes).into_owned();
    // These describe the stand-in's single pixel. GDAL has escaped any such text inside a value.
    for domain in ["ENVI", "IMAGE_STRUCTURE"] {
        let start = xml.find(&format!("  <Metadata domain=\"{domain}\">"));
        if let Some((start, length)) =
            start.and_then(|start| Some((start, xml[start..].find("</Metadata>\n")?)))
        {
            xml.replace_range(start..start + length + "</Metadata>\n".len(), "");
        }
    }
    Ok(Some(xml.into()))
}

/// If the source was ENVI, adds its header's other keys to a part that is written in another format.
/// They go into the metadata domain in which GDAL shows them.
pub fn add_header_keys(part: &mut Part, scene: &Scene) -> Result<()> {
    if scene.envi.is_none() {
        return Ok(());
    }
    let files = files_for(scene.envi.as_ref(), &part.selection, &part.raster)?;
    let domain = Header::parse(&files.header.0)?.other_keys();
    if !domain.items.is_empty() {
        part.raster.metadata.push(domain);
    }
    Ok(())
}

/// Writes a header and a data file, whose samples come from `fill`. An `interleave` overrides the
/// header's.
pub fn write(
    staging: &Staging,
    mut files: EnviFiles,
    expected: (SampleType, Shape),
    interleave: Option<Interleave>,
    fill: impl FnOnce(&dyn Sink) -> Result<()>,
) -> Result<()> {
    let path = staging.path();
    let mut header = Header::parse(&files.header.0)?;
    // The samples are written plain, after only such bytes as the description has.
    if is_compressed(&header) || (files.leading.is_empty() && header.layout()?.offset > 0) {
        header.set("file compression", 0);
        header.set("header offset", 0);
        files.header = Text(header.to_bytes());
    }
    let mut layout: RawLayout = header.layout()?;
    intact(
        (layout.sample_type, layout.shape) == expected
            && layout.offset == files.leading.0.len() as u64,
        "its ENVI header disagrees with its samples",
    )?;
    if let Some(interleave) = interleave.filter(|&wanted| wanted != layout.interleave) {
        header.set("interleave", interleave.name());
        files.header = Text(header.to_bytes());
        layout.interleave = interleave;
    }
    if header_path(&path, &files.header_suffix) == path {
        return invalid(
            "this would be the header's name too; name the data file, such as scene.img",
        );
    }
    staging.check_free(&header_path(staging.output(), &files.header_suffix))?;
    std::fs::write(header_path(&path, &files.header_suffix), &files.header.0)?;
    files
        .aux_xml
        .map(|aux_xml| std::fs::write(with_suffix(&path, ".aux.xml"), aux_xml.0))
        .transpose()?;
    let file = DiskFile::create(
        &path,
        layout.end() + files.trailing.0.len() as u64,
        staging.output(),
    )?;
    file.write_at(0, &files.leading.0)?;
    file.write_at(layout.end(), &files.trailing.0)?;
    let placements = vec![layout.placement()];
    flushing(&file.inner.file, || {
        fill(&PlacedSink::new(&file, placements))
    })
}
