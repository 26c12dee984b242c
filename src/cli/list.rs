//! `hsc list`.

use std::path::Path;

use serde_json::{Value, json};

use super::args::ListArgs;
use super::console::{megabytes, table};
use super::outputs::Tally;
use super::session::{Outcome, Session};
use crate::api::{ArrayInfo, Engine};
use crate::base::{Fidelity, Result, damaged};
use crate::disk::extension_of;
use crate::formats::open_archive;
use crate::store::everything::Everything;
use crate::store::folder::contents::FolderArchive;
use crate::store::folder::manifest::StoredPath;
use crate::store::folder::names::Role;
use crate::store::folder::top::ArchiveFolder;
use crate::store::hash::Digest;
use crate::store::tree::{ArchiveFiles, ArchiveRef, Content, Entry};

/// The cells of a line, and its JSON.
type Row = ([String; 6], Value);

fn describe(folder: &ArchiveFolder, entry: &FolderArchive) -> Result<Row> {
    entry.check_present()?;
    let local = folder.local(&entry.source).unwrap_or(&entry.source);
    let archive = open_archive(&Engine::default(), &entry.path)?;
    let arrays = archive.arrays();
    let largest = arrays
        .iter()
        .rev()
        .max_by_key(|array| (array.raster().is_cube, array.shape().samples()));
    let layout = archive.layout()?;
    let source_bytes = entry
        .archived()
        .map(|archived| archived.source_bytes)
        .or(layout.is_whole().then(|| layout.members_len()));
    let guarantee = largest
        .map_or(Fidelity::Lossless, ArrayInfo::fidelity)
        .to_string();
    let usage = archive.usage();
    let mut source = local.display().to_string();
    if entry.is_backup() {
        source += &format!(" (earlier, {})", extension_of(&entry.path));
    }
    let shape = largest.map(|array| array.shape());
    let cells = [
        source,
        largest.map_or("a file".into(), |array| {
            format!("{} {}", array.shape().to_text(), array.sample_type().name())
        }),
        guarantee.clone(),
        if archive.is_byte_exact() {
            "exact"
        } else {
            "not exact"
        }
        .into(),
        source_bytes.map_or_else(String::new, megabytes),
        megabytes(usage.total),
    ];
    let json = json!({
        "source": StoredPath(local.to_owned()),
        "archive": entry.path.to_string_lossy(),
        "packed": false,
        "backup": entry.is_backup(),
        "width": shape.map(|shape| shape.width),
        "height": shape.map(|shape| shape.height),
        "channels": shape.map(|shape| shape.channels),
        "sample_type": largest.map(|array| array.sample_type().name()),
        "guarantee": guarantee,
        "byte_exact": archive.is_byte_exact(),
        "source_bytes": source_bytes,
        "archive_bytes": usage.total,
        "parity_bytes": usage.parity,
    });
    Ok((cells, json))
}

/// Describes a file in a pack. Its share of the pack's bytes is not known.
fn describe_packed(folder: &ArchiveFolder, pack: &ArchiveRef, file: &Entry) -> Row {
    let local = folder.local(&file.path).unwrap_or(&file.path);
    let guarantee = Fidelity::Lossless.to_string();
    let json = json!({
        "source": StoredPath(local.to_owned()),
        "archive": folder.path_of(&pack.path).to_string_lossy(),
        "packed": true,
        "backup": false,
        "width": null,
        "height": null,
        "channels": null,
        "sample_type": null,
        "guarantee": guarantee,
        "byte_exact": true,
        "source_bytes": file.stamp.bytes,
        "archive_bytes": null,
        "parity_bytes": null,
    });
    let size = megabytes(file.stamp.bytes);
    (
        [
            local.display().to_string(),
            "a file".into(),
            guarantee,
            "exact".into(),
            size,
            "in a pack".into(),
        ],
        json,
    )
}

/// Writes a line as `sha256sum` does. One whose name has a backslash or a line break starts with a backslash.
fn checksum_line(out: &mut Vec<u8>, sha256: Digest, path: &Path) {
    let name = path.as_os_str().as_encoded_bytes();
    let escape = |byte: &u8| match byte {
        b'\\' => Some(b'\\'),
        b'\n' => Some(b'n'),
        b'\r' => Some(b'r'),
        _ => None,
    };
    out.extend(
        name.iter()
            .any(|byte| escape(byte).is_some())
            .then_some(b'\\'),
    );
    // `sha256sum` would take a bare dash for standard input.
    out.extend(format!("{sha256}  {}", if name == b"-" { "./" } else { "" }).bytes());
    for byte in name {
        match escape(byte) {
            Some(letter) => out.extend([b'\\', letter]),
            None => out.push(*byte),
        }
    }
    out.push(b'\n');
}

