//! The attributes of groups and arrays.

use std::ffi::CStr;

use gdal_sys::*;

use super::handles::{AttributeHandle, TypeHandle, take_list};
use super::kind::ValueKind;
use crate::api::metadata::{Attribute, Text, Values};
use crate::base::Result;
use crate::formats::gdal::status::checked;
use crate::formats::gdal::strings::{TextList, c_text, take_texts, text};

/// GDAL 3.6 steps through an HDF5 attribute's rows by one value instead of one row, so its second
/// row always starts with the first row's second value.
fn may_be_misread(Attribute { shape, values, .. }: &Attribute) -> bool {
    let [.., _, columns] = Vec::from_iter(
        shape
            .iter()
            .map(|&size| size as usize)
            .filter(|&size| size > 1),
    )[..] else {
        return false;
    };
    let size = (values.numbers.0.len() / shape.iter().product::<u64>().max(1) as usize).max(1);
    let value = |index: usize| {
        (
            values.numbers.0.chunks(size).nth(index),
            values.strings.get(index),
        )
    };
    value(1) == value(columns)
}

/// Each attribute, or the name of one that cannot be read.
///
/// The netCDF driver shows an attribute with no values as a scalar, and reads that from memory which
/// nothing has written. So those that are known to be `empty` are not read.
///
/// # Safety
/// As for [`take_list`], and the attributes are handed over too.
pub unsafe fn take_attributes(
    get: impl FnOnce(*mut usize) -> *mut GDALAttributeH,
    empty: &[Text],
) -> Vec<Result<Attribute, Text>> {
    // SAFETY: the caller's promise.
    unsafe {
        let owned = take_list(get)
            .into_iter()
            .filter_map(|handle| AttributeHandle::own(handle, "").ok());
        owned.map(|attribute| read(&attribute, empty)).collect()
    }
}

fn read(attribute: &AttributeHandle, empty: &[Text]) -> Result<Attribute, Text> {
    let handle = attribute.handle();
    // SAFETY: the attribute is live. It lends its name, and hands over its type and each list.
    let read = unsafe {
        let name = text(GDALAttributeGetName(handle));
        let kind = TypeHandle::own(GDALAttributeGetDataType(handle), "")
            .ok()
            .and_then(|own| own.kind());
        let Some(kind) = kind else { return Err(name) };
        let mut values = kind.no_values();
        match kind {
            // GDAL would read one value all the same, from memory that nothing has written.
            _ if GDALAttributeGetTotalElementsCount(handle) == 0 => {}
            ValueKind::Strings if empty.contains(&name) => values.strings = vec![Text::default()],
            _ if empty.contains(&name) => {}
            ValueKind::Strings => {
                values.strings = take_texts(GDALAttributeReadAsStringArray(handle))
            }
            ValueKind::Numbers(_) => {
                values.numbers = Text(take_list(|size| GDALAttributeReadAsRaw(handle, size)))
            }
        }
        let shape = take_list(|count| GDALAttributeGetDimensionsSize(handle, count));
        Attribute {
            name,
            shape,
            values,
        }
    };
    if may_be_misread(&read) {
        Err(read.name)
    } else {
        Ok(read)
    }
}

/// netCDF has only lists, so an attribute of more dimensions is flattened. `create` makes one
/// with a name, the sizes of its dimensions, and a type.
pub fn write_attribute(
    attribute: &Attribute,
    create: impl FnOnce(&CStr, &[u64], &TypeHandle) -> Result<AttributeHandle>,
) -> Result<()> {
    let Values {
        numbers, strings, ..
    } = &attribute.values;
    let kind = ValueKind::of(&attribute.values)?;
    let count = match kind {
        ValueKind::Numbers(sample_type) => numbers.0.len() / sample_type.size(),
        ValueKind::Strings => strings.len(),
    };
    let is_single = count == 1 || (kind == ValueKind::Strings && count == 0);
    let sizes = if is_single {
        Vec::new()
    } else {
        vec![count as u64]
    };
    let created = create(&c_text(&attribute.name.0), &sizes, &kind.to_gdal()?)?;
    let handle = created.handle();
    let numbers = kind.for_gdal(&numbers.0);
    let first_string = c_text(strings.first().map_or(&[], |string| &string.0));
    // SAFETY: the attribute is live, and GDAL checks each length against the attribute's size.
    let write = || unsafe {
        match kind {
            ValueKind::Numbers(_) => {
                GDALAttributeWriteRaw(handle, numbers.as_ptr().cast(), numbers.len())
            }
            ValueKind::Strings if is_single => {
                GDALAttributeWriteString(handle, first_string.as_ptr())
            }
            ValueKind::Strings => {
                GDALAttributeWriteStringArray(handle, TextList::new(strings).as_ptr())
            }
        }
    };
    checked("it cannot be written", write, |&done| done != 0).map(drop)
}
