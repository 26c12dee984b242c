//! Shows GDAL the files of a bundle as a folder of virtual files, whose names never reach a disk.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::{Read, Seek, SeekFrom};
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};

use gdal_sys::*;
use parking_lot::RwLock;

use super::strings::{c_text, text};
use crate::base::{ReadAt, Stream};
use crate::disk::path_of;
use crate::preserve::SharedSlice;

const PREFIX: &CStr = c"/vsihsc/";

/// Every mounted file, by its path after the prefix.
static FILES: RwLock<BTreeMap<PathBuf, SharedSlice>> = RwLock::new(BTreeMap::new());

/// A virtual folder, which is there until this is dropped.
pub struct Mount {
    /// Its path after the prefix.
    name: PathBuf,
}

fn prefix() -> PathBuf {
    path_of(PREFIX.to_bytes())
}

impl Mount {
    /// Each file has a relative path of names only, and its addresses in `space`.
    pub fn new<'a>(
        space: &Arc<dyn ReadAt>,
        files: impl Iterator<Item = (&'a Path, Range<u64>)>,
    ) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(install);
        let name = PathBuf::from(NEXT.fetch_add(1, Relaxed).to_string());
        let mounted = files.map(|(path, addresses)| {
            (
                name.join(path),
                SharedSlice {
                    whole: space.clone(),
                    addresses,
                },
            )
        });
        FILES.write().extend(mounted);
        Self { name }
    }

    pub fn folder(&self) -> PathBuf {
        prefix().join(&self.name)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        FILES
            .write()
            .retain(|path, _| !path.starts_with(&self.name));
    }
}

/// Returns the mounted file that has this path, if any has.
pub fn mounted_file(path: &Path) -> Option<SharedSlice> {
    FILES.read().get(path.strip_prefix(prefix()).ok()?).cloned()
}

/// Lists the mounted files anywhere below a path.
pub fn mounted_below(folder: &Path) -> Vec<PathBuf> {
    let Ok(inner) = folder.strip_prefix(prefix()) else {
        return Vec::new();
    };
    let files = FILES.read();
    let below = files.range::<Path, _>((Excluded(inner), Unbounded));
    below
        .map_while(|(path, _)| Some(folder.join(path.strip_prefix(inner).ok()?)))
        .collect()
}

/// Whether a path is that of a folder, on a disk or in a bundle.
pub fn is_folder(path: &Path) -> bool {
    path.is_dir() || (mounted_file(path).is_none() && !mounted_below(path).is_empty())
}

/// Lists the names in a virtual folder.
fn names_in(folder: &Path) -> Vec<PathBuf> {
    let files = FILES.read();
    let below = files
        .range(folder.to_owned()..)
        .map_while(|(path, _)| path.strip_prefix(folder).ok());
    let mut names = Vec::from_iter(below.filter_map(|path| path.iter().next()));
    names.dedup();
    names.into_iter().map(PathBuf::from).collect()
}

/// An open file. The flag says that a read has reached its end.
type Handle = (Stream<Box<SharedSlice>>, bool);

/// `VSIStatBufL`, which the bindings leave opaque.
#[cfg(target_os = "linux")]
type Status = libc::stat64;
#[cfg(not(target_os = "linux"))]
type Status = libc::stat;

// GDAL gives each of these functions a C string that is a path after the prefix, or a handle that `open`
// has made and that only one thread uses at a time.

unsafe extern "C" fn stat(
    _: *mut c_void,
    name: *const c_char,
    status: *mut VSIStatBufL,
    _: c_int,
) -> c_int {
    // SAFETY: see above.
    let path = path_of(&unsafe { text(name) }.0);
    let len = FILES.read().get(&path).map(SharedSlice::len);
    let (kind, len) = match len {
        Some(len) => (libc::S_IFREG, len),
        None if !names_in(&path).is_empty() => (libc::S_IFDIR, 0),
        None => return -1,
    };
    // SAFETY: GDAL lends the structure, for which zeros are a valid value.
    unsafe {
        let mut own: Status = std::mem::zeroed();
        (own.st_mode, own.st_size) = (kind | 0o555, len as i64);
        status.cast::<Status>().write(own);
    }
    0
}

