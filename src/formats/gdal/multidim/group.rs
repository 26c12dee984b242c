//! Containers and their groups.

use std::path::Path;
use std::ptr::{null, null_mut};

use gdal::GdalOpenFlags;
use gdal_sys::*;

use super::attributes::{take_attributes, write_attribute};
use super::handles::{
    ArrayHandle, AttributeHandle, DimensionHandle, GroupHandle, show_all, take_dimensions,
};
use super::kind::ValueKind;
use crate::api::metadata::{Attribute, Dimension, Text};
use crate::base::{Result, unsupported};
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::driver::Driver;
use crate::formats::gdal::strings::{TextList, c_path, c_text, take_texts};

impl Dataset {
    pub fn open_multidimensional(path: &Path) -> Result<Self> {
        let flags = GdalOpenFlags::GDAL_OF_MULTIDIM_RASTER | GdalOpenFlags::GDAL_OF_VERBOSE_ERROR;
        Self::open_as(path, flags, None)
    }

    /// Creates an empty container with this driver and these creation options.
    pub fn create_container(format: &str, path: &Path, options: &[&str]) -> Result<Self> {
        let Some(driver) = Driver::named(format) else {
            return unsupported(format!("this GDAL has no {format} driver"));
        };

        let options = TextList::new(&Vec::from_iter(options.iter().map(Text::from)));
        // SAFETY: the driver is live, and hands over a new dataset or null.
        unsafe {
            let handle = GDALCreateMultiDimensional(
                driver.handle(),
                c_path(path).as_ptr(),
                null_mut(),
                options.as_ptr(),
            );
            Self::own(handle, "it cannot be created")
        }
    }

    pub fn root_group(&self) -> Result<GroupHandle> {
        // SAFETY: the dataset is live, and hands over a group or null.
        unsafe {
            GroupHandle::own(
                GDALDatasetGetRootGroup(self.handle()),
                "it has no root group",
            )
        }
    }
}

impl GroupHandle {
    pub fn group_names(&self) -> Vec<Text> {
        // SAFETY: the group is live, and hands the list over.
        unsafe { take_texts(GDALGroupGetGroupNames(self.handle(), null_mut())) }
    }

    pub fn array_names(&self) -> Vec<Text> {
        // SAFETY: the group is live, and hands the list over.
        unsafe { take_texts(GDALGroupGetMDArrayNames(self.handle(), show_all().as_ptr())) }
    }

    pub fn group(&self, name: &Text) -> Result<Self> {
        // SAFETY: the group is live, and hands over another or null.
        unsafe {
            let handle = GDALGroupOpenGroup(self.handle(), c_text(&name.0).as_ptr(), null_mut());
            Self::own(handle, "a group cannot be opened")
        }
    }

    pub fn array(&self, name: &Text) -> Result<ArrayHandle> {
        // SAFETY: the group is live, and hands over an array or null.
        unsafe {
            let handle = GDALGroupOpenMDArray(self.handle(), c_text(&name.0).as_ptr(), null_mut());
            ArrayHandle::own(handle, "an array cannot be opened")
        }
    }

    pub fn dimensions(&self) -> Vec<Dimension> {
        // SAFETY: the group is live, and hands over the list and its items.
        unsafe { take_dimensions(|count| GDALGroupGetDimensions(self.handle(), count, null_mut())) }
    }

    /// Reads the attributes, but for the values of the `empty` ones.
    pub fn attributes(&self, empty: &[Text]) -> Vec<Result<Attribute, Text>> {
        // SAFETY: the group is live, and hands over the list and its items.
        unsafe {
            take_attributes(
                |count| GDALGroupGetAttributes(self.handle(), count, show_all().as_ptr()),
                empty,
            )
        }
    }

    pub fn create_group(&self, name: &[u8]) -> Result<Self> {
        // SAFETY: the group is live, and hands over another or null.
        unsafe {
            let handle = GDALGroupCreateGroup(self.handle(), c_text(name).as_ptr(), null_mut());
            Self::own(handle, "a group cannot be created")
        }
    }

    pub fn create_dimension(&self, name: &[u8], size: u64) -> Result<DimensionHandle> {
        // SAFETY: the group is live, and hands over a dimension or null. Its type and direction may
        // be null.
        unsafe {
            let handle = GDALGroupCreateDimension(
                self.handle(),
                c_text(name).as_ptr(),
                null(),
                null(),
                size,
                null_mut(),
            );
            DimensionHandle::own(handle, "a dimension cannot be created")
        }
    }

    pub fn create_array(
        &self,
        name: &[u8],
        dimensions: &[&DimensionHandle],
        kind: ValueKind,
        options: &[Text],
    ) -> Result<ArrayHandle> {
        let mut handles: Vec<GDALDimensionH> = dimensions
            .iter()
            .map(|dimension| dimension.handle())
            .collect();
        let kind = kind.to_gdal()?;
        // SAFETY: the group, the dimensions and the type are live; GDAL hands over an array or
        // null.
        unsafe {
            let handle = GDALGroupCreateMDArray(
                self.handle(),
                c_text(name).as_ptr(),
                handles.len(),
                handles.as_mut_ptr(),
                kind.handle(),
                TextList::new(options).as_ptr(),
            );
            ArrayHandle::own(handle, "an array cannot be created")
        }
    }

    pub fn write_attribute(&self, attribute: &Attribute) -> Result<()> {
        // SAFETY: the group and the type are live, and GDAL hands over an attribute or null.
        write_attribute(attribute, |name, sizes, kind| unsafe {
            let handle = GDALGroupCreateAttribute(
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
}
