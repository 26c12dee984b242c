//! Bare Deflate streams through the zlib that is linked into hsc. The system's may be another
//! implementation, which writes other bytes.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_uint};
use std::io;
use std::mem::MaybeUninit;

use libz_sys as z;

use super::proof::too_long;
use crate::base::{Direction, Emit, Error, PIECE_LEN, ReadAt, Result, damaged, intact};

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
    direction: Direction,
}

impl ZStream {
    /// Deflates with settings, and inflates without.
    fn new(settings: Option<ZlibSettings>) -> Result<Self> {
        let mut raw = Box::new(MaybeUninit::<z::z_stream>::zeroed());
        let size = size_of::<z::z_stream>() as c_int;
        // SAFETY: a zeroed stream asks for zlib's own allocator. A negative window means no header.
        let status = unsafe {
            match settings {
                Some(ZlibSettings {
                    level,
                    memory_level,
                    window_bits,
                }) => z::deflateInit2_(
                    raw.as_mut_ptr(),
                    level.into(),
                    z::Z_DEFLATED,
                    -c_int::from(window_bits),
                    memory_level.into(),
                    z::Z_DEFAULT_STRATEGY,
                    z::zlibVersion(),
                    size,
                ),
                None => z::inflateInit2_(raw.as_mut_ptr(), -15, z::zlibVersion(), size),
            }
        };
        match status {
            z::Z_OK => Ok(Self {
                raw,
                direction: if settings.is_some() {
                    Direction::Encode
                } else {
                    Direction::Decode
                },
            }),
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
            let status = match self.direction {
                Direction::Encode => {
                    z::deflate(stream, if is_last { z::Z_FINISH } else { z::Z_NO_FLUSH })
                }
                Direction::Decode => z::inflate(stream, z::Z_NO_FLUSH),
            };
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

    /// Feeds the input in pieces of a fixed size, so that the output never depends on the caller.
    /// Returns how much of it the stream took.
    fn run(&mut self, input: &dyn ReadAt, emit: Emit) -> Result<u64> {
        let mut output = vec![0; 32 << 10];
        let mut offset = 0;
        loop {
            let piece = input.read_up_to(offset, PIECE_LEN as u64)?;
            offset += piece.len() as u64;
            let is_last = offset == input.len();
            let mut unread = &piece[..];
            loop {
                let (filled, has_ended) = self.step(&mut unread, &mut output, is_last)?;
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
}

impl Drop for ZStream {
    fn drop(&mut self) {
        // SAFETY: `new` initialized the stream for this direction, and it is not used again.
        unsafe {
            match self.direction {
                Direction::Encode => z::deflateEnd(self.raw.as_mut_ptr()),
                Direction::Decode => z::inflateEnd(self.raw.as_mut_ptr()),
            };
        }
    }
}

/// Inflates a stream to at most `limit` bytes, and returns the length of the stream itself.
pub fn inflate(packed: &dyn ReadAt, mut limit: u64, emit: Emit) -> Result<u64> {
    ZStream::new(None)?.run(packed, &mut |bytes| {
        limit = limit.checked_sub(bytes.len() as u64).ok_or_else(too_long)?;
        emit(bytes)
    })
}

pub fn deflate(settings: ZlibSettings, plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    ZStream::new(Some(settings))?.run(plain, emit).map(drop)
}
