//! Any part of an archive back into memory.

use std::fmt;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::Path;

use super::array_info::ArrayInfo;
use super::engine::Engine;
use crate::archive::metadata::scene::Scene;
use crate::archive::reader::Reader;
use crate::archive::section::{LiteralLabel, SectionKind};
use crate::archive::version::MAGIC;
use crate::base::remote::RemoteFile;
use crate::base::{
    Device, Discard, InFile, RawLayout, ReadAt, Result, Sample, SeekReader, Shape, invalid,
    open_file, sequential_sink, try_zeroed,
};
use crate::pipeline::decode::Selection;
use crate::pipeline::kept_tiles::KeptTiles;
use crate::pipeline::region::Region;

/// An open archive. Reads fetch and decode only the tiles and the first channels that they need, on the CPU unless
/// [`Archive::set_engine`] says otherwise.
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
    pub(super) reader: Reader,
    engine: Engine,
    kept: Option<KeptTiles>,
}

impl fmt::Debug for Archive {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Archive")
            .field("path", &self.reader.path)
            .finish_non_exhaustive()
    }
}

impl Archive {
    /// Opens a file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_input(Box::new(open_file(path).in_file(path)?), path)
    }

    /// Opens an archive in memory.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::unnamed(bytes)
    }

    /// Opens an archive that fills a stream.
    pub fn from_reader(input: impl Read + Seek + Send + 'static) -> Result<Self> {
        Self::unnamed(SeekReader::new(input)?)
    }

    /// Opens an archive of `len` bytes on a server. `fetch` returns the bytes of each range that it is given, and should
    /// request them side by side. Nearby ranges are merged first. Any thread may call it.
    pub fn from_ranges(
        len: u64,
        fetch: impl Fn(&[Range<u64>]) -> io::Result<Vec<Vec<u8>>> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::unnamed(RemoteFile::open(len, fetch)?)
    }

    /// Opens an archive that has no path for its errors to name.
    pub(crate) fn unnamed(input: impl ReadAt + 'static) -> Result<Self> {
        Reader::open(Box::new(input)).map(Self::around)
    }

    pub(crate) fn from_input(input: Box<dyn ReadAt>, path: &Path) -> Result<Self> {
        Self::of_file(Reader::open(input), path)
    }

    /// Opens a damaged archive by searching it for sections.
    pub(crate) fn salvage(input: Box<dyn ReadAt>, path: &Path) -> Result<Self> {
        Self::of_file(Reader::salvage(input), path)
    }

    fn of_file(reader: Result<Reader>, path: &Path) -> Result<Self> {
        let mut reader = reader.in_file(path)?;
        reader.path = Some(path.to_owned());
        Ok(Self::around(reader))
    }

    fn around(reader: Reader) -> Self {
        Self {
            reader,
            engine: Engine::default(),
            kept: None,
        }
    }

    /// Makes later reads run on this engine, with its budget and its progress function.
    pub fn set_engine(&mut self, engine: &Engine) {
        self.engine = engine.clone();
    }

    /// Gives later reads a new engine, on this device and this many cores; `None` is all of them.
    pub fn set_device(&mut self, device: Device, threads: Option<usize>) -> Result<()> {
        self.engine = Engine::new(device, threads)?;
        Ok(())
    }

    /// Lets reads keep the tiles that they decode more than once in a temporary file, of at most this many bytes.
    ///
    /// A loop over the channels then costs about two decodes of the array, and not one for every other channel. An array
    /// that is larger than the limit costs about one more for each time that it is. By default nothing is kept.
    pub fn set_temporary_limit(&mut self, bytes: u64) {
        self.kept = (bytes > 0).then(|| KeptTiles::new(&self.reader, bytes));
    }

    /// The version of the format that the archive is written in.
    pub fn format_version(&self) -> u32 {
        self.reader.id.version as u32
    }

    /// Returns all of the metadata.
    pub fn scene(&self) -> &Scene {
        &self.reader.scene
    }

    /// Lists what a user should know of the archive: the scene's notices, and whether its setting may have
    /// erased weak signals.
    pub fn notices(&self) -> Vec<String> {
        let risk = self
            .arrays()
            .iter()
            .find_map(ArrayInfo::risk_to_weak_signals);
        let notice = risk.map(|why| {
            format!(
                "weak signals, such as faint gas plumes, may be lost, since {why}; a maximum error of up to \
                 1sigma with the HGI method keeps them"
            )
        });
        self.scene().notices.iter().cloned().chain(notice).collect()
    }

    /// Returns a checksum for each section, without decoding anything. Archives with other samples or
    /// metadata have other lists, so it can stand for the content in a cache's key.
    pub fn checksums(&self) -> Result<Vec<u32>> {
        self.named(self.reader.section_checksums())
    }

    /// Describes each array. Most scenes have one. A netCDF or HDF5 source has more, and so has one
    /// with a mask band.
    pub fn arrays(&self) -> Vec<ArrayInfo<'_>> {
        let numbers = 0..self.reader.arrays.len();
        numbers.map(|array| self.array(array)).collect()
    }

    /// The shape of what [`Archive::read`] returns for a region.
    pub fn shape_of(&self, region: &Region) -> Result<Shape> {
        Ok(self.select(region)?.shape())
    }

    /// Decodes a region, channel after channel unless it names another interleave. `T` must be
    /// the array's sample type; a complex sample is read as two values of its parts' type.
    pub fn read<T: Sample>(&self, region: &Region) -> Result<Vec<T>> {
        let selection = self.select(region)?;
        let mut samples = self
            .reader
            .named(values_in::<T>(&selection).and_then(try_zeroed))?;
        self.read_into(region, &mut samples)?;
        Ok(samples)
    }

    /// Like [`Archive::read`], into a buffer of exactly the region's size.
    pub fn read_into<T: Sample>(&self, region: &Region, samples: &mut [T]) -> Result<()> {
        self.reader.named(values_in::<T>(&self.select(region)?))?;
        self.read_bytes_into(region, bytemuck::cast_slice_mut(samples))
    }

    /// Like [`Archive::read_into`], for any type of sample, as bytes in the host's order.
    pub fn read_bytes_into(&self, region: &Region, bytes: &mut [u8]) -> Result<()> {
        self.engine.read_bytes_into(self, region, bytes)
    }

    /// Checks every stored byte and decodes every tile, without keeping the samples.
    pub fn verify(&self) -> Result<()> {
        self.reader.named(self.reader.check_others())?;
        for array in 0..self.reader.arrays.len() {
            self.select_array(array)?.decode(&Discard, None)?;
        }
        Ok(())
    }

    /// Checks a region against its array, and returns what decodes it.
    pub(crate) fn select(&self, region: &Region) -> Result<Selection<'_>> {
        self.reader
            .named(Selection::new(self.engine.context()?, &self.reader, region))
    }

    pub(crate) fn select_array(&self, array: usize) -> Result<Selection<'_>> {
        self.select(&Region::new().array(array))
    }

    /// Describes one array, which must exist.
    pub(crate) fn array(&self, array: usize) -> ArrayInfo<'_> {
        ArrayInfo {
            header: &self.reader.arrays[array].header,
            raster: &self.reader.scene.rasters[array],
        }
    }

    /// Returns whether a file starts as an archive does.
    pub(crate) fn has_magic(file: &dyn ReadAt) -> Result<bool> {
        Ok(file.read_up_to(0, MAGIC.len() as u64)? == MAGIC)
    }

    /// Returns the path that the archive was opened by, if it has one.
    pub(crate) fn path(&self) -> Option<&Path> {
        self.reader.path.as_deref()
    }

    /// Makes an error name this archive, unless it names a file already.
    pub(crate) fn named<T>(&self, result: Result<T>) -> Result<T> {
        self.reader.named(result)
    }

    /// Checks the bytes that opening and decoding do not read: the spare copies, the literal bytes,
    /// the optional sections and the parity.
    pub(crate) fn check_structure(&self) -> Result<()> {
        self.reader.check_others()
    }

    /// Lists the sections of literal bytes, each with a function that reads and checks its content.
    pub(crate) fn literal_sections(
        &self,
    ) -> impl Iterator<Item = Result<(LiteralLabel, impl Fn() -> Result<Vec<u8>> + Copy + Send)>>
    {
        let reader = &self.reader;
        let literal = reader
            .others
            .iter()
            .filter(|location| location.kind == SectionKind::Literal);
        literal.map(move |&location| {
            let label = LiteralLabel::parse(&reader.frame(location)?.payload)?;
            Ok((label, move || {
                Ok(reader.section(location)?.parts()?.concat())
            }))
        })
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }
}

