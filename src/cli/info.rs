//! `hsc info`.

use std::path::Path;

use serde_json::{Value, json};

use super::console::megabytes;
use super::{Outcome, Session};
use crate::archive::reader::Reader;
use crate::archive::{FORMAT_VERSION, section};
use crate::block::Shape;
use crate::dct::search::step_of;
use crate::error::{InFile, Result};
use crate::jobs::open_archive;
use crate::jobs::report::figure;

/// Where an array's bytes went.
#[derive(Default, serde::Serialize)]
struct Spending {
    /// Masks, repeats, mappings, weights and patches.
    tile_heads: u64,
    /// Coarse to fine.
    level_streams: Vec<u64>,
    dct_streams: u64,
    /// Lengths and checksums.
    framing: u64,
}

fn spending(reader: &Reader, array: usize) -> Result<Spending> {
    let header = &reader.arrays[array].header;
    let mut spending = Spending { level_streams: vec![0; header.streams as usize], ..Spending::default() };
    for (tile, extent) in reader.arrays[array].tiles.iter().flatten().enumerate() {
        let frame = reader.frame(*extent)?;
        let dct_streams = header
            .spec(header.window_of(tile), tile % header.band_groups().len())
            .transform
            .map_or(0, |transform| transform.stream_count());
        let mut parts = frame.parts.iter().map(|part| part.len as u64);
        spending.framing += frame.len as u64;
        spending.tile_heads += parts.next().unwrap_or(0);
        spending.dct_streams += parts.by_ref().rev().take(dct_streams).sum::<u64>();
        spending.level_streams.iter_mut().zip(parts).for_each(|(total, len)| *total += len);
    }
    Ok(spending)
}

/// Such as `1-3: 2, 4: 0`, or one figure if all are the same.
fn by_runs(values: &[f64]) -> String {
    let (runs, mut first) = (Vec::from_iter(values.chunk_by(|a, b| a == b)), 1);
    let describe = |run: &&[f64]| {
        let (channels, value) = (
            if run.len() == 1 { first.to_string() } else { format!("{first}-{}", first + run.len() - 1) },
            if run[0].is_finite() { figure(run[0]) } else { "none".into() },
        );
        first += run.len();
        if runs.len() == 1 { value } else { format!("{channels}: {value}") }
    };
    runs.iter()
        .map(describe)
        .collect::<Vec<_>>()
        .chunks(8)
        .map(|line| line.join(", "))
        .collect::<Vec<_>>()
        .join(",\n               ")
}

