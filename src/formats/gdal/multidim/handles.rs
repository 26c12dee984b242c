//! Owners of the interface's handles.

use gdal_sys::*;

use crate::api::metadata::Dimension;
use crate::base::Result;
use crate::formats::gdal::libhdf5;
use crate::formats::gdal::status::last_error;
use crate::formats::gdal::strings::{TextList, text};

macro_rules! handles {
    ($($name:ident($handle:ty, $release:ident);)*) => {$(
        pub struct $name($handle);

        impl $name {
            /// # Safety
            /// `handle` is null, or one that GDAL has handed over.
            pub(super) unsafe fn own(handle: $handle, failure: &str) -> Result<Self> {
                if handle.is_null() { Err(last_error(failure)) } else { Ok(Self(handle)) }
            }

            pub(super) fn handle(&self) -> $handle {
                self.0
            }
        }

        impl Drop for $name {
            fn drop(&mut self) {
                let _lock = libhdf5::lock();
                // SAFETY: this value owns the handle, and is not used again.
                unsafe { $release(self.0) };
            }
        }

        // SAFETY: GDAL's objects may move between threads, and one job at a time uses a file's.
        unsafe impl Send for $name {}
    )*};
}

handles! {
    GroupHandle(GDALGroupH, GDALGroupRelease);
    ArrayHandle(GDALMDArrayH, GDALMDArrayRelease);
    DimensionHandle(GDALDimensionH, GDALDimensionRelease);
    AttributeHandle(GDALAttributeH, GDALAttributeRelease);
    TypeHandle(GDALExtendedDataTypeH, GDALExtendedDataTypeRelease);
}

/// Frees a list that GDAL allocated, and returns its items.
///
/// # Safety
/// `get` hands over a list or null, and writes its length through the pointer that it is given.
pub(super) unsafe fn take_list<T: Copy>(get: impl FnOnce(*mut usize) -> *mut T) -> Vec<T> {
    let mut count = 0;
    let list = get(&mut count);
    if list.is_null() {
        return Vec::new();
    }
    // SAFETY: the caller's promise, and the list is not used after it is freed.
    unsafe {
        let items = std::slice::from_raw_parts(list, count).to_vec();
        VSIFree(list.cast());
        items
    }
}

/// # Safety
/// As for [`take_list`], and the dimensions are handed over too.
pub(super) unsafe fn take_dimensions(
    get: impl FnOnce(*mut usize) -> *mut GDALDimensionH,
) -> Vec<Dimension> {
    // SAFETY: the caller's promise; each name is copied while its dimension is live.
    unsafe {
        let owned = take_list(get).into_iter().map(DimensionHandle);
        let describe = |dimension: DimensionHandle| Dimension {
            name: text(GDALDimensionGetFullName(dimension.0)),
            size: GDALDimensionGetSize(dimension.0),
        };
        owned.map(describe).collect()
    }
}

/// Returns the option without which the netCDF driver hides scalars, and the attributes that it has
/// its own calls for.
pub(super) fn show_all() -> TextList {
    TextList::new(&["SHOW_ALL=YES".into()])
}