impl Engine {
    /// Like [`Archive::read_bytes_into`], on this engine. Threads that share an archive can so
    /// each have their own progress function.
    pub fn read_bytes_into(
        &self,
        archive: &Archive,
        region: &Region,
        bytes: &mut [u8],
    ) -> Result<()> {
        let selection = archive
            .reader
            .named(Selection::new(self.context()?, &archive.reader, region))?
            .keeping(archive.kept.as_ref());
        let layout = RawLayout::plain(
            selection.sample_type(),
            selection.shape(),
            region.interleave,
        );
        if layout.end() != bytes.len() as u64 {
            return invalid(format!(
                "the buffer has {} bytes, and the region {}",
                bytes.len(),
                layout.end()
            ));
        }
        let sink = sequential_sink(|window, blocks| {
            layout.write_memory(bytes, window, blocks);
            Ok(())
        });
        selection.decode(&sink, None)
    }
}

/// Returns how many values of `T` a selection has. Fails if its samples have another type.
fn values_in<T: Sample>(selection: &Selection) -> Result<usize> {
    let stored = selection.sample_type();
    if stored.scalar() != T::TYPE {
        return invalid(format!(
            "the samples are {}, not {}",
            stored.name(),
            T::TYPE.name()
        ));
    }
    Ok(selection.shape().samples() * (stored.size() / size_of::<T>()))
}
