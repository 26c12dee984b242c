//! Deflate streams, rebuilt by replaying the encoder that made them, or else by predicting its
//! choices.
//!
//! A recipe is three bytes that name the encoder, the two bytes of zlib's header if there is one,
//! any records, and whatever followed the stream.

use std::sync::OnceLock;

use libdeflater::{Adler32, CompressionLvl, Compressor, DecompressionError, Decompressor};

use super::predicted::{self, Chooser};
use super::preflate;
use super::proof::{reproduces, too_long};
use super::zlib::{self, ZlibSettings};
use crate::base::{Emit, Error, ReadAt, Result, Slice, damaged, intact, unsupported};
use crate::disk::Spill;

/// libdeflate works on whole buffers, so it is used only for extents up to this size.
pub const MAX_LIBDEFLATE_LEN: u64 = 32 << 20;
/// A replay runs on one core. A stream with more plain bytes than this is predicted, on all of them.
const MAX_REPLAYED_LEN: u64 = 8 << 20;
/// The length from which every level of zlib is tried. A wrong guess then shows long before the
/// stream's end, and costs little.
const WORTH_EVERY_LEVEL: u64 = 256 << 10;

/// The encoder that rebuilds a stream. An identifier, once it is given, means the same code for
/// ever.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Replay {
    Zlib { level: u8, memory_level: u8 },
    Libdeflate { level: u8 },
    Preflate,

    Predicted,
}