fn describe_array(reader: &Reader, array: usize, text: &mut String) -> Result<Value> {
    let (header, raster, spending) =
        (&reader.arrays[array].header, &reader.scene.rasters[array], spending(reader, array)?);
    let (Shape { width, height, channels }, tile) = (header.shape, header.tile);
    let bytes: u64 = reader.arrays[array].tiles.iter().flatten().map(|extent| extent.len).sum();
    let (bits, nodata) = (
        8.0 * bytes as f64 / header.shape.samples() as f64,
        Vec::from_iter((0..channels).map(|channel| raster.nodata(channel).map(|nodata| nodata.to_f64()))),
    );
    let dct = header.dct.as_ref().map(|model| {
        let components = || model.groups.iter().flat_map(|group| group.components());
        json!({
            "step": step_of(model.quantizer) * model.span.unit(), "dead_zone": f64::from(model.quantizer.dead_zone) / 256.0, "components": components().count(),
            "pre_filtered": components().filter(|component| component.filtering.pre).count(), "post_filtered": components().filter(|component| component.filtering.post).count(),
        })
    });
    let share = |part: u64| format!("{:.1}%", 100.0 * part as f64 / bytes as f64);
    let crs = raster.crs.wkt.lossy();
    let number = |value: &Value| figure(value.as_f64().unwrap_or(0.0));
    let lines = [
        (
            "shape",
            Some(format!(
                "{width} x {height} pixels, {channels} channel{}, {}",
                if channels == 1 { "" } else { "s" },
                header.sample_type.name()
            )),
        ),
        (
            "wavelengths",
            raster.wavelengths.first().zip(raster.wavelengths.last()).map(|(first, last)| {
                format!("{} to {} nm, {} marked bad", figure(*first), figure(*last), raster.bad_channels.len())
            }),
        ),
        ("map", raster.crs.name()),
        ("nodata", nodata[0].map(|value| value.to_string())),
        ("guarantee", Some(header.fidelity.to_string())),
        (
            "bounds",
            header
                .bounds
                .iter()
                .any(|&bound| bound != header.bounds[0] || (bound.is_finite() && bound != header.fidelity.value()))
                .then(|| by_runs(&header.bounds)),
        ),
        ("method", Some(header.method_name().into())),
        (
            "dct",
            dct.as_ref().map(|dct| {
                format!(
                    "step {}, dead zone {}, {} components ({} pre-filtered, {} post-filtered)",
                    number(&dct["step"]),
                    number(&dct["dead_zone"]),
                    dct["components"],
                    dct["pre_filtered"],
                    dct["post_filtered"]
                )
            }),
        ),
        (
            "tiles",
            Some(format!(
                "{} of {} x {} pixels and {} channels",
                header.tile_count(),
                tile.width,
                tile.height,
                tile.channels
            )),
        ),
        (
            "size",
            Some(format!(
                "{}, {bits:.3} bits per sample, ratio {:.2}",
                megabytes(bytes),
                8.0 * header.sample_type.size() as f64 / bits
            )),
        ),
        (
            "spent on",
            Some(format!(
                "levels {}, DCT {}, masks and weights {}, checksums {}",
                spending.level_streams.iter().map(|&part| share(part)).collect::<Vec<_>>().join(" + "),
                share(spending.dct_streams),
                share(spending.tile_heads),
                share(spending.framing)
            )),
        ),
    ];
    if !raster.name.is_empty() {
        *text += &format!("\n{}", raster.name.lossy());
    }
    lines
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .for_each(|(name, value)| *text += &format!("\n  {name:13}{value}"));
    Ok(json!({
        "name": raster.name.lossy(), "width": width, "height": height, "channels": channels, "sample_type": header.sample_type.name(),
        "wavelengths_nm": raster.wavelengths, "fwhm_nm": raster.fwhm, "bad_channels": Vec::from_iter(raster.bad_channels.iter().map(|channel| channel.saturating_add(1))),
        "nodata": Vec::from_iter(nodata.iter().map(|nodata| nodata.map(|value| if value.is_finite() { json!(value) } else { json!(value.to_string()) }))),
        "geo_transform": raster.geo_transform, "crs": Some(&crs).filter(|crs| !crs.is_empty()),
        "guarantee": header.fidelity.to_string(), "lossless": header.is_exact(), "max_errors": header.bounds,
        "method": if header.dct.is_some() { "dct" } else { "hgi" }, "dct": dct,
        "tile": { "width": tile.width, "height": tile.height, "band_group": tile.channels, "count": header.tile_count() },
        "bytes": bytes, "bits_per_sample": bits, "bytes_by_use": spending,
    }))
}

impl Session {
    pub(super) fn info(&self, archive: &Path) -> Outcome {
        let reader = open_archive(archive)?;
        let (scene, bytes_of) = (&reader.scene, |kind: u8| {
            reader.others.iter().filter(|extent| extent.kind == kind).map(|extent| extent.len).sum::<u64>()
        });
        let is_byte_exact = scene.envi.is_some()
            && scene.rasters.iter().all(|raster| raster.source_channels.is_empty())
            && reader.arrays.iter().all(|array| array.header.is_exact());
        let source = if scene.driver.is_empty() { "an array" } else { &scene.driver };
        let mut text = format!(
            "{}\n  archive      format {FORMAT_VERSION}, {} (metadata {}, headers {})\n  source       {source}\n  byte-exact   {}",
            archive.display(),
            megabytes(reader.len),
            megabytes(bytes_of(section::SCENE)),
            megabytes(bytes_of(section::ARRAY)),
            if is_byte_exact { "yes: the source's files come back as they were" } else { "no" },
        );
        let arrays = (0..reader.arrays.len())
            .map(|array| describe_array(&reader, array, &mut text))
            .collect::<Result<Vec<_>>>()
            .in_file(archive)?;
        let json = json!({
            "format_version": FORMAT_VERSION, "bytes": reader.len, "metadata_bytes": bytes_of(section::SCENE), "header_bytes": bytes_of(section::ARRAY),
            "source_format": Some(&scene.driver).filter(|driver| !driver.is_empty()), "byte_exact": is_byte_exact, "arrays": arrays,
        });
        self.console.answer(&json, text).map(|()| true)
    }
}
