//! What `page.html` is filled with. The template escapes all of it but the charts and the style.

use askama::Template;

use super::charts::Chart;
use crate::base::Fidelity;

/// The values that the whole page is filled with.
#[derive(Template)]
#[template(path = "page.html")]
pub struct Page {
    pub style: &'static str,
    pub version: &'static str,
    pub source: String,
    pub result: String,
    pub figures: Vec<(&'static str, String)>,
    /// There is a verdict only if the result is an archive.
    pub verdict: Option<Verdict>,
    pub notices: Vec<String>,
    pub facts: Vec<(&'static str, String)>,
    pub pictures: Pictures,
    pub errors: Chart,
    pub bits: Option<Chart>,
    pub spectra: Vec<SpectrumCharts>,
    /// A row of cells for each channel.
    pub table: Vec<Vec<String>>,
}

/// Whether an archive keeps its guarantee.
pub struct Verdict {
    pub is_kept: bool,
    pub guarantee: Fidelity,
}

/// The source, the result and the map of errors, with their captions.
pub struct Pictures {
    /// The three are PNG files in Base64.
    pub source: String,
    pub result: String,
    pub errors: String,
    /// Where each spectrum was taken, in percent from the left and the top.
    pub markers: Vec<(f64, f64)>,
    pub channels: String,
    /// The error map's colours, for a CSS gradient.
    pub ramp: String,
    pub largest_error: String,
}

/// One pixel's spectrum before and after, and the difference.
pub struct SpectrumCharts {
    pub column: usize,
    pub row: usize,
    pub both: Chart,
    pub change: Chart,
}
