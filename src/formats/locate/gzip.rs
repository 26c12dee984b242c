//! The Deflate streams of a gzip file (RFC 1952), whose plain bytes follow on from each other.

use super::scanner::Scanner;
use crate::base::{Error, ReadAt, Result, Slice, broken_input, cut_short, intact};
use crate::preserve::{ByteFilter, Chain, Located, MAX_PIECES, inflate};

pub const SIGNATURE: [u8; 3] = [0x1f, 0x8b, 8];
const HAS_CHECKSUM: u8 = 2;
const HAS_EXTRA: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;

/// Moves to the stream, and returns the level that the header hints at.
pub fn skip_header(scanner: &mut Scanner) -> Result<u8> {
    let fixed = scanner.take(10)?;
    let flags = fixed[3];
    if flags & HAS_EXTRA != 0 {
        let len = scanner.number(2)?;
        scanner.skip(len);
    }
    for _ in [HAS_NAME, HAS_COMMENT]
        .into_iter()
        .filter(|flag| flags & flag != 0)
    {
        let end = memchr::memchr(0, &scanner.bytes.read_up_to(scanner.at, 1 << 16)?)
            .ok_or_else(cut_short)?;
        scanner.skip(end as u64 + 1);
    }
    scanner.skip(if flags & HAS_CHECKSUM != 0 { 2 } else { 0 });
    Ok(match fixed[8] {
        2 => 9,
        4 => 1,
        _ => 6,
    })
}

/// Returns the length of the stream, and of its plain bytes.
fn measure(stream: &dyn ReadAt, limit: u64) -> Result<(u64, u64)> {
    let mut hasher = crc32fast::Hasher::new();
    let mut plain_len = 0;
    let len = inflate(stream, limit, &mut |bytes| {
        hasher.update(bytes);
        plain_len += bytes.len() as u64;
        Ok(())
    })?;
    intact(
        stream.read_range(len, 8)?[..4] == hasher.finalize().to_le_bytes(),
        "it fails its own checksum",
    )?;
    Ok((len, plain_len))
}

/// The streams, with no samples placed in them yet. Together they may have `limit` plain bytes.
///
/// Only inflating a stream shows where it ends, so each is inflated here once, and thrown away.
pub fn gzip_streams(file: &dyn ReadAt, limit: u64) -> Result<Located> {
    let mut scanner = Scanner::new(file, 0, false);
    let mut located = Located::default();
    while file.read_up_to(scanner.at, 3)? == SIGNATURE && located.pieces() < MAX_PIECES {
        let level = skip_header(&mut scanner)?;
        let (len, plain_len) =
            match measure(&Slice::rest(file, scanner.at), limit - located.slots_len) {
                Err(Error::Damaged(what)) => {
                    return broken_input(format!("its gzip data at byte {}: {what}", scanner.at));
                }
                measured => measured?,
            };
        let chain: Chain = [ByteFilter::raw_deflate(level)].into();
        located.add(scanner.at..scanner.at + len, &chain, [plain_len; 2], []);
        scanner.skip(len + 8);
    }
    Ok(located)
}
