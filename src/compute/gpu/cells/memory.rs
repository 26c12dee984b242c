//! Where a tile's floats, remainders and segments lie on the device.

use std::ops::Range;

use crate::compute::gpu::device::Gpu;
use crate::compute::gpu::program::{Addresses, DownloadRange, Kernel, Program};
use crate::compute::gpu::tasks::CellsTask;
use crate::compute::gpu::tile::TileMemory;
use crate::compute::kernels::cells::{CellChannels, SingleCells};
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::partition::Partition;

/// The length of a segment. It and the flag must match `shaders/cells/cell.wgsl`.
pub(super) const SEGMENT_PLACES: usize = 64;
pub(super) const FLAG: u32 = 1 << 30;

/// The longer of a plane in rows and one in coding order.
fn longest_plane(grid: &Grid) -> usize {
    grid.len().max(grid.places.len())
}

/// Whether one allocation can hold a tile of floats, and 32 bits can count its remainders' bits.
pub fn fits(gpu: &Gpu, grid: &Grid, channels: usize) -> bool {
    // A sample takes two words, half a word for its value, and under half for masks and notes. The
    // grid takes less than 16 words for each place.
    let words = (3 * channels + 16) * (longest_plane(grid) + SEGMENT_PLACES);
    words <= gpu.max_allocation().min(1 << 28)
}

/// The addresses for a tile's floats and remainders. That work comes before or after all of the
/// tile's other steps, so it reuses their memory from the spare planes on.
pub struct CellMemory<'a> {
    pub(super) tile: &'a TileMemory,
    pub(super) channels: &'a CellChannels,
    records: usize,
    pub(super) indices: usize,
    /// A word for each sample: the floats in rows, and before that a decoder's remainders.
    pub(super) rows: usize,
    /// The same again: an encoder's remainders, or a decoder's floats in coding order.
    pub(super) placed: usize,
    /// One for each part, without its floats and words.
    pub(super) tasks: Vec<CellsTask>,
    /// The tile must allocate at least this many words.
    pub words: usize,
}

impl CellsTask {
    /// The places of each segment of one channel.
    pub(super) fn segments(&self) -> impl Iterator<Item = Range<usize>> {
        let end = self.first_place + self.places;
        let starts = (self.first_place..end).step_by(SEGMENT_PLACES);
        starts.map(move |start| start..end.min(start + SEGMENT_PLACES))
    }

    pub(super) fn segment_count(&self) -> usize {
        self.record_count * self.places.div_ceil(SEGMENT_PLACES)
    }

    /// The part's share of a region that has a word for each sample, which is the most that a
    /// remainder takes.
    pub(super) fn share_of(&self, region: usize) -> Range<usize> {
        let start = region
            + self.first_record * 2 * self.plane_words
            + self.record_count * self.first_place;
        start..start + self.record_count * self.places
    }

    /// Returns where the notes will be.
    pub(super) fn run(self, program: &mut Program, kernel: Kernel) -> DownloadRange {
        program.step(0, kernel, self.segment_count() * SEGMENT_PLACES, self);
        program.download(self.notes, self.segment_count())
    }
}

impl<'a> CellMemory<'a> {
    pub fn new(tile: &'a TileMemory, channels: &'a CellChannels, partition: &Partition) -> Self {
        let mut addresses = Addresses { words: tile.spare };
        let longest = longest_plane(&tile.grid);
        let records = addresses.reserve(4 * channels.len());
        let indices = addresses.reserve(2 * longest);
        let [rows, placed] = [(); 2].map(|()| addresses.reserve(channels.len() * longest));
        let task = |(cut, places): (Range<usize>, Range<usize>)| {
            let before = |end: usize| channels.partition_point(|(index, _)| *index < end);
            let mut task = CellsTask {
                values: tile.planes.samples,
                skips: tile.planes.skips,
                records,
                plane_words: tile.planes.plane_words,
                first_place: places.start,
                places: places.len(),
                first_record: before(cut.start),
                record_count: before(cut.end) - before(cut.start),
                ..CellsTask::default()
            };
            task.notes = addresses.reserve(task.segment_count());
            task
        };
        Self {
            tile,
            channels,
            records,
            indices,
            rows,
            placed,
            tasks: partition.parts().map(task).collect(),
            words: addresses.words,
        }
    }

    pub(super) fn upload_records(&self, program: &mut Program) {
        let record = |&(index, cells): &(usize, SingleCells)| {
            let unused_bits = cells.unused_bits as i32;
            [index as i32, cells.first, cells.exponent, unused_bits]
        };
        let records = Vec::from_iter(self.channels.iter().map(record));
        program.upload_copy(self.records, &records);
    }
}
