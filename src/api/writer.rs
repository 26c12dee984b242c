//! Cubes into archives.

use std::fmt;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;

use super::engine::Engine;
use super::rows::RowSource;
use crate::archive::metadata::raster::{Band, Nodata, Raster};
use crate::archive::metadata::scene::Scene;
use crate::archive::metadata::text::Text;
use crate::archive::output::{Forward, Output};
use crate::archive::section::LiteralLabel;
use crate::archive::version::FormatVersion;
use crate::archive::writer::SectionWriter;
use crate::base::{
    Error, MemorySource, Options, RawLayout, Result, Sample, Shape, Source, invalid,
};
use crate::pipeline::pass::ArrayJob;

/// Compresses a cube in memory into an archive's bytes. Each call starts threads and opens the
/// device; [`Engine::compress`] does not.
///
/// A lossy setting first looks for flags, which stay exact: far fill values, the saturation level, pixels
/// that are zero in every channel, and whole channels of classes.
///
/// ```
/// use hsc::{Archive, Fidelity, Options, Region, Shape};
///
/// let shape = Shape { width: 40, height: 30, channels: 12 };
/// let cube: Vec<f32> = (0..40 * 30 * 12).map(|i| (i as f32 / 90.0).sin()).collect();
/// let bytes = hsc::compress(&cube, shape, &Options::new().fidelity(Fidelity::MaxError(0.001)))?;
///
/// let back: Vec<f32> = Archive::from_bytes(bytes)?.read(&Region::new())?;
/// assert!(cube.iter().zip(&back).all(|(a, b)| (a - b).abs() <= 0.001));
/// # Ok::<(), hsc::Error>(())
/// ```
pub fn compress<T: Sample>(samples: &[T], shape: Shape, options: &Options) -> Result<Vec<u8>> {
    options.check()?;
    Engine::new(options.device, options.threads)?.compress(samples, shape, options)
}

impl Engine {
    /// Like [`compress`], on this engine.
    pub fn compress<T: Sample>(
        &self,
        samples: &[T],
        shape: Shape,
        options: &Options,
    ) -> Result<Vec<u8>> {
        // The shape is checked first, since a band is made for each of its channels.
        shape.check()?;
        let mut raster = Raster {
            wavelengths: options.wavelengths.clone(),
            ..Raster::default()
        };
        if let Some(value) = options.nodata {
            let band = Band {
                nodata: Some(Nodata::Float(value)),
                ..Band::default()
            };
            raster.bands = vec![band; shape.channels];
        }
        let scene = Scene::new([raster]);
        self.discarding_wrong_work(|| {
            let mut bytes = Vec::new();
            let mut writer = Writer::to_output(self, Box::new(&mut bytes), &scene)?;
            writer.write(samples, shape, options)?;
            writer.finish()?;
            Ok(bytes)
        })
    }
}

/// Writes an archive: the metadata, then one array for each of its rasters.
///
/// Nodata and wavelengths come from the [`Scene`], and the device from the [`Engine`].
///
/// What has been written cannot be taken back. So if the GPU is caught in a wrong answer, the
/// writer fails with [`Error::Device`], even on
/// [`Device::Auto`](crate::Device::Auto). A new writer on that engine then uses the CPU.
///
/// ```
/// use hsc::metadata::{Raster, Scene};
/// use hsc::{Archive, Engine, Interleave, Options, Shape, Writer};
///
/// let mut raster = Raster::default();
/// raster.wavelengths = vec![460.0, 550.0, 640.0];
/// let scene = Scene::new([raster]);
/// let shape = Shape { width: 100, height: 2000, channels: 3 };
///
/// let mut out = Vec::new();
/// let mut writer = Writer::new(&Engine::default(), &mut out, &scene)?;
/// let options = Options::new().interleave(Interleave::Bil);
/// writer.write_rows(shape, &options, |rows, samples: &mut [u16]| {
///     for (y, line) in rows.zip(samples.chunks_mut(100 * 3)) {
///         line.fill(y as u16);
///     }
///     Ok(())
/// })?;
/// writer.finish()?;
/// assert_eq!(Archive::from_bytes(out)?.scene(), &scene);
/// # Ok::<(), hsc::Error>(())
/// ```
pub struct Writer<'a> {
    engine: Engine,
    scene: &'a Scene,
    sections: SectionWriter<'a>,
    arrays: usize,
    /// An array failed half way, so nothing after it could be read.
    is_broken: bool,
}

