//! Bare Deflate streams. They are written by the zlib that is linked into hsc, since the system's
//! may be another implementation, which writes other bytes. Any implementation reads the same
//! bytes, so the quicker zlib-rs does that.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_uint};
use std::io;
use std::mem::MaybeUninit;

use libz_sys as z;
use zlib_rs::{Inflate, InflateFlush, Status};

use super::proof::too_long;
use crate::base::{Emit, Error, PIECE_LEN, ReadAt, Result, damaged, intact};

/// The arguments of `deflateInit2` that change a stream's bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ZlibSettings {
    pub level: u8,
    pub memory_level: u8,
    pub window_bits: u8,
}

/// zlib's state points back at the stream, which is boxed so that it does not move. It stays
/// `MaybeUninit` because its allocator starts as null, which the binding's type does not allow.
struct ZStream {
    raw: Box<MaybeUninit<z::z_stream>>,
}

impl ZStream {
    fn new(settings: ZlibSettings) -> Result<Self> {
        let mut raw = Box::new(MaybeUninit::<z::z_stream>::zeroed());
        let size = size_of::<z::z_stream>() as c_int;
        // SAFETY: a zeroed stream asks for zlib's own allocator. A negative window means no header.
        let status = unsafe {
            z::deflateInit2_(
                raw.as_mut_ptr(),
                settings.level.into(),
                z::Z_DEFLATED,
                -c_int::from(settings.window_bits),
                settings.memory_level.into(),
                z::Z_DEFAULT_STRATEGY,
                z::zlibVersion(),
                size,
            )
        };
        match status {
            z::Z_OK => Ok(Self { raw }),
            z::Z_MEM_ERROR => Err(Error::Io(io::ErrorKind::OutOfMemory.into())),
            _ => Err(damaged("zlib's settings are out of range")),
        }
    }

    /// Takes from `input`. Returns how much of `output` it filled, and whether the stream ended.
    fn step(
        &mut self,
        input: &mut &[u8],
        output: &mut [u8],
        is_last: bool,
    ) -> Result<(usize, bool)> {
        // SAFETY: `new` initialized the stream. zlib stays within both slices, which are far
        // shorter than 4 GiB, only reads the input, and is given new ones before each call.
        let (status, unread, unfilled) = unsafe {
            let stream = self.raw.as_mut_ptr();
            (*stream).next_in = input.as_ptr().cast_mut();
            (*stream).avail_in = input.len() as c_uint;
            (*stream).next_out = output.as_mut_ptr();
            (*stream).avail_out = output.len() as c_uint;
            let status = z::deflate(stream, if is_last { z::Z_FINISH } else { z::Z_NO_FLUSH });
            (
                status,
                (*stream).avail_in as usize,
                (*stream).avail_out as usize,
            )
        };
        intact(
            matches!(status, z::Z_OK | z::Z_STREAM_END | z::Z_BUF_ERROR),
            "its Deflate stream is corrupt",
        )?;
        *input = &input[input.len() - unread..];
        Ok((output.len() - unfilled, status == z::Z_STREAM_END))
    }
}

impl Drop for ZStream {
    fn drop(&mut self) {
        // SAFETY: `new` initialized the stream, and it is not used again.
        unsafe {
            z::deflateEnd(self.raw.as_mut_ptr());
        }
    }
}

/// Feeds the input in pieces of a fixed size, so that the output never depends on the caller.
/// Returns how much of it the stream took. `step` is like [`ZStream::step`].
fn run(
    input: &dyn ReadAt,
    emit: Emit,
    mut step: impl FnMut(&mut &[u8], &mut [u8], bool) -> Result<(usize, bool)>,
) -> Result<u64> {
    let mut output = vec![0; 32 << 10];
    let mut offset = 0;
    loop {
        let piece = input.read_up_to(offset, PIECE_LEN as u64)?;
        offset += piece.len() as u64;
        let is_last = offset == input.len();
        let mut unread = &piece[..];
        loop {
            let (filled, has_ended) = step(&mut unread, &mut output, is_last)?;
            emit(&output[..filled])?;
            if has_ended {
                return Ok(offset - unread.len() as u64);
            }
            if unread.is_empty() && filled < output.len() {
                break;
            }
        }
        intact(!is_last, "its Deflate stream is cut short")?;
    }
}

/// Inflates a stream to at most `limit` bytes, and returns the length of the stream itself.
pub fn inflate(packed: &dyn ReadAt, mut limit: u64, emit: Emit) -> Result<u64> {
    let mut stream = Inflate::new(false, 15);
    let step = |input: &mut &[u8], output: &mut [u8], _| {
        let before = (stream.total_in(), stream.total_out());
        let status = stream.decompress(input, output, InflateFlush::NoFlush);
        let status = status.map_err(|_| damaged("its Deflate stream is corrupt"))?;
        *input = &input[(stream.total_in() - before.0) as usize..];
        Ok((
            (stream.total_out() - before.1) as usize,
            status == Status::StreamEnd,
        ))
    };
    let emit: Emit = &mut |bytes| {
        limit = limit.checked_sub(bytes.len() as u64).ok_or_else(too_long)?;
        emit(bytes)
    };
    run(packed, emit, step)
}

pub fn deflate(settings: ZlibSettings, plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    let mut stream = ZStream::new(settings)?;
    run(plain, emit, |input, output, is_last| {
        stream.step(input, output, is_last)
    })
    .map(drop)
}
