//! Deflate streams, rebuilt by replaying the encoder that made them, or else from corrections.
//!
//! A recipe is three bytes that name the encoder, the two bytes of zlib's header if there is one,
//! any corrections, and whatever followed the stream.

use std::sync::LazyLock;

use libdeflater::{Adler32, CompressionLvl, Compressor, DecompressionError, Decompressor};

use super::corrections;
use super::proof::{reproduces, too_long};
use super::zlib::{self, ZlibSettings};
use crate::base::{Emit, Error, ReadAt, Result, Slice, damaged, intact, unsupported};
use crate::disk::Spill;

/// libdeflate works on whole buffers, so it is used only for extents up to this size.
pub const MAX_LIBDEFLATE_LEN: u64 = 32 << 20;
/// The length from which every level of zlib is tried. A wrong guess then shows long before the
/// stream's end, and costs little.
const WORTH_EVERY_LEVEL: u64 = 256 << 10;

/// The encoder that rebuilds a stream. An identifier, once it is given, means the same code for
/// ever.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Replay {
    Zlib { level: u8, memory_level: u8 },
    Libdeflate { level: u8 },
    Corrections,
}

impl Replay {
    fn to_bytes(self) -> [u8; 3] {
        match self {
            Self::Zlib {
                level,
                memory_level,
            } => [0, level, memory_level],
            Self::Libdeflate { level } => [1, level, 0],
            Self::Corrections => [2, 0, 0],
        }
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match *bytes {
            [0, level @ 1..=9, memory_level] => Ok(Self::Zlib {
                level,
                memory_level,
            }),
            [1, level, 0] => Ok(Self::Libdeflate { level }),
            [2, 0, 0] => Ok(Self::Corrections),
            _ => Err(damaged("a Deflate stream's recipe names no known encoder")),
        }
    }

    /// Makes the bare stream, and returns how much of `records` it used.
    fn run(
        self,
        window_bits: u8,
        plain: &dyn ReadAt,
        records: &dyn ReadAt,
        emit: Emit,
    ) -> Result<u64> {
        match self {
            Self::Zlib {
                level,
                memory_level,
            } => zlib::deflate(
                ZlibSettings {
                    level,
                    memory_level,
                    window_bits,
                },
                plain,
                emit,
            )?,
            Self::Libdeflate { level } => emit(&libdeflate(level, plain)?)?,
            Self::Corrections => return corrections::replay(plain, records, emit),
        }
        Ok(0)
    }
}

fn libdeflate(level: u8, plain: &dyn ReadAt) -> Result<Vec<u8>> {
    let level = CompressionLvl::new(level.into())
        .ok()
        .filter(|_| plain.len() <= MAX_LIBDEFLATE_LEN);
    let mut compressor =
        Compressor::new(level.ok_or_else(|| damaged("libdeflate's settings are out of range"))?);
    let plain = plain.read_range(0, plain.len())?;
    let mut packed = vec![0; compressor.deflate_compress_bound(plain.len())];
    let len = compressor.deflate_compress(&plain, &mut packed);
    packed.truncate(len.map_err(|error| Error::Internal(format!("stopped libdeflate ({error})")))?);
    Ok(packed)
}

/// Checks the linked encoders against a known answer. A build can be made to link other code under
/// these crates' names, such as zlib-ng. Its streams would be rebuilt rightly here, and by no other
/// build.
fn check_encoders() -> Result<()> {
    const KNOWN_ANSWER: u32 = 0x6eab_8a82;
    static ANSWER: LazyLock<u32> = LazyLock::new(|| {
        let text: Vec<u8> = (0..8000u32)
            .map(|at| (at * at / 37 % 11 + at % 3) as u8)
            .collect();
        let mut hasher = crc32fast::Hasher::new();
        for replay in [
            Replay::Zlib {
                level: 1,
                memory_level: 8,
            },
            Replay::Zlib {
                level: 6,
                memory_level: 8,
            },
            Replay::Libdeflate { level: 7 },
        ] {
            let mut take = |bytes: &[u8]| {
                hasher.update(bytes);
                Ok(())
            };
            replay.run(15, &text, &Vec::new(), &mut take).ok();
        }
        hasher.finalize()
    });
    if *ANSWER != KNOWN_ANSWER {
        return unsupported(
            "this build of hsc is linked with another zlib or libdeflate than the format needs",
        );
    }
    Ok(())
}

