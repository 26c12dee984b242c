//! The C interface behind the GDAL driver; `contrib/gdal/hsc.h` declares and documents it.
//!
//! SAFETY: each function trusts its pointers as far as that header promises, and lets no panic out.
#![allow(unsafe_code)]

mod pam;

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int, c_void};
use std::io::{self, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::archive::reader::Reader;
use crate::engine::Engine;
use crate::error::{Result, invalid};
use crate::options::Device;
use crate::pipeline::Context;
use crate::pipeline::decode::{Region, Selection};

type ReadAt = unsafe extern "C" fn(context: *mut c_void, offset: u64, buffer: *mut c_void, size: usize) -> usize;

struct Foreign {
    read_at: ReadAt,
    context: *mut c_void,
    len: u64,
    position: u64,
}

// SAFETY: the header requires a callback that works from any one thread at a time.
unsafe impl Send for Foreign {}

impl Read for Foreign {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = unsafe { (self.read_at)(self.context, self.position, buffer.as_mut_ptr().cast(), buffer.len()) };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Foreign {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::End(offset) => self.len.saturating_add_signed(offset),
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}

/// Must match `hsc_array` in `hsc.h`.
#[repr(C)]
pub struct ArrayLayout {
    width: c_int,
    height: c_int,
    channels: c_int,
    tile_width: c_int,
    tile_height: c_int,
    band_group: c_int,
    sample_type: c_int,
    has_levels: c_int,
    is_mask: c_int,
}

thread_local!(static LAST_TEXT: RefCell<CString> = RefCell::default());

/// Valid until this thread's next call.
fn lend(text: Vec<u8>) -> *const c_char {
    LAST_TEXT.with_borrow_mut(|last| {
        *last = CString::new(text.into_iter().filter(|&byte| byte != 0).collect::<Vec<_>>()).unwrap_or_default();
        last.as_ptr()
    })
}

fn guarded<R>(failed: R, work: impl FnOnce() -> Result<R>) -> R {
    let result =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| invalid("an internal error; please report it"));
    result.map_err(|error| lend(error.to_string().into_bytes())).unwrap_or(failed)
}

fn whole(reader: &Reader, array: c_int) -> Result<Selection<'_>> {
    Selection::new(reader, &Region::new().array(array as usize))
}

#[unsafe(no_mangle)]
extern "C" fn hsc_error() -> *const c_char {
    LAST_TEXT.with_borrow(|last| last.as_ptr())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_open(read_at: ReadAt, context: *mut c_void, size: u64) -> Option<Box<Reader>> {
    guarded(None, || Ok(Some(Box::new(Reader::open(Box::new(Foreign { read_at, context, len: size, position: 0 }))?))))
}

#[unsafe(no_mangle)]
extern "C" fn hsc_close(archive: Option<Box<Reader>>) {
    drop(archive);
}

#[unsafe(no_mangle)]
extern "C" fn hsc_array_count(archive: &Reader) -> c_int {
    archive.arrays.len() as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_array_layout(archive: &Reader, array: c_int, out: *mut ArrayLayout) -> c_int {
    guarded(0, || {
        let header = whole(archive, array)?.header;
        let [[width, height, channels], [tile_width, tile_height, band_group]] = [header.shape, header.tile]
            .map(|shape| [shape.width, shape.height, shape.channels].map(|size| size as c_int));
        let (has_levels, is_mask) = (header.dct.is_none().into(), archive.scene.rasters[array as usize].is_mask.into());
        let sample_type = header.sample_type as c_int;
        unsafe {
            out.write(ArrayLayout {
                width,
                height,
                channels,
                tile_width,
                tile_height,
                band_group,
                sample_type,
                has_levels,
                is_mask,
            })
        };
        Ok(1)
    })
}

#[unsafe(no_mangle)]
extern "C" fn hsc_array_name(archive: &Reader, array: c_int) -> *const c_char {
    guarded(std::ptr::null(), || Ok(lend(archive.scene.rasters[whole(archive, array)?.array].name.0.clone())))
}

#[unsafe(no_mangle)]
extern "C" fn hsc_array_description(archive: &Reader, array: c_int) -> *const c_char {
    guarded(std::ptr::null(), || {
        whole(archive, array).map(|all| lend(pam::document(&archive.scene.rasters[all.array], all.header)))
    })
}

/// Must match `hsc_region` in `hsc.h`.
#[repr(C)]
pub struct ForeignRegion {
    array: c_int,
    x: c_int,
    y: c_int,
    width: c_int,
    height: c_int,
    first_channel: c_int,
    channels: c_int,
    level: c_int,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_read(archive: &Reader, region: &ForeignRegion, buffer: *mut c_void, size: usize) -> c_int {
    guarded(0, || {
        let [x, y, width, height] =
            [region.x, region.y, region.width, region.height].map(|value| value as u32 as usize);
        let [first, count] = [region.first_channel, region.channels].map(|value| usize::from(value as u16));
        let region = Region::new()
            .array(region.array as usize)
            .window(x, y, width, height)
            .channels(first..first + count)
            .level(region.level as u32);
        let selection = Selection::new(archive, &region)?;
        if selection.shape().samples() * selection.header.sample_type.size() != size {
            return invalid("the buffer's size is not the region's");
        }
        // An engine kept between calls would lose its thread in a host that forks, as Python's multiprocessing does.
        let block = selection.to_block(Context::new(&Engine::new(Device::Cpu, Some(1))?))?;
        unsafe { buffer.cast::<u8>().copy_from_nonoverlapping(block.bytes().as_ptr(), size) };
        Ok(1)
    })
}
