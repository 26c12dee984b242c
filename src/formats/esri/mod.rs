//! ESRI's BIL, BIP and BSQ files, where GDAL would misread them.
//!
//! GDAL loses the first key after a byte-order mark, and cannot read UTF-16. It ignores the keys that
//! pad rows and bands. With no byte order stated it takes big-endian, where ESRI takes the machine's.
//! Any other such file is left to it.

pub mod header;

use std::path::{Path, PathBuf};

use self::header::EsriHeader;
use super::confirm::check_accounted;
use super::envi::pair::read_sidecar;
use super::format::{Format, Input, Names};
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::vsi::MemoryFolder;
use super::scene::array::SourceArray;
use super::scene::members::Members;
use super::scene::source::SourceScene;
use super::sidecar_metadata::describe_from_sidecars;
use crate::api::metadata::{Band, Nodata, Raster};
use crate::base::{
    Block, InFile, PlacedSource, Placement, Result, Scalar, Shape, Source, Window, cut_short,
    invalid, with_scalar,
};
use crate::disk::{extension_of, with_suffix};
use crate::preserve::Located;

/// GDAL's name for the format.
const DRIVER: &str = "EHdr";

/// A data file's header, and what follows from it.
pub struct EsriScene {
    header_path: PathBuf,
    header: EsriHeader,
    placement: Placement,
    /// Where the last row ends, with its padding.
    end: u64,
}

/// Returns the scene, if an input has an ESRI header that GDAL would misread.
fn find(input: &Input) -> Result<Option<EsriScene>> {
    if !input.is_file || input.is_signed || extension_of(&input.path) == "hdr" {
        return Ok(None);
    }
    for header_path in ["hdr", "HDR"].map(|extension| input.path.with_extension(extension)) {
        let bytes = read_sidecar(&header_path)?.unwrap_or_default();
        let Some(header) = EsriHeader::parse(&bytes) else {
            continue;
        };
        let is_ascii = bytes.iter().take(4).all(|byte| (1..128).contains(byte));
        let (placement, end) = match header.place(extension_of(&input.path) == "flt") {
            Err(_) if is_ascii => return Ok(None),
            placed => placed.in_file(&header_path)?,
        };
        let lacks_order = header.text("BYTEORDER").is_none() && placement.sample_type.size() > 1;
        let is_misread = !is_ascii
            || lacks_order
            || placement.span() > placement.bytes()
            || header.text("INTERLEAVING").is_some();
        let is_other_format = || Dataset::driver_that_opens(&input.path).is_some();
        return Ok((is_misread && !is_other_format()).then_some(EsriScene {
            header_path,
            header,
            placement,
            end,
        }));
    }
    Ok(None)
}

/// Sums the bits that it takes to get from each sample to the next. The wrong order of bytes makes
/// the low byte the high one, and so makes this far larger.
fn roughness<T: Scalar>(block: &Block) -> u64 {
    let bits = |pair: &[T]| {
        u64::from(
            u64::BITS
                - pair[0]
                    .ordinal()
                    .abs_diff(pair[1].ordinal())
                    .leading_zeros(),
        )
    };
    block.samples::<T>().windows(2).map(bits).sum()
}

/// Tells from a row in the middle whether the samples are big-endian.
fn looks_big_endian(input: &Input, placement: Placement, shape: Shape) -> Result<bool> {
    let measure = |is_big_endian: bool| {
        let placements = vec![Placement {
            is_big_endian,
            ..placement
        }];
        let source = PlacedSource::of(
            input.bytes.clone(),
            placement.sample_type,
            shape,
            placements,
        );
        let row = source.read_whole(Window::new(0, shape.height / 2, shape.width, 1))?;
        Result::<u64>::Ok(with_scalar!(row.sample_type, T => roughness::<T>(&row)))
    };
    Ok(measure(true)? < measure(false)?)
}

/// Has GDAL interpret the map and the sidecars, which it is shown as those of a scene one pixel wide.
fn ask_gdal(path: &Path, header: &EsriHeader, shape: Shape) -> Result<Raster> {
    const FOR_MAP: [&str; 13] = [
        "NROWS",
        "NBANDS",
        "ULXMAP",
        "ULYMAP",
        "XDIM",
        "YDIM",
        "XLLCORNER",
        "YLLCORNER",
        "XLLCENTER",
        "YLLCENTER",
        "CELLSIZE",
        "DX",
        "DY",
    ];
    let folder = MemoryFolder::new();
    let entries = header
        .0
        .iter()
        .filter(|(key, _)| FOR_MAP.contains(&key.as_str()));
    let text = String::from_iter(entries.map(|(key, value)| format!("{key} {value}\n")))
        + "NCOLS 1\nNBITS 8\n";
    folder.write("scene.hdr", text.as_bytes())?;
    folder.write("scene.bil", &vec![0; shape.height * shape.channels + 1])?;
    let sidecars = [
        (path.with_extension("prj"), "scene.prj"),
        (path.with_extension("blw"), "scene.blw"),
        (with_suffix(path, ".aux.xml"), "scene.bil.aux.xml"),
    ];
    for (sidecar, name) in sidecars {
        read_sidecar(&sidecar)?
            .map(|bytes| folder.write(name, &bytes))
            .transpose()?;
    }
    Ok(Dataset::open_with(&folder.path("scene.bil"), Driver::named(DRIVER))?.describe())
}

/// The ESRI format.
pub struct Esri;

impl Format for Esri {
    type Location = EsriScene;

    fn names(&self) -> Names {
        Names::default()
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        Ok(find(input)?.is_some())
    }

    fn locate(&self, input: &Input) -> Result<EsriScene> {
        match find(input)? {
            _ if input.request.subdataset.is_some() => invalid("it has no subdatasets"),
            Some(found) if found.placement.end() > input.bytes.len() => Err(cut_short()),
            Some(found) => Ok(found),
            None => invalid("its header has gone"),
        }
    }

    fn describe(&self, input: &Input, found: EsriScene) -> Result<SourceScene> {
        let EsriScene {
            header_path,
            header,
            mut placement,
            end,
        } = found;
        let mut source = SourceScene::new(
            &input.path,
            DRIVER,
            Members::gather(&input.path, &[header_path])?,
        );
        let is_unread =
            |path: &PathBuf| !["hdr", "prj", "blw", "xml"].contains(&extension_of(path).as_str());
        source.unread = source
            .members
            .sidecars()
            .paths()
            .filter(is_unread)
            .collect();
        let [width, height, count] = placement.size;
        let layout = (placement.sample_type, Shape::new(width, height, count));
        if header.text("BYTEORDER").is_none() && layout.0.size() > 1 {
            placement.is_big_endian = looks_big_endian(input, placement, layout.1)?;
            let order = if placement.is_big_endian {
                "big"
            } else {
                "little"
            };
            source.notices.push(format!(
                "its header has no BYTEORDER, and its samples look {order}-endian"
            ));
        }
        let mut whole = ask_gdal(&input.path, &header, layout.1)?;
        let nodata = header
            .text("NODATA")
            .or(header.text("NODATA_VALUE"))
            .and_then(|value| value.parse().ok());
        whole.bands.resize(count, Band::default());
        for band in &mut whole.bands {
            band.nodata = nodata.map(Nodata::Float).or(band.nodata);
        }
        describe_from_sidecars(&mut source, &mut whole, layout, input.request)?;
        let (raster, channels) = input.request.select(whole, count)?;
        let array = SourceArray::new(layout, channels, &raster, Some(Located::of(placement)));
        source.push(raster, array);
        check_accounted(&mut source, input.bytes.len().saturating_sub(end));
        Ok(source)
    }
}
