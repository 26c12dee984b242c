//! PDS3 and ISIS2 products, with their label in the file or beside it.
//!
//! The samples are located from the label. GDAL's reading is kept where it agrees, or where the
//! label has a type that only GDAL converts. It reads suffix planes and the bytes around lines as
//! samples, and does not know every order of the bands.

pub mod label;
pub mod locate;

use std::path::{Path, PathBuf};

use self::label::Label;
use self::locate::PdsObject;
use super::chunked::RasterReader;
use super::confirm::check_accounted;
use super::format::{Format, Input, Names, Open};
use super::gdal::dataset::Dataset;
use super::gdal::raster::Bands;
use super::gdal::vsi;
use super::other::Other;
use super::scene::array::SourceArray;
use super::scene::members::{MemberFile, Members};
use super::scene::source::SourceScene;
use crate::api::metadata::{Band, Nodata, Raster};
use crate::base::{Placement, ReadAt, Result, SampleType, Shape, cut_short, invalid};
use crate::disk::{folder_of, name_bytes};
use crate::preserve::Located;

/// GDAL's name for the format.
const DRIVER: &str = "PDS";

/// Finds an input's label, at its own start or in a file beside it that points to it.
fn find_label(input: &Input) -> Result<Option<(PathBuf, Label)>> {
    if let Some(label) = Label::read(&*input.bytes)? {
        return Ok(PdsObject::find(&label)
            .is_some()
            .then(|| (input.path.clone(), label)));
    }
    let beside = ["lbl", "LBL"].map(|extension| input.path.with_extension(extension));
    for path in beside
        .into_iter()
        .filter(|path| input.is_file && vsi::is_file(path))
    {
        let points_here = |label: &Label| {
            let name = PdsObject::find(label).and_then(|object| object.file_name);
            name.is_some_and(|name| {
                name.as_bytes()
                    .eq_ignore_ascii_case(name_bytes(&input.path))
            })
        };
        if let Some(label) = Label::read(&MemberFile::open(&path, true)?)?.filter(points_here) {
            return Ok(Some((path, label)));
        }
    }
    Ok(None)
}

/// Returns the file that has the samples. Labels name it in upper case, whatever case it has on a disk.
fn data_path(label_path: &Path, pds: &PdsObject) -> PathBuf {
    let Some(name) = pds.file_name else {
        return label_path.to_owned();
    };
    let spellings = [name.to_owned(), name.to_lowercase(), name.to_uppercase()]
        .map(|name| label_path.with_file_name(name));
    let listed = || {
        let found = vsi::list(folder_of(label_path))
            .into_iter()
            .find(|path| name_bytes(path).eq_ignore_ascii_case(name.as_bytes()))?;
        Some(label_path.with_file_name(found.file_name()?))
    };
    spellings
        .iter()
        .find(|path| vsi::is_file(path))
        .cloned()
        .or_else(listed)
        .unwrap_or_else(|| spellings[0].clone())
}

/// Returns the driver's name and the description, with GDAL's map and keywords if it finds this shape.
fn describe_object(
    label_path: &Path,
    pds: &PdsObject,
    (sample_type, shape): (SampleType, Shape),
) -> (String, Raster) {
    let bands = Dataset::open(label_path).and_then(Bands::of).ok();
    let driver = bands
        .as_ref()
        .map_or(DRIVER.into(), |bands| bands.dataset.driver_name());
    let alike = bands.filter(|bands| bands.layout().1 == shape);
    let mut raster = alike
        .map(|bands| bands.dataset.describe())
        .unwrap_or_default();
    let object = pds.object;
    let number = |keys: [&str; 2]| keys.iter().find_map(|key| object.number::<f64>(key));
    let missing = pds
        .constants(sample_type)
        .into_iter()
        .find(|(is_missing, _)| *is_missing);
    raster.bands.resize(shape.channels, Band::default());
    for band in &mut raster.bands {
        band.nodata = missing.map(|(_, value)| Nodata::Float(value));
        band.scale = number(["CORE_MULTIPLIER", "SCALING_FACTOR"]).filter(|&scale| scale != 1.0);
        band.offset = number(["CORE_BASE", "OFFSET"]).filter(|&offset| offset != 0.0);
    }
    let [centres, widths] = ["BAND_BIN_CENTER", "BAND_BIN_WIDTH"].map(|key| object.numbers(key));
    raster.set_wavelengths(
        shape.channels,
        &object.text("BAND_BIN_UNIT"),
        &centres,
        &widths,
    );
    (driver, raster)
}

