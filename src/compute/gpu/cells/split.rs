//! From rows of floats to values, which stay on the device, and remainders.

use super::memory::{CellMemory, FLAG};
use crate::base::Result;
use crate::compute::counters::{Counters, Stage};
use crate::compute::gpu::device::TileAllocation;
use crate::compute::gpu::program::{DownloadRange, Kernel, Program};
use crate::compute::gpu::tasks::CellsTask;
use crate::compute::gpu::transfer::Download;
use crate::compute::kernels::cells::PackedRemainders;

impl CellMemory<'_> {
    /// Leaves the floats' values among the tile's samples. The program must be the tile's first.
    pub async fn split<'a>(
        &'a self,
        counters: &Counters,
        allocation: &TileAllocation,
        mut program: Program<'a>,
        planes: &[&'a [i32]],
    ) -> Result<PackedRemainders> {
        let pixels = self.tile.grid.places.len();
        self.upload_records(&mut program);
        program.upload(self.indices, &self.tile.grid.pixels);
        for (index, plane) in planes.iter().enumerate() {
            program.upload(self.rows + index * pixels, plane);
        }
        let tasks = Vec::from_iter(self.tasks.iter().map(|task| CellsTask {
            pixels: self.indices,
            floats: self.rows,
            float_words: pixels,
            words: task.share_of(self.placed).start,
            ..*task
        }));
        let count = |task: &CellsTask| task.run(&mut program, Kernel::SplitCells);
        let notes = Vec::from_iter(tasks.iter().map(count));
        let download = allocation.run(program).await?;

        let mut program = Program::default();
        let mut is_exact = true;
        let pack = |(task, notes): (&CellsTask, &DownloadRange)| {
            let notes = download.get::<u32>(notes);
            is_exact &= notes.iter().fold(0, |all, note| all | note) & FLAG == 0;
            PackedStream::plan(&mut program, task, notes)
        };
        let packings: Vec<PackedStream> = counters.timed(Stage::Arrange, || {
            tasks.iter().zip(&notes).map(pack).collect()
        });
        let download = allocation.run(program).await?;
        let streams = packings.iter().map(|packing| packing.bytes(&download));
        Ok(PackedRemainders {
            parts: counters.timed(Stage::ReadBack, || streams.collect()),
            is_exact,
        })
    }
}

/// Where one stream's remainders will be in a download.
struct PackedStream {
    /// The first bit of each segment.
    starts: Vec<u32>,
    len: usize,
    words: DownloadRange,
    /// What each segment has for a word that an earlier one began.
    heads: DownloadRange,
}

impl PackedStream {
    /// The notes have each segment's bits.
    fn plan(program: &mut Program, task: &CellsTask, notes: &[u32]) -> Self {
        // Only a faulty device counts more, and its answers must not lead out of the tile's allocation.
        let most_bits = 32 * task.share_of(0).len() as u32;
        let mut bits = 0;
        let starts = Vec::from_iter(notes.iter().map(|note| {
            let start = bits;
            bits = (bits + note % FLAG).min(most_bits);
            start
        }));
        program.upload_copy(task.notes, &starts);
        Self {
            starts,
            len: bits.div_ceil(8) as usize,
            heads: task.run(program, Kernel::PackCells),
            words: program.download(task.words, bits.div_ceil(32) as usize),
        }
    }

    fn bytes(&self, download: &Download) -> Vec<u8> {
        let mut bytes = download.get::<u8>(&self.words).to_vec();
        let words = bytes.as_chunks_mut::<4>().0;
        for (start, head) in self.starts.iter().zip(download.get::<u32>(&self.heads)) {
            // The last segments may be empty, and start where the stream ends.
            if let Some(word) = words.get_mut(*start as usize / 32) {
                *word = (u32::from_le_bytes(*word) | head).to_le_bytes();
            }
        }
        bytes.truncate(self.len);
        bytes
    }
}
