//! Puts newly compressed chunks into a restored file. Their lengths have changed, so only the
//! library can enter them in its index.

use std::path::Path;

use super::anchor::Anchor;
use super::chunks::{read_stored, stored_len};
use super::lzf::register_lzf;
use super::object::{HARD_LINK, Handle, call, padded};
use super::storage::Storage;
use super::values::{DataObject, number_type};
use crate::api::metadata::Text;
use crate::base::{Result, damaged, intact};
use crate::disk::{folder_of, private_folder};
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::rewrite::{DroppedArray, Rewriter};
use crate::preserve::NewExtent;

/// What netCDF-4 puts before the name of a variable that shares it with an unrelated dimension.
pub const NOT_A_COORDINATE: &str = "_nc4_non_coord_";

/// Replaces chunks of an existing HDF5 file with bytes that are already filtered.
pub struct ChunkWriter<'a> {
    path: &'a Path,
    /// The dataset that was written last, by its path.
    dataset: Option<(Text, Handle)>,
    /// It is opened for the first chunk, since most files have none to write.
    file: Option<Handle>,
}

impl<'a> ChunkWriter<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self {
            path,
            dataset: None,
            file: None,
        }
    }

    /// Opens a dataset through hard links alone, since any other could lead to a file outside the
    /// output.
    fn open_dataset(&mut self, path: &Text) -> Result<Handle> {
        register_lzf();
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(Handle::file_to_update(self.path)?),
        };
        let mut object = file.child(b"/")?;
        for name in path
            .0
            .split(|&byte| byte == b'/')
            .filter(|name| !name.is_empty())
        {
            let links = object.links()?;
            let spellings = [[NOT_A_COORDINATE.as_bytes(), name].concat(), name.to_vec()];
            let is_own = |name: &&Vec<u8>| {
                links
                    .iter()
                    .any(|link| link.name.0 == **name && link.kind == HARD_LINK)
            };
            let name = spellings
                .iter()
                .find(is_own)
                .ok_or_else(|| damaged("a chunk belongs to no dataset of its file"))?;
            object = object.child(name)?;
        }
        Ok(object)
    }
}

fn write_stored(dataset: &Handle, origin: &[u64], bytes: &[u8], skipped: u32) -> Result<()> {
    // SAFETY: the origin has a number for every dimension, and the bytes come with their length.
    call(|hdf5| unsafe {
        (hdf5.H5Dwrite_chunk)(
            dataset.0,
            0,
            skipped,
            padded(origin).as_ptr(),
            bytes.len(),
            bytes.as_ptr().cast(),
        )
    })
    .map(drop)
}

impl Rewriter for ChunkWriter<'_> {
    fn write_extent(&mut self, extent: NewExtent) -> Result<()> {
        let Anchor {
            path,
            origin,
            skipped,
        } = Anchor::parse(&extent.anchor)?;
        let dataset = match self.dataset.take() {
            Some((last, dataset)) if last == path => dataset,
            _ => self.open_dataset(&path)?,
        };
        write_stored(&dataset, &origin, &extent.bytes, skipped)?;
        self.dataset = Some((path, dataset));
        Ok(())
    }

    /// The library would first read a chunk at an edge, which is only zeros here. So its filters run
    /// in a dataset of the same kind in a temporary file, and their results are copied over.
    fn write_array(&mut self, array: &mut DroppedArray) -> Result<()> {
        const MISFIT: &str = "an array does not fit its dataset";
        let dataset = DataObject::of(self.open_dataset(&array.info().raster().name)?)?;
        let storage = Storage::of(&dataset)?;
        let number = number_type(&dataset.datatype)?.ok_or_else(|| damaged(MISFIT))?;
        let (sizes, chunk) = (&dataset.sizes, storage.chunk()?);
        let axes = array.axes(sizes)?;
        let grid = ChunkGrid::new(
            array.info().sample_type(),
            false,
            sizes.clone(),
            chunk.clone(),
        );
        intact(number.sample_type.size() == grid.sample_type.size(), MISFIT)?;
        let origins = grid.origins().ok_or_else(|| damaged(MISFIT))?;
        let written = origins
            .filter(|origin| stored_len(&dataset.handle, origin) > 0)
            .collect();

        let folder = private_folder(folder_of(self.path))?;
        let scratch_file = Handle::new_file(&folder.path().join("chunks.h5"))?;
        let in_file = dataset.handle.get(|hdf5| hdf5.H5Dget_space)?;
        // SAFETY: it takes no pointer.
        let scratch = Handle(call(|hdf5| unsafe {
            (hdf5.H5Dcreate_anon)(
                scratch_file.0,
                dataset.datatype.0,
                in_file.0,
                storage.properties.0,
                0,
            )
        })?);
        let in_memory = Handle::dataspace(&chunk)?;
        array.for_each_chunk(grid, &axes, written, |origin, samples| {
            let count = Vec::from_iter(
                (0..chunk.len()).map(|axis| chunk[axis].min(sizes[axis] - origin[axis])),
            );
            in_file.select(origin, &count)?;
            in_memory.select(&[], &count)?;
            // SAFETY: the samples are a whole chunk, of numbers as large as the type's.
            call(|hdf5| unsafe {
                (hdf5.H5Dwrite)(
                    scratch.0,
                    number.in_memory.0,
                    in_memory.0,
                    in_file.0,
                    0,
                    samples.as_ptr().cast(),
                )
            })?;
            let (bytes, skipped) = read_stored(&scratch, origin)?;
            write_stored(&dataset.handle, origin, &bytes, skipped)
        })
    }

    fn finish(&mut self) -> Result<()> {
        let Some(file) = &self.file else {
            return Ok(());
        };
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { (hdf5.H5Fflush)(file.0, 1) }).map(drop)
    }
}
