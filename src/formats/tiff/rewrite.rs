//! Compresses a TIFF's main image again into the restored file. Its tags and its other images stay
//! where they are, and only the lists of its blocks change.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;
use std::path::Path;

use super::codec::compress_blocks;
use super::directory::directories;
use super::locate::{ImageRole, TiffImage, block_tags, tiff_images};
use crate::base::{
    CHANNEL, DiskFile, Interleave, Named, Placement, RawLayout, ReadAt, Result, Shape, WriteAt, X,
    Y, damaged, intact,
};
use crate::disk::Spill;
use crate::formats::locate::scanner::number_bytes;
use crate::formats::rewrite::{DroppedArray, Rewriter};

/// Blocks are compressed together until they have this many bytes of samples.
const BATCH_LEN: u64 = 4 << 20;
const MISFIT: &str = "an array does not fit its TIFF";

/// What a cloud-optimized GeoTIFF declares about its blocks, in a text after its header.
struct CogRules {
    /// Each block has its length in the four bytes before it, and its last four bytes again after it.
    has_frames: bool,
    /// Each block of the image is followed by that of its mask.
    has_interleaved_mask: bool,
}

impl CogRules {
    fn of(file: &dyn ReadAt) -> Result<Self> {
        let start = file.read_up_to(0, 512)?;
        let has = |rule: &str| memchr::memmem::find(&start, rule.as_bytes()).is_some();
        let has_frames = has("BLOCK_LEADER=SIZE_AS_UINT4")
            && has("BLOCK_TRAILER=LAST_4_BYTES_REPEATED")
            && has("KNOWN_INCOMPATIBLE_EDITION=NO");
        Ok(Self {
            has_frames,
            has_interleaved_mask: has_frames && has("MASK_INTERLEAVED_WITH_IMAGERY=YES"),
        })
    }

    /// The bytes of the frame on each side of a block.
    fn margin(&self) -> u64 {
        if self.has_frames { 4 } else { 0 }
    }
}

/// Writes blocks one after another into the ranges that the old ones have left, and then at the end.
struct BlockStore<'a> {
    file: &'a Named<DiskFile>,
    rules: CogRules,
    free: VecDeque<Range<u64>>,
    /// Nothing of the file lies beyond this.
    end: u64,
}

impl<'a> BlockStore<'a> {
    fn new(
        file: &'a Named<DiskFile>,
        rules: CogRules,
        old: impl Iterator<Item = &'a Range<u64>>,
    ) -> Self {
        /// Writers pad blocks to a word, and nothing else fits into so small a gap.
        const MAX_PADDING: u64 = 1;
        let margin = rules.margin();
        let framed = old
            .filter(|block| !block.is_empty())
            .map(|block| block.start.saturating_sub(margin)..block.end + margin);
        let mut ranges = Vec::from_iter(framed);
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let is_joined = next.start <= last.end + MAX_PADDING;
            if is_joined {
                last.end = last.end.max(next.end);
            }
            is_joined
        });
        let last = ranges.pop_if(|last| last.end >= file.len());
        Self {
            file,
            rules,
            free: ranges.into(),
            end: last.map_or(file.len(), |last| last.start),
        }
    }

    /// Returns where the block now is.
    fn write(&mut self, block: &[u8]) -> Result<Range<u64>> {
        let (len, margin) = (block.len() as u64, self.rules.margin());
        let framed_len = len + 2 * margin;
        while self
            .free
            .front()
            .is_some_and(|range| range.end - range.start < framed_len)
        {
            self.free.pop_front();
        }
        let next = self
            .free
            .front_mut()
            .map_or(&mut self.end, |range| &mut range.start);
        let start = *next + margin;
        *next += framed_len;
        self.file.write_at(start, block)?;
        if self.rules.has_frames {
            self.file
                .write_at(start - margin, &number_bytes(len, margin, false))?;
            self.file
                .write_at(start + len, &block[block.len().saturating_sub(4)..])?;
        }
        Ok(start..start + len)
    }
}

