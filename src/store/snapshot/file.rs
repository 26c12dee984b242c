//! A snapshot's file.
//!
//! ```text
//! magic | version | the head | blocks of changes | blocks of the logs | parity
//! ```

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, RwLock};

use serde::{Deserialize, Serialize};

use super::changes::{self, BLOCK_CHANGES, Change, KnownArchives};
use crate::api::{Engine, Parity};
use crate::base::{Error, Fields, InFile, ReadAt, Result, damaged, intact, unsupported};
use crate::formats::open_damaged;
use crate::storage::is_not_found;
use crate::store::hash::Digest;
use crate::store::tree::{Entry, order};

const MAGIC: [u8; 8] = *b"\x89HSS\r\n\x1a\n";
const VERSION: u8 = 1;
/// The bytes before each block: its stored length, its plain length and its checksum.
const FRAME_LEN: u64 = 12;
const MAX_BLOCK_LEN: u32 = 64 << 20;
/// The bytes of a log in one block.
pub const LOG_BLOCK_LEN: u64 = 1 << 20;

/// The shards of a night that have finished.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shards {
    pub count: u64,
    pub finished: std::collections::BTreeSet<u64>,
}

/// The part of a log that a snapshot has a copy of.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LogPart {
    /// The log's name in the archive folder.
    pub name: String,
    pub start: u64,
    pub end: u64,
    /// The checksum of the whole log up to `end`.
    pub crc32: u32,
}

/// What a snapshot says of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Head {
    /// When it was made, in nanoseconds since 1970.
    pub time: u64,
    /// The tree's archived files, and their size.
    pub files: u64,
    pub bytes: u64,
    /// The tree's paths that no archive holds.
    pub unarchived: u64,
    pub tree_sha256: Digest,
    /// The snapshot whose tree the changes apply to. With none, they are the whole tree.
    pub base: Option<String>,
    pub changes: u64,
    /// The snapshot before it, whose loss would otherwise go unseen.
    pub previous: Option<String>,
    /// Only a provisional snapshot has this.
    pub shards: Option<Shards>,
    pub logs: Vec<LogPart>,
}

impl Head {
    /// Whether the night has ended with every path of the source in an archive.
    pub fn is_complete(&self) -> bool {
        self.unarchived == 0 && self.shards.is_none()
    }
}

/// Writes the start of a snapshot's file. Its other blocks follow through [`write_block`].
pub fn write_head(out: &mut dyn Write, head: &Head) -> Result<()> {
    out.write_all(&MAGIC)?;
    out.write_all(&[VERSION])?;
    write_block(out, serde_json::json!(head).to_string().as_bytes())
}

pub fn write_block(out: &mut dyn Write, plain: &[u8]) -> Result<()> {
    if plain.len() > MAX_BLOCK_LEN as usize {
        return unsupported("its paths are too long for a snapshot");
    }
    let stored = zstd::bulk::compress(plain, 9)?;
    let frame = [
        stored.len() as u32,
        plain.len() as u32,
        crc32fast::hash(&stored),
    ];
    out.write_all(frame.map(u32::to_le_bytes).as_flattened())?;
    Ok(out.write_all(&stored)?)
}

/// An open snapshot. It reads past damage that its parity or its spare copy covers, and leaves the file as it is.
pub struct SnapshotFile {
    pub path: PathBuf,
    pub head: Head,
    blocks: Blocks,
    /// The offset of the block after the head.
    body: u64,
}

/// The bytes of a snapshot's file.
struct Blocks {
    input: Box<dyn ReadAt>,
    /// The copy to turn to, if `input` is beyond its parity.
    spare: Option<PathBuf>,
}

impl Blocks {
    fn range(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        intact(offset + len <= self.input.len(), "it is cut short")?;
        self.input.read_range(offset, len)
    }

    /// Returns a block's stored length, its plain length and its checksum.
    fn frame(&self, offset: u64) -> Result<[u32; 3]> {
        let bytes = self.range(offset, FRAME_LEN)?;
        let mut fields = Fields(&bytes);
        Ok([fields.u32()?, fields.u32()?, fields.u32()?])
    }

    /// Reads the block at `offset`, and moves that past it.
    fn read_once(&self, offset: &mut u64) -> Result<Vec<u8>> {
        let [stored_len, plain_len, checksum] = self.frame(*offset)?;
        intact(plain_len <= MAX_BLOCK_LEN, "a block is too long")?;
        // A lost sector reads as zeros, and 0 is the right checksum for no bytes.
        intact(stored_len > 0, "a block is empty")?;
        let stored = self.range(*offset + FRAME_LEN, stored_len.into())?;
        intact(
            crc32fast::hash(&stored) == checksum,
            "a block fails its checksum",
        )?;
        let plain = zstd::bulk::decompress(&stored, plain_len as usize).ok();
        let plain = plain.filter(|plain| plain.len() == plain_len as usize);
        let plain = plain.ok_or_else(|| damaged("a block does not decompress"))?;
        *offset += FRAME_LEN + u64::from(stored_len);
        Ok(plain)
    }