/// Makes a scene of an object whose samples only its label can locate.
fn open_by_label(input: &Input, label_path: &Path, pds: &PdsObject) -> Result<SourceScene> {
    if input.request.subdataset.is_some() {
        return invalid("it has no subdatasets");
    }
    let data = data_path(label_path, pds);
    let members = Members::gather(&input.path, &[label_path.to_owned(), data.clone()])?;
    let not_understood = |why: &str| SourceScene::bytes_alone(&input.path, members.clone(), why);
    let Some((address, member)) = members
        .addressed()
        .find(|(_, member)| member.file.path == data)
    else {
        let mut source = not_understood("its samples are in no file beside its label");
        source.linked.push(data);
        return Ok(source);
    };
    let (readings, limit) = (pds.readings(), pds.limit(member.file.len()));
    let Some(&(placement, end)) = readings.iter().rfind(|(_, end)| *end <= limit) else {
        return match readings.first() {
            Some((placement, _))
                if placement.address.saturating_add(placement.bytes()) > member.file.len() =>
            {
                Err(cut_short())
            }
            _ => Ok(not_understood(
                "its label has a layout that hsc does not understand, or that does not fit the file",
            )),
        };
    };
    let [width, height, count] = placement.size;
    let layout = (placement.sample_type, Shape::new(width, height, count));
    let (driver, whole) = describe_object(label_path, pds, layout);
    let (raster, channels) = input.request.select(whole, count)?;
    let located = Located::of(Placement {
        address: address + placement.address,
        ..placement
    });
    let array = SourceArray::new(layout, channels, &raster, Some(located));
    let mut source = SourceScene::new(&input.path, &driver, members.clone());
    source.unread = members.sidecars().paths().collect();
    source.push(raster, array);
    if end - placement.address > placement.bytes() {
        source
            .scene
            .undescribed
            .push("the suffix planes or the bytes around the lines".into());
    }
    check_accounted(&mut source, (limit - end).saturating_sub(pds.padding()));
    Ok(source)
}

/// Whether GDAL takes the very bytes for samples that the label does, and the label accounts for all.
fn have_same_places(by_label: &SourceScene, by_gdal: &SourceScene) -> bool {
    let places = |source: &SourceScene| {
        let [placement] = source.arrays.first()?.located.as_ref()?.plain[..] else {
            return None;
        };
        let strides = Vec::from_iter(
            placement
                .long_axes()
                .map(|axis| (axis, placement.strides[axis])),
        );
        // Labels say little of whether a single byte has a sign, so there GDAL's choice stands.
        let kind = (placement.sample_type.size() > 1)
            .then_some((placement.sample_type, placement.is_big_endian));
        Some((placement.address, placement.size, strides, kind))
    };
    by_label.notices.is_empty() && places(by_label) == places(by_gdal)
}

/// The PDS3 and ISIS2 formats.
pub struct Pds;

impl Format for Pds {
    type Location = (PathBuf, Label);

    fn names(&self) -> Names {
        Names::default()
    }

    /// GDAL knows the signature too, but may refuse the layouts that are read here.
    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        let label = Label::read(file)?;
        let pds = label.as_ref().and_then(PdsObject::find);
        Ok(pds.is_some_and(|pds| pds.file_name.is_none() && pds.is_beyond_gdal()))
    }

    fn recognize(&self, input: &Input) -> Result<bool> {
        Ok(find_label(input)?.is_some())
    }

    fn locate(&self, input: &Input) -> Result<Self::Location> {
        find_label(input)?.map_or_else(|| invalid("its label has gone"), Ok)
    }

    fn describe(&self, input: &Input, (label_path, label): Self::Location) -> Result<SourceScene> {
        let Some(pds) = PdsObject::find(&label) else {
            return invalid("its label describes no image");
        };
        let by_label = open_by_label(input, &label_path, &pds);
        let by_gdal = (!pds.is_beyond_gdal()).then(|| Other.open(input));
        let mut source = match (by_label, by_gdal) {
            (Ok(own), Some(Ok(gdals)))
                if own.arrays.is_empty() || have_same_places(&own, &gdals) =>
            {
                gdals
            }
            (Ok(own), Some(_)) if !own.arrays.is_empty() => own,
            (own, gdals) => gdals.unwrap_or(own)?,
        };
        if let Some(array) = source.arrays.first_mut() {
            let constants = pds.constants(array.sample_type).into_iter();
            array.protected.values.extend(
                constants
                    .map(|(_, value)| value)
                    .filter(|value| value.is_finite()),
            );
        }
        Ok(source)
    }
}
