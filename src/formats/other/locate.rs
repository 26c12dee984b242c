//! One locator for every raw format that GDAL reads: it finds a few rows in the files' bytes,
//! infers the offset and the strides from where they are, and confirms those on other rows.

use std::sync::Arc;

use memchr::memmem::Finder;

use crate::base::{
    Block, CHANNEL, Interleave, PIECE_LEN, PlacedSource, Placement, Placements, RawLayout, ReadAt,
    Result, SampleType, Shape, Source, Strip, Window, X, Y, cut_short,
};
use crate::formats::chunked::RasterReader;
use crate::preserve::{Chain, Located, MAX_PIECES};

/// Rows are sought by up to this many of their bytes.
const MAX_NEEDLE_LEN: usize = 4096;
/// A short row may also be found where it is not, so a few finds of each are tried.
const MAX_FINDS: usize = 4;
/// Every row is confirmed up to this many bytes of samples, and rows spread evenly beyond it.
const CONFIRMED_BYTES: usize = 32 << 20;

/// A search for the rows that GDAL gives, among the bytes of the scene's files.
struct Search<'a> {
    bytes: Arc<dyn ReadAt>,
    reader: &'a mut dyn RasterReader,
    sample_type: SampleType,
    shape: Shape,
    /// The channel and the row that are sought, with the next of each.
    channel: usize,
    y: usize,
}

/// One way in which a row may lie in the file.
#[derive(Clone, Copy)]
struct RowForm {
    is_by_pixel: bool,
    is_big_endian: bool,
}

/// Counts the neighbouring samples that differ. The more there are, the surer a match of the row
/// is.
fn variety(row: &[u8], size: usize) -> usize {
    row.chunks(size)
        .zip(row.chunks(size).skip(1))
        .filter(|(a, b)| a != b)
        .count()
}

