//! The values of a container's arrays.

use std::ffi::{c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex};

use gdal_sys::*;

use super::attributes::{take_attributes, write_attribute};
use super::handles::{
    ArrayHandle, AttributeHandle, TypeHandle, show_all, take_dimensions, take_list,
};
use super::kind::ValueKind;
use crate::api::metadata::{Attribute, Crs, Dimension, Text, Values};
use crate::base::{Result, SampleType, intact};
use crate::formats::gdal::crs::crs_of;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::libhdf5;
use crate::formats::gdal::status::checked;
use crate::formats::gdal::strings::{TextList, text};
use crate::formats::locate::axes::{Slab, SlabReader};

impl ArrayHandle {
    pub fn dimensions(&self) -> Vec<Dimension> {
        // SAFETY: the array is live, and hands over the list and its items.
        unsafe { take_dimensions(|count| GDALMDArrayGetDimensions(self.handle(), count)) }
    }

    /// Reads the attributes, but for the values of the `empty` ones.
    pub fn attributes(&self, empty: &[Text]) -> Vec<Result<Attribute, Text>> {
        // SAFETY: the array is live, and hands over the list and its items.
        unsafe {
            take_attributes(
                |count| GDALMDArrayGetAttributes(self.handle(), count, show_all().as_ptr()),
                empty,
            )
        }
    }

    pub fn kind(&self) -> Option<ValueKind> {
        // SAFETY: the array is live, and hands over its type.
        unsafe { TypeHandle::own(GDALMDArrayGetDataType(self.handle()), "") }
            .ok()?
            .kind()
    }

    /// Returns the size of a chunk along each dimension, or nothing if the array is contiguous.
    pub fn chunks(&self) -> Vec<u64> {
        // SAFETY: the array is live, and hands the list over.
        let sizes = unsafe { take_list(|count| GDALMDArrayGetBlockSize(self.handle(), count)) };
        if sizes.contains(&0) {
            Vec::new()
        } else {
            sizes
        }
    }

    pub fn crs(&self) -> Crs {
        // SAFETY: the array is live, and hands over a reference or null, which is destroyed here.
        unsafe {
            let reference = GDALMDArrayGetSpatialRef(self.handle());
            if !reference.is_null() {
                OSRSetAxisMappingStrategy(
                    reference,
                    OSRAxisMappingStrategy::OAMS_TRADITIONAL_GIS_ORDER,
                );
            }
            let crs = crs_of(reference);
            OSRDestroySpatialReference(reference);
            crs
        }
    }

    pub fn write_attribute(&self, attribute: &Attribute) -> Result<()> {
        // SAFETY: the array and the type are live, and GDAL hands over an attribute or null.
        write_attribute(attribute, |name, sizes, kind| unsafe {
            let handle = GDALMDArrayCreateAttribute(
                self.handle(),
                name.as_ptr(),
                sizes.len(),
                sizes.as_ptr(),
                kind.handle(),
                null_mut(),
            );
            AttributeHandle::own(handle, "it cannot be created")
        })
    }

    /// # Safety
    /// `buffer` holds `size` bytes of values of this kind, and is writable when reading.
    unsafe fn transfer(
        &self,
        writes: bool,
        slab: &Slab,
        kind: ValueKind,
        buffer: *mut c_void,
        size: usize,
    ) -> Result<()> {
        let _lock = libhdf5::lock();
        let array = self.handle();
        // SAFETY: the array is live.
        let rank = unsafe { GDALMDArrayGetDimensionCount(array) };
        assert!(slab.start.len() == rank && slab.count.len() == rank);
        if slab.len() == 0 {
            return Ok(());
        }
        let (start, count) = (slab.start.as_ptr(), slab.count.as_ptr());
        let kind = kind.to_gdal()?;
        // SAFETY: the slab has a number for each dimension. GDAL is told the buffer's size, and
        // refuses a slab that would pass it.
        let call = || unsafe {
            if writes {
                GDALMDArrayWrite(
                    array,
                    start,
                    count,
                    null(),
                    null(),
                    kind.handle(),
                    buffer,
                    buffer,
                    size,
                )
            } else {
                GDALMDArrayRead(
                    array,
                    start,
                    count,
                    null(),
                    null(),
                    kind.handle(),
                    buffer,
                    buffer,
                    size,
                )
            }
        };
        let failure = if writes {
            "an array cannot be written"
        } else {
            "an array cannot be read"
        };
        checked(failure, call, |&done| done != 0).map(drop)
    }