impl Session {
    pub(super) fn list(&self, args: &ListArgs) -> Outcome {
        let selector = &args.patterns.selector()?;
        let folder = &ArchiveFolder::open(&args.folder)?;
        let mut tally = Tally::default();
        let mut archives = Vec::new();
        let tree = match &args.snapshot {
            Some(wanted) => {
                let snapshot = folder.snapshot(wanted)?;
                self.warn_if_incomplete(folder, &snapshot, &snapshot.tree, selector);
                snapshot.tree
            }
            None => {
                archives = folder.archives()?;
                let gather =
                    |engine: &Engine| Everything::gather(engine, folder, &archives, args.sha256);
                let everything = self.with_bar(&Engine::default(), &args.folder, gather)?;
                for error in everything.damage {
                    tally.fail(&self.console, "archive", &folder.history.folder, error)?;
                }
                everything.tree
            }
        };
        let groups = folder.select(&tree, selector);
        if args.sha256 {
            folder.check_any(groups.len(), selector)?;
            self.warn_of_unused_patterns(&args.folder, selector);
            return self.list_checksums(folder, &groups, tally);
        }

        let (packs, scenes): (Vec<_>, Vec<_>) =
            groups.iter().partition(|group| group.archive.is_pack);
        archives.retain(|archive| match archive.role {
            Role::Pack => archive.is_missing,
            _ => folder.is_selected(selector, &[&archive.source, &archive.name]),
        });
        for group in scenes.into_iter().filter(|_| args.snapshot.is_some()) {
            self.console.check_signals()?;
            // That night, it was no backup.
            archives.push(FolderArchive {
                role: Role::Current,
                ..folder.archive_for(group.archive)?
            });
        }
        folder.check_any(archives.len() + packs.len(), selector)?;
        let mut rows = Vec::new();
        for archive in &archives {
            self.console.check_signals()?;
            match describe(folder, archive) {
                Ok(row) => rows.push((archive.source.as_path(), row)),
                Err(error) => tally.fail(&self.console, "archive", &archive.path, error)?,
            }
        }
        for ArchiveFiles { archive, files } in &packs {
            rows.extend(
                files
                    .iter()
                    .map(|file| (&*file.path, describe_packed(folder, archive, file))),
            );
        }
        if !packs.is_empty() {
            rows.sort_by_key(|(source, _)| *source);
        }
        let (cells, mut described): (Vec<_>, Vec<_>) = rows.into_iter().map(|(_, row)| row).unzip();
        described.append(&mut tally.files);
        self.warn_of_unused_patterns(&args.folder, selector);
        self.console.answer(
            &json!({ "archives": described, "failed": tally.failed }),
            table(&cells),
        )?;
        Ok(tally.failed == 0)
    }

    fn list_checksums(
        &self,
        folder: &ArchiveFolder,
        groups: &[ArchiveFiles],
        mut tally: Tally,
    ) -> Outcome {
        let mut files = Vec::from_iter(groups.iter().flat_map(|group| group.files.iter().copied()));
        files.sort_by_key(|file| &file.path);
        let mut lines = Vec::new();
        let mut listed = Vec::new();
        for file in files {
            let (Some(path), Content::Archived(archive, sha256)) =
                (folder.local(&file.path), &file.content)
            else {
                continue;
            };
            if *sha256 == Digest::UNKNOWN {
                let path = folder.path_of(&archive.path);
                let error = damaged("it has no record, and does not restore").in_file(&path);
                tally.fail(&self.console, "archive", &path, error)?;
            } else if self.common.json {
                listed.push(json!({ "source": StoredPath(path.to_owned()), "sha256": sha256, "bytes": file.stamp.bytes }));
            } else {
                checksum_line(&mut lines, *sha256, path);
            }
        }
        match self.common.json {
            true => self
                .console
                .answer(&json!({ "files": listed, "failed": tally.failed }), "")?,
            false => self.console.print_names(&lines)?,
        }
        Ok(tally.failed == 0)
    }
}
