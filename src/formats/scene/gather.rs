//! Takes the arrays of one scene into another that has its files, as a bundle or a stack does.

use std::ops::Range;
use std::path::Path;

use super::naming::is_ancillary_name;
use super::source::SourceScene;
use crate::api::metadata::{Raster, Text};
use crate::base::{MAX_ARRAYS, ReadAt};

/// A raster with fewer channels than this may well be a picture.
const MIN_CUBE_CHANNELS: usize = 5;

/// Returns the new address of a run of bytes. Each of the `files` has its old addresses, and any new start.
fn moved(files: &[(Range<u64>, Option<u64>)], bytes: Range<u64>) -> Option<u64> {
    let (file, address) = files.get(files.partition_point(|(file, _)| file.end <= bytes.start))?;
    address
        .filter(|_| bytes.end <= file.end)
        .map(|address| address + bytes.start - file.start)
}

impl SourceScene {
    /// Adds the located arrays of `inner`, whose main file is called `file_name`. `address_of` says where each
    /// of its files starts among this scene's bytes. Returns whether that was all of its own arrays.
    ///
    /// Their format's library has confirmed them. It is not kept, since it could not rebuild this
    /// scene's files with other samples.
    pub fn take_arrays(
        &mut self,
        inner: SourceScene,
        file_name: &[u8],
        address_of: &dyn Fn(&Path) -> Option<u64>,
    ) -> bool {
        let mut files = Vec::from_iter(inner.members.addressed().map(|(start, member)| {
            (
                start..start + member.file.len(),
                address_of(&member.file.path),
            )
        }));
        if let Some(unwrapped) = &inner.unwrapped {
            let pieces = unwrapped.copied().map(|piece| {
                moved(&files, piece.clone()).map(|start| start..start + (piece.end - piece.start))
            });
            if let Some(pieces) = pieces.collect::<Option<Vec<_>>>() {
                let own = self.located_in();
                files.push((
                    inner.members.space().len()..unwrapped.space().len(),
                    Some(own.space().len()),
                ));
                self.unwrapped = Some(own.with_copies(&pieces));
            }
        }
        let in_file = |array: &Text| match file_name {
            [] => array.clone(),
            _ => Text::joined(&[file_name, b":", &array.0]),
        };
        let is_container = inner.scene.group.is_some();
        let mut has_all = inner.unreadable.is_empty();
        for (number, (raster, mut array)) in inner
            .scene
            .rasters
            .into_iter()
            .zip(inner.arrays)
            .enumerate()
        {
            array.located = array
                .located
                .and_then(|located| located.moved(|bytes| moved(&files, bytes)));
            let Some(located) = array
                .located
                .as_mut()
                .filter(|_| self.arrays.len() < MAX_ARRAYS && !raster.is_mask)
            else {
                // A mask band is left out, but that does not keep the scene from being compressed.
                has_all &= raster.is_auxiliary || raster.is_mask;
                continue;
            };
            located.anchors.clear();
            array.library = None;
            array.blocks = None;
            let is_main = !is_container && number == 0;
            let name = if is_main {
                Text(file_name.to_vec())
            } else {
                in_file(&raster.name)
            };
            let is_cube = raster.is_cube
                || (is_main
                    && array.shape.channels >= MIN_CUBE_CHANNELS
                    && !is_ancillary_name(&name));
            let channel_names = raster.channel_names.iter().map(in_file).collect();
            self.push(
                Raster {
                    name,
                    is_cube,
                    channel_names,
                    ..raster
                },
                array,
            );
        }
        has_all
    }

    /// Puts the auxiliary arrays last, where readers expect them.
    pub fn sort_arrays(&mut self) {
        let rasters = std::mem::take(&mut self.scene.rasters);
        let mut all = Vec::from_iter(rasters.into_iter().zip(std::mem::take(&mut self.arrays)));
        all.sort_by_key(|(raster, _)| raster.is_auxiliary);
        (self.scene.rasters, self.arrays) = all.into_iter().unzip();
    }
}
