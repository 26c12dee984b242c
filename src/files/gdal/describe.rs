//! A dataset's georeferencing and metadata, to and from a [`Raster`].

use std::ffi::c_void;
use std::ptr::{null, null_mut};

use gdal_sys::*;

use super::{Dataset, TextList, c_text, checked, start, take_texts, text, texts};
use crate::metadata::{Band, Crs, Domain, Gcp, Nodata, Raster, Text};

/// These describe the file, not the scene.
const FILE_DOMAINS: [&str; 4] = ["IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "xml:VRT"];

fn domain(object: *mut c_void, name: &[u8]) -> Vec<Text> {
    texts(unsafe { GDALGetMetadata(object, c_text(name).as_ptr()) })
}

fn domains(object: *mut c_void) -> Vec<Domain> {
    let mut names = take_texts(unsafe { GDALGetMetadataDomainList(object) });
    // Drivers that load these lazily do not always list them.
    names.extend(["", "RPC"].map(Text::from));
    names.sort_by(|a, b| a.0.cmp(&b.0));
    names.dedup();
    let kept = names.into_iter().filter(|name| !FILE_DOMAINS.contains(&&*name.lossy()));
    kept.map(|name| Domain { items: domain(object, &name.0), name }).filter(|domain| !domain.items.is_empty()).collect()
}

pub(super) fn crs_of(reference: OGRSpatialReferenceH) -> Crs {
    if reference.is_null() {
        return Crs::default();
    }
    let (mut wkt, mut count) = (null_mut(), 0);
    unsafe {
        OSRExportToWktEx(
            reference,
            &mut wkt,
            [c"FORMAT=WKT2_2019".as_ptr(), c"MULTILINE=NO".as_ptr(), null()].as_ptr(),
        );
        let mapping = OSRGetDataAxisToSRSAxisMapping(reference, &mut count);
        let crs = Crs {
            wkt: text(wkt),
            axes: (0..count as usize).map(|axis| *mapping.add(axis)).collect(),
            epoch: OSRGetCoordinateEpoch(reference),
        };
        VSIFree(wkt.cast());
        crs
    }
}

pub fn crs_from_epsg(code: u32) -> Crs {
    start();
    gdal::spatial_ref::SpatialRef::from_epsg(code).map_or_else(
        |_| Crs::default(),
        |mut reference| {
            reference.set_axis_mapping_strategy(gdal::spatial_ref::AxisMappingStrategy::TraditionalGisOrder);
            crs_of(reference.to_c_hsrs())
        },
    )
}

/// Calls `using` with the reference, or with null if there is none.
fn with_reference<R>(crs: &Crs, using: impl FnOnce(OGRSpatialReferenceH) -> R) -> R {
    let reference =
        if crs.wkt.is_empty() { null_mut() } else { unsafe { OSRNewSpatialReference(c_text(&crs.wkt.0).as_ptr()) } };
    if reference.is_null() {
        return using(reference);
    }
    unsafe {
        if crs.axes.len() >= 2 && crs.axes.iter().all(|axis| (1..=crs.axes.len() as u32).contains(&axis.unsigned_abs()))
        {
            OSRSetDataAxisToSRSAxisMapping(reference, crs.axes.len() as i32, crs.axes.as_ptr());
        }
        OSRSetCoordinateEpoch(reference, crs.epoch);
        let result = using(reference);
        OSRRelease(reference);
        result
    }
}

fn describe_band(band: GDALRasterBandH) -> Band {
    let optional = |get: unsafe extern "C" fn(GDALRasterBandH, *mut i32) -> f64| {
        let mut is_set = 0;
        Some(unsafe { get(band, &mut is_set) }).filter(|_| is_set != 0)
    };
    unsafe {
        let mut has_nodata = 0;
        let nodata = match GDALGetRasterDataType(band) {
            GDALDataType::GDT_Int64 => Nodata::Signed(GDALGetRasterNoDataValueAsInt64(band, &mut has_nodata)),
            GDALDataType::GDT_UInt64 => Nodata::Unsigned(GDALGetRasterNoDataValueAsUInt64(band, &mut has_nodata)),
            _ => Nodata::Float(GDALGetRasterNoDataValue(band, &mut has_nodata)),
        };
        let table = GDALGetRasterColorTable(band);
        let entries = (0..if table.is_null() { 0 } else { GDALGetColorEntryCount(table) })
            .filter_map(|index| GDALGetColorEntry(table, index).as_ref());
        let colour = GDALGetRasterColorInterpretation(band);
        Band {
            name: text(GDALGetDescription(band)),
            nodata: (has_nodata != 0).then_some(nodata),
            scale: optional(GDALGetRasterScale).filter(|&scale| scale != 1.0),
            offset: optional(GDALGetRasterOffset).filter(|&offset| offset != 0.0),
            unit: text(GDALGetRasterUnitType(band)),
            colour: if colour == 0 {
                String::new()
            } else {
                text(GDALGetColorInterpretationName(colour)).lossy().into_owned()
            },
            palette: entries.map(|entry| [entry.c1, entry.c2, entry.c3, entry.c4]).collect(),
            categories: texts(GDALGetRasterCategoryNames(band)),
            metadata: domains(band),
        }
    }
}

/// Collects what a format refuses, each kind once.
struct Refusals(Vec<String>);

impl Refusals {
    fn attempt(&mut self, what: &str, is_wanted: bool, set: impl FnOnce() -> CPLErr::Type) {
        if is_wanted
            && checked(what, set, |&status| status < CPLErr::CE_Failure).is_err()
            && !self.0.iter().any(|known| known == what)
        {
            self.0.push(what.to_owned());
        }
    }

    fn set_domains(&mut self, object: *mut c_void, domains: &[Domain]) {
        for Domain { name, items } in domains {
            let what = format!("the metadata domain '{}'", name.lossy());
            self.attempt(&what, true, || unsafe {
                GDALSetMetadata(object, TextList::new(items).as_ptr(), c_text(&name.0).as_ptr())
            });
        }
    }

    fn set_band(&mut self, handle: GDALRasterBandH, band: &Band) {
        unsafe {
            GDALSetDescription(handle, c_text(&band.name.0).as_ptr());
            self.attempt("nodata", band.nodata.is_some(), || match (GDALGetRasterDataType(handle), band.nodata) {
                (GDALDataType::GDT_Int64, Some(Nodata::Signed(value))) => {
                    GDALSetRasterNoDataValueAsInt64(handle, value)
                }
                (GDALDataType::GDT_UInt64, Some(Nodata::Unsigned(value))) => {
                    GDALSetRasterNoDataValueAsUInt64(handle, value)
                }
                (_, nodata) => GDALSetRasterNoDataValue(handle, nodata.map_or(0.0, Nodata::to_f64)),
            });
            self.attempt("the scale", band.scale.is_some(), || GDALSetRasterScale(handle, band.scale.unwrap_or(1.0)));
            self.attempt("the offset", band.offset.is_some(), || {
                GDALSetRasterOffset(handle, band.offset.unwrap_or(0.0))
            });
            self.attempt("the unit", !band.unit.is_empty(), || {
                GDALSetRasterUnitType(handle, c_text(&band.unit.0).as_ptr())
            });
            self.attempt("category names", !band.categories.is_empty(), || {
                GDALSetRasterCategoryNames(handle, TextList::new(&band.categories).as_ptr())
            });
            self.attempt("the palette", !band.palette.is_empty(), || {
                let table = GDALCreateColorTable(GDALPaletteInterp::GPI_RGB);
                (0..).zip(&band.palette).for_each(|(index, &[c1, c2, c3, c4])| {
                    GDALSetColorEntry(table, index, &GDALColorEntry { c1, c2, c3, c4 })
                });
                let status = GDALSetRasterColorTable(handle, table);
                GDALDestroyColorTable(table);
                status
            });
            let colour = GDALGetColorInterpretationByName(c_text(band.colour.as_bytes()).as_ptr());
            let is_new = colour != 0 && colour != GDALGetRasterColorInterpretation(handle);
            self.attempt("the colour interpretation", is_new, || GDALSetRasterColorInterpretation(handle, colour));
        }
    }
}

impl Dataset {
    pub(super) fn bands(&self) -> impl Iterator<Item = GDALRasterBandH> {
        (1..=self.0.raster_count() as i32).map(|number| unsafe { GDALGetRasterBand(self.handle(), number) })
    }

    /// An item of the dataset's, or else of its first band's, `IMAGE_STRUCTURE` domain.
    pub fn structure(&self, key: &str) -> Option<String> {
        let items = [self.handle()]
            .into_iter()
            .chain(self.bands().take(1))
            .flat_map(|object| domain(object, b"IMAGE_STRUCTURE"));
        items.into_iter().find_map(|item| Some(item.lossy().strip_prefix(key)?.strip_prefix('=')?.to_owned()))
    }

    /// The names by which GDAL opens the file's other images.
    pub fn subdatasets(&self) -> Vec<String> {
        domain(self.handle(), b"SUBDATASETS")
            .iter()
            .filter_map(|item| Some(item.lossy().split_once("_NAME=")?.1.to_owned()))
            .collect()
    }

    pub fn describe(&self) -> Raster {
        let (handle, mut transform) = (self.handle(), [0.0; 6]);
        unsafe {
            let gcps = (0..GDALGetGCPCount(handle) as usize).map(|index| &*GDALGetGCPs(handle).add(index));
            Raster {
                geo_transform: (GDALGetGeoTransform(handle, transform.as_mut_ptr()) == CPLErr::CE_None)
                    .then_some(transform),
                crs: crs_of(GDALGetSpatialRef(handle)),
                gcps: gcps
                    .map(|gcp| Gcp {
                        id: text(gcp.pszId),
                        info: text(gcp.pszInfo),
                        position: [gcp.dfGCPPixel, gcp.dfGCPLine, gcp.dfGCPX, gcp.dfGCPY, gcp.dfGCPZ],
                    })
                    .collect(),
                gcp_crs: crs_of(GDALGetGCPSpatialRef(handle)),
                metadata: domains(handle),
                bands: self.bands().map(describe_band).collect(),
                ..Raster::default()
            }
        }
    }

    /// What the dataset has that a [`Raster`] has no room for.
    pub fn extras(&self) -> Vec<&'static str> {
        let has_overviews = self.bands().take(1).any(|band| unsafe { GDALGetOverviewCount(band) } > 0);
        let has_table = self.bands().any(|band| !unsafe { GDALGetDefaultRAT(band) }.is_null());
        let extras = [
            (has_overviews, "overviews"),
            (has_table, "raster attribute table"),
            (self.0.layer_count() > 0, "vector layers"),
        ];
        extras.into_iter().filter_map(|(is_there, what)| is_there.then_some(what)).collect()
    }

    /// Returns what the format refused.
    pub fn apply(&self, raster: &Raster) -> Vec<String> {
        let (handle, mut refused) = (self.handle(), Refusals(Vec::new()));
        refused.set_domains(handle, &raster.metadata);
        let mut transform = raster.geo_transform.unwrap_or_default();
        refused.attempt("the geotransform", raster.geo_transform.is_some(), || unsafe {
            GDALSetGeoTransform(handle, transform.as_mut_ptr())
        });
        refused.attempt("the CRS", !raster.crs.wkt.is_empty(), || {
            with_reference(&raster.crs, |crs| unsafe { GDALSetSpatialRef(handle, crs) })
        });
        refused.attempt("the GCPs", !raster.gcps.is_empty(), || {
            let labels: Vec<_> = raster.gcps.iter().map(|gcp| [c_text(&gcp.id.0), c_text(&gcp.info.0)]).collect();
            let point = |(gcp, [id, info]): (&Gcp, &[std::ffi::CString; 2])| {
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
            let points: Vec<GDAL_GCP> = raster.gcps.iter().zip(&labels).map(point).collect();
            with_reference(&raster.gcp_crs, |crs| unsafe {
                GDALSetGCPs2(handle, points.len() as i32, points.as_ptr(), crs)
            })
        });
        for (channel, band) in self.bands().enumerate() {
            refused.set_domains(band, &raster.band_metadata(channel));
            refused.set_band(band, &raster.band(channel));
        }
        refused.0
    }
}
