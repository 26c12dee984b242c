//! Pairs an ENVI header with its data file, whichever of the two was named.

use std::io::ErrorKind::{InvalidFilename, IsADirectory, NotFound, NotSeekable};
use std::path::{Path, PathBuf};

use crate::api::metadata::envi_header::{self, Header};
use crate::base::{Advise, InFile, MAX_METADATA_LEN, Result, invalid, unsupported};
use crate::disk::{extension_of, folder_of, with_suffix};
use crate::formats::gdal::vsi;

/// The usual extensions of ENVI data files.
pub const DATA_EXTENSIONS: [&str; 10] = [
    "", "img", "dat", "bsq", "bil", "bip", "raw", "bin", "cube", "envi",
];

/// A data file and the header that describes it.
pub struct EnviPair {
    pub data: PathBuf,
    pub header_path: PathBuf,
    pub header_bytes: Vec<u8>,
}

impl EnviPair {
    /// Returns the header's suffix in the form that `EnviFiles::header_suffix` stores.
    pub fn header_suffix(&self) -> String {
        let suffix = format!(
            ".{}",
            self.header_path
                .extension()
                .unwrap_or_default()
                .to_string_lossy()
        );
        let follows_extension = self.data.extension().is_some()
            && self.header_path.file_name() == with_suffix(&self.data, &suffix).file_name();
        if follows_extension {
            format!("+{suffix}")
        } else {
            suffix
        }
    }
}

pub fn header_path(data: &Path, suffix: &str) -> PathBuf {
    match suffix.strip_prefix('+') {
        Some(suffix) => with_suffix(data, suffix),
        None => data.with_extension(suffix.strip_prefix('.').unwrap_or("hdr")),
    }
}

/// A sidecar's bytes, or `None` if it is not there.
pub fn read_sidecar(path: &Path) -> Result<Option<Vec<u8>>> {
    let read = || match vsi::open(path) {
        Err(error)
            if matches!(
                error.kind(),
                NotFound | InvalidFilename | NotSeekable | IsADirectory
            ) =>
        {
            Ok(None)
        }
        Err(error) => Err(error.into()),
        Ok(file) => match file.len() {
            len if len > MAX_METADATA_LEN as u64 => unsupported(format!(
                "it is {len} bytes, and the limit for a header is {MAX_METADATA_LEN}"
            )),
            len => Ok(Some(file.read_range(0, len)?)),
        },
    };
    read().in_file(path)
}

/// Returns the data file that a path describes, if the path is an ENVI header.
pub fn data_file_for(path: &Path) -> Result<Option<PathBuf>> {
    let pair = (extension_of(path) == "hdr").then(|| find_pair(path));
    Ok(pair.transpose()?.flatten().map(|pair| pair.data))
}

/// Finds the other file of an ENVI scene, given either. Returns `None` if the path is no ENVI
/// header and has none.
pub fn find_pair(path: &Path) -> Result<Option<EnviPair>> {
    if extension_of(path) == "hdr" {
        let Some(header_bytes) = read_sidecar(path)?.filter(|bytes| envi_header::is_envi(bytes))
        else {
            return Ok(None);
        };
        return Ok(Some(EnviPair {
            data: data_file(path, &header_bytes).in_file(path)?,
            header_path: path.to_owned(),
            header_bytes,
        }));
    }
    // As in GDAL, `x.img.hdr` is the more specific and wins over `x.hdr`.
    for suffix in ["+.hdr", "+.HDR", "+.Hdr", ".hdr", ".HDR", ".Hdr"] {
        let header_path = header_path(path, suffix);
        if let Some(header_bytes) =
            read_sidecar(&header_path)?.filter(|bytes| envi_header::is_envi(bytes))
        {
            return Ok(Some(EnviPair {
                data: path.to_owned(),
                header_path,
                header_bytes,
            }));
        }
    }
    Ok(None)
}

/// The files that a header could describe: those with a usual extension, or else those large
/// enough.
pub fn data_candidates(header_path: &Path, header_bytes: &[u8]) -> Vec<PathBuf> {
    let stem = header_path.with_extension("");
    if vsi::open(&stem).is_ok() {
        return vec![stem];
    }
    let siblings = vsi::list(folder_of(header_path))
        .into_iter()
        .filter(|path| path.file_stem() == stem.file_name() && extension_of(path) != "hdr");
    let (usual, mut others): (Vec<_>, Vec<_>) = siblings
        .map(|path| header_path.with_file_name(path.file_name().unwrap_or_default()))
        .partition(|path| DATA_EXTENSIONS.contains(&extension_of(path).as_str()));
    let needed = Header::parse(header_bytes)
        .and_then(|header| header.layout())
        .map_or(0, |layout| layout.end());
    others.retain(|path| vsi::open(path).is_ok_and(|file| file.len() >= needed));
    if usual.is_empty() { others } else { usual }
}

fn data_file(header_path: &Path, header_bytes: &[u8]) -> Result<PathBuf> {
    match &data_candidates(header_path, header_bytes)[..] {
        [] => invalid("there is no data file beside this header"),
        [only] => Ok(only.clone()),
        [first, second, ..] => invalid(format!(
            "this header could describe {} or {}",
            first.display(),
            second.display()
        ))
        .advise("name the data file instead"),
    }
}
