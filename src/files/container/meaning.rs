//! What a container's arrays mean, from the conventions of CF, EMIT, NEON and PRISMA.

use crate::api::SampleType;
use crate::api::metadata::{
    Attribute, Band, Domain, Group, Nodata, Raster, Text, Values, Variable,
};
use crate::api::plumbing::MOST_CHANNELS;
use crate::files::axes::Axes;
use crate::files::gdal::crs::crs_from_epsg;
use crate::files::spectral::bad_channels;

const SPECTRAL_DIMENSIONS: [&str; 11] = [
    "band",
    "bands",
    "nbands",
    "wavelength",
    "wavelengths",
    "wl",
    "wvl",
    "lambda",
    "spectral",
    "channel",
    "channels",
];
const SPATIAL_DIMENSIONS: [&str; 27] = [
    "x",
    "y",
    "lat",
    "latitude",
    "lon",
    "longitude",
    "row",
    "rows",
    "col",
    "cols",
    "column",
    "columns",
    "line",
    "lines",
    "sample",
    "samples",
    "pixel",
    "pixels",
    "scan",
    "scans",
    "track",
    "downtrack",
    "crosstrack",
    "easting",
    "northing",
    "xdim",
    "ydim",
];
/// `cw` is PRISMA's centre wavelength.
const WAVELENGTHS: [&str; 6] = ["wavelength", "wavelengths", "wl", "wvl", "lambda", "cw"];
/// Arrays with one of these words in their name are not measurements, even along a spectral axis.
const NEVER_LOSSY: [&str; 26] = [
    "mask",
    "masks",
    "flag",
    "flags",
    "qa",
    "qc",
    "quality",
    "class",
    "classes",
    "classification",
    "matrix",
    "lut",
    "lookup",
    "glt",
    "igm",
    "loc",
    "location",
    "geolocation",
    "obs",
    "lat",
    "latitude",
    "lon",
    "longitude",
    "elev",
    "elevation",
    "index",
];
const NODATA: [&str; 3] = ["_FillValue", "missing_value", "Data_Ignore_Value"];

