//! Coordinate reference systems, to and from GDAL's objects.

use std::ptr::{null, null_mut};

use gdal::spatial_ref::{AxisMappingStrategy, SpatialRef};
use gdal_sys::*;

use super::setup::start;
use super::strings::{c_text, text};
use crate::api::metadata::Crs;

/// # Safety
/// `reference` is null or live.
pub(super) unsafe fn crs_of(reference: OGRSpatialReferenceH) -> Crs {
    if reference.is_null() {
        return Crs::default();
    }
    let options = [
        c"FORMAT=WKT2_2019".as_ptr(),
        c"MULTILINE=NO".as_ptr(),
        null(),
    ];
    let mut wkt = null_mut();
    let mut count = 0;
    // SAFETY: the caller's promise. GDAL hands the text over, and lends `count` axes.
    unsafe {
        OSRExportToWktEx(reference, &mut wkt, options.as_ptr());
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

/// Takes a reference that was made without error, with the east as its first coordinate.
fn east_first(made: gdal::errors::Result<SpatialRef>) -> Crs {
    let Ok(mut reference) = made else {
        return Crs::default();
    };
    reference.set_axis_mapping_strategy(AxisMappingStrategy::TraditionalGisOrder);
    // SAFETY: `reference` owns the handle until this function returns.
    unsafe { crs_of(reference.to_c_hsrs()) }
}

pub fn crs_from_epsg(code: u32) -> Crs {
    start();
    east_first(SpatialRef::from_epsg(code))
}

pub fn crs_from_wkt(wkt: &str) -> Crs {
    start();
    east_first(SpatialRef::from_wkt(wkt))
}

/// Whether two mean the same. The words for one CRS change between releases of GDAL and PROJ.
pub fn is_same_crs(first: &Crs, second: &Crs) -> bool {
    if first.wkt == second.wkt {
        return true;
    }
    let [first, second] = [first, second].map(Reference::new);
    // SAFETY: both are live, since neither is null.
    !first.0.is_null() && !second.0.is_null() && unsafe { OSRIsSame(first.0, second.0) } != 0
}

/// Returns the length of a CRS's unit in metres, or `None` if its coordinates are angles.
pub fn metres_per_unit(crs: &Crs) -> Option<f64> {
    start();
    let reference = Reference::new(crs);
    // SAFETY: the reference is live unless it is null, and the unit's name is not asked for.
    unsafe {
        let is_flat = !reference.0.is_null() && OSRIsGeographic(reference.0) == 0;
        is_flat.then(|| OSRGetLinearUnits(reference.0, null_mut()))
    }
}

/// Null for no CRS, which GDAL's setters accept.
pub(super) struct Reference(OGRSpatialReferenceH);

impl Reference {
    pub fn new(crs: &Crs) -> Self {
        if crs.wkt.is_empty() {
            return Self(null_mut());
        }
        let count = crs.axes.len();
        let has_axes = count >= 2
            && crs
                .axes
                .iter()
                .all(|axis| (1..=count as u32).contains(&axis.unsigned_abs()));
        // SAFETY: the new reference is used only if it is not null, and copies `count` axes.
        unsafe {
            let handle = OSRNewSpatialReference(c_text(&crs.wkt.0).as_ptr());
            if !handle.is_null() {
                if has_axes {
                    OSRSetDataAxisToSRSAxisMapping(handle, count as i32, crs.axes.as_ptr());
                }
                OSRSetCoordinateEpoch(handle, crs.epoch);
            }
            Self(handle)
        }
    }

    pub fn handle(&self) -> OGRSpatialReferenceH {
        self.0
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        if !self.0.is_null() {
            // SAFETY: this value owns the reference, and is not used again.
            unsafe { OSRRelease(self.0) };
        }
    }
}
