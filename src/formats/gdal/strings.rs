//! Strings and lists of them, to and from C.

use std::ffi::{CStr, CString, c_char};
use std::path::Path;
use std::ptr::null;

use crate::api::metadata::Text;

/// # Safety
/// `lent` is null, or a C string that lasts for this call.
pub unsafe fn text(lent: *const c_char) -> Text {
    if lent.is_null() {
        return Text::default();
    }
    // SAFETY: the caller's promise.
    Text(unsafe { CStr::from_ptr(lent) }.to_bytes().to_vec())
}

/// # Safety
/// `lent` is null, or a list of C strings that ends with null and lasts for this call.
pub unsafe fn texts(lent: *const *mut c_char) -> Vec<Text> {
    let mut items = Vec::new();
    // SAFETY: the caller's promise, and no entry after the null one is read.
    unsafe {
        while !lent.is_null() && !(*lent.add(items.len())).is_null() {
            items.push(text(*lent.add(items.len())));
        }
    }
    items
}

/// # Safety
/// As for [`texts`], and GDAL has handed the list over to be freed.
pub unsafe fn take_texts(list: *mut *mut c_char) -> Vec<Text> {
    // SAFETY: the caller's promise, and the list is not used after it is freed.
    unsafe {
        let copied = texts(list);
        gdal_sys::CSLDestroy(list);
        copied
    }
}

/// Makes a C string of the bytes up to the first zero, as C would read them.
pub fn c_text(bytes: &[u8]) -> CString {
    CString::new(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).unwrap_or_default()
}

pub fn c_path(path: &Path) -> CString {
    c_text(path.as_os_str().as_encoded_bytes())
}

/// A list of strings as GDAL takes it.
pub struct TextList {
    _owned: Vec<CString>,
    pointers: Vec<*mut c_char>,
}

impl TextList {
    pub fn new(items: &[Text]) -> Self {
        let owned: Vec<CString> = items.iter().map(|item| c_text(&item.0)).collect();
        Self {
            pointers: owned
                .iter()
                .map(|item| item.as_ptr())
                .chain([null()])
                .map(<*const _>::cast_mut)
                .collect(),
            _owned: owned,
        }
    }

    pub fn as_ptr(&self) -> *mut *mut c_char {
        self.pointers.as_ptr().cast_mut()
    }
}

pub fn or_null(list: &Option<TextList>) -> *const *const c_char {
    list.as_ref()
        .map_or(null(), |list| list.as_ptr().cast_const().cast())
}