/// One block that is to be compressed.
struct Pending {
    page: usize,
    number: usize,
    /// The rows that are coded. Only the last strip has fewer than a whole block.
    shape: Shape,
    /// Where its samples wait.
    placement: Placement,
}

/// Lays out the blocks that the pages have, one after another and each by pixel.
fn pending_blocks(pages: &[&TiffImage], array: &DroppedArray) -> Result<(Vec<Pending>, u64)> {
    let info = array.info();
    let mut pending = Vec::new();
    let (mut address, mut first_channel) = (0u64, 0);
    for (page, image) in pages.iter().enumerate() {
        let block = image.block.ok_or_else(|| damaged(MISFIT))?;
        intact(image.shape.whole() == info.shape().whole(), MISFIT)?;
        for (number, (channel, window, _)) in image
            .places(block)
            .enumerate()
            .filter(|(_, (.., bytes))| !bytes.is_empty())
        {
            let shape = Shape {
                height: if image.is_tiled {
                    block.height
                } else {
                    window.height
                },
                ..block
            };
            let whole = Placement::dense(info.sample_type(), shape, [CHANNEL, X, Y]);
            let placement = Placement {
                address,
                origin: [window.x, window.y, first_channel + channel],
                size: [window.width, window.height, block.channels],
                ..whole
            };
            pending.push(Pending {
                page,
                number,
                shape,
                placement,
            });
            address = address.saturating_add(whole.bytes());
        }
        first_channel += image.shape.channels;
    }
    intact(first_channel == info.shape().channels, MISFIT)?;
    Ok((pending, address))
}

/// Compresses the pending blocks on all threads, and gives each to `store` in their order.
fn compress_all(
    pages: &[&TiffImage],
    array: &mut DroppedArray,
    mut store: impl FnMut(&Pending, &[u8]) -> Result<()> + Send,
) -> Result<()> {
    let (pending, len) = pending_blocks(pages, array)?;
    let spool = array.spool(pending.iter().map(|block| block.placement).collect(), len)?;
    let (engine, sample_type) = (array.archive.engine(), array.info().sample_type());
    let layout_of = |shape: Shape| RawLayout::plain(sample_type, shape, Interleave::Bip);
    let mut batches = pending
        .chunk_by(|a, b| (a.page, a.shape) == (b.page, b.shape))
        .flat_map(|run| run.chunks((BATCH_LEN / layout_of(run[0].shape).end()).max(1) as usize));
    let compress = |batch: &'_ [Pending]| {
        let Pending {
            page,
            shape,
            placement,
            ..
        } = batch[0];
        let layout = layout_of(Shape {
            height: shape.height * batch.len(),
            ..shape
        });
        let bytes = spool.read_range(placement.address, layout.end())?;
        let stacked = layout
            .read_memory(
                &bytes,
                layout.shape.whole(),
                &shape.all_channels(),
                shape.width,
            )
            .remove(0);
        compress_blocks(
            &stacked.widened(),
            shape.height,
            pages[page]
                .codec
                .as_deref()
                .ok_or_else(|| damaged(MISFIT))?,
        )
    };
    engine.run_ordered(
        engine.threads(),
        || Ok(batches.next()),
        |batch| Ok((batch, compress(batch)?)),
        |(batch, blocks)| {
            batch
                .iter()
                .zip(&blocks)
                .try_for_each(|(pending, block)| store(pending, block))?;
            engine.advance(0)
        },
    )
}

/// The writer of blocks into the TIFF at this path.
pub struct BlockWriter<'a>(pub &'a Path);

