//! Writes objects, and confirms that the server has the very bytes.
//!
//! S3's ETag is an MD5 of what it has stored, so one that is as expected confirms an upload. Any other
//! object is read back, as are those of a server whose ETags mean something else.

use std::io;

use futures_util::{StreamExt, TryStreamExt, stream};
use http::header::{HeaderValue, IF_MATCH, IF_NONE_MATCH};
use md5::{Digest, Md5};
use object_store::path::Path as Key;
use object_store::{MultipartUpload, ObjectStoreExt, PutMode, PutResult, UpdateVersion};

use super::bucket::Bucket;
use super::failure::{WRITTEN_MEANWHILE, describe};
use super::transport::COMPLETES_IF;
use crate::base::{Error, ReadAt, Result};
use crate::storage::interface::{FileInfo, Replaces, check_stop, is_conflict};
use crate::storage::url::Service;

/// An object up to this size is one request. A longer one has parts of this size, if that makes few enough.
const PART_LEN: u64 = 8 << 20;
const MAX_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;
const ATTEMPTS: usize = 3;

fn mode_of(replaces: Replaces) -> PutMode {
    match replaces {
        Replaces::Nothing | Replaces::AsSeen(None) => PutMode::Create,
        Replaces::AsSeen(Some(seen)) => PutMode::Update(UpdateVersion {
            e_tag: seen.etag.clone(),
            version: seen.version.clone(),
        }),
        Replaces::Anything => PutMode::Overwrite,
    }
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A server's answer to an upload, with the ETag that S3 would give those bytes.
type Sent = (PutResult, String);

impl Bucket {
    fn send_whole(&self, key: &Key, input: &dyn ReadAt, mode: PutMode) -> Result<Sent> {
        let bytes = input.read_range(0, input.len())?;
        let etag = hexadecimal(&Md5::digest(&bytes));
        let answer = self.wait(self.client.put_opts(key, bytes.into(), mode.into()));
        Ok((answer.map_err(describe)?, etag))
    }

    /// Returns the ETag that S3 would give.
    fn send_parts(&self, upload: &mut dyn MultipartUpload, input: &dyn ReadAt) -> Result<String> {
        let part_len = PART_LEN.max(input.len().div_ceil(MAX_PARTS));
        let mut of_parts = Md5::new();
        let send = |start: u64| -> Result<_> {
            check_stop()?;
            let bytes = input.read_up_to(start, part_len)?;
            of_parts.update(Md5::digest(&bytes));
            // As a task it goes on while this thread reads the next part.
            let task = tokio::spawn(upload.put_part(bytes.into()));
            Ok(async { Ok(task.await.map_err(io::Error::other)?.map_err(describe)?) })
        };
        let parts = stream::iter((0..input.len()).step_by(part_len as usize)).map(send);
        self.wait(
            parts
                .try_buffer_unordered(PARTS_AT_ONCE)
                .try_collect::<()>(),
        )?;
        let count = input.len().div_ceil(part_len);
        Ok(format!("{}-{count}", hexadecimal(&of_parts.finalize())))
    }

    /// Makes the parts an object. Only S3 takes a condition for that, so the key is also looked at just before.
    fn complete(
        &self,
        key: &Key,
        upload: &mut dyn MultipartUpload,
        mode: &PutMode,
    ) -> Result<PutResult> {
        let etag_now = || self.stat(key).map(|found| found.map(|found| found.etag));
        let (is_as_expected, header) = match mode {
            PutMode::Overwrite => (true, None),
            PutMode::Create => (etag_now()?.is_none(), Some((IF_NONE_MATCH, "*"))),
            PutMode::Update(seen) => (
                etag_now()?.as_ref() == Some(&seen.e_tag),
                seen.e_tag.as_deref().map(|etag| (IF_MATCH, etag)),
            ),
        };
        if !is_as_expected {
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, WRITTEN_MEANWHILE).into());
        }
        let header = header.filter(|_| self.service == Service::S3);
        let header =
            header.and_then(|(name, value)| Some((name, HeaderValue::from_str(value).ok()?)));
        Ok(self
            .wait(COMPLETES_IF.scope(header, upload.complete()))
            .map_err(describe)?)
    }

    /// Sends an object once. Returns `None` if that has failed, but the key has those bytes all the same.
    fn send(&self, key: &Key, input: &dyn ReadAt, mode: PutMode) -> Result<Option<Sent>> {
        // A request that is sent again after its answer was lost meets its own work, and is refused.
        let unless_there = |error: Error| match self.has_bytes(key, input) {
            Ok(true) => Ok(None),
            _ => Err(error),
        };
        if input.len() <= PART_LEN {
            return match self.send_whole(key, input, mode) {
                Err(error) if is_conflict(&error) => unless_there(error),
                sent => sent.map(Some),
            };
        }
        let mut upload = self
            .wait(self.client.put_multipart(key))
            .map_err(describe)?;
        let outcome = self.send_parts(&mut *upload, input).and_then(|etag| {
            let completed = self.complete(key, &mut *upload, &mode);
            completed
                .map(|answer| Some((answer, etag)))
                .or_else(unless_there)
        });
        if !matches!(outcome, Ok(Some(_))) {
            self.wait(upload.abort()).ok();
        }
        outcome
    }

    /// Reads an object, and compares it with `input`.
    pub fn has_bytes(&self, key: &Key, input: &dyn ReadAt) -> Result<bool> {
        if self.stat(key)?.is_none_or(|found| found.len != input.len()) {
            return Ok(false);
        }
        let (mut offset, mut is_same) = (0, true);
        let info = self.stream(key, &mut |part| {
            is_same &= input.read_up_to(offset, part.len() as u64)? == part;
            offset += part.len() as u64;
            Ok(())
        })?;
        Ok(is_same && info.len == input.len())
    }

    pub fn upload(&self, key: &Key, input: &dyn ReadAt, replaces: Replaces) -> Result<()> {
        if self.service == Service::Web {
            return Err(io::Error::new(
                io::ErrorKind::ReadOnlyFilesystem,
                "a web address can only be read",
            )
            .into());
        }
        let mut mode = mode_of(replaces);
        for _ in 0..ATTEMPTS {
            let Some((answer, etag)) = self.send(key, input, mode)? else {
                return Ok(());
            };
            let stored = FileInfo {
                len: input.len(),
                modified: 0,
                etag: answer.e_tag,
                version: answer.version,
            };
            self.cache().note(key.as_ref(), Some(&stored));
            if stored.bare_etag() == Some(&etag) || self.has_bytes(key, input)? {
                return Ok(());
            }
            mode = mode_of(Replaces::AsSeen(Some(&stored)));
        }
        if mode_of(replaces) == PutMode::Create {
            self.remove(vec![key.clone()])?;
        }
        let why = format!(
            "its checksum was wrong after each of {ATTEMPTS} uploads, so something on the way changes it"
        );
        Err(io::Error::other(why).into())
    }
}
