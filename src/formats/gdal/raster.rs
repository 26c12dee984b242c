//! Samples to and from a GDAL dataset, many bands in one call.

use std::path::Path;
use std::ptr::null_mut;

use gdal_sys::GDALRWFlag::{GF_Read, GF_Write};
use gdal_sys::*;

use super::dataset::{BandRef, Dataset};
use super::driver::Driver;
use super::quirks::{CODED_FORMATS, has_independent_rows};
use super::setup::start;
use super::status::checked;
use super::strings::{TextList, c_path};
use super::types::{check_known, gdal_type, has_int8, sample_type};
use super::vsi::is_virtual;
use crate::api::metadata::Text;
use crate::base::{Block, Result, SampleType, Shape, Window, invalid, joined, unsupported};
use crate::formats::chunked::{RasterReader, Reopen};

const PER_DATASET: i32 = 2;

/// A dataset's bands, or their mask bands.
pub struct Bands {
    pub dataset: Dataset,
    sample_type: SampleType,
    shape: Shape,
    are_masks: bool,
}

impl Bands {
    pub fn of(dataset: Dataset) -> Result<Self> {
        let types: Vec<_> = dataset.bands().map(BandRef::data_type).collect();
        // SAFETY: it takes only numbers.
        let union = |a, b| unsafe { GDALDataTypeUnion(a, b) };
        let common = types
            .iter()
            .copied()
            .reduce(union)
            .unwrap_or(GDALDataType::GDT_Byte);
        // SAFETY: it takes only numbers.
        let is_lossy = |&own: &_| unsafe { GDALDataTypeIsConversionLossy(own, common) } != 0;
        if types.iter().any(is_lossy) {
            return unsupported("its bands have types that no single type can hold");
        }
        let is_signed = common == GDALDataType::GDT_Byte
            && dataset.structure("PIXELTYPE").as_deref() == Some("SIGNEDBYTE");
        let (width, height) = dataset.size();
        Ok(Self {
            sample_type: if is_signed {
                SampleType::I8
            } else {
                sample_type(common)?
            },
            shape: Shape::new(width, height, types.len()),
            dataset,
            are_masks: false,
        })
    }

    /// Returns how many mask bands are stored, and not derived from nodata or alpha. That is none,
    /// one, or one for each band.
    pub fn stored_masks(&self) -> usize {
        // SAFETY: the band is live.
        let flags_of = |band: BandRef| unsafe { GDALGetMaskFlags(band.handle()) };
        let flags: Vec<i32> = self.dataset.bands().map(flags_of).collect();
        if flags.contains(&0) {
            flags.len()
        } else {
            usize::from(flags.first() == Some(&PER_DATASET))
        }
    }

    /// Whether its samples could lie in its files as they are.
    pub fn may_be_raw(&self) -> bool {
        let driver = self.dataset.driver_name();
        !CODED_FORMATS.iter().any(|start| driver.starts_with(start))
            && self
                .dataset
                .structure("COMPRESSION")
                .is_none_or(|name| name.eq_ignore_ascii_case("none"))
    }

    /// Has GDAL convert the samples as they are read.
    pub fn read_as(self, sample_type: SampleType) -> Self {
        Self {
            sample_type,
            ..self
        }
    }

    pub fn into_masks(self, channels: usize) -> Self {
        Self {
            sample_type: SampleType::U8,
            shape: Shape {
                channels,
                ..self.shape
            },
            are_masks: true,
            ..self
        }
    }

    pub fn create(
        driver: Driver,
        path: &Path,
        sample_type: SampleType,
        shape: Shape,
        options: &[Text],
    ) -> Result<Self> {
        start();
        check_known(sample_type)?;
        let signed =
            (sample_type == SampleType::I8 && !has_int8()).then(|| "PIXELTYPE=SIGNEDBYTE".into());
        let options = TextList::new(&[options, signed.as_slice()].concat());
        let [width, height, channels] = shape.sizes().map(|size| size as i32);
        let kind = gdal_type(sample_type);
        let path = c_path(path);
        // SAFETY: the driver is live, and hands over a new dataset or null.
        let dataset = unsafe {
            let handle = GDALCreate(
                driver.handle(),
                path.as_ptr(),
                width,
                height,
                channels,
                kind,
                options.as_ptr(),
            );
            Dataset::own(handle, "it cannot be created")?
        };
        Ok(Self {
            dataset,
            sample_type,
            shape,
            are_masks: false,
        })
    }

    /// A GeoTIFF's own mask has one bit for each pixel; any other goes into a `.msk` file.
    pub fn add_masks(self, channels: usize, is_internal: bool) -> Result<Self> {
        let setting = if is_internal && channels == 1 {
            c"YES"
        } else {
            c"NO"
        };
        // SAFETY: both arguments are C strings, which GDAL copies.
        unsafe {
            CPLSetThreadLocalConfigOption(c"GDAL_TIFF_INTERNAL_MASK".as_ptr(), setting.as_ptr())
        };
        for band in self.dataset.bands().take(channels) {
            let flags = if channels == 1 { PER_DATASET } else { 0 };
            // SAFETY: the band is live.
            let create = || unsafe { GDALCreateMaskBand(band.handle(), flags) };
            checked("its mask cannot be created", create, |&status| status == 0)?;
        }
        Ok(self.into_masks(channels))
    }

