//! The map of an array whose dimensions have coordinate variables, by the CF conventions.

use super::contents::{FoundArray, attribute, child_path};
use super::map::Placed;
use super::meaning::{Conventions, List};
use crate::api::metadata::{Crs, Dimension, Text, Variable};
use crate::base::SampleType;
use crate::formats::gdal::crs::{crs_from_wkt, metres_per_unit};
use crate::formats::scene::naming::has_word;

/// The direction in which a coordinate runs.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    East,
    North,
}

/// What a coordinate is measured in.
#[derive(Clone, Copy, PartialEq)]
enum Unit {
    /// The file does not say, so it is that of the CRS.
    Unstated,
    Degrees,
    /// A length of this many metres.
    Length(f64),
    /// The angle at which a geostationary satellite looks.
    Radians,
}

/// Evenly spaced coordinates along one dimension.
struct Coordinate {
    direction: Direction,
    unit: Unit,
    /// The outer edge of the first pixel.
    edge: f64,
    step: f64,
}

impl List {
    fn text(&self, name: &str) -> String {
        attribute(&self.attributes, name)
            .map_or_else(String::new, |values| values.to_text().trim().to_lowercase())
    }

    fn number(&self, name: &str) -> Option<f64> {
        attribute(&self.attributes, name)?.to_f64().first().copied()
    }

    /// Goes by the attributes where there are any, and otherwise by the name.
    fn direction(&self) -> Option<Direction> {
        let units = self.text("units");
        let stated = match (
            self.text("axis").as_str(),
            self.text("standard_name").as_str(),
        ) {
            ("x", _) | (_, "longitude" | "grid_longitude" | "projection_x_coordinate") => {
                Some(Direction::East)
            }
            ("y", _) | (_, "latitude" | "grid_latitude" | "projection_y_coordinate") => {
                Some(Direction::North)
            }
            ("t" | "z", _) => return None,
            _ if units.starts_with("degree") && units.ends_with("east") => Some(Direction::East),
            _ if units.starts_with("degree") && units.ends_with("north") => Some(Direction::North),
            _ => None,
        };
        stated.or(match () {
            _ if has_word(&self.name, &["x", "lon", "longitude", "easting"]) => {
                Some(Direction::East)
            }
            _ if has_word(&self.name, &["y", "lat", "latitude", "northing"]) => {
                Some(Direction::North)
            }
            _ => None,
        })
    }

    /// Returns `None` for a unit that places nothing on a map, such as a pixel or a day.
    fn coordinate_unit(&self) -> Option<Unit> {
        let unit = self.unit.trim().to_lowercase().replace([' ', '-'], "_");
        Some(match unit.trim_end_matches('s') {
            "" if has_word(&self.name, &["lon", "longitude", "lat", "latitude"]) => Unit::Degrees,
            "" => Unit::Unstated,
            "m" | "meter" | "metre" => Unit::Length(1.0),
            "km" | "kilometer" | "kilometre" => Unit::Length(1000.0),
            "ft" | "foot" | "feet" | "international_foot" => Unit::Length(0.3048),
            "us_survey_foot" | "us_survey_feet" => Unit::Length(1200.0 / 3937.0),
            "rad" | "radian" => Unit::Radians,
            other if other.starts_with("deg") => Unit::Degrees,
            _ => return None,
        })
    }

    /// Reads it as coordinates, which may be packed as any other variable is.
    fn coordinate(&self) -> Option<Coordinate> {
        let values = self.values.to_f64();
        let (first, last) = (*values.first()?, *values.last()?);
        let step = (last - first) / (values.len() - 1) as f64;
        // A float32 northing is only good to half a metre, and a packed one to its last digit.
        let rounding = match self.values.number_type() {
            Some(SampleType::F32) => first.abs().max(last.abs()) * 2.0 * f64::from(f32::EPSILON),
            Some(packed) if !packed.is_float() && self.number("scale_factor").is_some() => 1.0,
            _ => 0.0,
        };
        let is_even = values.iter().enumerate().all(|(index, value)| {
            (value - first - step * index as f64).abs() <= step.abs() / 100.0 + rounding
        });
        let scale = self.number("scale_factor").unwrap_or(1.0);
        let offset = self.number("add_offset").unwrap_or(0.0);
        (is_even && (step * scale).is_normal()).then_some(Coordinate {
            direction: self.direction()?,
            unit: self.coordinate_unit()?,
            edge: (first - step / 2.0) * scale + offset,
            step: step * scale,
        })
    }
}