/// The words of a path's last part, in lower case; `QualityFlags` and `quality_flags` are two each.
fn words(name: &Text) -> Vec<String> {
    let mut spaced = String::new();
    for letter in name.lossy().rsplit('/').next().unwrap_or_default().chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    spaced
        .to_lowercase()
        .split(|letter: char| !letter.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

fn has_word(name: &Text, known: &[&str]) -> bool {
    words(name)
        .iter()
        .any(|word| known.contains(&word.as_str()))
}

impl Values {
    fn to_text(&self) -> String {
        match self.number_type() {
            Some(_) => self
                .to_f64()
                .iter()
                .map(f64::to_string)
                .collect::<Vec<_>>()
                .join(", "),
            None => self
                .strings
                .iter()
                .map(Text::lossy)
                .collect::<Vec<_>>()
                .join(", "),
        }
    }

    fn to_nodata(&self) -> Vec<Nodata> {
        let words = self.numbers.0.as_chunks().0.iter();
        match self.number_type() {
            Some(SampleType::I64) => words
                .map(|&word| Nodata::Signed(i64::from_le_bytes(word)))
                .collect(),
            Some(SampleType::U64) => words
                .map(|&word| Nodata::Unsigned(u64::from_le_bytes(word)))
                .collect(),
            Some(SampleType::F32) => self
                .numbers
                .0
                .as_chunks()
                .0
                .iter()
                .map(|&word| Nodata::Float(f32::from_le_bytes(word).into()))
                .collect(),
            _ => self.to_f64().into_iter().map(Nodata::Float).collect(),
        }
    }
}

fn attribute<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a Values> {
    attributes
        .iter()
        .find(|attribute| attribute.name.0 == name.as_bytes())
        .map(|attribute| &attribute.values)
}

/// A variable or a group's attribute whose values are in the metadata.
struct List {
    name: Text,
    values: Values,
    unit: String,
}

/// The small values of a whole file, among which its cubes' wavelengths and map are found.
pub struct Conventions {
    lists: Vec<List>,
    global: Vec<Attribute>,
}

pub struct Meaning {
    pub channel_axis: Option<usize>,
    /// A spectral cube, which a lossy setting may touch.
    pub is_cube: bool,
    /// The file or the user says which dimension the channels are, and that it is the spectrum.
    pub is_named: bool,
    pub is_spectral: bool,
    /// Neither its name nor its attributes mark it as flags or coordinates.
    pub holds_measurements: bool,
}

impl Conventions {
    pub fn of(root: &Group) -> Self {
        let mut lists = Vec::new();
        let mut groups = vec![root];
        while let Some(group) = groups.pop() {
            for variable in group
                .variables
                .iter()
                .filter(|variable| variable.array.is_none())
            {
                let unit = ["units", "Units"]
                    .iter()
                    .find_map(|name| attribute(&variable.attributes, name))
                    .map_or_else(String::new, Values::to_text);
                lists.push(List {
                    name: variable.name.clone(),
                    values: variable.values.clone(),
                    unit,
                });
            }
            lists.extend(group.attributes.iter().map(|attribute| List {
                name: attribute.name.clone(),
                values: attribute.values.clone(),
                unit: String::new(),
            }));
            groups.extend(&group.groups);
        }
        Self {
            lists,
            global: root.attributes.clone(),
        }
    }

    /// A list of `len` numbers named by one of `known` and none of `unless`. Where there are
    /// several, as for PRISMA's two detectors, the one that shares a word with `owner`.
    fn list(
        &self,
        known: &[&str],
        unless: &[&str],
        len: usize,
        owner: &Text,
    ) -> Option<(Vec<f64>, &str)> {
        let named = self
            .lists
            .iter()
            .rev()
            .filter(|list| has_word(&list.name, known) && !has_word(&list.name, unless));
        let shares_word = |list: &&List| {
            words(&list.name)
                .iter()
                .any(|word| words(owner).contains(word))
        };
        named
            .filter(|list| list.values.to_f64().len() == len)
            .max_by_key(shares_word)
            .map(|list| (list.values.to_f64(), list.unit.as_str()))
    }

    fn wavelengths(&self, len: usize, owner: &Text) -> Option<(Vec<f64>, &str)> {
        self.list(
            &WAVELENGTHS,
            &["good", "flags", "fwhm", "packed", "window"],
            len,
            owner,
        )
    }

    /// `chosen` is the user's name or number for the spectral dimension.
    pub fn meaning(&self, variable: &Variable, chosen: Option<&str>) -> Meaning {
        let dimensions = &variable.dimensions;
        let rank = variable.dimensions.len();
        let usable = |axis: &usize| {
            rank >= 3 && *axis < rank && dimensions[*axis].size <= MOST_CHANNELS as u64
        };
        let find = |matches: &dyn Fn(usize) -> bool| {
            (0..rank).rev().filter(usable).find(|&axis| matches(axis))
        };
        let spectral = match chosen {
            Some(chosen) => find(&|axis| {
                dimensions[axis].name.lossy().rsplit('/').next() == Some(chosen)
                    || chosen.parse() == Ok(axis + 1)
            }),
            None => {
                find(&|axis| has_word(&dimensions[axis].name, &SPECTRAL_DIMENSIONS)).or_else(|| {
                    find(&|axis| {
                        dimensions[axis].size > 1
                            && self
                                .wavelengths(dimensions[axis].size as usize, &variable.name)
                                .is_some()
                    })
                })
            }
        };
        let is_flags = variable
            .attributes
            .iter()
            .any(|attribute| attribute.name.0.starts_with(b"flag_"));
        let holds_measurements = !is_flags && !has_word(&variable.name, &NEVER_LOSSY);
        // Beside two spatial dimensions, the last other one is the channels, whatever it counts.
        let is_spatial = |axis: usize| has_word(&dimensions[axis].name, &SPATIAL_DIMENSIONS);
        let has_picture = (0..rank).filter(|&axis| is_spatial(axis)).count() == 2;
        let named = spectral.or_else(|| find(&|axis| has_picture && !is_spatial(axis)));
        Meaning {
            channel_axis: named.or(rank.checked_sub(3).filter(usable)),
            is_cube: spectral.is_some() && holds_measurements,
            is_named: named.is_some(),
            is_spectral: spectral.is_some(),
            holds_measurements,
        }
    }

    /// The distinct values that mark missing samples. NaN needs no naming, so it comes last.
    pub fn nodata_values(variable: &Variable) -> Vec<Nodata> {
        let mut values: Vec<Nodata> = NODATA
            .iter()
            .filter_map(|name| attribute(&variable.attributes, name))
            .flat_map(Values::to_nodata)
            .collect();
        values.sort_by_key(|value| value.to_f64().is_nan());
        values.dedup_by(|later, first| {
            later.to_f64().is_nan() || later.to_f64() as f32 == first.to_f64() as f32
        });
        values
    }

    /// The array as a raster. `alone` adds its own and the file's attributes, which the archive
    /// then has nowhere else.
    pub fn describe(&self, variable: &Variable, is_cube: bool, alone: bool) -> Raster {
        let mut raster = Raster::default();
        let axes = Axes::of(variable);
        let channels = axes.shape().channels;
        let number = |name: &str| {
            attribute(&variable.attributes, name)?
                .to_f64()
                .first()
                .copied()
        };
        let band = Band {
            nodata: Self::nodata_values(variable).first().copied(),
            // NEON's factor divides, and CF's multiplies.
            scale: number("scale_factor").or(number("Scale_Factor")
                .filter(|&factor| factor != 0.0)
                .map(f64::recip)),
            offset: number("add_offset"),
            unit: attribute(&variable.attributes, "units")
                .map_or_else(Text::default, |units| units.to_text().into()),
            ..Band::default()
        };
        raster.bands = vec![band; channels];
        if let Some((wavelengths, unit)) = self
            .wavelengths(channels, &variable.name)
            .filter(|_| is_cube)
        {
            let fwhm = self
                .list(&["fwhm"], &[], channels, &variable.name)
                .unwrap_or_default()
                .0;
            raster.set_wavelengths(channels, unit, &wavelengths, &fwhm);
            raster.bad_channels = bad_channels(
                &self
                    .list(&["good", "bbl"], &[], channels, &variable.name)
                    .unwrap_or_default()
                    .0,
            );
        }
        if let [.., rows, columns] = axes.spatial[..] {
            self.locate(
                &mut raster,
                [columns, rows].map(|axis| &variable.dimensions[axis].name),
            );
        }
        if alone {
            let items = self
                .global
                .iter()
                .chain(&variable.attributes)
                .map(|attribute| {
                    format!(
                        "{}={}",
                        attribute.name.lossy().replace([' ', ':', '='], "_"),
                        attribute.values.to_text()
                    )
                    .into()
                });
            raster.metadata = Vec::from_iter(
                Some(Domain {
                    name: Text::default(),
                    items: items.collect(),
                })
                .filter(|domain| !domain.items.is_empty()),
            );
        }
        raster
    }

    fn named(&self, name: &str) -> Option<&Values> {
        self.lists
            .iter()
            .find(|list| list.name.0 == name.as_bytes())
            .map(|list| &list.values)
    }

    /// From NEON's map info, EMIT's geotransform of its orthorectified grid, or CF's evenly spaced
    /// coordinates.
    fn locate(&self, raster: &mut Raster, dimensions: [&Text; 2]) {
        let coordinates = |dimension: &Text, known: &[&str]| {
            let values = self
                .named(dimension.lossy().rsplit('/').next()?)
                .filter(|_| has_word(dimension, known))?
                .to_f64();
            let step = (values.last()? - values[0]) / (values.len() - 1) as f64;
            values
                .windows(2)
                .all(|pair| (pair[1] - pair[0] - step).abs() < step.abs() / 100.0)
                .then_some((values[0] - step / 2.0, step))
                .filter(|_| step.is_normal())
        };
        let map_info: Vec<f64> = self
            .named("Map_Info")
            .map_or_else(String::new, Values::to_text)
            .split(',')
            .skip(1)
            .map_while(|item| item.trim().parse().ok())
            .collect();
        if let [column, row, x, y, dx, dy, ..] = map_info[..] {
            raster.geo_transform = Some([
                x - (column - 1.0) * dx,
                dx,
                0.0,
                y + (row - 1.0) * dy,
                0.0,
                -dy,
            ]);
            raster.crs = self
                .named("EPSG Code")
                .and_then(|code| {
                    code.to_f64()
                        .first()
                        .map(|&code| crs_from_epsg(code as u32))
                })
                .unwrap_or_default();
        } else if let Some(transform) = self
            .named("geotransform")
            .filter(|_| has_word(dimensions[0], &["ortho"]))
        {
            raster.geo_transform = transform.to_f64().try_into().ok();
            raster.crs.wkt = self
                .named("spatial_ref")
                .map_or_else(String::new, Values::to_text)
                .into();
            raster.crs.axes = vec![2, 1];
        } else if let Some(((x, dx), (y, dy))) =
            coordinates(dimensions[0], &["x", "lon", "longitude", "easting"]).zip(coordinates(
                dimensions[1],
                &["y", "lat", "latitude", "northing"],
            ))
        {
            raster.geo_transform = Some([x, dx, 0.0, y, 0.0, dy]);
        }
    }
}