    /// Mends the file in memory, or else turns to the spare copy. Returns whether either could be done.
    fn recover(&mut self) -> Result<bool> {
        let parity = Parity::check(&*self.input)?;
        if let Some(parity) = parity.filter(|parity| !parity.is_intact() && parity.is_repairable())
        {
            let mended = RwLock::new(vec![0; parity.original_len() as usize]);
            parity.mend(&Engine::default(), &mended)?;
            self.input = Box::new(mended);
            return Ok(true);
        }
        match self.spare.take().map(|spare| open_damaged(&spare)) {
            Some(Ok(spare)) => self.input = spare,
            Some(Err(error)) if !is_not_found(&error) => return Err(error),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Runs `read`, and again after each recovery from damage.
    fn mending<T>(&mut self, mut read: impl FnMut(&Self) -> Result<T>) -> Result<T> {
        /// The file's parity, its spare copy, and that copy's parity.
        const RECOVERIES: usize = 3;
        for _ in 0..RECOVERIES {
            match read(self) {
                Err(Error::Damaged(_) | Error::Unsupported(_)) if self.recover()? => {}
                outcome => return outcome,
            }
        }
        read(self)
    }

    fn read(&mut self, offset: &mut u64) -> Result<Vec<u8>> {
        self.mending(|blocks| blocks.read_once(offset))
    }

    fn head(&self) -> Result<(Head, u64)> {
        let start = self.range(0, MAGIC.len() as u64 + 1)?;
        intact(
            start[..MAGIC.len()] == MAGIC,
            "it does not start as a snapshot does",
        )?;
        if start[MAGIC.len()] != VERSION {
            return unsupported(
                "this snapshot's version is unknown to this release; a later hsc may read it",
            );
        }
        let mut offset = start.len() as u64;
        let head = serde_json::from_slice(&self.read_once(&mut offset)?);
        Ok((
            head.map_err(|_| damaged("its head makes no sense"))?,
            offset,
        ))
    }
}

impl SnapshotFile {
    pub fn open(path: &Path, spare: Option<PathBuf>) -> Result<Self> {
        match (open_damaged(path), spare) {
            (Err(error), Some(spare)) if is_not_found(&error) => Self::open(&spare, None),
            (input, spare) => Self::from_input(input?, path, spare),
        }
    }

    pub fn from_input(input: Box<dyn ReadAt>, path: &Path, spare: Option<PathBuf>) -> Result<Self> {
        let mut blocks = Blocks { input, spare };
        let (head, body) = blocks.mending(Blocks::head).in_file(path)?;
        let path = path.to_owned();
        Ok(Self {
            path,
            head,
            blocks,
            body,
        })
    }

    /// Visits its changes in the order of their paths. Returns the offset of what follows them.
    pub fn read_changes(
        &mut self,
        known: &mut KnownArchives,
        visit: &mut dyn FnMut(Change<Arc<Path>, Entry>),
    ) -> Result<u64> {
        let mut offset = self.body;
        let mut last: Option<Arc<Path>> = None;
        for _ in 0..self.head.changes.div_ceil(BLOCK_CHANGES as u64) {
            let block = self.blocks.read(&mut offset).in_file(&self.path)?;
            for change in changes::decode(&block, known).in_file(&self.path)? {
                let is_in_order = last
                    .replace(change.0.clone())
                    .is_none_or(|last| order(&last, &change.0).is_lt());
                intact(is_in_order, "its paths are out of order").in_file(&self.path)?;
                visit(change);
            }
        }
        Ok(offset)
    }

    /// Returns its copy of each log's part, in the order of [`Head::logs`].
    pub fn read_logs(&mut self) -> Result<Vec<Vec<u8>>> {
        let mut offset = self.read_changes(&mut KnownArchives::new(), &mut drop)?;
        let mut copies = Vec::new();
        for part in &self.head.logs {
            let len = part.end.saturating_sub(part.start);
            let mut copy = Vec::new();
            for _ in 0..len.div_ceil(LOG_BLOCK_LEN) {
                copy.extend(self.blocks.read(&mut offset).in_file(&self.path)?);
            }
            intact(
                copy.len() as u64 == len,
                "its copy of a log has the wrong length",
            )
            .in_file(&self.path)?;
            copies.push(copy);
        }
        Ok(copies)
    }
}