impl Coordinate {
    /// Returns its edge and its step in the unit of a CRS, or `None` if the two do not go together.
    ///
    /// `parameters` is the grid mapping, if the CRS was made from its numbers and not from a WKT.
    /// CF gives their false origin in the coordinates' unit, and the CRS has that very number.
    fn in_unit_of(
        &self,
        crs: &Crs,
        mapping: Option<&List>,
        parameters: Option<&List>,
    ) -> Option<[f64; 2]> {
        if crs.wkt.is_empty() {
            return Some([self.edge, self.step]);
        }
        let factor = match (self.unit, metres_per_unit(crs)) {
            (Unit::Unstated, _) | (Unit::Degrees, None) => 1.0,
            (Unit::Length(own), Some(unit)) => own / unit,
            (Unit::Radians, Some(unit)) => mapping?.number("perspective_point_height")? / unit,
            _ => return None,
        };
        if (factor - 1.0).abs() < 1e-12 {
            return Some([self.edge, self.step]);
        }
        let name = if self.direction == Direction::East {
            "false_easting"
        } else {
            "false_northing"
        };
        let origin = parameters
            .and_then(|parameters| parameters.number(name))
            .unwrap_or(0.0);
        Some([(self.edge - origin) * factor + origin, self.step * factor])
    }
}

impl Conventions {
    /// Finds the small variable that a name means to the array at `owner`. A name that is no whole
    /// path means the one in the nearest group around the array, or else the only one in the file.
    fn resolve(&self, name: &Text, owner: &Text) -> Option<&List> {
        let last = name.0.rsplit(|&byte| byte == b'/').next()?;
        let named = Vec::from_iter(
            self.lists
                .iter()
                .filter(|list| list.name.0.eq_ignore_ascii_case(last)),
        );
        let by_path = named
            .iter()
            .find(|list| child_path(&list.group, &list.name) == *name);
        let around = named.iter().filter(|list| {
            owner
                .0
                .starts_with(&child_path(&list.group, &Text::default()).0)
        });
        let only = named.first().filter(|_| named.len() == 1);
        by_path
            .or(around.max_by_key(|list| list.group.0.len()))
            .or(only)
            .copied()
    }

    /// Places an array by the coordinates of its columns and its rows, whichever way each runs.
    pub(super) fn by_coordinates(
        &self,
        variable: &Variable,
        found: &FoundArray,
        dimensions: [&Dimension; 2],
    ) -> Option<Placed> {
        let [columns, rows] = dimensions.map(|dimension| {
            let list = self.resolve(&dimension.name, &found.path)?;
            list.coordinate()
                .filter(|_| list.values.to_f64().len() as u64 == dimension.size)
        });
        let (columns, rows) = (columns?, rows?);
        // The long form of the attribute, `crs: x y`, also names the coordinates.
        let mapping = attribute(&variable.attributes, "grid_mapping").and_then(|name| {
            self.resolve(
                &name.to_text().split(':').next()?.trim().into(),
                &found.path,
            )
        });
        let wkt = mapping.and_then(|mapping| {
            ["crs_wkt", "spatial_ref"]
                .iter()
                .find_map(|name| attribute(&mapping.attributes, name))
        });
        let crs = match wkt.filter(|_| found.crs.wkt.is_empty()) {
            Some(wkt) => crs_from_wkt(&wkt.to_text()),
            None => found.crs.clone(),
        };
        let parameters = mapping.filter(|_| wkt.is_none());
        let [left, across] = columns.in_unit_of(&crs, mapping, parameters)?;
        let [top, down] = rows.in_unit_of(&crs, mapping, parameters)?;
        let transform = match (columns.direction, rows.direction) {
            (Direction::East, Direction::North) => [left, across, 0.0, top, 0.0, down],
            (Direction::North, Direction::East) => [top, 0.0, down, left, across, 0.0],
            _ => return None,
        };
        Some((transform, crs))
    }
}
