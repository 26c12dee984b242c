//! The library's interface: cubes in memory to archives, and parts of archives back.

use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use crate::archive::header::ArrayHeader;
use crate::archive::reader::Reader;
use crate::archive::writer::Writer;
use crate::block::{Block, Shape, Window};
use crate::engine::Engine;
use crate::error::{InFile, Result, invalid};
use crate::metadata::{Band, Nodata, Raster, Scene};
use crate::options::{Device, Fidelity, Options};
use crate::pipeline::decode::{Nowhere, Region, Selection};
use crate::pipeline::encode::ArrayJob;
use crate::pipeline::{Context, Source};
use crate::sample::{Sample, SampleType};

/// Compresses a cube that lies channel after channel, each row after row, into an archive's bytes.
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
    compress_with(&Engine::new(options.device, options.threads)?, samples, shape, options)
}

pub fn compress_with<T: Sample>(engine: &Engine, samples: &[T], shape: Shape, options: &Options) -> Result<Vec<u8>> {
    let Shape { width, height, channels } = shape;
    if width.checked_mul(height).and_then(|pixels| pixels.checked_mul(channels)) != Some(samples.len()) {
        return invalid(format!("{} samples are not a {width}x{height}x{channels} cube", samples.len()));
    }
    if ![0, channels].contains(&options.wavelengths.len()) {
        return invalid(format!("{} wavelengths do not fit {channels} channels", options.wavelengths.len()));
    }
    let bands =
        options.nodata.map(|value| vec![Band { nodata: Some(Nodata::Float(value)), ..Band::default() }; channels]);
    let raster =
        Raster { bands: bands.unwrap_or_default(), wavelengths: options.wavelengths.clone(), ..Raster::default() };
    let scene = Scene { rasters: vec![raster], ..Scene::default() };
    let mut out = Cursor::new(Vec::new());
    let mut writer = Writer::new(&mut out, &scene)?;
    let job = ArrayJob {
        context: Context::new(engine),
        options,
        number: 0,
        raster: &scene.rasters[0],
        exact: &[],
        is_whole_archive: true,
    };
    job.encode(&mut Cube { samples, shape }, &mut writer)?;
    let len = writer.finish()?;
    let mut bytes = out.into_inner();
    bytes.truncate(len as usize);
    Ok(bytes)
}

struct Cube<'a, T> {
    samples: &'a [T],
    shape: Shape,
}

impl<T: Sample> Source for Cube<'_, T> {
    fn sample_type(&self) -> SampleType {
        T::TYPE
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn read(&mut self, window: Window, width: usize) -> Result<Vec<Block>> {
        let Self { samples, shape } = *self;
        let cut = |piece: Window| {
            let mut block = Block::zeroed(T::TYPE, piece.with_channels(shape.channels));
            let rows = samples
                .chunks_exact(shape.pixels())
                .flat_map(|plane| piece.rows().map(move |y| &plane[y * shape.width..][piece.columns()]));
            block.samples_mut().chunks_exact_mut(piece.width).zip(rows).for_each(|(to, from)| to.copy_from_slice(from));
            block
        };
        Ok(window.pieces(width, window.height).map(cut).collect())
    }
}

/// An open archive. Reads fetch and decode only the tiles that they need, on the CPU unless
/// [`Archive::set_device`] says otherwise.
///
/// ```
/// use hsc::{Archive, Options, Region, Shape};
///
/// let shape = Shape { width: 64, height: 64, channels: 3 };
/// let cube: Vec<u16> = (0..64 * 64 * 3).collect();
/// let archive = Archive::from_bytes(hsc::compress(&cube, shape, &Options::new())?)?;
/// assert_eq!(archive.arrays()[0].shape(), shape);
///
/// let region = Region::new().window(10, 1, 4, 1).channels([2]).level(1);
/// assert_eq!(archive.shape_of(&region)?, Shape { width: 2, height: 1, channels: 1 });
/// assert_eq!(archive.read::<u16>(&region)?, [8266, 8268]);
/// # Ok::<(), hsc::Error>(())
/// ```
pub struct Archive {
    reader: Reader,
    engine: Engine,
    path: Option<PathBuf>,
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Archive").field("path", &self.path).finish_non_exhaustive()
    }
}

