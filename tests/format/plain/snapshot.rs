//! Section 14: snapshots, and the files of the tree that one records.

use std::collections::BTreeMap;
use std::path::Path;

use sha2::{Digest, Sha256};

use super::fields::{Bytes, unzigzag};
use super::members::members;

/// The archive that holds a file.
#[derive(Clone)]
struct Holder {
    source: String,
    path: String,
    sha256: Vec<u8>,
}

/// A path of a tree. This decoder takes only names that are UTF-8.
pub struct Entry {
    pub permissions: u64,
    /// In nanoseconds since 1970.
    pub modified: i64,
    /// An archived file's archive and its SHA-256.
    file: Option<(Holder, Vec<u8>)>,
}

fn block(file: &mut Bytes) -> Vec<u8> {
    let [stored_len, _plain_len, _checksum] = [(); 3].map(|()| file.u32());
    zstd::decode_all(file.take(stored_len)).unwrap()
}

fn path(column: &mut Bytes, from: &str) -> String {
    let shared = &from.as_bytes()[..column.size()];
    String::from_utf8([shared, column.counted()].concat()).unwrap()
}

fn apply_changes(block: &[u8], tree: &mut BTreeMap<String, Entry>) {
    let mut block = Bytes(block);
    let [paths, kinds, sizes, times, _, uses, archives, hashes] =
        &mut [(); 8].map(|()| Bytes(block.counted()));
    let mut name = String::new();
    let mut modified = 0i64;
    let mut holders = Vec::new();
    while !paths.0.is_empty() {
        name = path(paths, &name);
        let kind = kinds.byte();
        if kind == 0 {
            tree.remove(&name);
            continue;
        }
        let permissions = kinds.varint();
        let _size = sizes.varint();
        modified = modified.wrapping_add(unzigzag(times.varint()));
        let file = (kind == 3).then(|| {
            let age = uses.size();
            if age == 0 {
                let source = path(archives, &name);
                let path = path(archives, &source);
                let _length_is_pack_and_parity =
                    (archives.varint(), archives.byte(), archives.varint());
                holders.push(Holder {
                    source,
                    path,
                    sha256: hashes.take(32).to_vec(),
                });
            }
            let holder = holders[holders.len() - age.max(1)].clone();
            (holder, hashes.take(32).to_vec())
        });
        let entry = Entry {
            permissions,
            modified,
            file,
        };
        tree.insert(name.clone(), entry);
    }
}

/// Each path of a snapshot's tree.
pub fn tree(folder: &Path, id: &str) -> BTreeMap<String, Entry> {
    let file = std::fs::read(folder.join(format!(".hsc-snapshots/{id}.snapshot"))).unwrap();
    let file = &mut Bytes(&file);
    assert_eq!(file.take(9), b"\x89HSS\r\n\x1a\n\x01");
    let head: serde_json::Value = serde_json::from_slice(&block(file)).unwrap();
    let base = head["base"].as_str();
    let mut tree = base.map(|base| tree(folder, base)).unwrap_or_default();
    for _ in 0..head["changes"].as_u64().unwrap().div_ceil(4096) {
        apply_changes(&block(file), &mut tree);
    }
    tree
}

impl Entry {
    /// Restores the file at `name`. A folder has no bytes.
    pub fn bytes(&self, folder: &Path, name: &str) -> Option<Vec<u8>> {
        let (holder, sha256) = self.file.as_ref()?;
        let backups = (1..).map(|number| format!("{}.~{number}~", holder.path));
        let archive = std::iter::once(holder.path.clone())
            .chain(backups)
            .map(|path| std::fs::read(folder.join(path)).unwrap())
            .find(|archive| Sha256::digest(archive)[..] == holder.sha256)
            .unwrap();
        let mut members = members(&archive, &holder.source).unwrap();
        let bytes = members.remove(Path::new(name)).unwrap();
        assert!(Sha256::digest(&bytes)[..] == sha256[..]);
        Some(bytes)
    }
}

/// The manifest with its segments.
pub fn manifest(folder: &Path) -> Vec<u8> {
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap_or_default();
    let mut log = read("manifest.jsonl");
    loop {
        let segment = read(&format!(".hsc-log/{:020}.manifest.jsonl", log.len()));
        if segment.is_empty() {
            return log;
        }
        log.extend(segment);
    }
}
