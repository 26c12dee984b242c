//! One scene into one archive file.

use std::fs::File;
use std::path::Path;

use crate::api::plumbing::{InFile, Named};
use crate::api::{Archive, Engine, Error, Options, Result, Writer};
use crate::files::source::SourceScene;
use crate::files::staging::flushing;

#[derive(Clone, Copy, Debug, Default)]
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
    engine: &Engine,
    source: &mut SourceScene,
    options: &Options,
    path: &Path,
    shown_as: &Path,
) -> Result<Sizes> {
    let mut sizes = Sizes::default();
    for array in &source.arrays {
        sizes.samples += array.source.shape().samples() as u64;
        sizes.sample_bytes +=
            (array.source.shape().samples() * array.source.sample_type().size()) as u64;
    }
    if !options.fidelity.is_lossless() {
        source.notices.extend(exactness_notices(source));
    }
    let file = File::create(path).in_output(shown_as)?;
    let written = flushing(&file, || {
        let mut writer = Writer::to_file(engine, &file, &source.scene)?;
        for array in &mut source.arrays {
            let mut named = Named {
                inner: &mut *array.source,
                path: &source.path,
            };
            writer.write_source(&mut named, options, &array.exact)?;
        }
        writer.finish()
    });
    sizes.archive_bytes = match written {
        Err(error) if error.is_write() => return Err(error).in_file(shown_as),
        other => other.in_file(&source.path)?,
    };
    check_opens(path).in_file(shown_as)?;
    Ok(sizes)
}

/// No archive may be left that a reader would refuse.
fn check_opens(path: &Path) -> Result<()> {
    match Archive::from_reader(File::open(path)?) {
        Ok(_) => Ok(()),
        Err(error @ Error::Io(_)) => Err(error),
        Err(cause) => Err(Error::Internal(format!(
            "made an archive that does not open ({cause})"
        ))),
    }
}

fn exactness_notices(source: &SourceScene) -> Vec<String> {
    let has_cube = source.scene.rasters.iter().any(|raster| raster.is_cube);
    if source.scene.group.is_some() && !has_cube {
        return vec![
            "no spectral cube was found, so everything stays lossless; --spectral-axis \
             names the dimension"
                .into(),
        ];
    }
    let arrays = source.arrays.iter().zip(&source.scene.rasters);
    let surprising = arrays.filter(|(array, raster)| {
        array.exact.contains(&true) && !raster.is_mask && (raster.is_cube || !has_cube)
    });
    let notice = |exact: &[bool], name: &str, why: &str| match Vec::from_iter(
        (1..)
            .zip(exact)
            .filter(|(_, exact)| **exact)
            .map(|(number, _)| number.to_string()),
    ) {
        numbers if numbers.len() < exact.len() => {
            format!("channel {} stays lossless: {why}", numbers.join(", "))
        }
        _ => format!(
            "{} stays lossless: {why}",
            if name.is_empty() { "the scene" } else { name }
        ),
    };
    surprising
        .map(|(array, raster)| notice(&array.exact, &raster.name.lossy(), array.why_exact))
        .collect()
}