impl Archive {
    /// Opens a file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let archive = Self::from_reader(std::fs::File::open(path).in_file(path)?).in_file(path)?;
        Ok(Self { path: Some(path.to_owned()), ..archive })
    }

    /// Opens an archive in memory.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::from_reader(Cursor::new(bytes))
    }

    /// Opens an archive that fills a stream.
    pub fn from_reader(input: impl Read + Seek + Send + 'static) -> Result<Self> {
        Ok(Self { reader: Reader::open(Box::new(input))?, engine: Engine::new(Device::Cpu, None)?, path: None })
    }

    /// Chooses where later reads run, and on how many cores; `None` is all of them.
    pub fn set_device(&mut self, device: Device, threads: Option<usize>) -> Result<()> {
        Options { threads, ..Options::default() }.check()?;
        self.engine = Engine::new(device, threads)?;
        Ok(())
    }

    /// One array for most scenes; more for a netCDF or HDF5 source, or one with a mask band.
    pub fn arrays(&self) -> Vec<ArrayInfo<'_>> {
        let arrays = self.reader.arrays.iter().zip(&self.reader.scene.rasters);
        arrays.map(|(array, raster)| ArrayInfo { header: &array.header, raster }).collect()
    }

    /// The shape of what [`Archive::read`] returns for a region.
    pub fn shape_of(&self, region: &Region) -> Result<Shape> {
        self.named(Selection::new(&self.reader, region).map(|selection| selection.shape()))
    }

    /// Decodes a region, channel after channel. `T` must be the array's sample type; a complex
    /// sample is read as two values of its parts' type.
    pub fn read<T: Sample>(&self, region: &Region) -> Result<Vec<T>> {
        self.named(Selection::new(&self.reader, region).and_then(|selection| match selection.header.sample_type {
            stored if stored.scalar() != T::TYPE => {
                invalid(format!("the samples are {}, not {}", stored.name(), T::TYPE.name()))
            }
            _ => Ok(selection.to_block(Context::new(&self.engine))?.samples().to_vec()),
        }))
    }

    /// Checks every stored byte and decodes every tile, without keeping the samples.
    pub fn verify(&self) -> Result<()> {
        let check = |array: usize| {
            Selection::new(&self.reader, &Region::new().array(array))?.decode(
                Context::new(&self.engine),
                &mut Nowhere,
                None,
            )
        };
        self.named(self.reader.check_others().and_then(|()| (0..self.reader.arrays.len()).try_for_each(check)))
    }

    fn named<T>(&self, result: Result<T>) -> Result<T> {
        match &self.path {
            Some(path) => result.in_file(path),
            None => result,
        }
    }
}

/// What an archive says about one of its arrays.
#[derive(Clone, Copy, Debug)]
pub struct ArrayInfo<'a> {
    header: &'a ArrayHeader,
    raster: &'a Raster,
}

impl<'a> ArrayInfo<'a> {
    /// The variable's path in a netCDF or HDF5 source; otherwise empty.
    pub fn name(&self) -> String {
        self.raster.name.lossy().into_owned()
    }

    /// Its size.
    pub fn shape(&self) -> Shape {
        self.header.shape
    }

    /// The type of its samples.
    pub fn sample_type(&self) -> SampleType {
        self.header.sample_type
    }

    /// The guarantee that it was written with.
    pub fn fidelity(&self) -> Fidelity {
        self.header.fidelity
    }

    /// The most that a valid sample of this channel has moved; `None` if there is no such bound or channel.
    pub fn max_error(&self, channel: usize) -> Option<f64> {
        self.header.bounds.get(channel).copied().filter(|bound| bound.is_finite())
    }

    /// The value that marks this channel's missing samples.
    pub fn nodata(&self, channel: usize) -> Option<f64> {
        self.raster.band(channel).nodata.map(Nodata::to_f64)
    }

    /// Each channel's wavelength in nanometres; empty if the source had none.
    pub fn wavelengths(&self) -> &'a [f64] {
        &self.raster.wavelengths
    }

    /// The affine map from pixels to map coordinates, in GDAL's order.
    pub fn geo_transform(&self) -> Option<[f64; 6]> {
        self.raster.geo_transform
    }

    /// The coordinate reference system as WKT.
    pub fn crs(&self) -> Option<String> {
        (!self.raster.crs.wkt.is_empty()).then(|| self.raster.crs.wkt.lossy().into_owned())
    }
}