    pub fn read(&self, slab: &Slab, sample_type: SampleType, bytes: &mut [u8]) -> Result<()> {
        assert_eq!(bytes.len(), slab.len() * sample_type.size());
        let kind = ValueKind::Numbers(sample_type);
        let mut wide = vec![
            0;
            if kind.is_widened() {
                2 * bytes.len()
            } else {
                0
            }
        ];
        let buffer = if wide.is_empty() {
            &mut *bytes
        } else {
            &mut wide
        };
        // SAFETY: the buffer is a writable slice, and any bytes are numbers.
        unsafe { self.transfer(false, slab, kind, buffer.as_mut_ptr().cast(), buffer.len())? };
        for (byte, wide) in bytes.iter_mut().zip(wide.chunks(2)) {
            *byte = wide[0];
        }
        Ok(())
    }

    /// Returns a reader of the array that keeps its file open.
    pub fn into_reader(self, file: Arc<Mutex<Dataset>>) -> SlabReader {
        // A tuple drops its fields in order, so the array is released before its file.
        let both = (self, file);
        Box::new(move |slab, sample_type, bytes| {
            // Naming the whole tuple makes the closure own the file too.
            let both = &both;
            both.0.read(slab, sample_type, bytes)
        })
    }

    pub fn write(&self, slab: &Slab, sample_type: SampleType, bytes: &[u8]) -> Result<()> {
        intact(
            bytes.len() == slab.len().saturating_mul(sample_type.size()),
            "a variable's values do not fill it",
        )?;
        let bytes = ValueKind::Numbers(sample_type).for_gdal(bytes);
        // SAFETY: the buffer is a slice, which a write only reads.
        unsafe {
            self.transfer(
                true,
                slab,
                ValueKind::Numbers(sample_type),
                bytes.as_ptr().cast_mut().cast(),
                bytes.len(),
            )
        }
    }

    pub fn read_values(&self, slab: &Slab, kind: ValueKind) -> Result<Values> {
        let mut values = kind.no_values();
        if let ValueKind::Numbers(sample_type) = kind {
            values.numbers.0.resize(slab.len() * sample_type.size(), 0);
            return self
                .read(slab, sample_type, &mut values.numbers.0)
                .map(|()| values);
        }
        let mut strings: Vec<*mut c_char> = vec![null_mut(); slab.len()];
        let size = size_of_val(&strings[..]);
        // SAFETY: there is a pointer for each string. GDAL leaves it null, or hands a string over.
        unsafe {
            let result = self.transfer(false, slab, kind, strings.as_mut_ptr().cast(), size);
            for string in strings {
                values.strings.push(text(string));
                VSIFree(string.cast());
            }
            result.map(|()| values)
        }
    }

    pub fn write_values(&self, slab: &Slab, values: &Values) -> Result<()> {
        if let ValueKind::Numbers(sample_type) = ValueKind::of(values)? {
            return self.write(slab, sample_type, &values.numbers.0);
        }
        intact(
            values.strings.len() == slab.len(),
            "a variable's strings do not fill it",
        )?;
        let list = TextList::new(&values.strings);
        // SAFETY: the list has a C string for each value, and a write only reads them.
        unsafe {
            self.transfer(
                true,
                slab,
                ValueKind::Strings,
                list.as_ptr().cast(),
                slab.len() * size_of::<usize>(),
            )
        }
    }
}