impl fmt::Debug for Writer<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Writer")
            .field("arrays", &self.arrays)
            .finish_non_exhaustive()
    }
}

impl<'a> Writer<'a> {
    /// Writes to any stream, from front to back.
    pub fn new(engine: &Engine, out: impl Write + Send + 'a, scene: &'a Scene) -> Result<Self> {
        Self::to_output(engine, Box::new(Forward(BufWriter::new(out))), scene)
    }

    /// Writes the same bytes to a file, from its position on. A PSNR or a size takes one pass
    /// fewer than in a stream, since a file can be cut back after an attempt.
    pub fn to_file(engine: &Engine, file: &'a File, scene: &'a Scene) -> Result<Self> {
        if !file.metadata()?.is_file() {
            return Self::new(engine, file, scene);
        }
        Self::to_output(engine, Box::new(BufWriter::new(file)), scene)
    }

    /// Starts an archive of arrays alone. The scene may come from another archive, and describe
    /// files that this one will lack, so that description is left out.
    fn to_output(engine: &Engine, out: Box<dyn Output + 'a>, scene: &'a Scene) -> Result<Self> {
        if scene.files.is_empty() {
            return Self::starting_with(engine, out, scene, scene);
        }
        Self::starting_with(
            engine,
            out,
            scene,
            &Scene {
                files: Text::default(),
                ..scene.clone()
            },
        )
    }

    /// Starts an archive whose caller also writes the literal bytes of the scene's files.
    #[cfg(unix)]
    pub(crate) fn with_files(engine: &Engine, file: &'a File, scene: &'a Scene) -> Result<Self> {
        let out = Box::new(crate::archive::output::OwnFile::new(file)?);
        Self::starting_with(engine, out, scene, scene)
    }

    fn starting_with(
        engine: &Engine,
        out: Box<dyn Output + 'a>,
        scene: &'a Scene,
        stored: &Scene,
    ) -> Result<Self> {
        Ok(Self {
            engine: engine.clone(),
            scene,
            sections: SectionWriter::new(out, stored, FormatVersion::LATEST)?,
            arrays: 0,
            is_broken: false,
        })
    }

    /// Returns the number of bytes written so far.
    pub(crate) fn written(&self) -> u64 {
        self.sections.written()
    }

    /// Adds one section of the source's literal bytes, which the caller has compressed.
    pub(crate) fn write_literal(&mut self, label: LiteralLabel, bytes: Vec<u8>) -> Result<()> {
        self.sections.write_literal(label, bytes)
    }

    /// Removes the sections of literal bytes that were written last.
    pub(crate) fn take_back_literals(&mut self) -> Result<()> {
        self.sections.take_back_literals()
    }

    /// Like [`Writer::finish`], with metadata that replaces what the archive began with.
    pub(crate) fn finish_with(mut self, scene: &Scene) -> Result<u64> {
        self.sections.write_final_scene(scene)?;
        self.finish()
    }

    /// Adds the next array from memory.
    pub fn write<T: Sample>(
        &mut self,
        samples: &[T],
        shape: Shape,
        options: &Options,
    ) -> Result<()> {
        if shape.checked_samples() != Some(samples.len()) {
            let (count, shape) = (samples.len(), shape.to_text());
            return invalid(format!("{count} samples are not a {shape} cube"));
        }
        let layout = RawLayout::plain(T::TYPE, shape, options.interleave);
        let bytes: &[u8] = bytemuck::cast_slice(samples);
        self.check_description(shape, options)?;
        let written = self.write_source(&MemorySource { layout, bytes }, options, &[]);
        written.map_err(Error::flattened)
    }

