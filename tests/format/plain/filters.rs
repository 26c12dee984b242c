//! Section 12: the filters of an extent.

use std::collections::HashMap;
use std::mem::MaybeUninit;

use libz_sys as z;

use super::fields::Bytes;
use super::lzf::lzf;
use super::predicted;

/// Its identifier, then its parameters.
#[derive(Clone)]
pub struct Filter(Vec<usize>);

impl Filter {
    pub fn read(fields: &mut Bytes) -> Self {
        let id = fields.size();
        Self(
            [id].into_iter()
                .chain((0..[1, 4, 3, 2, 0, 0, 0][id]).map(|_| fields.size()))
                .collect(),
        )
    }

    pub fn apply(&self, mut bytes: Vec<u8>, recipe: &[u8]) -> Option<Vec<u8>> {
        match self.0[..] {
            [0, element] => shuffle(&mut bytes, element),
            [1, row, pixel, number, is_big_endian] => {
                for row in bytes.chunks_exact_mut(row) {
                    difference(row, pixel, number, is_big_endian == 1);
                }
            }
            [2, row, pixel, number] => {
                for row in bytes.chunks_exact_mut(row) {
                    shuffle(row, number);
                    difference(row, pixel / number, 1, false);
                }
            }
            [3, is_wrapped, _] => return deflate(&bytes, is_wrapped == 1, Bytes(recipe)),
            [4] => return Some(lzw(&bytes, Bytes(recipe))),
            [6] => return Some(lzf(&bytes, Bytes(recipe))),
            _ => bytes.extend(fletcher(&bytes)),
        }
        Some(bytes)
    }
}

fn shuffle(bytes: &mut [u8], element: usize) {
    let count = bytes.len() / element;
    let shuffled =
        Vec::from_iter((0..count * element).map(|at| bytes[at % count * element + at / count]));
    bytes[..shuffled.len()].copy_from_slice(&shuffled);
}

/// Each number less the one that is `distance` bytes before it.
fn difference(row: &mut [u8], distance: usize, number: usize, is_big_endian: bool) {
    for start in (distance..row.len()).step_by(number).rev() {
        let mut borrow = 0;
        for digit in 0..number {
            let at = start
                + if is_big_endian {
                    number - 1 - digit
                } else {
                    digit
                };
            let result = i32::from(row[at]) - i32::from(row[at - distance]) - borrow;
            borrow = (result < 0).into();
            row[at] = result as u8;
        }
    }
}

fn fletcher(bytes: &[u8]) -> [u8; 4] {
    let add = |sum: u32, term: u32| (sum + term) % 65536 + (sum + term) / 65536;
    let words = bytes
        .chunks(2)
        .map(|word| 256 * u32::from(word[0]) + u32::from(*word.get(1).unwrap_or(&0)));
    let (low, high) = words.fold((0, 0), |(low, high), word| {
        (add(low, word), add(high, add(low, word)))
    });
    (high << 16 | low).to_le_bytes()
}

fn lzw(mut plain: &[u8], mut recipe: Bytes) -> Vec<u8> {
    let count = recipe.u32();
    let mut runs = recipe
        .take(2 * count)
        .as_chunks()
        .0
        .iter()
        .map(|&run| usize::from(u16::from_le_bytes(run)))
        .peekable();
    let mut table: HashMap<&[u8], usize> = HashMap::new();
    let mut codes = 0;
    let mut bits = Vec::new();
    loop {
        let width = (258usize + codes).ilog2().min(11) + 1;
        let code = if runs.next_if_eq(&codes).is_some() {
            table.clear();
            codes = 0;
            256
        } else if plain.is_empty() {
            break;
        } else {
            let len = (1..plain.len())
                .find(|&len| !table.contains_key(&plain[..=len]))
                .unwrap_or(plain.len());
            let code = table.get(&plain[..len]).copied().unwrap_or(plain[0].into());
            if 258 + codes < 4096 && len < plain.len() {
                table.insert(&plain[..=len], 258 + codes);
            }
            codes += 1;
            plain = &plain[len..];
            code
        };
        bits.extend((0..width).rev().map(|bit| (code >> bit & 1) as u8));
    }
    let bytes = bits
        .as_chunks::<8>()
        .0
        .iter()
        .map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit));
    bytes.chain(recipe.0.iter().copied()).collect()
}

fn deflate(plain: &[u8], is_wrapped: bool, mut recipe: Bytes) -> Option<Vec<u8>> {
    let [encoder, level, memory_level] = [(); 3].map(|()| recipe.byte() as i32);
    let header = recipe.take(if is_wrapped { 2 } else { 0 });
    let window = header
        .first()
        .map_or(15, |first| (i32::from(first >> 4) + 8).max(9));
    let mut stream = vec![0; 2 * plain.len() + 1024];
    let len = match encoder {
        0 => by_zlib(plain, [level, window, memory_level], &mut stream),
        1 => libdeflater::Compressor::new(libdeflater::CompressionLvl::new(level).unwrap())
            .deflate_compress(plain, &mut stream)
            .unwrap(),
        2 => return None,
        _ => {
            stream = predicted::stream(plain, &mut recipe);
            stream.len()
        }
    };
    let checksum = libdeflater::adler32(plain).to_be_bytes();
    Some(
        [
            header,
            &stream[..len],
            &checksum[..2 * header.len()],
            recipe.0,
        ]
        .concat(),
    )
}

/// Returns the length. The output has room for any.
fn by_zlib(plain: &[u8], [level, window, memory_level]: [i32; 3], out: &mut [u8]) -> usize {
    let mut stream = MaybeUninit::<z::z_stream>::zeroed();
    let stream = stream.as_mut_ptr();
    let size = size_of::<z::z_stream>() as i32;
    // SAFETY: a zeroed stream asks for zlib's own allocator, and it is told each buffer's length.
    unsafe {
        assert_eq!(
            z::deflateInit2_(
                stream,
                level,
                z::Z_DEFLATED,
                -window,
                memory_level,
                0,
                z::zlibVersion(),
                size
            ),
            z::Z_OK
        );
        (*stream).next_out = out.as_mut_ptr();
        (*stream).avail_out = out.len() as u32;
        for piece in plain.chunks(256 << 10) {
            (*stream).next_in = piece.as_ptr().cast_mut();
            (*stream).avail_in = piece.len() as u32;
            z::deflate(stream, z::Z_NO_FLUSH);
        }
        assert_eq!(z::deflate(stream, z::Z_FINISH), z::Z_STREAM_END);
        let len = (*stream).total_out as usize;
        z::deflateEnd(stream);
        len
    }
}
