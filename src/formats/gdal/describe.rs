//! A dataset's georeferencing and metadata, as a [`Raster`].

use gdal_sys::*;

use super::crs::crs_of;
use super::dataset::{BandRef, Dataset, Object};
use super::strings::{take_texts, text, texts};
use crate::api::metadata::{Band, Domain, Gcp, Nodata, Raster, Text};

/// The metadata domains that describe the file, and not the scene.
const FILE_DOMAINS: [&str; 4] = [
    "IMAGE_STRUCTURE",
    "DERIVED_SUBDATASETS",
    "SUBDATASETS",
    "xml:VRT",
];

fn domains(object: Object) -> Vec<Domain> {
    // SAFETY: the object is live, and hands the list over.
    let mut names = unsafe { take_texts(GDALGetMetadataDomainList(object.handle())) };
    // Drivers that load these lazily do not always list them.
    names.extend(["", "RPC"].map(Text::from));
    names.sort_by(|a, b| a.0.cmp(&b.0));
    names.dedup();
    let kept = names
        .into_iter()
        .filter(|name| !FILE_DOMAINS.contains(&&*name.lossy()));
    kept.map(|name| Domain {
        items: object.domain(&name.0),
        name,
    })
    .filter(|domain| !domain.items.is_empty())
    .collect()
}

fn nodata(band: BandRef) -> Option<Nodata> {
    let handle = band.handle();
    let mut is_set = 0;
    // SAFETY: the band is live, and each getter is the one for its type.
    let nodata = unsafe {
        match band.data_type() {
            #[cfg(gdal_has_int64)]
            GDALDataType::GDT_Int64 => {
                Nodata::Signed(GDALGetRasterNoDataValueAsInt64(handle, &mut is_set))
            }
            #[cfg(gdal_has_int64)]
            GDALDataType::GDT_UInt64 => {
                Nodata::Unsigned(GDALGetRasterNoDataValueAsUInt64(handle, &mut is_set))
            }
            _ => Nodata::Float(GDALGetRasterNoDataValue(handle, &mut is_set)),
        }
    };
    (is_set != 0).then_some(nodata)
}

fn palette(band: BandRef) -> Vec<[i16; 4]> {
    // SAFETY: the band is live and owns the table, whose entries are copied at once.
    unsafe {
        let table = GDALGetRasterColorTable(band.handle());
        let count = if table.is_null() {
            0
        } else {
            GDALGetColorEntryCount(table)
        };
        let entries = (0..count).filter_map(|index| GDALGetColorEntry(table, index).as_ref());
        entries
            .map(|entry| [entry.c1, entry.c2, entry.c3, entry.c4])
            .collect()
    }
}

fn describe_band(band: BandRef) -> Band {
    let handle = band.handle();
    let mut has_scale = 0;
    let mut has_offset = 0;
    // SAFETY: the band is live, and lends each string and list.
    unsafe {
        let scale = GDALGetRasterScale(handle, &mut has_scale);
        let offset = GDALGetRasterOffset(handle, &mut has_offset);
        Band {
            name: text(GDALGetDescription(handle)),
            nodata: nodata(band),
            scale: (has_scale != 0 && scale != 1.0).then_some(scale),
            offset: (has_offset != 0 && offset != 0.0).then_some(offset),
            unit: text(GDALGetRasterUnitType(handle)),
            colour: match GDALGetRasterColorInterpretation(handle) {
                GDALColorInterp::GCI_Undefined => String::new(),
                colour => text(GDALGetColorInterpretationName(colour))
                    .lossy()
                    .into_owned(),
            },
            palette: palette(band),
            categories: texts(GDALGetRasterCategoryNames(handle)),
            metadata: domains(band.0),
        }
    }
}

impl Dataset {
    /// An item of the dataset's, or else of its first band's, `IMAGE_STRUCTURE` domain.
    pub fn structure(&self, key: &str) -> Option<String> {
        let objects = [self.object()]
            .into_iter()
            .chain(self.bands().take(1).map(|band| band.0));
        let mut items = objects.flat_map(|object| object.domain(b"IMAGE_STRUCTURE"));
        items.find_map(|item| {
            Some(
                item.lossy()
                    .strip_prefix(key)?
                    .strip_prefix('=')?
                    .to_owned(),
            )
        })
    }

    /// The names by which GDAL opens the file's other images.
    pub fn subdatasets(&self) -> Vec<String> {
        let items = self.object().domain(b"SUBDATASETS");
        items
            .iter()
            .filter_map(|item| Some(item.lossy().split_once("_NAME=")?.1.to_owned()))
            .collect()
    }

    fn gcps(&self) -> Vec<Gcp> {
        // SAFETY: the dataset is live, and lends as many points as it counts.
        unsafe {
            let count = GDALGetGCPCount(self.handle()) as usize;
            let first = GDALGetGCPs(self.handle());
            let points = (0..count).map(|index| &*first.add(index));
            let copied = points.map(|gcp| Gcp {
                id: text(gcp.pszId),
                info: text(gcp.pszInfo),
                position: [
                    gcp.dfGCPPixel,
                    gcp.dfGCPLine,
                    gcp.dfGCPX,
                    gcp.dfGCPY,
                    gcp.dfGCPZ,
                ],
            });
            copied.collect()
        }
    }

    pub fn describe(&self) -> Raster {
        let handle = self.handle();
        let mut transform = [0.0; 6];
        // SAFETY: the dataset is live, writes six numbers, and lends each reference or null.
        unsafe {
            let has_transform =
                GDALGetGeoTransform(handle, transform.as_mut_ptr()) == CPLErr::CE_None;
            Raster {
                geo_transform: has_transform.then_some(transform),
                crs: crs_of(GDALGetSpatialRef(handle)),
                gcps: self.gcps(),
                gcp_crs: crs_of(GDALGetGCPSpatialRef(handle)),
                metadata: domains(self.object()),
                bands: self.bands().map(describe_band).collect(),
                ..Raster::default()
            }
        }
    }

    /// Names what the dataset has that a [`Raster`] cannot describe.
    pub fn extras(&self) -> Vec<&'static str> {
        // SAFETY: the band is live.
        let has_overviews = |band: BandRef| unsafe { GDALGetOverviewCount(band.handle()) } > 0;
        // SAFETY: the band is live, and the table is not used.
        let has_table = |band: BandRef| !unsafe { GDALGetDefaultRAT(band.handle()) }.is_null();
        let extras = [
            (self.bands().take(1).any(has_overviews), "overviews"),
            (self.bands().any(has_table), "raster attribute table"),
            (self.has_layers(), "vector layers"),
        ];
        extras
            .into_iter()
            .filter_map(|(is_there, what)| is_there.then_some(what))
            .collect()
    }
}
