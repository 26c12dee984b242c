//! What a container's arrays mean, from the conventions of CF and of the sensors' products.

use super::contents::{FoundArray, attribute, child_path};
use super::missing::nodata_values;
use crate::api::metadata::{Attribute, Band, Domain, Group, Raster, Text, Values, Variable};
use crate::base::MAX_CHANNELS;
use crate::formats::locate::axes::{Axes, sizes_of};
use crate::formats::locate::grid::product;
use crate::formats::scene::naming::{has_word, is_ancillary_name, words};

const SPECTRAL_DIMENSIONS: [&str; 21] = [
    "wavenumber",
    "wavenumbers",
    "wnum",
    "wn",
    "chan",
    "nchan",
    "nchannels",
    "nchans",
    "frequency",
    "freq",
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

/// Lists of these have one value for each channel too, though they give no wavelengths.
const OTHER_SPECTRAL_LISTS: [&str; 6] = [
    "wavenumber",
    "wavenumbers",
    "wnum",
    "wn",
    "frequency",
    "freq",
];
/// A table with one of these words in its name describes the channels, and is no measurement.
const CALIBRATION: [&str; 9] = [
    "fwhm",
    "bandpass",
    "bandwidths",
    "response",
    "srf",
    "gain",
    "gains",
    "coefficients",
    "offset",
];
/// A narrower table may well have a column for each of several quantities.
const MIN_TABLE_CHANNELS: u64 = 8;

impl Values {
    pub(super) fn to_text(&self) -> String {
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
}

/// A variable or a group's attribute whose values are in the metadata.
pub(super) struct List {
    pub name: Text,
    /// The path of the group that has it.
    pub group: Text,
    pub values: Values,
    pub unit: String,
    /// A variable's.
    pub attributes: Vec<Attribute>,
}

/// An attribute's unit is in another, such as `wavelengths_units`.
fn lists_among(attributes: &[Attribute], group: Text) -> impl Iterator<Item = List> {
    attributes.iter().map(move |own| {
        let unit = ["units", "unit"]
            .iter()
            .find_map(|suffix| attribute(attributes, &format!("{}_{suffix}", own.name.lossy())));
        List {
            name: own.name.clone(),
            group: group.clone(),
            values: own.values.clone(),
            unit: unit.map_or_else(String::new, Values::to_text),
            attributes: Vec::new(),
        }
    })
}

/// The small values of a whole file, among which its cubes' wavelengths and map are found.
pub struct Conventions {
    pub(super) lists: Vec<List>,
    global: Vec<Attribute>,
    /// The sizes of the file's largest array, which its map is for.
    pub(super) largest: Vec<u64>,
    /// An array of two dimensions may be a table of spectra. That is so in a file with no cube.
    pub takes_tables: bool,
}

/// What a variable's names and attributes say about its dimensions and its values.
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
        let mut largest = Vec::new();
        let mut groups = vec![(root, Text::default())];
        while let Some((group, path)) = groups.pop() {
            let arrays = group
                .variables
                .iter()
                .filter(|variable| variable.array.is_some());
            largest = arrays
                .map(sizes_of)
                .chain([largest])
                .max_by_key(|sizes| product(sizes))
                .unwrap_or_default();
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
                    group: path.clone(),
                    values: variable.values.clone(),
                    unit,
                    attributes: variable.attributes.clone(),
                });
            }
            lists.extend(lists_among(&group.attributes, path.clone()));
            groups.extend(
                group
                    .groups
                    .iter()
                    .map(|child| (child, child_path(&path, &child.name))),
            );
        }
        Self {
            lists,
            largest,
            takes_tables: false,
            global: root.attributes.clone(),
        }
    }

    /// A list of `len` numbers named by one of `known` and none of `unless`: the variable's own, or
    /// else the file's. Of several, as for PRISMA's two detectors, one that shares a word with it.
    fn list(
        &self,
        known: &[&str],
        unless: &[&str],
        len: usize,
        owner: &Variable,
    ) -> Option<(Vec<f64>, String)> {
        let fits = |list: &&List| {
            has_word(&list.name, known)
                && !has_word(&list.name, unless)
                && list.values.to_f64().len() == len
        };
        let shares_word = |list: &&List| {
            words(&list.name)
                .iter()
                .any(|word| words(&owner.name).contains(word))
        };
        let own = Vec::from_iter(lists_among(&owner.attributes, Text::default()));
        let found = own
            .iter()
            .find(fits)
            .or_else(|| self.lists.iter().rev().filter(fits).max_by_key(shares_word));
        found.map(|list| (list.values.to_f64(), list.unit.clone()))
    }

    fn wavelengths(&self, len: usize, owner: &Variable) -> Option<(Vec<f64>, String)> {
        self.list(
            &WAVELENGTHS,
            &["good", "flags", "fwhm", "packed", "window"],
            len,
            owner,
        )
    }

    fn has_spectral_list(&self, len: usize, owner: &Variable) -> bool {
        self.wavelengths(len, owner)
            .or_else(|| self.list(&OTHER_SPECTRAL_LISTS, &[], len, owner))
            .is_some()
    }

    /// The small variable or the group's attribute of this name, in any case.
    pub(super) fn named(&self, name: &str) -> Option<&List> {
        self.lists
            .iter()
            .find(|list| list.name.0.eq_ignore_ascii_case(name.as_bytes()))
    }

    pub(super) fn number(&self, name: &str) -> Option<f64> {
        self.named(name)?.values.to_f64().first().copied()
    }

    /// Finds the bad channels from a list of good ones, from PRISMA's flags, from a missing
    /// wavelength, or from NEON's windows of water vapour.
    fn bad_channels(&self, variable: &Variable, wavelengths: &[f64]) -> Vec<usize> {
        let count = wavelengths.len();
        let good = self
            .list(&["good", "bbl"], &[], count, variable)
            .or_else(|| {
                self.list(&["flags"], &["fwhm"], count, variable)
                    .filter(|_| self.named("List_Cw_Vnir").is_some())
            });
        let good = good.unwrap_or_default().0;
        let windows = Vec::from_iter((1..=2).filter_map(|number| {
            Some(
                self.named(&format!("Band_Window_{number}_Nanometers"))?
                    .values
                    .to_f64(),
            )
        }));
        let is_absorbed = |wavelength: f64| {
            windows.iter().any(
                |window| matches!(window[..], [low, high] if (low..=high).contains(&wavelength)),
            )
        };
        (0..count)
            .filter(|&channel| {
                good.get(channel) == Some(&0.0)
                    || wavelengths[channel] <= 0.0
                    || is_absorbed(wavelengths[channel])
            })
            .collect()
    }

    /// PRISMA gives each detector's scale and offset among the file's attributes.
    fn detector_scale(&self, variable: &Variable) -> Option<(f64, f64)> {
        let [detector, cube] = &words(&variable.name)[..] else {
            return None;
        };
        let stretched = || {
            let low = self.number(&format!("L2Scale{detector}Min"))?;
            Some((
                (self.number(&format!("L2Scale{detector}Max"))? - low) / 65535.0,
                low,
            ))
        };
        let divided = || {
            Some((
                self.number(&format!("ScaleFactor_{detector}"))?.recip(),
                -self.number(&format!("Offset_{detector}"))?,
            ))
        };
        stretched()
            .or_else(divided)
            .filter(|(scale, _)| cube == "cube" && scale.is_normal())
    }

    /// Finds the colours of a picture beside a larger array: a first or last dimension of three or
    /// four, before or after two longer ones.
    fn colour_axis(&self, variable: &Variable) -> Option<usize> {
        let sizes = sizes_of(variable);
        let is_small = product(&sizes) < product(&self.largest);
        match sizes[..] {
            [(5..), (5..), 3 | 4] if is_small => Some(2),
            [3 | 4, (5..), (5..)] if is_small => Some(0),
            _ => None,
        }
    }

    /// `chosen` is the user's name or number for the spectral dimension.
    pub fn meaning(&self, variable: &Variable, chosen: Option<&str>) -> Meaning {
        let dimensions = &variable.dimensions;
        let rank = variable.dimensions.len();
        let describes_channels = [&WAVELENGTHS[..], &OTHER_SPECTRAL_LISTS, &CALIBRATION]
            .iter()
            .any(|known| has_word(&variable.name, known));
        let may_be_table = rank == 2 && self.takes_tables && !describes_channels;
        let usable = |axis: &usize| {
            let size = dimensions[*axis].size;

            let is_table = may_be_table
                && size >= MIN_TABLE_CHANNELS
                && !has_word(&dimensions[*axis].name, &SPATIAL_DIMENSIONS);
            (rank >= 3 || is_table) && size <= MAX_CHANNELS as u64
        };
        let find = |matches: &dyn Fn(usize) -> bool| {
            (0..rank).rev().filter(usable).find(|&axis| matches(axis))
        };
        let colours = self.colour_axis(variable);
        let spectral = match chosen {
            Some(chosen) => find(&|axis| {
                dimensions[axis].name.lossy().rsplit('/').next() == Some(chosen)
                    || chosen.parse() == Ok(axis + 1)
            }),
            None => {
                find(&|axis| has_word(&dimensions[axis].name, &SPECTRAL_DIMENSIONS)).or_else(|| {
                    find(&|axis| {
                        dimensions[axis].size > 1
                            && colours.is_none_or(|colours| colours == axis)
                            && self.has_spectral_list(dimensions[axis].size as usize, variable)
                    })
                })
            }
        };
        let is_flags = variable
            .attributes
            .iter()
            .any(|attribute| attribute.name.0.starts_with(b"flag_"));
        let holds_measurements = !is_flags && !is_ancillary_name(&variable.name);
        // Beside two spatial dimensions, the last other one is the channels, whatever it counts.
        let is_spatial = |axis: usize| has_word(&dimensions[axis].name, &SPATIAL_DIMENSIONS);
        let has_picture = (0..rank).filter(|&axis| is_spatial(axis)).count() == 2;
        let named = spectral
            .or_else(|| find(&|axis| has_picture && !is_spatial(axis)))
            .or(colours);
        Meaning {
            channel_axis: named.or(rank.checked_sub(3).filter(usable)),
            is_cube: spectral.is_some() && holds_measurements,
            is_named: named.is_some(),
            is_spectral: spectral.is_some(),
            holds_measurements,
        }
    }

    /// The array as a raster. `alone` adds its own and the file's attributes, which the archive
    /// then has nowhere else.
    pub fn describe(
        &self,
        variable: &Variable,
        found: &FoundArray,
        is_cube: bool,
        alone: bool,
    ) -> Raster {
        let mut raster = Raster::default();
        let axes = Axes::of(variable);
        let channels = axes.shape().channels;
        let number = |name: &str| {
            attribute(&variable.attributes, name)?
                .to_f64()
                .first()
                .copied()
        };
        let detector = self.detector_scale(variable);
        let band = Band {
            nodata: nodata_values(variable).first().copied(),
            // NEON's factor divides, and CF's multiplies.
            scale: number("scale_factor")
                .or(number("Scale_Factor")
                    .filter(|&factor| factor != 0.0)
                    .map(f64::recip))
                .or(detector.map(|(scale, _)| scale)),
            offset: number("add_offset").or(detector
                .map(|(_, offset)| offset)
                .filter(|&offset| offset != 0.0)),
            unit: attribute(&variable.attributes, "units")
                .map_or_else(Text::default, |units| units.to_text().into()),
            ..Band::default()
        };
        raster.bands = vec![band; channels];
        if let Some((wavelengths, unit)) = self.wavelengths(channels, variable).filter(|_| is_cube)
        {
            let fwhm = self
                .list(&["fwhm", "bandpass"], &["flags"], channels, variable)
                .unwrap_or_default()
                .0;
            raster.set_wavelengths(channels, &unit, &wavelengths, &fwhm);
            raster.bad_channels = self.bad_channels(variable, &raster.wavelengths);
        }
        // Where further dimensions are stacked as rows, no one geotransform fits them all.
        if let [ref outer @ .., rows, columns] = axes.spatial[..]
            && outer
                .iter()
                .all(|&axis| variable.dimensions[axis].size == 1)
        {
            self.place(
                &mut raster,
                variable,
                found,
                [columns, rows].map(|axis| &variable.dimensions[axis]),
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
}
