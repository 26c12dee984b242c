//! An array's description in the XML of GDAL's `.aux.xml` files, which GDAL applies by itself.

use crate::archive::header::ArrayHeader;
use crate::metadata::{Crs, Domain, Nodata, Raster};

#[derive(Default)]
struct Xml(Vec<u8>);

impl Xml {
    /// Bytes pass through, since metadata need not be UTF-8.
    fn escaped(&mut self, text: &[u8]) {
        for &byte in text {
            match byte {
                b'&' | b'<' | b'>' | b'"' | b'\'' | b'\n' | b'\r' | b'\t' => {
                    self.0.extend(format!("&#{byte};").bytes())
                }
                _ => self.0.push(byte),
            }
        }
    }

    fn element(&mut self, name: &str, attributes: &[(&str, &[u8])], content: impl FnOnce(&mut Self)) {
        self.0.extend(format!("<{name}").bytes());
        for (key, value) in attributes {
            self.0.extend(format!(" {key}=\"").bytes());
            self.escaped(value);
            self.0.push(b'"');
        }
        self.0.push(b'>');
        content(self);
        self.0.extend(format!("</{name}>").bytes());
    }

    /// Left out if the text is empty.
    fn text(&mut self, name: &str, attributes: &[(&str, &[u8])], text: impl AsRef<[u8]>) {
        if !text.as_ref().is_empty() {
            self.element(name, attributes, |xml| xml.escaped(text.as_ref()));
        }
    }

    fn domains(&mut self, domains: &[Domain]) {
        for Domain { name, items } in domains {
            let domain = ("domain", &name.0[..]);
            // GDAL would want these as markup; as text they cannot break the document, and the driver sets them.
            if name.0.starts_with(b"xml:") || name.0.starts_with(b"json:") {
                items.iter().take(1).for_each(|document| self.text("Document", &[domain], &document.0));
                continue;
            }
            self.element("Metadata", &[domain], |xml| {
                for mut halves in items.iter().map(|item| item.0.splitn(2, |&byte| byte == b'=')) {
                    xml.text("MDI", &[("key", halves.next().unwrap_or_default())], halves.next().unwrap_or_default());
                }
            });
        }
    }
}

fn listed<T: std::fmt::Debug>(values: &[T]) -> String {
    values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(",")
}

fn axes(crs: &Crs) -> String {
    listed(if crs.axes.len() < 2 { &[1, 2] } else { &crs.axes })
}

pub fn document(raster: &Raster, header: &ArrayHeader) -> Vec<u8> {
    let mut xml = Xml::default();
    xml.element("PAMDataset", &[], |xml| {
        xml.text(
            "SRS",
            &[
                ("dataAxisToSRSAxisMapping", axes(&raster.crs).as_bytes()),
                ("coordinateEpoch", raster.crs.epoch.to_string().as_bytes()),
            ],
            &raster.crs.wkt.0,
        );
        xml.text("GeoTransform", &[], raster.geo_transform.map_or_else(String::new, |transform| listed(&transform)));
        if !raster.gcps.is_empty() {
            xml.element(
                "GCPList",
                &[
                    ("Projection", &raster.gcp_crs.wkt.0),
                    ("dataAxisToSRSAxisMapping", axes(&raster.gcp_crs).as_bytes()),
                ],
                |xml| {
                    for gcp in &raster.gcps {
                        let position = gcp.position.map(|value| format!("{value:?}"));
                        let numbers =
                            ["Pixel", "Line", "X", "Y", "Z"].into_iter().zip(position.iter().map(String::as_bytes));
                        xml.element(
                            "GCP",
                            &Vec::from_iter(numbers.chain([("Id", &gcp.id.0[..]), ("Info", &gcp.info.0)])),
                            |_| {},
                        );
                    }
                },
            );
        }
        xml.domains(&raster.metadata);
        xml.domains(&[Domain {
            name: "HSC".into(),
            items: vec![
                format!("GUARANTEE={}", header.fidelity).into(),
                format!("METHOD={}", header.method_name()).into(),
            ],
        }]);
        for channel in 0..header.shape.channels {
            xml.element("PAMRasterBand", &[("band", (channel + 1).to_string().as_bytes())], |xml| {
                describe_band(xml, raster, channel)
            });
        }
    });
    xml.0
}

fn describe_band(xml: &mut Xml, raster: &Raster, channel: usize) {
    let (band, number) = (raster.band(channel), |value: Option<f64>| {
        value.map_or_else(String::new, |value| format!("{value:?}").to_lowercase())
    });
    let nodata = match band.nodata {
        Some(Nodata::Signed(value)) => value.to_string(),
        Some(Nodata::Unsigned(value)) => value.to_string(),
        other => number(other.map(Nodata::to_f64)),
    };
    xml.text("Description", &[], &band.name.0);
    xml.text("NoDataValue", &[], nodata);
    xml.text("Scale", &[], number(band.scale));
    xml.text("Offset", &[], number(band.offset));
    xml.text("UnitType", &[], &band.unit.0);
    xml.text("ColorInterp", &[], if band.palette.is_empty() { &band.colour } else { "Palette" });
    if !band.categories.is_empty() {
        xml.element("CategoryNames", &[], |xml| {
            band.categories.iter().for_each(|name| xml.element("Category", &[], |xml| xml.escaped(&name.0)))
        });
    }
    if !band.palette.is_empty() {
        xml.element("ColorTable", &[], |xml| {
            for levels in band.palette.iter().map(|entry| entry.map(|level| level.to_string())) {
                xml.element(
                    "Entry",
                    &Vec::from_iter(["c1", "c2", "c3", "c4"].into_iter().zip(levels.iter().map(String::as_bytes))),
                    |_| {},
                );
            }
        });
    }
    xml.domains(&raster.band_metadata(channel));
}
