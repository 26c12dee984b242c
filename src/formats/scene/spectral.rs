//! Wavelengths, as the various formats and tools spell them.

use crate::api::metadata::{Domain, Raster};

/// Turns values in `unit` into nanometres. With no unit, no instrument sees below 100 nm, so
/// smaller values are micrometres. `None` for a unit that is no wavelength's, such as an index.
pub fn to_nanometres(unit: &str, values: &[f64]) -> Option<impl Fn(f64) -> f64 + use<>> {
    let unit = unit.trim().to_lowercase();
    let factor = match unit.trim_end_matches('s') {
        "nm" | "nanometer" | "nanometre" => 1.0,
        "um" | "µm" | "μm" | "micrometer" | "micrometre" | "micron" => 1e3,
        "mm" | "millimeter" | "millimetre" => 1e6,
        "cm" | "centimeter" | "centimetre" => 1e7,
        "m" | "meter" | "metre" => 1e9,
        "angstrom" => 0.1,
        "" | "unknown" | "<unspecified>" if values.iter().all(|&value| value < 100.0) => 1e3,
        "" | "unknown" | "<unspecified>" => 1.0,
        _ => return None,
    };
    // Rounding keeps 0.41 um from becoming 409.99999999999994 nm.
    Some(move |value: f64| {
        if factor == 1.0 {
            value
        } else {
            (value * factor * 1e6).round() / 1e6
        }
    })
}

impl Raster {
    /// Lists of the wrong length, and units that are no wavelength's, are left out.
    pub fn set_wavelengths(
        &mut self,
        channels: usize,
        unit: &str,
        wavelengths: &[f64],
        fwhm: &[f64],
    ) {
        if let Some(convert) =
            to_nanometres(unit, wavelengths).filter(|_| wavelengths.len() == channels)
        {
            self.wavelengths = wavelengths.iter().map(|&value| convert(value)).collect();
            self.fwhm = fwhm
                .iter()
                .filter(|_| fwhm.len() == channels)
                .map(|&value| convert(value))
                .collect();
        }
    }

    /// Takes the wavelengths from the bands' metadata, as GDAL, the EnMAP-Box and QGIS write it.
    pub fn find_wavelengths(&mut self) {
        let numbers = |domain: &str, key: &str| -> Vec<f64> {
            self.bands
                .iter()
                .map_while(|band| item(&band.metadata, domain, key)?.trim().parse().ok())
                .collect()
        };
        let unit = self
            .bands
            .first()
            .and_then(|band| item(&band.metadata, "", "wavelength_units"))
            .or_else(|| item(&self.bands.first()?.metadata, "", "wavelength_unit"))
            .or_else(|| item(&self.metadata, "", "wavelength_units"));
        let (unit, wavelengths, fwhm) = match numbers("", "wavelength") {
            listed if listed.len() == self.bands.len() => {
                // ISIS and PDS call the width so.
                let fwhm = Some(numbers("", "fwhm")).filter(|fwhm| !fwhm.is_empty());
                (
                    unit.unwrap_or_default(),
                    listed,
                    fwhm.unwrap_or_else(|| numbers("", "bandwidth")),
                )
            }
            _ => (
                "um".into(),
                numbers("IMAGERY", "CENTRAL_WAVELENGTH_UM"),
                numbers("IMAGERY", "FWHM_UM"),
            ),
        };
        self.bad_channels = bad_channels(&numbers("", "bbl"));
        self.set_wavelengths(self.bands.len(), &unit, &wavelengths, &fwhm);
        self.wavelengths_are_in_metadata = !self.wavelengths.is_empty();
        if self.wavelengths.is_empty() {
            self.find_listed_wavelengths();
        }
    }

    /// Takes the wavelengths from an ENVI header's lists, which GDAL and the EnMAP-Box carry into
    /// other formats.
    fn find_listed_wavelengths(&mut self) {
        let value = |key: &str| {
            item(&self.metadata, "ENVI", key)
                .or_else(|| item(&self.metadata, "", key))
                .unwrap_or_default()
        };
        let [wavelengths, fwhm, flags] =
            ["wavelength", "fwhm", "bbl"].map(|key| numbers_in(&value(key)));
        let unit = value("wavelength_units") + &value("wavelength units");
        self.set_wavelengths(self.bands.len(), &unit, &wavelengths, &fwhm);
        if flags.len() == self.bands.len() {
            self.bad_channels = bad_channels(&flags);
        }
    }
}

/// The numbers that a text starts with, within any braces.
pub fn numbers_in(text: &str) -> Vec<f64> {
    let items = text.split(|letter: char| letter.is_whitespace() || "{},=".contains(letter));
    items
        .filter(|item| !item.is_empty())
        .map_while(|item| item.parse().ok())
        .collect()
}

/// Returns the bad channels, given a list with 1 for each good one and 0 for each bad one.
pub fn bad_channels(flags: &[f64]) -> Vec<usize> {
    (0..flags.len())
        .filter(|&channel| flags[channel] == 0.0)
        .collect()
}

fn item(domains: &[Domain], domain: &str, key: &str) -> Option<String> {
    let mut items = domains
        .iter()
        .filter(|known| known.name.lossy() == domain)
        .flat_map(|known| &known.items);
    items.find_map(|item| {
        item.lossy()
            .split_once('=')
            .filter(|(known, _)| known.eq_ignore_ascii_case(key))
            .map(|(_, value)| value.to_owned())
    })
}
