//! Samples to and from a GDAL dataset, many bands in one call.

use std::path::Path;
use std::ptr::null_mut;

use gdal_sys::GDALRWFlag::{GF_Read, GF_Write};
use gdal_sys::*;

use super::{Dataset, Driver, TextList, c_path, checked, gdal_type, has_int8, sample_type, start};
use crate::block::{Block, Shape, Window};
use crate::error::{Result, unsupported};
use crate::files::chunked::Chunks;
use crate::metadata::Text;
use crate::pipeline::{Sink, joined};
use crate::sample::SampleType;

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
        let types: Vec<_> = dataset.bands().map(|band| unsafe { GDALGetRasterDataType(band) }).collect();
        let common =
            types.iter().copied().reduce(|a, b| unsafe { GDALDataTypeUnion(a, b) }).unwrap_or(GDALDataType::GDT_Byte);
        if types.iter().any(|&own| unsafe { GDALDataTypeIsConversionLossy(own, common) } != 0) {
            return unsupported("its bands have types that no single type can hold");
        }
        let is_signed =
            common == GDALDataType::GDT_Byte && dataset.structure("PIXELTYPE").as_deref() == Some("SIGNEDBYTE");
        let (width, height) = dataset.0.raster_size();
        Ok(Self {
            sample_type: if is_signed { SampleType::I8 } else { sample_type(common)? },
            shape: Shape { width, height, channels: types.len() },
            dataset,
            are_masks: false,
        })
    }

    /// How many mask bands are stored, rather than derived from nodata or alpha: none, one, or one for each band.
    pub fn stored_masks(&self) -> usize {
        let flags: Vec<i32> = self.dataset.bands().map(|band| unsafe { GDALGetMaskFlags(band) }).collect();
        if flags.contains(&0) { flags.len() } else { usize::from(flags.first() == Some(&PER_DATASET)) }
    }

    pub fn into_masks(self, channels: usize) -> Self {
        Self { sample_type: SampleType::U8, shape: Shape { channels, ..self.shape }, are_masks: true, ..self }
    }

    pub fn create(
        driver: Driver,
        path: &Path,
        sample_type: SampleType,
        shape: Shape,
        options: &[Text],
    ) -> Result<Self> {
        start();
        let signed = (sample_type == SampleType::I8 && !has_int8()).then(|| "PIXELTYPE=SIGNEDBYTE".into());
        let options = TextList::new(&[options, signed.as_slice()].concat());
        let [width, height, channels] = [shape.width, shape.height, shape.channels].map(|size| size as i32);
        let handle = unsafe {
            GDALCreate(
                driver.0,
                c_path(path).as_ptr(),
                width,
                height,
                channels,
                gdal_type(sample_type),
                options.as_ptr(),
            )
        };
        Ok(Self { dataset: Dataset::own(handle, "it cannot be created")?, sample_type, shape, are_masks: false })
    }

    /// A GeoTIFF's own mask has one bit for each pixel; any other goes into a `.msk` file.
    pub fn add_masks(self, channels: usize, is_internal: bool) -> Result<Self> {
        let setting = if is_internal && channels == 1 { c"YES" } else { c"NO" };
        unsafe { CPLSetThreadLocalConfigOption(c"GDAL_TIFF_INTERNAL_MASK".as_ptr(), setting.as_ptr()) };
        for band in self.dataset.bands().take(channels) {
            checked(
                "its mask cannot be created",
                || unsafe { GDALCreateMaskBand(band, if channels == 1 { PER_DATASET } else { 0 }) },
                |&status| status == 0,
            )?;
        }
        Ok(self.into_masks(channels))
    }

    /// Strictly, so that a format which would have to change the samples refuses.
    pub fn copy_to(&self, driver: Driver, path: &Path, options: &[Text]) -> Result<Self> {
        let copy = || unsafe {
            GDALCreateCopy(
                driver.0,
                c_path(path).as_ptr(),
                self.dataset.handle(),
                1,
                TextList::new(options).as_ptr(),
                None,
                null_mut(),
            )
        };
        Self::of(Dataset::own(checked("this format cannot hold the scene", copy, |handle| !handle.is_null())?, "")?)
    }

    fn transfer(
        &self,
        direction: GDALRWFlag::Type,
        window: Window,
        channels: &[usize],
        block: &mut Block,
    ) -> Result<()> {
        assert_eq!((block.shape, block.sample_type), (window.with_channels(channels.len()), self.sample_type));
        let [x, y, width, height] = [window.x, window.y, window.width, window.height].map(|value| value as i32);
        let (handle, kind) = (self.dataset.handle(), gdal_type(self.sample_type));
        let what = if direction == GF_Read { "its samples cannot be read" } else { "its samples cannot be written" };
        let mut numbers: Vec<i32> = channels.iter().map(|&channel| channel as i32 + 1).collect();
        // SAFETY: the assertion above makes the block exactly as large as the request, with GDAL's default spacing.
        if !self.are_masks {
            let (buffer, count, list) =
                (block.bytes_mut().as_mut_ptr().cast(), numbers.len() as i32, numbers.as_mut_ptr());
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
        numbers.into_iter().enumerate().try_for_each(|(index, number)| {
            let (mask, buffer) = (
                unsafe { GDALGetMaskBand(GDALGetRasterBand(handle, number)) },
                block.plane_mut::<u8>(index).as_mut_ptr().cast(),
            );
            checked(
                what,
                || unsafe {
                    GDALRasterIOEx(mask, direction, x, y, width, height, buffer, width, height, kind, 0, 0, null_mut())
                },
                |&status| status == 0,
            )
            .map(drop)
        })
    }
}

impl Chunks for Bands {
    fn layout(&self) -> (SampleType, Shape) {
        (self.sample_type, self.shape)
    }

    fn chunk(&self) -> Shape {
        let (mut width, mut height) = (1, 1);
        self.dataset.bands().take(1).for_each(|band| unsafe { GDALGetBlockSize(band, &mut width, &mut height) });
        let is_interleaved = !self.are_masks && self.dataset.structure("INTERLEAVE").as_deref() == Some("PIXEL");
        Shape {
            width: width.max(1) as usize,
            height: height.max(1) as usize,
            channels: if is_interleaved { self.shape.channels } else { 1 },
        }
    }

    fn read_box(&mut self, window: Window, channels: &[usize]) -> Result<Block> {
        let mut block = Block::zeroed(self.sample_type, window.with_channels(channels.len()));
        self.transfer(GF_Read, window, channels, &mut block).map(|()| block)
    }
}

impl Sink for Bands {
    fn write(&mut self, window: Window, blocks: Vec<Block>) -> Result<()> {
        self.transfer(GF_Write, window, &Vec::from_iter(0..self.shape.channels), &mut joined(blocks))?;
        // Blocks that the cache evicts on its own are written one band at a time, and their errors are lost.
        checked("its samples cannot be written", || unsafe { GDALFlushCache(self.dataset.handle()) }, |_| true)
            .map(drop)
    }
}