/// zlib's two bytes before the stream, or none.
struct Wrapper(Vec<u8>);

impl Wrapper {
    const CHECKSUM_LEN: u64 = 4;

    fn read(is_wrapped: bool, from: &dyn ReadAt, offset: u64) -> Result<Self> {
        let header = from.read_up_to(offset, if is_wrapped { 2 } else { 0 })?;
        // RFC 1950: method 8, a window of at most 32 KiB, no dictionary, and a multiple of 31.
        let is_valid = match header[..] {
            [method, flags] => {
                method & 0x8f == 8
                    && flags & 0x20 == 0
                    && u16::from_be_bytes([method, flags]).is_multiple_of(31)
            }
            _ => false,
        };
        intact(is_valid || !is_wrapped, "its zlib header is corrupt")?;
        Ok(Self(header))
    }

    fn len(&self) -> u64 {
        self.0.len() as u64
    }

    /// zlib writes no window of 8 bits.
    fn window_bits(&self) -> u8 {
        self.0
            .first()
            .map_or(15, |method| (8 + (method >> 4)).max(9))
    }

    /// The levels that zlib and libdeflate mark as this header does, likeliest first.
    fn levels(&self) -> [&'static [u8]; 2] {
        match self.0.get(1).map(|flags| flags >> 6) {
            Some(0) => [&[1], &[1]],
            Some(1) => [&[4, 5, 2, 3], &[5, 4, 3, 2]],
            Some(2) => [&[6], &[7, 6]],
            Some(_) => [&[9, 7, 8], &[9, 8, 10, 12]],
            None => [&[6, 9, 1], &[6]],
        }
    }

    fn around(
        &self,
        plain: &dyn ReadAt,
        emit: Emit,
        stream: impl FnOnce(Emit) -> Result<u64>,
    ) -> Result<u64> {
        emit(&self.0)?;
        let used = stream(emit)?;
        if !self.0.is_empty() {
            let mut checksum = Adler32::new();
            plain.stream_to(&mut |bytes| {
                checksum.update(bytes);
                Ok(())
            })?;
            emit(&checksum.sum().to_be_bytes())?;
        }
        Ok(used)
    }
}

pub fn undo(is_wrapped: bool, packed: &dyn ReadAt, limit: u64, emit: Emit) -> Result<()> {
    let wrapper = Wrapper::read(is_wrapped, packed, 0)?;
    if limit.max(packed.len()) <= MAX_LIBDEFLATE_LEN {
        let packed = packed.read_range(0, packed.len())?;
        let mut plain = vec![0; limit as usize];
        let outcome = match is_wrapped {
            true => Decompressor::new().zlib_decompress(&packed, &mut plain),
            false => Decompressor::new().deflate_decompress(&packed, &mut plain),
        };
        return match outcome {
            Ok(len) => emit(&plain[..len]),
            Err(DecompressionError::InsufficientSpace) => Err(too_long()),
            Err(DecompressionError::BadData) => Err(damaged("its Deflate stream is corrupt")),
        };
    }
    let mut checksum = Adler32::new();
    let len = zlib::inflate(&Slice::rest(packed, wrapper.len()), limit, &mut |bytes| {
        checksum.update(bytes);
        emit(bytes)
    })?;
    let stated = packed.read_up_to(wrapper.len() + len, Wrapper::CHECKSUM_LEN)?;
    intact(
        !is_wrapped || stated == checksum.sum().to_be_bytes(),
        "its Deflate stream fails its own checksum",
    )
}