impl Rewriter for BlockWriter<'_> {
    fn write_array(&mut self, array: &mut DroppedArray) -> Result<()> {
        let file = DiskFile::update(self.0, self.0.metadata()?.len(), self.0)?;
        let images = tiff_images(&file)?;
        let dropped: HashSet<&Range<u64>> = array.blocks.iter().collect();
        let mut moved = Vec::from_iter(
            images
                .iter()
                .filter(|image| image.blocks.iter().any(|block| dropped.contains(block))),
        );
        let pages = moved.clone();
        let rules = CogRules::of(&file)?;
        // The mask's blocks keep their bytes, but must move to stay behind the image's.
        let mask = images.iter().find(|image| {
            let is_its_mask = |page: &TiffImage| {
                (image.shape.whole(), image.blocks.len()) == (page.shape.whole(), page.blocks.len())
            };
            rules.has_interleaved_mask
                && image.role == ImageRole::Mask
                && matches!(pages[..], [page] if is_its_mask(page))
        });
        moved.extend(mask);
        let mut mask_bytes: Spill = array.workspace.spill();
        let mut mask_blocks = Vec::new();
        for block in mask.iter().flat_map(|mask| &mask.blocks) {
            mask_blocks.push((mask_bytes.len(), block.end - block.start));
            mask_bytes.append(&file.read_range(block.start, block.end - block.start)?)?;
        }

        let mut store = BlockStore::new(&file, rules, moved.iter().flat_map(|image| &image.blocks));
        let mut lists = Vec::from_iter(moved.iter().map(|image| image.blocks.clone()));
        let mut masks_done = 0;
        let mut store_masks_before =
            |number: usize, store: &mut BlockStore, lists: &mut [Vec<Range<u64>>]| {
                while let Some(&(start, len)) =
                    mask_blocks.get(masks_done).filter(|_| masks_done < number)
                {
                    if len > 0 {
                        lists[pages.len()][masks_done] =
                            store.write(&mask_bytes.read_range(start, len)?)?;
                    }
                    masks_done += 1;
                }
                Result::<()>::Ok(())
            };
        compress_all(&pages, array, |pending, block| {
            store_masks_before(pending.number, &mut store, &mut lists)?;
            lists[pending.page][pending.number] = store.write(block)?;
            Ok(())
        })?;
        store_masks_before(usize::MAX, &mut store, &mut lists)?;

        let mut end = store.end;
        for directory in directories(&file)? {
            let Some(index) = moved
                .iter()
                .position(|image| image.address == directory.address)
            else {
                continue;
            };
            let [offsets, lengths] = block_tags(&directory);
            let blocks = &lists[index];
            directory.replace(
                offsets,
                &Vec::from_iter(blocks.iter().map(|block| block.start)),
                &file,
                &mut end,
            )?;
            directory.replace(
                lengths,
                &Vec::from_iter(blocks.iter().map(|block| block.end - block.start)),
                &file,
                &mut end,
            )?;
        }
        Ok(file.inner.file.set_len(end)?)
    }
}

/// Returns the blocks of an array's pages, if they can be compressed anew without harm to any other
/// part of their file.
pub fn droppable_blocks(pages: &[&TiffImage], images: &[TiffImage]) -> Option<Vec<Range<u64>>> {
    let own: HashSet<u64> = pages.iter().map(|page| page.address).collect();
    let mut ranges = Vec::new();
    for image in images {
        ranges.extend(image.tables.iter().map(|range| (range, false)));
        ranges.extend(
            image
                .blocks
                .iter()
                .map(|range| (range, own.contains(&image.address))),
        );
    }
    ranges.retain(|(range, _)| !range.is_empty());
    ranges.sort_by_key(|(range, _)| range.start);
    // How far the other ranges, and the array's own, have reached so far.
    let mut reached = [0; 2];
    let is_apart = ranges.iter().all(|&(range, is_own)| {
        reached[usize::from(is_own)] = range.end.max(reached[usize::from(is_own)]);
        range.start >= reached[usize::from(!is_own)]
    });
    let can_write = |page: &&TiffImage| {
        page.codec.is_some() && page.blocks.iter().any(|block| !block.is_empty())
    };
    let blocks = ranges
        .into_iter()
        .filter(|(_, is_own)| *is_own)
        .map(|(range, _)| range.clone());
    (is_apart && !pages.is_empty() && pages.iter().all(can_write)).then(|| blocks.collect())
}