impl Replay {
    fn to_bytes(self) -> [u8; 3] {
        match self {
            Self::Zlib {
                level,
                memory_level,
            } => [0, level, memory_level],
            Self::Libdeflate { level } => [1, level, 0],
            Self::Preflate => [2, 0, 0],
            Self::Predicted => [3, 0, 0],
        }
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match *bytes {
            [0, level @ 1..=9, memory_level] => Ok(Self::Zlib {
                level,
                memory_level,
            }),
            [1, level, 0] => Ok(Self::Libdeflate { level }),
            [2, 0, 0] => Ok(Self::Preflate),
            [3, 0, 0] => Ok(Self::Predicted),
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
            Self::Preflate => return preflate::replay(plain, records, emit),
            Self::Predicted => return predicted::replay(plain, records, emit),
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

/// Checks a linked encoder against a known answer, when it is first used. A build can be made to link
/// other code under these crates' names, such as zlib-ng. Its streams would be rebuilt rightly here, and
/// by no other build.
fn check_encoder(encoder: Replay) -> Result<()> {
    static ANSWERS: [OnceLock<u32>; KNOWN_ANSWERS.len()] = [const { OnceLock::new() }; _];
    let number = match encoder {
        Replay::Zlib { level, .. } => usize::from(level) - 1,
        Replay::Libdeflate {
            level: level @ 1..=12,
        } => usize::from(level) + 8,
        Replay::Preflate => 21,
        _ => return Ok(()),
    };
    if *ANSWERS[number].get_or_init(|| answer_of(encoder)) != KNOWN_ANSWERS[number] {
        return unsupported(
            "this build of hsc is linked with another zlib, libdeflate or preflate than the format needs",
        );
    }
    Ok(())
}

/// The CRC-32 of what zlib's levels 1 to 9, libdeflate's 1 to 12 and preflate make of the [`known_text`].
const KNOWN_ANSWERS: [u32; 22] = [
    0xe8752422, 0x71f44885, 0xe42f3d13, 0x404e4983, 0x4d4ad304, 0xfb1610e0, 0x6bc155b3, 0xb35c3e21,
    0xb35c3e21, 0x6c04c646, 0x8b6e6479, 0x62c460bb, 0x64443c96, 0x690adb34, 0x3b652346, 0x49618455,
    0xe3b325f1, 0x307a5984, 0x816ba406, 0xa78330d8, 0x1b67161d, 0x404e4983,
];

/// Returns runs and noise, which take an encoder through its long searches and its short ones.
fn known_text() -> Vec<u8> {
    let byte = |at: u32| match at / 1500 % 3 {
        0 => at * at / 37 % 11 + at % 3,
        1 => at.wrapping_mul(at).wrapping_mul(0x9e37_79b1) >> 31,
        _ => at % 190 * (at % 190) / 50 + u32::from(at.is_multiple_of(97)),
    };
    (0..12_000).map(|at| byte(at) as u8).collect()
}

fn answer_of(encoder: Replay) -> u32 {
    /// What preflate recorded of zlib's stream of the known text at level 4.
    const PREFLATE_RECORDS: &[u8] = &[
        224, 46, 0, 0, 163, 0, 0, 0, 0, 1, 4, 13, 0, 4, 16, 0, 255, 7, 0, 2, 159, 10, 1, 4, 0, 4,
        0, 4, 14, 4, 3, 4, 0, 136, 0, 32, 35, 209, 148, 147, 120, 24, 116, 128, 56, 12, 98, 30,
        184, 123, 184, 243, 138, 28, 5, 243, 82, 0, 90, 244, 199, 13, 242, 132, 92, 149, 87, 30,
        219, 180, 136, 0, 22, 68, 77, 199, 148, 190, 109, 31, 27, 130, 219, 137, 245, 213, 230, 57,
        167, 77, 49, 222, 62, 172, 38, 74, 32, 244, 200, 78, 72, 55, 164, 109, 195, 241, 55, 185,
        80, 235, 199, 249, 170, 4, 149, 5, 213, 91, 216, 132, 45, 198, 202, 152, 1, 226, 37, 218,
        25, 159, 244, 50, 112, 194, 123, 227, 77, 72, 142, 222, 244, 105, 15, 63, 129, 170, 132,
        83, 68, 231, 181, 51, 71, 55, 235, 82, 28, 26, 189, 80, 115, 159, 116, 56, 143, 168, 17,
        28, 128, 127, 128, 0, 0, 0, 0, 0, 0, 0, 0,
    ];
    let encoder = match encoder {
        Replay::Zlib { level, .. } => Replay::Zlib {
            level,
            memory_level: 8,
        },
        other => other,
    };
    let mut hasher = crc32fast::Hasher::new();
    let mut take = |bytes: &[u8]| {
        hasher.update(bytes);
        Ok(())
    };
    encoder
        .run(15, &known_text(), &PREFLATE_RECORDS.to_vec(), &mut take)
        .ok();
    hasher.finalize()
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

/// Lists the encoders to replay, the likeliest first. `stated` is the level that the file itself
/// names, or 0.
fn candidates(wrapper: &Wrapper, stated: u8, len: u64, latest: Option<Replay>) -> Vec<Replay> {
    // A file's extents have one writer, so a search that has just failed is not repeated.
    if latest == Some(Replay::Predicted) {
        return Vec::new();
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

    let is_first = |index: &usize| !all[..*index].contains(&all[*index]);
    (0..all.len())
        .filter(is_first)
        .map(|index| all[index])
        .collect()
}

/// What has been learnt of a file's encoder from its streams so far.
#[derive(Default)]
pub struct Clues {
    /// What rebuilt the last stream.
    latest: Option<Replay>,
    chooser: Chooser,
    /// Predicted streams are not rebuilt to prove their records, since the caller will do that.
    pub skips_proofs: bool,
}

/// Appends a recipe that rebuilds the stream. Returns false if there is none, which is so only if the
/// stream is not valid, or much else follows it.
pub fn prove(
    is_wrapped: bool,
    stated_level: u8,
    packed: &dyn ReadAt,
    plain: &dyn ReadAt,
    clues: &mut Clues,
    recipe: &mut Spill,
) -> Result<bool> {
    let wrapper = Wrapper::read(is_wrapped, packed, 0)?;
    let start = recipe.len();
    let mut replays = candidates(&wrapper, stated_level, packed.len(), clues.latest.take());
    // libdeflate is quick to replay, and is predicted less well than zlib.
    replays.retain(|replay| {
        plain.len() <= MAX_REPLAYED_LEN || matches!(replay, Replay::Libdeflate { .. })
    });
    for encoder in replays.into_iter().chain([Replay::Predicted]) {
        recipe.truncate(start);
        recipe.append(&encoder.to_bytes())?;
        recipe.append(&wrapper.0)?;
        let used = match encoder {
            Replay::Predicted => predict(&wrapper, packed, plain, clues, recipe)?,
            _ => reproduces(packed, |emit| {
                replay(is_wrapped, plain, &Slice::rest(recipe, start), emit)
            })?,
        };
        if let Some(used) = used {
            Slice::rest(packed, used).stream_to(&mut |tail| recipe.append(tail))?;
            clues.latest = Some(encoder);

            return Ok(true);
        }
    }
    Ok(false)
}

/// Appends the records that predict a stream. Returns how many of its bytes they rebuild.
fn predict(
    wrapper: &Wrapper,
    packed: &dyn ReadAt,
    plain: &dyn ReadAt,
    clues: &mut Clues,
    recipe: &mut Spill,
) -> Result<Option<u64>> {
    let stream = Slice::rest(packed, wrapper.len());
    let len = match predicted::analyse(
        &stream,
        plain,
        wrapper.window_bits(),
        &mut clues.chooser,
        !clues.skips_proofs,
        &mut |record| recipe.append(record),
    ) {
        Err(Error::Damaged(_)) => return Ok(None),
        len => len?,
    };
    // The records stand for the stream itself, so only what is around the stream is left to compare.
    reproduces(packed, |emit| {
        let own = |emit: Emit| Slice::new(&stream, 0, len).stream_to(emit).map(|()| 0);
        wrapper.around(plain, emit, own).map(drop)
    })
}

pub fn replay(is_wrapped: bool, plain: &dyn ReadAt, recipe: &dyn ReadAt, emit: Emit) -> Result<()> {
    let encoder = Replay::from_bytes(&recipe.read_up_to(0, 3)?)?;
    check_encoder(encoder)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_linked_encoder_gives_its_known_answer() {
        let zlib = (1..=9).map(|level| Replay::Zlib {
            level,
            memory_level: 9,
        });
        let libdeflate = (1..=12).map(|level| Replay::Libdeflate { level });
        let all = Vec::from_iter(zlib.chain(libdeflate).chain([Replay::Preflate]));
        assert_eq!(
            Vec::from_iter(all.iter().copied().map(answer_of)),
            KNOWN_ANSWERS
        );
        assert!(
            all.into_iter()
                .all(|encoder| check_encoder(encoder).is_ok())
        );
    }
}
