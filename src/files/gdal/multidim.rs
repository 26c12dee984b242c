//! GDAL's multidimensional interface, which shows a netCDF or HDF5 file's true groups and shapes.

use std::ffi::c_void;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex};

use gdal_sys::GDALExtendedDataTypeClass::{GEDTC_NUMERIC, GEDTC_STRING};
use gdal_sys::*;

use super::describe::crs_of;
use super::{Dataset, Driver, TextList, c_path, c_text, checked, gdal_type, last_error, sample_type, take_texts, text};
use crate::error::{Result, damaged, intact};
use crate::metadata::{Attribute, Crs, Dimension, Text, Values};
use crate::sample::SampleType;

macro_rules! handles {
    ($($name:ident($handle:ty, $release:ident);)*) => {$(
        pub struct $name($handle);

        impl $name {
            #[allow(dead_code)]
            fn own(handle: $handle, failure: &str) -> Result<Self> {
                if handle.is_null() { Err(last_error(failure)) } else { Ok(Self(handle)) }
            }
        }

        impl Drop for $name {
            fn drop(&mut self) {
                unsafe { $release(self.0) };
            }
        }

        // SAFETY: GDAL's objects may move between threads, and a file's are used by one job at a time.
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

/// Keeps a file open for as long as any of its arrays is in use.
pub type KeepOpen = Arc<Mutex<Dataset>>;

/// Frees a list that GDAL allocated, and returns its items.
fn take_list<T: Copy>(get: impl FnOnce(*mut usize) -> *mut T) -> Vec<T> {
    let mut count = 0;
    let list = get(&mut count);
    let items = (0..if list.is_null() { 0 } else { count }).map(|index| unsafe { *list.add(index) }).collect();
    unsafe { VSIFree(list.cast()) };
    items
}

/// Without this, the netCDF driver hides scalars and the attributes that it has its own calls for.
fn show_all() -> TextList {
    TextList::new(&["SHOW_ALL=YES".into()])
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Numbers(SampleType),
    Strings,
}

impl Kind {
    pub fn of(values: &Values) -> Result<Self> {
        let known = SampleType::ALL.into_iter().find(|known| known.name() == values.sample_type);
        known
            .map(Self::Numbers)
            .or(values.sample_type.is_empty().then_some(Self::Strings))
            .ok_or_else(|| damaged("a variable's type is unknown"))
    }

    fn handle(self) -> TypeHandle {
        TypeHandle(match self {
            Self::Numbers(sample_type) => unsafe { GDALExtendedDataTypeCreate(gdal_type(sample_type)) },
            Self::Strings => unsafe { GDALExtendedDataTypeCreateString(0) },
        })
    }

    pub fn no_values(self) -> Values {
        Values {
            sample_type: if let Self::Numbers(sample_type) = self { sample_type.name().into() } else { String::new() },
            ..Values::default()
        }
    }
}

impl TypeHandle {
    /// `None` for a compound type.
    fn kind(&self) -> Option<Kind> {
        match unsafe { GDALExtendedDataTypeGetClass(self.0) } {
            GEDTC_NUMERIC => {
                sample_type(unsafe { GDALExtendedDataTypeGetNumericDataType(self.0) }).ok().map(Kind::Numbers)
            }
            GEDTC_STRING => Some(Kind::Strings),
            _ => None,
        }
    }
}

fn dimensions(get: impl FnOnce(*mut usize) -> *mut GDALDimensionH) -> Vec<Dimension> {
    let handles = take_list(get).into_iter().map(DimensionHandle);
    handles
        .map(|handle| unsafe {
            Dimension { name: text(GDALDimensionGetFullName(handle.0)), size: GDALDimensionGetSize(handle.0) }
        })
        .collect()
}

/// GDAL 3.6 steps through an HDF5 attribute's rows by one value instead of one row, so its second
/// row always starts with the first row's second value.
fn may_be_misread(Attribute { shape, values, .. }: &Attribute) -> bool {
    let [.., _, columns] = Vec::from_iter(shape.iter().map(|&size| size as usize).filter(|&size| size > 1))[..] else {
        return false;
    };
    let size = (values.numbers.0.len() / shape.iter().product::<u64>().max(1) as usize).max(1);
    let value = |index: usize| (values.numbers.0.chunks(size).nth(index), values.strings.get(index));
    value(1) == value(columns)
}

/// Each attribute, or the name of one that cannot be read.
fn attributes(get: impl FnOnce(*mut usize) -> *mut GDALAttributeH) -> Vec<Result<Attribute, Text>> {
    let read = |attribute: AttributeHandle| unsafe {
        let name = text(GDALAttributeGetName(attribute.0));
        let kind = TypeHandle(GDALAttributeGetDataType(attribute.0)).kind().ok_or_else(|| name.clone())?;
        let mut values = kind.no_values();
        if kind == Kind::Strings {
            values.strings = take_texts(GDALAttributeReadAsStringArray(attribute.0));
        } else {
            values.numbers = Text(take_list(|size| GDALAttributeReadAsRaw(attribute.0, size)));
        }
        let read =
            Attribute { name, shape: take_list(|count| GDALAttributeGetDimensionsSize(attribute.0, count)), values };
        if may_be_misread(&read) { Err(read.name) } else { Ok(read) }
    };
    take_list(get).into_iter().map(AttributeHandle).map(read).collect()
}

/// netCDF has only lists, so an attribute of more dimensions is flattened.
fn write_attribute(
    attribute: &Attribute,
    create: impl FnOnce(*const std::ffi::c_char, usize, *const u64, GDALExtendedDataTypeH) -> GDALAttributeH,
) -> Result<()> {
    let (values, kind) = (&attribute.values, Kind::of(&attribute.values)?);
    let count = if let Kind::Numbers(sample_type) = kind {
        values.numbers.0.len() / sample_type.size()
    } else {
        values.strings.len()
    };
    let is_single = count == 1 || (kind == Kind::Strings && count == 0);
    let created = create(c_text(&attribute.name.0).as_ptr(), usize::from(!is_single), &(count as u64), kind.handle().0);
    let handle = AttributeHandle::own(created, "it cannot be created")?;
    let write = || match kind {
        // SAFETY: GDAL checks the length against the attribute's size.
        Kind::Numbers(_) => unsafe {
            GDALAttributeWriteRaw(handle.0, values.numbers.0.as_ptr().cast(), values.numbers.0.len())
        },
        Kind::Strings if is_single => unsafe {
            GDALAttributeWriteString(handle.0, c_text(values.strings.first().map_or(&[], |string| &string.0)).as_ptr())
        },
        Kind::Strings => unsafe { GDALAttributeWriteStringArray(handle.0, TextList::new(&values.strings).as_ptr()) },
    };
    checked("it cannot be written", write, |&done| done != 0).map(drop)
}

impl Dataset {
    pub fn open_multidimensional(path: &Path) -> Result<Self> {
        Self::open_as(path, gdal::GdalOpenFlags::GDAL_OF_MULTIDIM_RASTER)
    }

    pub fn create_netcdf4(path: &Path) -> Result<Self> {
        let driver = Driver::named("netCDF").ok_or_else(|| last_error("this GDAL has no netCDF driver"))?;
        Self::own(
            unsafe {
                GDALCreateMultiDimensional(
                    driver.0,
                    c_path(path).as_ptr(),
                    null_mut(),
                    TextList::new(&["FORMAT=NC4".into(), "CONVENTIONS=".into()]).as_ptr(),
                )
            },
            "it cannot be created",
        )
    }

    pub fn root_group(&self) -> Result<GroupHandle> {
        GroupHandle::own(unsafe { GDALDatasetGetRootGroup(self.handle()) }, "it has no root group")
    }
}

impl GroupHandle {
    pub fn group_names(&self) -> Vec<Text> {
        take_texts(unsafe { GDALGroupGetGroupNames(self.0, null_mut()) })
    }

    pub fn array_names(&self) -> Vec<Text> {
        take_texts(unsafe { GDALGroupGetMDArrayNames(self.0, show_all().as_ptr()) })
    }

    pub fn group(&self, name: &Text) -> Result<Self> {
        Self::own(
            unsafe { GDALGroupOpenGroup(self.0, c_text(&name.0).as_ptr(), null_mut()) },
            "a group cannot be opened",
        )
    }

    pub fn array(&self, name: &Text) -> Result<ArrayHandle> {
        ArrayHandle::own(
            unsafe { GDALGroupOpenMDArray(self.0, c_text(&name.0).as_ptr(), null_mut()) },
            "an array cannot be opened",
        )
    }

    pub fn dimensions(&self) -> Vec<Dimension> {
        dimensions(|count| unsafe { GDALGroupGetDimensions(self.0, count, null_mut()) })
    }

    pub fn attributes(&self) -> Vec<Result<Attribute, Text>> {
        attributes(|count| unsafe { GDALGroupGetAttributes(self.0, count, show_all().as_ptr()) })
    }

    pub fn create_group(&self, name: &[u8]) -> Result<Self> {
        Self::own(
            unsafe { GDALGroupCreateGroup(self.0, c_text(name).as_ptr(), null_mut()) },
            "a group cannot be created",
        )
    }

    pub fn create_dimension(&self, name: &[u8], size: u64) -> Result<DimensionHandle> {
        DimensionHandle::own(
            unsafe { GDALGroupCreateDimension(self.0, c_text(name).as_ptr(), null(), null(), size, null_mut()) },
            "a dimension cannot be created",
        )
    }

    pub fn create_array(
        &self,
        name: &[u8],
        dimensions: &[&DimensionHandle],
        kind: Kind,
        options: &[Text],
    ) -> Result<ArrayHandle> {
        let mut handles: Vec<GDALDimensionH> = dimensions.iter().map(|dimension| dimension.0).collect();
        let created = unsafe {
            GDALGroupCreateMDArray(
                self.0,
                c_text(name).as_ptr(),
                handles.len(),
                handles.as_mut_ptr(),
                kind.handle().0,
                TextList::new(options).as_ptr(),
            )
        };
        ArrayHandle::own(created, "an array cannot be created")
    }

    pub fn write_attribute(&self, attribute: &Attribute) -> Result<()> {
        write_attribute(attribute, |name, rank, size, kind| unsafe {
            GDALGroupCreateAttribute(self.0, name, rank, size, kind, null_mut())
        })
    }
}

/// A box of an array: its first index and its size along each dimension.
pub struct Slab {
    pub start: Vec<u64>,
    pub count: Vec<usize>,
}

impl Slab {
    pub fn whole(dimensions: &[Dimension]) -> Self {
        Self {
            start: vec![0; dimensions.len()],
            count: dimensions.iter().map(|dimension| dimension.size as usize).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.count.iter().fold(1, |len, &count| count.saturating_mul(len))
    }
}

impl ArrayHandle {
    pub fn dimensions(&self) -> Vec<Dimension> {
        dimensions(|count| unsafe { GDALMDArrayGetDimensions(self.0, count) })
    }

    pub fn attributes(&self) -> Vec<Result<Attribute, Text>> {
        attributes(|count| unsafe { GDALMDArrayGetAttributes(self.0, count, show_all().as_ptr()) })
    }

    pub fn kind(&self) -> Option<Kind> {
        TypeHandle(unsafe { GDALMDArrayGetDataType(self.0) }).kind()
    }

    /// Empty if the array is contiguous.
    pub fn chunks(&self) -> Vec<u64> {
        Some(take_list(|count| unsafe { GDALMDArrayGetBlockSize(self.0, count) }))
            .filter(|sizes| !sizes.contains(&0))
            .unwrap_or_default()
    }

    pub fn crs(&self) -> Crs {
        let reference = unsafe { GDALMDArrayGetSpatialRef(self.0) };
        if !reference.is_null() {
            unsafe { OSRSetAxisMappingStrategy(reference, OSRAxisMappingStrategy::OAMS_TRADITIONAL_GIS_ORDER) };
        }
        let crs = crs_of(reference);
        unsafe { OSRDestroySpatialReference(reference) };
        crs
    }

    pub fn write_attribute(&self, attribute: &Attribute) -> Result<()> {
        write_attribute(attribute, |name, rank, size, kind| unsafe {
            GDALMDArrayCreateAttribute(self.0, name, rank, size, kind, null_mut())
        })
    }

    /// SAFETY: `buffer` must be valid for `size` bytes, and writable when reading. GDAL is told the
    /// size and refuses a slab that would pass it.
    unsafe fn transfer(&self, writes: bool, slab: &Slab, kind: Kind, buffer: *mut c_void, size: usize) -> Result<()> {
        assert_eq!([slab.start.len(), slab.count.len()], [unsafe { GDALMDArrayGetDimensionCount(self.0) }; 2]);
        let (start, count, kind) = (slab.start.as_ptr(), slab.count.as_ptr(), kind.handle());
        let call = || match writes {
            _ if slab.len() == 0 => 1,
            true => unsafe { GDALMDArrayWrite(self.0, start, count, null(), null(), kind.0, buffer, buffer, size) },
            false => unsafe { GDALMDArrayRead(self.0, start, count, null(), null(), kind.0, buffer, buffer, size) },
        };
        checked(if writes { "an array cannot be written" } else { "an array cannot be read" }, call, |&done| done != 0)
            .map(drop)
    }

    pub fn read(&self, slab: &Slab, sample_type: SampleType, bytes: &mut [u8]) -> Result<()> {
        assert_eq!(bytes.len(), slab.len() * sample_type.size());
        unsafe { self.transfer(false, slab, Kind::Numbers(sample_type), bytes.as_mut_ptr().cast(), bytes.len()) }
    }

    pub fn write(&self, slab: &Slab, sample_type: SampleType, bytes: &[u8]) -> Result<()> {
        intact(bytes.len() == slab.len().saturating_mul(sample_type.size()), "a variable's values do not fill it")?;
        unsafe { self.transfer(true, slab, Kind::Numbers(sample_type), bytes.as_ptr().cast_mut().cast(), bytes.len()) }
    }

    pub fn read_values(&self, slab: &Slab, kind: Kind) -> Result<Values> {
        let mut values = kind.no_values();
        if let Kind::Numbers(sample_type) = kind {
            values.numbers.0.resize(slab.len() * sample_type.size(), 0);
            return self.read(slab, sample_type, &mut values.numbers.0).map(|()| values);
        }
        let mut strings: Vec<*mut std::ffi::c_char> = vec![null_mut(); slab.len()];
        let result =
            unsafe { self.transfer(false, slab, kind, strings.as_mut_ptr().cast(), size_of_val(&strings[..])) };
        for string in strings {
            values.strings.push(text(string));
            unsafe { VSIFree(string.cast()) };
        }
        result.map(|()| values)
    }

    pub fn write_values(&self, slab: &Slab, values: &Values) -> Result<()> {
        if let Kind::Numbers(sample_type) = Kind::of(values)? {
            return self.write(slab, sample_type, &values.numbers.0);
        }
        intact(values.strings.len() == slab.len(), "a variable's strings do not fill it")?;
        let list = TextList::new(&values.strings);
        unsafe { self.transfer(true, slab, Kind::Strings, list.as_ptr().cast(), slab.len() * size_of::<usize>()) }
    }
}
