//! The C interface behind the GDAL driver; `contrib/gdal/hsc.h` declares and documents it.
//!
//! A function that takes a pointer is `unsafe`, and trusts it as far as that header promises. None
//! lets a panic out.
#![allow(unsafe_code)]

mod file;
mod pam;

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int, c_void};

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null;
use std::sync::{Mutex, PoisonError};

use crate::api::metadata::Raster;
use crate::api::{Archive, ArrayInfo, Engine, Region};
use crate::base::{Device, Error, Result, invalid};

// SAFETY: the header requires a callback that works from any one thread at a time.

/// Must match `hsc_array` in `hsc.h`.
#[repr(C)]
pub struct ArrayLayout {
    width: c_int,
    height: c_int,
    channels: c_int,
    tile_width: c_int,
    tile_height: c_int,
    band_group: c_int,
    cut: c_int,
    sample_type: c_int,
    has_levels: c_int,
    is_mask: c_int,
    is_band: c_int,
}

thread_local!(static LAST_TEXT: RefCell<CString> = RefCell::default());

/// Valid until this thread's next call.
fn lend(text: Vec<u8>) -> *const c_char {
    LAST_TEXT.with_borrow_mut(|last| {
        *last = CString::new(
            text.into_iter()
                .filter(|&byte| byte != 0)
                .collect::<Vec<_>>(),
        )
        .unwrap_or_default();
        last.as_ptr()
    })
}

fn guarded<R>(failed: R, work: impl FnOnce() -> Result<R>) -> R {
    let result = catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::Internal("stopped the call".into())));
    result
        .map_err(|error| lend(error.to_string().into_bytes()))
        .unwrap_or(failed)
}

/// A program may have hundreds of archives open, so they share their threads.
fn engine_with(threads: usize) -> Result<Engine> {
    static LATEST: Mutex<Option<Engine>> = Mutex::new(None);
    let mut latest = LATEST.lock().unwrap_or_else(PoisonError::into_inner);
    match latest.as_ref().filter(|engine| engine.threads() == threads) {
        Some(engine) => Ok(engine.clone()),
        None => Ok(latest
            .insert(Engine::new(Device::Cpu, Some(threads))?)
            .clone()),
    }
}

/// What the driver knows as an array: one of the archive's own, or after those, one band of a stack.
struct View<'a> {
    array: usize,
    info: ArrayInfo<'a>,
    channel: Option<usize>,
}

impl<'a> View<'a> {
    fn all(archive: &'a Archive) -> impl Iterator<Item = Self> {
        let rasters = archive.scene().rasters.iter();
        let own = 0..rasters.filter(|raster| !raster.is_auxiliary).count();
        let view = |array: usize, channel: Option<usize>| Self {
            array,
            info: archive.array(array),
            channel,
        };
        let bands = own.clone().flat_map(move |array| {
            let count = archive.array(array).raster().channel_names.len();
            (0..count).map(move |channel| view(array, Some(channel)))
        });
        own.map(move |array| view(array, None)).chain(bands)
    }

    fn numbered(archive: &'a Archive, number: c_int) -> Result<Self> {
        Self::all(archive)
            .nth(number as usize)
            .map_or_else(|| invalid(format!("there is no array {number}")), Ok)
    }

    fn channels(&self) -> usize {
        self.channel.map_or(self.info.shape().channels, |_| 1)
    }

    fn raster(&self) -> Raster {
        let whole = self.info.raster();
        self.channel
            .map_or_else(|| whole.clone(), |channel| whole.of_channel(channel))
    }
}

#[unsafe(no_mangle)]
extern "C" fn hsc_error() -> *const c_char {
    LAST_TEXT.with_borrow(|last| last.as_ptr())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_open(
    file: &file::ForeignFile,
    threads: c_int,
    temporary_bytes: u64,
) -> Option<Box<Archive>> {
    guarded(None, || {
        let mut archive = file::open(*file)?;
        archive.set_temporary_limit(temporary_bytes);
        archive.set_engine(&engine_with(threads.max(1) as usize)?);
        Ok(Some(Box::new(archive)))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_close(archive: Option<Box<Archive>>) {
    drop(archive);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_array_count(archive: &Archive) -> c_int {
    View::all(archive).count() as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_array_layout(
    archive: &Archive,
    array: c_int,
    out: *mut ArrayLayout,
) -> c_int {
    guarded(0, || {
        let view = View::numbered(archive, array)?;
        let info = view.info;
        let layout = ArrayLayout {
            width: info.shape().width as c_int,
            height: info.shape().height as c_int,
            channels: view.channels() as c_int,
            tile_width: info.tile().width as c_int,
            tile_height: info.tile().height as c_int,
            band_group: info.tile().channels.min(view.channels()) as c_int,
            cut: info.channels_per_cut().min(view.channels()) as c_int,
            sample_type: info.sample_type().widened() as c_int,
            has_levels: (!info.is_dct()).into(),
            is_mask: info.raster().is_mask.into(),
            is_band: view.channel.is_some().into(),
        };
        // SAFETY: the header requires `out` to point at an `hsc_array`.
        unsafe { out.write(layout) };
        Ok(1)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_array_name(archive: &Archive, array: c_int) -> *const c_char {
    guarded(null(), || {
        let View { info, channel, .. } = View::numbered(archive, array)?;
        let raster = info.raster();
        Ok(lend(
            channel
                .map_or(&raster.name, |channel| &raster.channel_names[channel])
                .0
                .clone(),
        ))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hsc_array_description(archive: &Archive, array: c_int) -> *const c_char {
    guarded(null(), || {
        let view = View::numbered(archive, array)?;
        let mut raster = view.raster();
        raster.metadata.extend(archive.scene().envi_keys());
        Ok(lend(pam::document(view.info, &raster, view.channels())?))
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
unsafe extern "C" fn hsc_read(
    archive: &Archive,
    region: &ForeignRegion,
    buffer: *mut c_void,
    size: usize,
) -> c_int {
    guarded(0, || {
        let [x, y, width, height] =
            [region.x, region.y, region.width, region.height].map(|value| value as u32 as usize);
        let [first, count] =
            [region.first_channel, region.channels].map(|value| usize::from(value as u16));
        let view = View::numbered(archive, region.array)?;
        let first = first + view.channel.unwrap_or(0);
        let region = Region {
            widens: true,
            ..Region::new()
        }
        .array(view.array)
        .window(x, y, width, height)
        .channels(first..first + count)
        .level(region.level as u32);
        // SAFETY: the header requires `size` writable bytes, which are initialized before the
        // slice is made.
        let bytes = unsafe {
            buffer.cast::<u8>().write_bytes(0, size);
            std::slice::from_raw_parts_mut(buffer.cast::<u8>(), size)
        };
        archive.read_bytes_into(&region, bytes)?;
        Ok(1)
    })
}