unsafe extern "C" fn read_dir(_: *mut c_void, name: *const c_char, _: c_int) -> *mut *mut c_char {
    // SAFETY: see above.
    let names = names_in(&path_of(&unsafe { text(name) }.0));
    // SAFETY: the list has room for every name and a null after them, and GDAL frees all of it.
    unsafe {
        let list: *mut *mut c_char = CPLCalloc(names.len() + 1, size_of::<*mut c_char>()).cast();
        for (index, name) in names.iter().enumerate() {
            list.add(index).write(CPLStrdup(
                c_text(name.as_os_str().as_encoded_bytes()).as_ptr(),
            ));
        }
        list
    }
}

unsafe extern "C" fn open(
    _: *mut c_void,
    name: *const c_char,
    access: *const c_char,
) -> *mut c_void {
    // SAFETY: see above. The access is a C string too.
    let (name, access) = unsafe { (text(name), text(access)) };
    let is_reading = access.0.starts_with(b"r") && !access.0.contains(&b'+');
    match FILES.read().get(&path_of(&name.0)).filter(|_| is_reading) {
        Some(file) => {
            let stream = Stream {
                input: Box::new(file.clone()),
                position: 0,
            };
            Box::into_raw(Box::<Handle>::new((stream, false))).cast()
        }
        None => {
            errno::set_errno(errno::Errno(libc::ENOENT));
            null_mut()
        }
    }
}

unsafe extern "C" fn tell(handle: *mut c_void) -> vsi_l_offset {
    // SAFETY: see above.
    unsafe { &*handle.cast::<Handle>() }.0.position
}

unsafe extern "C" fn seek(handle: *mut c_void, offset: vsi_l_offset, whence: c_int) -> c_int {
    // SAFETY: see above.
    let (stream, has_ended) = unsafe { &mut *handle.cast::<Handle>() };
    *has_ended = false;
    let to = match whence {
        libc::SEEK_CUR => SeekFrom::Current(offset as i64),
        libc::SEEK_END => SeekFrom::End(offset as i64),
        _ => SeekFrom::Start(offset),
    };
    stream.seek(to).map_or(-1, |_| 0)
}

unsafe extern "C" fn read(
    handle: *mut c_void,
    buffer: *mut c_void,
    size: usize,
    count: usize,
) -> usize {
    let Some(wanted) = size.checked_mul(count).filter(|&wanted| wanted > 0) else {
        return 0;
    };
    // SAFETY: see above.
    let (stream, has_ended) = unsafe { &mut *handle.cast::<Handle>() };
    let len = stream
        .input
        .len()
        .saturating_sub(stream.position)
        .min(wanted as u64) as usize;
    // SAFETY: GDAL lends a buffer of the wanted length. It is cleared first, since it may be uninitialized.
    let buffer = unsafe {
        buffer.cast::<u8>().write_bytes(0, len);
        std::slice::from_raw_parts_mut(buffer.cast(), len)
    };
    *has_ended = len < wanted;
    stream.read(buffer).unwrap_or(0) / size
}

unsafe extern "C" fn eof(handle: *mut c_void) -> c_int {
    // SAFETY: see above.
    unsafe { &*handle.cast::<Handle>() }.1.into()
}

unsafe extern "C" fn close(handle: *mut c_void) -> c_int {
    // SAFETY: see above. GDAL does not use it again.
    drop(unsafe { Box::from_raw(handle.cast::<Handle>()) });
    0
}

fn install() {
    // SAFETY: GDAL allocates the structure as its own version has it, with every function null, and copies
    // it. Later versions only add fields at its end. The prefix lasts for ever.
    unsafe {
        let callbacks = VSIAllocFilesystemPluginCallbacksStruct();
        (*callbacks).stat = Some(stat);
        (*callbacks).read_dir = Some(read_dir);
        (*callbacks).open = Some(open);
        (*callbacks).tell = Some(tell);
        (*callbacks).seek = Some(seek);
        (*callbacks).read = Some(read);
        (*callbacks).eof = Some(eof);
        (*callbacks).close = Some(close);
        VSIInstallPluginHandler(PREFIX.as_ptr(), callbacks);
        VSIFreeFilesystemPluginCallbacksStruct(callbacks);
    }
}