impl Search<'_> {
    fn rows(&mut self, y: usize, height: usize) -> Result<Block> {
        self.reader.read_box(
            Window::new(0, y, self.shape.width, height),
            &self.shape.all_channels(),
        )
    }

    /// Picks the row that differs most, along itself and from its neighbours.
    fn choose_row(&mut self) -> Result<()> {
        let size = self.sample_type.size();
        let height = self.shape.height.min(2);
        let mut best = 0;
        for y in (0..=self.shape.height - height).step_by(self.shape.height.div_ceil(16)) {
            let rows = self.rows(y, height)?;
            for channel in 0..(self.shape.channels - 1).max(1) {
                let own = rows.row(channel, 0);
                let below = (height > 1).then(|| rows.row(channel, 1));
                let next = (self.shape.channels > 1).then(|| rows.row(channel + 1, 0));
                let neighbours = below.into_iter().chain(next).map(|other| {
                    if other == own {
                        0
                    } else {
                        variety(other, size)
                    }
                });
                let score = neighbours.fold(variety(own, size), usize::min);
                if score > best {
                    best = score;
                    self.channel = channel;
                    self.y = y;
                }
            }
        }
        Ok(())
    }

    /// Returns the offsets, from `offset` on, at which the first `width` pixels of a row could
    /// start.
    fn find_from(
        &mut self,
        mut offset: u64,
        form: RowForm,
        channel: usize,
        y: usize,
        width: usize,
    ) -> Result<Vec<u64>> {
        let channels = if form.is_by_pixel {
            self.shape.all_channels()
        } else {
            vec![channel]
        };
        let block = self
            .reader
            .read_box(Window::new(0, y, width, 1), &channels)?;
        let layout = RawLayout {
            is_big_endian: form.is_big_endian,
            ..RawLayout::plain(self.sample_type, block.shape, Interleave::Bip)
        };
        let mut row = vec![0; layout.end() as usize];
        layout.write_memory(&mut row, block.shape.whole(), &[block]);
        // A border of one value says nothing, so the needle is the row's middle.
        let skipped = row.len().saturating_sub(MAX_NEEDLE_LEN) / 2;
        let needle = &row[skipped..row.len() - skipped];
        let finder = Finder::new(needle);
        let mut finds = Vec::new();
        // Once it is found, a second find far away is not worth reading on for.
        let mut end = self.bytes.len();
        while offset < end && finds.len() < MAX_FINDS {
            let piece = self
                .bytes
                .read_up_to(offset, (4 * PIECE_LEN + needle.len() - 1) as u64)?;
            finds.extend(
                finder
                    .find_iter(&piece)
                    .take(MAX_FINDS)
                    .filter_map(|at| (offset + at as u64).checked_sub(skipped as u64)),
            );
            offset += 4 * PIECE_LEN as u64;
            if !finds.is_empty() {
                end = end.min(offset + 4 * PIECE_LEN as u64);
            }
        }
        finds.truncate(MAX_FINDS);
        Ok(finds)
    }

    /// Whole rows at even strides, which allows for bytes between them.
    fn by_strides(&mut self, form: RowForm) -> Result<Vec<Located>> {
        let [width, height, channels] = self.shape.sizes();
        let channel = self.channel;
        let y = self.y;
        let starts = self.find_from(0, form, channel, y, width)?;
        if starts.is_empty() {
            return Ok(Vec::new());
        }
        let belows = if height > 1 {
            self.find_from(0, form, channel, y + 1, width)?
        } else {
            vec![0]
        };
        let is_planar = !form.is_by_pixel && channels > 1;
        let nexts = if is_planar {
            self.find_from(0, form, channel + 1, y, width)?
        } else {
            vec![0]
        };
        let order = if form.is_by_pixel {
            [CHANNEL, X, Y]
        } else {
            [X, Y, CHANNEL]
        };
        let dense = Placement {
            is_big_endian: form.is_big_endian,
            ..Placement::dense(self.sample_type, self.shape, order)
        };
        let through = |start: u64, below: u64, next: u64| {
            let mut placement = dense;
            if height > 1 {
                placement.strides[Y] = below.abs_diff(start);
                placement.is_bottom_up = below < start;
            }
            let rows_before = if placement.is_bottom_up {
                height - 1 - y
            } else {
                y
            };
            placement.address =
                start.checked_sub(placement.strides[Y].checked_mul(rows_before as u64)?)?;
            if is_planar {
                placement.strides[CHANNEL] = next.checked_sub(start)?;
                placement.address = placement
                    .address
                    .checked_sub(placement.strides[CHANNEL].checked_mul(channel as u64)?)?;
            }
            Some(Located::of(placement))
        };
        let mut proposals = Vec::new();
        for &start in &starts {
            for &below in &belows {
                proposals.extend(nexts.iter().filter_map(|&next| through(start, below, next)));
            }
        }
        Ok(proposals)
    }

    /// Padded tiles one after another, channel by channel, as ISIS3 and ERDAS Imagine have them.
    /// Other bytes may come between the channels.
    fn by_tiles(&mut self, form: RowForm) -> Result<Vec<Located>> {
        let tile = Shape {
            channels: 1,
            ..self.reader.chunk()
        };
        let windows = Vec::from_iter(self.shape.whole().pieces(tile.width, tile.height));
        if form.is_by_pixel || windows.len() * self.shape.channels > MAX_PIECES {
            return Ok(Vec::new());
        }
        let whole = Placement {
            is_big_endian: form.is_big_endian,
            ..Placement::dense(self.sample_type, tile, [X, Y, CHANNEL])
        };
        let tiles_above = self.y / tile.height * self.shape.width.div_ceil(tile.width);
        let above =
            tiles_above as u64 * whole.bytes() + (self.y % tile.height) as u64 * whole.strides[Y];
        let mut located = Located::default();
        let mut next = 0;
        for channel in 0..self.shape.channels {
            let finds = self.find_from(
                next + above,
                form,
                channel,
                self.y,
                tile.width.min(self.shape.width),
            )?;
            let Some(first) = finds.first().and_then(|find| find.checked_sub(above)) else {
                return Ok(Vec::new());
            };
            next = first;
            for window in &windows {
                let placement = Placement {
                    origin: [window.x, window.y, channel],
                    size: [window.width, window.height, 1],
                    ..whole
                };
                located.add(
                    next..next + whole.bytes(),
                    &Chain::default(),
                    [0; 2],
                    [placement],
                );
                next += whole.bytes();
            }
        }
        Ok(vec![located])
    }

    /// Whether the rows that the files have are as proposed, and GDAL makes the last one up.
    fn is_cut_short(&mut self, located: &Located) -> Result<bool> {
        let [width, height, channels] = self.shape.sizes();
        let row = Window::new(0, self.y, width, 1);
        let lines = (0..channels).flat_map(|channel| {
            located.plain.iter().filter_map(move |placement| {
                placement
                    .within(row)?
                    .clipped(CHANNEL, channel..channel + 1)
            })
        });
        let present = Vec::from_iter(lines.filter(|line| line.end() <= self.bytes.len()));
        let expected = self.rows(self.y, 1)?;
        let mut found = [expected.clone()];
        let all_channels = self.shape.all_channels();
        let mut strip = Strip::new(row, &all_channels, &mut found[..]);
        Placements::new(present).read(&*self.bytes, &mut strip)?;
        let size = self.sample_type.size();
        let is_made_up = variety(self.rows(height - 1, 1)?.row(channels - 1, 0), size) == 0;
        Ok(found[0] == expected && variety(expected.row(self.channel, 0), size) >= 8 && is_made_up)
    }

    fn confirms(&mut self, located: &Located) -> Result<bool> {
        if !located.is_sound() {
            return Ok(false);
        }
        if located.end() > self.bytes.len() {
            return if self.is_cut_short(located)? {
                Err(cut_short())
            } else {
                Ok(false)
            };
        }
        let [width, height, channels] = self.shape.sizes();
        let placed = PlacedSource::of(
            self.bytes.clone(),
            self.sample_type,
            self.shape,
            located.plain.clone(),
        );
        let affordable = (CONFIRMED_BYTES / (width * channels * self.sample_type.size())).max(8);
        for y in [self.y, height - 1]
            .into_iter()
            .chain((0..height).step_by(height.div_ceil(affordable)))
        {
            if placed.read_whole(Window::new(0, y, width, 1))? != self.rows(y, 1)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Finds where among `bytes` the samples lie that `reader` gives, if they lie there as they are.
pub fn infer(bytes: Arc<dyn ReadAt>, reader: &mut dyn RasterReader) -> Result<Option<Located>> {
    let (sample_type, shape) = reader.layout();
    let mut search = Search {
        bytes,
        reader,
        sample_type,
        shape,
        channel: 0,
        y: 0,
    };
    search.choose_row()?;
    let orders = [false, true]
        .into_iter()
        .filter(|&is_big_endian| !is_big_endian || sample_type.size() > 1);
    for is_big_endian in orders {
        for is_by_pixel in [false, true]
            .into_iter()
            .filter(|&is_by_pixel| !is_by_pixel || shape.channels > 1)
        {
            for propose in [Search::by_strides, Search::by_tiles] {
                for located in propose(
                    &mut search,
                    RowForm {
                        is_by_pixel,
                        is_big_endian,
                    },
                )? {
                    if search.confirms(&located)? {
                        return Ok(Some(located));
                    }
                }
            }
        }
    }
    Ok(None)
}