    /// Copies the dataset into another format. The copy is strict, so a format that would have to
    /// change the samples refuses.
    pub fn copy_to(&self, driver: Driver, path: &Path, options: &[Text]) -> Result<Self> {
        const FAILURE: &str = "this format cannot hold the scene";
        let _lock = driver.lock();
        let path = c_path(path);
        let options = TextList::new(options);
        // SAFETY: the driver and the source are live, and GDAL hands over a new dataset or null.
        let copy = || unsafe {
            let handle = GDALCreateCopy(
                driver.handle(),
                path.as_ptr(),
                self.dataset.handle(),
                1,
                options.as_ptr(),
                None,
                null_mut(),
            );
            Dataset::own(handle, FAILURE)
        };
        Self::of(checked(FAILURE, copy, |_| true)??)
    }

    fn transfer(
        &self,
        direction: GDALRWFlag::Type,
        window: Window,
        channels: &[usize],
        block: &mut Block,
    ) -> Result<()> {
        assert_eq!(
            (block.shape, block.sample_type),
            (window.with_channels(channels.len()), self.sample_type)
        );
        let [x, y, width, height] =
            [window.x, window.y, window.width, window.height].map(|value| value as i32);
        let _lock = self.dataset.lock();
        let handle = self.dataset.handle();
        let kind = gdal_type(self.sample_type);
        let what = if direction == GF_Read {
            "its samples cannot be read"
        } else {
            "its samples cannot be written"
        };
        let mut numbers: Vec<i32> = channels.iter().map(|&channel| channel as i32 + 1).collect();
        if !self.are_masks {
            let buffer = block.bytes_mut().as_mut_ptr().cast();
            let count = numbers.len() as i32;
            let list = numbers.as_mut_ptr();
            // SAFETY: the dataset is live, and GDAL checks the band numbers. The assertion above
            // makes the block exactly as large as the request, with GDAL's default spacing.
            let call = || unsafe {
                GDALDatasetRasterIOEx(
                    handle,
                    direction,
                    x,
                    y,
                    width,
                    height,
                    buffer,
                    width,
                    height,
                    kind,
                    count,
                    list,
                    0,
                    0,
                    0,
                    null_mut(),
                )
            };
            return checked(what, call, |&status| status == 0).map(drop);
        }
        let bands: Vec<BandRef> = self.dataset.bands().collect();
        for (index, &channel) in channels.iter().enumerate() {
            let buffer = block.plane_mut::<u8>(index).as_mut_ptr().cast();
            // SAFETY: the band is live, and always has a mask. A plane is as large as the request.
            let call = || unsafe {
                let mask = GDALGetMaskBand(bands[channel].handle());
                GDALRasterIOEx(
                    mask,
                    direction,
                    x,
                    y,
                    width,
                    height,
                    buffer,
                    width,
                    height,
                    kind,
                    0,
                    0,
                    null_mut(),
                )
            };
            checked(what, call, |&status| status == 0)?;
        }
        Ok(())
    }
}

impl RasterReader for Bands {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.shape)
    }

    fn chunk(&self) -> Shape {
        let mut width = 1;
        let mut height = 1;
        if let Some(band) = self.dataset.bands().next() {
            // SAFETY: the band is live, and writes one number through each pointer.
            unsafe { GDALGetBlockSize(band.handle(), &mut width, &mut height) };
        }
        let is_interleaved =
            !self.are_masks && self.dataset.structure("INTERLEAVE").as_deref() == Some("PIXEL");
        Shape {
            width: width.max(1) as usize,
            height: height.max(1) as usize,
            channels: if is_interleaved {
                self.shape.channels
            } else {
                1
            },
        }
    }

    fn reopener(&self) -> Option<Reopen> {
        // Single rows are mostly a stream, which each handle would decode from its start.
        let is_stream =
            self.chunk().height == 1 && !has_independent_rows(&self.dataset.driver_name());
        let name = self.dataset.name();
        if is_stream || self.dataset.lock().is_some() || is_virtual(&name) {
            return None;
        }
        let driver = self.dataset.driver_name();
        let Self {
            sample_type,
            shape,
            are_masks,
            ..
        } = *self;
        Some(Box::new(move || {
            let dataset = Dataset::open_with(&name, Driver::named(&driver))?;
            if dataset.size() != (shape.width, shape.height)
                || dataset.bands().count() < shape.channels
            {
                return invalid("it changed while it was read");
            }
            Ok(Box::new(Self {
                dataset,
                sample_type,
                shape,
                are_masks,
            }))
        }))
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        let mut block = Block::zeroed(self.sample_type, window.with_channels(channels.len()));
        self.transfer(GF_Read, window, channels, &mut block)
            .map(|()| block)
    }
}

impl Bands {
    /// Writes one strip, and flushes it to the file.
    pub fn write(&mut self, window: Window, blocks: &[Block]) -> Result<()> {
        self.transfer(
            GF_Write,
            window,
            &Vec::from_iter(0..self.shape.channels),
            joined(blocks).to_mut(),
        )?;
        // Blocks that the cache evicts on its own are written one band at a time, and their errors
        // are lost.
        // SAFETY: the dataset is live.
        let flush = || unsafe { GDALFlushCache(self.dataset.handle()) };
        checked("its samples cannot be written", flush, |_| true).map(drop)
    }
}
