//! Gives a new dataset a [`Raster`]'s georeferencing and metadata.

use std::ffi::CString;

use gdal_sys::*;

use super::crs::Reference;
use super::dataset::{BandRef, Dataset, Object};
use super::status::checked;
use super::strings::{TextList, c_text};
use crate::api::metadata::{Band, Crs, Domain, Gcp, Nodata, Raster};

/// Collects what a format refuses, each kind once.
struct Refusals(Vec<String>);

impl Refusals {
    fn attempt(&mut self, what: &str, set: impl FnOnce() -> CPLErr::Type) {
        let is_refused = checked(what, set, |&status| status < CPLErr::CE_Failure).is_err();
        if is_refused && !self.0.iter().any(|known| known == what) {
            self.0.push(what.to_owned());
        }
    }

    fn set_domains(&mut self, object: Object, domains: &[Domain]) {
        for Domain { name, items } in domains {
            let what = format!("the metadata domain '{}'", name.lossy());
            let items = TextList::new(items);
            // SAFETY: the object is live, and copies the list and the name.
            self.attempt(&what, || unsafe {
                GDALSetMetadata(object.handle(), items.as_ptr(), c_text(&name.0).as_ptr())
            });
        }
    }

    fn set_band(&mut self, target: BandRef, band: &Band) {
        let handle = target.handle();
        // SAFETY: the band is live, and copies each string and list.
        unsafe {
            GDALSetDescription(handle, c_text(&band.name.0).as_ptr());
            if let Some(nodata) = band.nodata {
                self.attempt("nodata", || set_nodata(target, nodata));
            }
            if let Some(scale) = band.scale {
                self.attempt("the scale", || GDALSetRasterScale(handle, scale));
            }
            if let Some(offset) = band.offset {
                self.attempt("the offset", || GDALSetRasterOffset(handle, offset));
            }
            if !band.unit.is_empty() {
                self.attempt("the unit", || {
                    GDALSetRasterUnitType(handle, c_text(&band.unit.0).as_ptr())
                });
            }
            if !band.categories.is_empty() {
                let names = TextList::new(&band.categories);
                self.attempt("category names", || {
                    GDALSetRasterCategoryNames(handle, names.as_ptr())
                });
            }
            if !band.palette.is_empty() {
                self.attempt("the palette", || set_palette(target, &band.palette));
            }
            let colour = GDALGetColorInterpretationByName(c_text(band.colour.as_bytes()).as_ptr());
            if colour != GDALColorInterp::GCI_Undefined
                && colour != GDALGetRasterColorInterpretation(handle)
            {
                self.attempt("the colour interpretation", || {
                    GDALSetRasterColorInterpretation(handle, colour)
                });
            }
        }
    }
}

fn set_nodata(band: BandRef, nodata: Nodata) -> CPLErr::Type {
    // SAFETY: the band is live, and each setter is the one for its type.
    unsafe {
        match (band.data_type(), nodata) {
            #[cfg(gdal_has_int64)]
            (GDALDataType::GDT_Int64, Nodata::Signed(value)) => {
                GDALSetRasterNoDataValueAsInt64(band.handle(), value)
            }
            #[cfg(gdal_has_int64)]
            (GDALDataType::GDT_UInt64, Nodata::Unsigned(value)) => {
                GDALSetRasterNoDataValueAsUInt64(band.handle(), value)
            }
            _ => GDALSetRasterNoDataValue(band.handle(), nodata.to_f64()),
        }
    }
}

fn set_palette(band: BandRef, palette: &[[i16; 4]]) -> CPLErr::Type {
    // SAFETY: the band is live, and copies the table, which is made and destroyed here.
    unsafe {
        let table = GDALCreateColorTable(GDALPaletteInterp::GPI_RGB);
        for (index, &[c1, c2, c3, c4]) in (0..).zip(palette) {
            GDALSetColorEntry(table, index, &GDALColorEntry { c1, c2, c3, c4 });
        }
        let status = GDALSetRasterColorTable(band.handle(), table);
        GDALDestroyColorTable(table);
        status
    }
}

impl Dataset {
    fn set_gcps(&self, gcps: &[Gcp], crs: &Crs) -> CPLErr::Type {
        let labels: Vec<_> = gcps
            .iter()
            .map(|gcp| [c_text(&gcp.id.0), c_text(&gcp.info.0)])
            .collect();
        let point = |(gcp, [id, info]): (&Gcp, &[CString; 2])| {
            let [column, row, x, y, z] = gcp.position;
            GDAL_GCP {
                pszId: id.as_ptr().cast_mut(),
                pszInfo: info.as_ptr().cast_mut(),
                dfGCPPixel: column,
                dfGCPLine: row,
                dfGCPX: x,
                dfGCPY: y,
                dfGCPZ: z,
            }
        };
        let points: Vec<GDAL_GCP> = gcps.iter().zip(&labels).map(point).collect();
        // SAFETY: the dataset is live, and copies the points, whose strings `labels` still holds.
        unsafe {
            GDALSetGCPs2(
                self.handle(),
                points.len() as i32,
                points.as_ptr(),
                Reference::new(crs).handle(),
            )
        }
    }

    /// Returns what the format refused.
    pub fn apply(&self, raster: &Raster) -> Vec<String> {
        let mut refused = Refusals(Vec::new());
        refused.set_domains(self.object(), &raster.metadata);
        if let Some(mut transform) = raster.geo_transform {
            // SAFETY: the dataset is live, and reads six numbers.
            refused.attempt("the geotransform", || unsafe {
                GDALSetGeoTransform(self.handle(), transform.as_mut_ptr())
            });
        }
        if !raster.crs.wkt.is_empty() {
            let reference = Reference::new(&raster.crs);
            // SAFETY: the dataset is live, and copies the reference.
            refused.attempt("the CRS", || unsafe {
                GDALSetSpatialRef(self.handle(), reference.handle())
            });
        }
        if !raster.gcps.is_empty() {
            refused.attempt("the GCPs", || self.set_gcps(&raster.gcps, &raster.gcp_crs));
        }
        for (channel, band) in self.bands().enumerate() {
            refused.set_domains(band.0, &raster.band_metadata(channel));
            refused.set_band(band, &raster.band(channel));
        }
        refused.0
    }
}
