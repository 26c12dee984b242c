//! Where a container's array lies on the map.

use super::contents::FoundArray;
use super::meaning::Conventions;
use crate::api::metadata::{Crs, Dimension, Raster, Text, Variable};
use crate::formats::gdal::crs::crs_from_epsg;
use crate::formats::scene::naming::has_word;

/// A geotransform in GDAL's order, with the CRS of its coordinates.
pub(super) type Placed = ([f64; 6], Crs);

/// GCTP writes an angle as DDDMMMSSS.SS.
fn unpacked_degrees(packed: f64) -> f64 {
    let size = packed.abs();
    ((size / 1e6).floor() + (size % 1e6 / 1e3).floor() / 60.0 + size % 1e3 / 3600.0)
        .copysign(packed)
}

impl Conventions {
    fn text(&self, name: &str) -> Option<String> {
        Some(self.named(name)?.values.to_text())
    }

    fn stated_crs(&self) -> Crs {
        let code = ["EPSG Code", "epsg_code"]
            .iter()
            .find_map(|name| self.number(name));
        code.filter(|&code| code > 0.0)
            .map(|code| crs_from_epsg(code as u32))
            .unwrap_or_default()
    }

    /// Reads NEON's `Map_Info`, which is written as in an ENVI header.
    fn by_map_info(&self, dimensions: [&Dimension; 2]) -> Option<Placed> {
        // A quicklook has other pixels than the cube that the map is for.
        if !dimensions
            .iter()
            .all(|dimension| self.largest.contains(&dimension.size))
        {
            return None;
        }
        let numbers = Vec::from_iter(
            self.text("Map_Info")?
                .split(',')
                .skip(1)
                .map_while(|item| item.trim().parse::<f64>().ok()),
        );
        let [column, row, x, y, dx, dy, ..] = numbers[..] else {
            return None;
        };
        Some((
            [
                x - (column - 1.0) * dx,
                dx,
                0.0,
                y + (row - 1.0) * dy,
                0.0,
                -dy,
            ],
            self.stated_crs(),
        ))
    }

    /// Reads EMIT's `geotransform`, which holds only for its orthorectified grid.
    fn by_geotransform(&self, columns: &Dimension) -> Option<Placed> {
        let transform = self
            .named("geotransform")
            .filter(|_| has_word(&columns.name, &["ortho"]))?;
        let crs = Crs {
            wkt: self.text("spatial_ref").unwrap_or_default().into(),
            axes: vec![2, 1],
            epoch: 0.0,
        };
        Some((transform.values.to_f64().try_into().ok()?, crs))
    }

    /// An HDF-EOS grid in UTM or in degrees, as Tanager has. Its corners are the outer ones.
    fn by_eos_grid(&self, path: &Text, [width, height]: [f64; 2]) -> Option<Placed> {
        let name = path
            .lossy()
            .strip_prefix("/HDFEOS/GRIDS/")?
            .split('/')
            .next()?
            .to_owned();
        let structure = self.text("StructMetadata.0")?;
        let grid = structure
            .split("GridName=")
            .find(|grid| grid.starts_with(&format!("\"{name}\"")))?;
        let value = |key: &str| {
            grid.lines()
                .find_map(|line| line.trim().strip_prefix(key)?.strip_prefix('='))
        };
        let is_geographic = value("Projection")?.ends_with("GEO");
        let corner = |key: &str| {
            let (x, y) = value(key)?.trim_matches(['(', ')']).split_once(',')?;
            let point: [f64; 2] = [x.trim().parse().ok()?, y.trim().parse().ok()?];
            Some(
                if is_geographic && point.iter().any(|angle| angle.abs() > 360.0) {
                    point.map(unpacked_degrees)
                } else {
                    point
                },
            )
        };
        let [left, top] = corner("UpperLeftPointMtrs")?;
        let [right, bottom] = corner("LowerRightMtrs")?;
        let zone = value("ZoneCode")
            .and_then(|zone| zone.parse::<i32>().ok())
            .filter(|_| value("Projection").is_some_and(|name| name.ends_with("UTM")));
        let crs = match (self.stated_crs(), zone) {
            (stated, _) if !stated.wkt.is_empty() => stated,
            (_, Some(zone @ (-60..=-1 | 1..=60))) => {
                crs_from_epsg(if zone > 0 { 32600 } else { 32700 } + zone.unsigned_abs())
            }
            _ if is_geographic => crs_from_epsg(4326),
            _ => Crs::default(),
        };
        Some((
            [
                left,
                (right - left) / width,
                0.0,
                top,
                0.0,
                (bottom - top) / height,
            ],
            crs,
        ))
    }

    /// Reads the corners of PRISMA's level 2D, which are the centres of their pixels.
    fn by_corners(&self, [width, height]: [f64; 2]) -> Option<Placed> {
        let corner = |name: &str| {
            Some([
                self.number(&format!("Product_{name}corner_easting"))?,
                self.number(&format!("Product_{name}corner_northing"))?,
            ])
        };
        let [left, top] = corner("UL")?;
        let [right, bottom] = corner("LR")?;
        let dx = (right - left) / (width - 1.0);
        let dy = (bottom - top) / (height - 1.0);
        (dx.is_normal() && dy.is_normal()).then(|| {
            (
                [left - dx / 2.0, dx, 0.0, top - dy / 2.0, 0.0, dy],
                self.stated_crs(),
            )
        })
    }

    /// `dimensions` are the columns and the rows.
    pub(super) fn place(
        &self,
        raster: &mut Raster,
        variable: &Variable,
        found: &FoundArray,
        dimensions: [&Dimension; 2],
    ) {
        let size = dimensions.map(|dimension| dimension.size as f64);
        let placed = self
            .by_map_info(dimensions)
            .or_else(|| self.by_geotransform(dimensions[0]))
            .or_else(|| self.by_eos_grid(&found.path, size))
            .or_else(|| self.by_corners(size))
            .map(|(transform, crs)| {
                (
                    transform,
                    if found.crs.wkt.is_empty() {
                        crs
                    } else {
                        found.crs.clone()
                    },
                )
            })
            .or_else(|| self.by_coordinates(variable, found, dimensions));
        if let Some((transform, crs)) = placed {
            raster.geo_transform = Some(transform);
            raster.crs = crs;
        }
    }
}
