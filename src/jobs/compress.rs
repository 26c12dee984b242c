//! One scene into one archive file.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use crate::archive::writer::Writer;
use crate::block::{Block, Shape, Window};
use crate::error::{Error, InFile, Result, unsupported};
use crate::files::open::SourceScene;
use crate::files::staging::flushing;
use crate::options::Options;
use crate::pipeline::encode::ArrayJob;
use crate::pipeline::{Context, Progress, Source};
use crate::sample::SampleType;

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Sizes {
    pub samples: u64,
    /// Of the samples, uncompressed.
    pub sample_bytes: u64,
    pub archive_bytes: u64,
}

impl Sizes {
    pub fn ratio(self) -> f64 {
        self.sample_bytes as f64 / self.archive_bytes as f64
    }

    pub fn bits_per_sample(self) -> f64 {
        8.0 * self.archive_bytes as f64 / self.samples.max(1) as f64
    }
}

/// Writes the archive to `path`, and blames a failure to write on `shown_as`.
pub fn compress(
    context: Context,
    source: &mut SourceScene,
    options: &Options,
    path: &Path,
    shown_as: &Path,
) -> Result<Sizes> {
    let mut sizes = Sizes::default();
    for array in &source.arrays {
        sizes.samples += array.source.shape().samples() as u64;
        sizes.sample_bytes += (array.source.shape().samples() * array.source.sample_type().size()) as u64;
    }
    (context.progress)(Progress::MoreWork(sizes.samples))?;
    if !options.fidelity.is_lossless() {
        source.notices.extend(exactness_notices(source));
    }
    let (file, count) = (File::create(path).in_file(shown_as)?, source.arrays.len());
    let written = flushing(&file, || {
        let mut out = BufWriter::new(&file);
        let mut writer = Writer::new(&mut out, &source.scene)?;
        for (number, (array, raster)) in source.arrays.iter_mut().zip(&source.scene.rasters).enumerate() {
            let job = ArrayJob { context, options, number, raster, exact: &array.exact, is_whole_archive: count == 1 };
            job.encode(&mut Named { source: &mut *array.source, path: &source.path }, &mut writer)?;
        }
        writer.finish()
    });
    // The source names itself in its own errors, so any other from the system is the output's.
    let blamed = if matches!(written, Err(Error::Io(_))) { shown_as } else { &source.path };
    sizes.archive_bytes = written.in_file(blamed)?;
    file.set_len(sizes.archive_bytes).in_file(shown_as)?;
    // The reader limits what all headers and metadata may add up to, and no archive may be left that it would refuse.
    match super::open_archive(path).as_ref().map_err(Error::cause) {
        Ok(_) => Ok(sizes),
        Err(cause) => {
            unsupported(format!("its archive would be beyond the format's limits ({cause})")).in_file(&source.path)
        }
    }
}

fn exactness_notices(source: &SourceScene) -> Vec<String> {
    let has_cube = source.scene.rasters.iter().any(|raster| raster.is_cube);
    if source.scene.group.is_some() && !has_cube {
        return vec![
            "no spectral cube was found, so everything stays lossless; --spectral-axis names the dimension".into(),
        ];
    }
    let arrays = source.arrays.iter().zip(&source.scene.rasters);
    let surprising = arrays
        .filter(|(array, raster)| array.exact.contains(&true) && !raster.is_mask && (raster.is_cube || !has_cube));
    let notice = |exact: &[bool], name: &str, why: &str| match Vec::from_iter(
        (1..).zip(exact).filter(|(_, exact)| **exact).map(|(number, _)| number.to_string()),
    ) {
        numbers if numbers.len() < exact.len() => format!("channel {} stays lossless: {why}", numbers.join(", ")),
        _ => format!("{} stays lossless: {why}", if name.is_empty() { "the scene" } else { name }),
    };
    surprising.map(|(array, raster)| notice(&array.exact, &raster.name.lossy(), array.why_exact)).collect()
}

/// A source whose errors name its file.
pub struct Named<'a> {
    pub source: &'a mut dyn Source,
    pub path: &'a Path,
}

impl Source for Named<'_> {
    fn sample_type(&self) -> SampleType {
        self.source.sample_type()
    }

    fn shape(&self) -> Shape {
        self.source.shape()
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        self.source.read(window, width).in_file(self.path)
    }
}
