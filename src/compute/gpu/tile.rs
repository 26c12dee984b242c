//! A tile in a GPU's memory, where it stays while the CPU makes its decisions.

use std::sync::Arc;

use super::program::{Addresses, DownloadRange, Kernel, Program};
use super::tasks::GatherTask;
use crate::compute::kernels::cells::{CellChannels, without_cells};
use crate::compute::kernels::gather::{Order, Unmapped};
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::{HgiChannel, HgiJob};

/// Must match `shaders/gather.wgsl`.
const PLANES_PER_INVOCATION: usize = 16;

/// The order of the steps, which a tile spreads over several programs.
pub mod stage {
    pub const INTO_CODING_ORDER: usize = 0;
    pub const MOMENTS: usize = 1;
    /// This and the next two each start a long range of stages, since every run of channels and
    /// every step of a method takes one.
    pub const READ_SCAN: usize = 1 << 8;
    pub const METHOD: usize = 1 << 16;
    pub const WRITE_SCAN: usize = 1 << 18;
    pub const AFTER_READ_SCAN: usize = METHOD - 1;
    pub const AFTER_METHOD: usize = WRITE_SCAN - 1;
}

/// Planes of 16-bit values, each with a mask: what the Z-scan coder needs of either method.
#[derive(Clone, Copy, Default)]
pub struct PlaneMemory {
    pub channels: usize,
    pub plane_words: usize,
    /// The address of a decoder's values. An encoder's coded words go here, and may take twice as
    /// much.
    pub samples: usize,
    pub skips: usize,
}

impl PlaneMemory {
    /// Returns the size of all the planes together.
    pub fn words(self) -> usize {
        self.channels * self.plane_words
    }

    /// `task` has its sources and results, and this fills in the rest.
    pub fn gather(self, program: &mut Program, stage: usize, task: GatherTask) {
        let invocations = task.result_words * self.channels.div_ceil(PLANES_PER_INVOCATION);
        let planes = self.channels;
        program.step(
            stage,
            Kernel::Gather,
            invocations,
            GatherTask { planes, ..task },
        );
    }
}

/// Addresses, and the sizes that every step needs.
pub struct TileMemory {
    pub grid: Arc<Grid>,
    /// The values in coding order. The `spare` planes follow their samples at once.
    pub planes: PlaneMemory,
    /// The size of a plane in row order.
    pub row_order_words: usize,
    /// For the values in rows, or the residuals. They come last.
    pub spare: usize,
    pub neighbours: usize,
    /// The address of the indices for a change of order.
    indices: usize,
    origins: usize,
}

impl TileMemory {
    /// Adds what all steps share to the tile's first program.
    pub fn new<'a>(
        addresses: &mut Addresses,
        program: &mut Program<'a>,
        grid: &'a Arc<Grid>,
        channels: &[HgiChannel],
    ) -> Self {
        let plane_words = grid.len() / 2;
        let row_order_words = grid.places.len().div_ceil(2);
        let skips = upload_skips(
            addresses,
            program,
            channels.iter().map(|channel| &channel.skip),
        );
        Self {
            grid: grid.clone(),
            row_order_words,
            neighbours: grid
                .neighbours
                .each_ref()
                .map(|list| program.put(addresses, list))[0],
            indices: addresses.reserve(2 * plane_words.max(row_order_words)),
            origins: addresses.reserve(channels.len()),
            planes: PlaneMemory {
                channels: channels.len(),
                plane_words,
                samples: addresses.reserve(channels.len() * plane_words),
                skips,
            },
            spare: addresses.reserve(channels.len() * plane_words.max(row_order_words)),
        }
    }

    /// The job's samples are in this order.
    pub fn upload_samples<'a>(&'a self, program: &mut Program<'a>, job: &'a HgiJob, order: Order) {
        if order == Order::Coding {
            return program.upload(self.planes.samples, &job.samples.data);
        }
        program.upload(self.spare, &job.samples.data);
        self.order_rows(program, GatherTask::default());
    }

    pub fn upload_unmapped<'a>(&'a self, program: &mut Program<'a>, unmapped: &'a Unmapped) {
        for (index, plane) in unmapped.planes.iter().enumerate() {
            program.upload(self.spare + index * self.row_order_words, plane);
        }
        program.upload(self.origins, &unmapped.origins);
        let task = GatherTask {
            origins: self.origins,
            is_unmapped: 1,
            sign_bit: unmapped.sign_bit.into(),
            ..GatherTask::default()
        };
        self.order_rows(program, task);
    }

    /// The job's samples are the planes, in coding order, of the channels that have no cells.
    pub fn upload_beside<'a>(
        &self,
        program: &mut Program<'a>,
        job: &'a HgiJob,
        cells: &CellChannels,
    ) {
        let others = without_cells(cells, self.planes.channels);
        for (index, values) in others.into_iter().zip(job.samples.iter()) {
            program.upload(
                self.planes.samples + index * self.planes.plane_words,
                values,
            );
        }
    }

    /// Adds the step that moves the spare planes into coding order.
    fn order_rows<'a>(&'a self, program: &mut Program<'a>, task: GatherTask) {
        program.upload(self.indices, &self.grid.pixels);
        let task = GatherTask {
            sources: self.spare,
            results: self.planes.samples,
            indices: self.indices,
            source_words: self.row_order_words,
            result_words: self.planes.plane_words,
            ..task
        };
        self.planes.gather(program, stage::INTO_CODING_ORDER, task);
    }

    /// Returns where the values will be, and the length of a plane.
    pub fn download_values(&self, program: &mut Program, order: Order) -> (DownloadRange, usize) {
        if order == Order::Coding {
            return (
                program.download(self.planes.samples, self.planes.words()),
                self.grid.len(),
            );
        }
        let mut places = self.grid.places.clone();
        places.resize(2 * self.row_order_words, 0);
        program.upload_copy(self.indices, &places);
        let task = GatherTask {
            sources: self.planes.samples,
            results: self.spare,
            indices: self.indices,
            source_words: self.planes.plane_words,
            result_words: self.row_order_words,
            ..GatherTask::default()
        };
        self.planes.gather(program, stage::AFTER_METHOD, task);
        (
            program.download(self.spare, self.planes.channels * self.row_order_words),
            places.len(),
        )
    }
}

/// Returns their address. They are laid out as `skip_bits` in `shaders/common.wgsl` reads them.
pub fn upload_skips<'a>(
    addresses: &mut Addresses,
    program: &mut Program,
    skips: impl Iterator<Item = &'a Arc<Vec<u8>>>,
) -> usize {
    let skips = Vec::from_iter(skips);
    let mut words = vec![0u32; skips.len()];
    for (index, skip) in skips.iter().enumerate() {
        if index > 0 && Arc::ptr_eq(skip, skips[index - 1]) {
            words[index] = words[index - 1];
            continue;
        }
        words[index] = words.len() as u32;
        // The product moves the low bit of each of eight bytes into the top byte.
        let bits = |flags: &[u8; 8]| {
            (u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
        };
        let word = |flags: &[u8]| {
            flags
                .as_chunks()
                .0
                .iter()
                .rev()
                .fold(0, |word, flags| word << 8 | bits(flags))
        };
        words.extend(skip.chunks(32).map(word));
    }
    let address = addresses.reserve(words.len());
    program.upload_copy(address, &words);
    address
}