/// Lists the encoders to try, the likeliest first. `stated` is the level that the file itself
/// names, or 0.
fn candidates(wrapper: &Wrapper, stated: u8, len: u64, latest: Option<Replay>) -> Vec<Replay> {
    // A file's extents have one writer, so a search that has just failed is not repeated.
    if latest == Some(Replay::Corrections) {
        return vec![Replay::Corrections];
    }
    let zlib = |memory_level: u8| {
        move |&level: &u8| Replay::Zlib {
            level,
            memory_level,
        }
    };
    let [for_zlib, for_libdeflate] = wrapper.levels();
    let mut all = Vec::from_iter(latest);
    all.extend(
        [stated]
            .iter()
            .filter(|level| (1..=9).contains(*level))
            .map(zlib(8)),
    );
    all.extend(for_zlib.iter().map(zlib(8)));
    all.extend(
        for_libdeflate
            .iter()
            .map(|&level| Replay::Libdeflate { level }),
    );
    all.extend(for_zlib.iter().map(zlib(9)));
    if len >= WORTH_EVERY_LEVEL {
        all.extend([1, 2, 3, 4, 5, 6, 7, 8, 9].iter().map(zlib(8)));
    }
    all.push(Replay::Corrections);
    let is_first = |index: &usize| !all[..*index].contains(&all[*index]);
    (0..all.len())
        .filter(is_first)
        .map(|index| all[index])
        .collect()
}

/// Finds a recipe that rebuilds the stream. `latest` is what rebuilt the extent before it.
pub fn prove(
    is_wrapped: bool,
    stated_level: u8,
    packed: &dyn ReadAt,
    plain: &dyn ReadAt,
    latest: &mut Option<Replay>,
    recipe: &mut Spill,
) -> Result<bool> {
    check_encoders()?;
    let wrapper = Wrapper::read(is_wrapped, packed, 0)?;
    let start = recipe.len();
    for candidate in candidates(&wrapper, stated_level, packed.len(), latest.take()) {
        recipe.truncate(start);
        recipe.append(&candidate.to_bytes())?;
        recipe.append(&wrapper.0)?;
        if candidate == Replay::Corrections
            && !corrections::analyse(&Slice::rest(packed, wrapper.len()), recipe)?
        {
            break;
        }
        if let Some(used) = reproduces(packed, |emit| {
            replay(is_wrapped, plain, &Slice::rest(recipe, start), emit)
        })? {
            Slice::rest(packed, used).stream_to(&mut |tail| recipe.append(tail))?;
            *latest = Some(candidate);
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn replay(is_wrapped: bool, plain: &dyn ReadAt, recipe: &dyn ReadAt, emit: Emit) -> Result<()> {
    check_encoders()?;
    let encoder = Replay::from_bytes(&recipe.read_up_to(0, 3)?)?;
    let wrapper = Wrapper::read(is_wrapped, recipe, 3)?;
    let records = Slice::rest(recipe, 3 + wrapper.len());
    let used = wrapper.around(plain, emit, |emit| {
        encoder.run(wrapper.window_bits(), plain, &records, emit)
    })?;
    Slice::rest(&records, used).stream_to(emit)
}

/// A new stream, at the given level or else the usual one.
pub fn apply(is_wrapped: bool, level: u8, plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    let level = if level == 0 { 6 } else { level.min(9) };
    let encoder = if plain.len() <= MAX_LIBDEFLATE_LEN {
        Replay::Libdeflate { level }
    } else {
        Replay::Zlib {
            level,
            memory_level: 8,
        }
    };
    let wrapper = Wrapper(if is_wrapped {
        vec![0x78, 0x9c]
    } else {
        Vec::new()
    });
    wrapper
        .around(plain, emit, |emit| {
            encoder.run(15, plain, &Vec::new(), emit)
        })
        .map(drop)
}
