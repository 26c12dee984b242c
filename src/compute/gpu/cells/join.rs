//! From values on the device, and remainders, to rows of floats.

use std::ops::Range;
use std::sync::Arc;

use super::memory::{CellMemory, FLAG, SEGMENT_PLACES};
use crate::base::Result;
use crate::base::bits::BitReader;
use crate::compute::counters::{Counters, Stage};
use crate::compute::gpu::device::TileAllocation;
use crate::compute::gpu::program::{DownloadRange, Kernel, Program};
use crate::compute::gpu::tasks::{CellsTask, GatherTask};
use crate::compute::gpu::tile::PlaneMemory;
use crate::compute::kernels::cells::JoinedFloats;
use crate::compute::kernels::hgi::HgiChannel;
use crate::compute::kernels::values::ValuePlanes;
use crate::compute::simd::{Isa, vectorized};

/// What the CPU holds of a tile whose floats the GPU is to rebuild.
#[derive(Clone, Copy)]
pub struct CellSource<'a> {
    pub channels: &'a [HgiChannel],
    /// The decoded values, in coding order.
    pub values: &'a ValuePlanes,
    /// The packed remainders of each part.
    pub remainders: &'a [&'a [u8]],
}

impl CellMemory<'_> {
    /// The tile's samples on the device must be its decoded values.
    pub async fn join(
        &self,
        isa: Isa,
        counters: &Counters,
        allocation: &TileAllocation,
        source: CellSource<'_>,
    ) -> Result<JoinedFloats> {
        let mut program = Program::default();
        self.upload_records(&mut program);
        let count = |task: &CellsTask| task.run(&mut program, Kernel::CellWidths);
        let notes = Vec::from_iter(self.tasks.iter().map(count));
        let download = allocation.run(program).await?;

        let mut program = Program::default();
        for ((task, notes), bytes) in self.tasks.iter().zip(&notes).zip(source.remainders) {
            let starts = counters.timed(Stage::Arrange, || {
                let notes = download.get(notes);
                self.find_starts(isa, task, notes, source, bytes)
            });
            program.upload_copy(task.notes, &starts);
            let words = upload_remainders(&mut program, task.share_of(self.rows), bytes);
            let task = CellsTask {
                floats: self.placed,
                float_words: self.tile.grid.len(),
                words: words.start,
                word_count: words.len(),
                ..*task
            };
            program.step(
                0,
                Kernel::UnpackCells,
                task.segment_count() * SEGMENT_PLACES,
                task,
            );
        }
        let rows = self.download_rows(&mut program);
        let download = Arc::new(allocation.run(program).await?);
        Ok(JoinedFloats {
            channels: self.channels.clone(),
            rows: download.values(rows, 2 * self.tile.grid.places.len()),
        })
    }

    /// The first bit of each segment. The CPU reads through those that have a cell at zero.
    fn find_starts(
        &self,
        isa: Isa,
        task: &CellsTask,
        notes: &[u32],
        source: CellSource,
        remainders: &[u8],
    ) -> Vec<u32> {
        let mut reader = BitReader::new(remainders);
        let mut starts = Vec::with_capacity(notes.len());
        let mut notes = notes.iter();
        let mut unused = [0; SEGMENT_PLACES];
        for &(index, cells) in &self.channels[task.first_record..][..task.record_count] {
            let (values, skip) = (source.values.plane(index), &source.channels[index].skip);
            for (places, &note) in task.segments().zip(&mut notes) {
                starts.push(reader.position() as u32);
                if note & FLAG == 0 {
                    reader.skip(note);
                    continue;
                }
                let samples = &mut unused[..places.len()];
                let (values, skip) = (&values[places.clone()], &skip[places]);
                vectorized!(isa, V => cells.read::<V>(values, skip, &mut reader, samples));
            }
        }
        starts
    }

    /// Takes the floats out of coding order, each as two 16-bit values.
    fn download_rows(&self, program: &mut Program) -> DownloadRange {
        let grid = &self.tile.grid;
        let halves = grid.places.iter().map(|place| [2 * place, 2 * place + 1]);
        program.upload_copy(self.indices, &Vec::from_iter(halves));
        let task = GatherTask {
            sources: self.placed,
            results: self.rows,
            indices: self.indices,
            source_words: grid.len(),
            result_words: grid.places.len(),
            ..GatherTask::default()
        };
        let floats = PlaneMemory {
            channels: self.channels.len(),
            ..PlaneMemory::default()
        };
        floats.gather(program, 1, task);
        program.download(self.rows, floats.channels * task.result_words)
    }
}

/// Returns the words that they fill. Bytes beyond the region could never be read.
fn upload_remainders<'a>(
    program: &mut Program<'a>,
    region: Range<usize>,
    bytes: &'a [u8],
) -> Range<usize> {
    let bytes = &bytes[..bytes.len().min(4 * region.len())];
    let (whole, rest) = bytes.as_chunks::<4>();
    program.upload(region.start, whole);
    if !rest.is_empty() {
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        program.upload_copy(region.start + whole.len(), &last);
    }
    region.start..region.start + bytes.len().div_ceil(4)
}