    /// Adds the next array from a function that fills a buffer with a run of whole rows. They form
    /// a cube of their own, in the options' interleave.
    ///
    /// A run is one tile high, and its buffer comes on top of the memory budget. Lossless
    /// compression and a maximum error ask for each row once, from the top down, unless the method
    /// is [`Dct`](crate::Method::Dct) or the effort [`Max`](crate::Effort::Max). Those and the
    /// other fidelities go through the rows more than once.
    ///
    /// With one pass, it cannot look for flags as [`Writer::write`] does. Name them with
    /// [`Options::flag`], or allow a second pass with [`Options::reread_rows`].
    pub fn write_rows<T: Sample>(
        &mut self,
        shape: Shape,
        options: &Options,
        fill: impl FnMut(Range<usize>, &mut [T]) -> Result<()> + Send,
    ) -> Result<()> {
        self.check_description(shape, options)?;
        let source = RowSource::new(shape, options.interleave, fill);
        self.write_source(&source, options, &[])
            .map_err(Error::flattened)
    }

    fn next_raster(&self) -> Result<&'a Raster> {
        match self.scene.rasters.get(self.arrays) {
            _ if self.is_broken => {
                invalid("an earlier array failed, so the archive cannot be completed")
            }
            Some(raster) => Ok(raster),
            None => invalid(format!("the scene describes only {} arrays", self.arrays)),
        }
    }

    /// Refuses metadata that does not fit the array, which a reader would misapply.
    fn check_description(&self, shape: Shape, options: &Options) -> Result<()> {
        shape.check()?;
        let raster = self.next_raster()?;
        let channels = shape.channels;
        let lists = [
            ("wavelengths", raster.wavelengths.len()),
            ("widths", raster.fwhm.len()),
            ("bands", raster.bands.len()),
            ("source channels", raster.source_channels.len()),
        ];
        for (what, len) in lists {
            if len != 0 && len != channels {
                return invalid(format!("{len} {what} do not fit {channels} channels"));
            }
        }
        if raster
            .bad_channels
            .iter()
            .any(|&channel| channel >= channels)
        {
            return invalid(format!("a bad channel is not one of the {channels}"));
        }
        let bits = |value: &f64| value.to_bits();
        let has_nodata = |value: f64| {
            (0..channels).all(|channel| {
                raster
                    .nodata(channel)
                    .is_some_and(|own| bits(&own.to_f64()) == bits(&value))
            })
        };
        let has_wavelengths = options
            .wavelengths
            .iter()
            .map(bits)
            .eq(raster.wavelengths.iter().map(bits));
        if !options.nodata.is_none_or(has_nodata)
            || !(options.wavelengths.is_empty() || has_wavelengths)
        {
            return invalid(
                "the options' nodata or wavelengths are not those of the scene's raster",
            );
        }
        Ok(())
    }

    /// Adds the next array from any source. `exact` marks the channels that stay lossless whatever
    /// the options say, and may be empty.
    pub(crate) fn write_source(
        &mut self,
        source: &dyn Source,
        options: &Options,
        exact: &[bool],
    ) -> Result<()> {
        options.check()?;
        let job = ArrayJob {
            context: self.engine.context()?,
            options,
            number: self.arrays,
            raster: self.next_raster()?,
            exact,
            is_whole_archive: self.scene.rasters.len() == 1,
        };
        self.is_broken = true;
        job.encode(source, &mut self.sections)?;
        self.is_broken = false;
        self.arrays += 1;
        Ok(())
    }

    /// Writes the index, without which the archive is not whole. Returns the archive's length.
    pub fn finish(self) -> Result<u64> {
        if self.arrays < self.scene.rasters.len() {
            return invalid(format!(
                "only {} of the scene's {} arrays were written",
                self.arrays,
                self.scene.rasters.len()
            ));
        }
        self.sections.finish()
    }
}
