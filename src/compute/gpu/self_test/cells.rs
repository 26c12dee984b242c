//! The kernels of lossless floats against their twin.

use std::sync::Arc;

use bytemuck::cast_slice;
use fastrand::Rng;

use super::hgi::random_hgi_job;
use super::verdict::agrees;
use crate::base::bits::{BitReader, BitWriter};
use crate::base::math::power_of_two;
use crate::base::{Planes, Result};
use crate::compute::gpu::cells::join::CellSource;
use crate::compute::gpu::cells::memory::CellMemory;
use crate::compute::gpu::device::Gpu;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::TileMemory;
use crate::compute::kernels::cells::{CellChannels, SingleCells};
use crate::compute::kernels::gather::{Order, gather};
use crate::compute::kernels::hgi::HgiJob;
use crate::compute::kernels::partition::Partition;
use crate::compute::simd::Isa;
use crate::compute::simd::portable::Portable;

/// A random tile of floats for the self-test.
pub struct CellsJob {
    /// A job of which only the grid and the masks are used.
    tile: HgiJob,
    channels: CellChannels,
    /// The rows of each of those channels, as bits.
    floats: Planes<i32>,
    /// The bytes that each stream of remainders loses on its way to the decoder.
    lost_bytes: usize,
}

impl CellsJob {
    fn as_received<'a>(&self, remainders: &'a [u8]) -> &'a [u8] {
        &remainders[..remainders.len().saturating_sub(self.lost_bytes)]
    }
}

/// Every third channel has no cells. A flawed job has a sample that its cell cannot give back, and
/// streams that end early.
pub fn random_cells_job(
    random: &mut Rng,
    width: usize,
    height: usize,
    count: usize,
    is_flawed: bool,
) -> CellsJob {
    let tile = random_hgi_job(random, width, height, count);
    let with_cells = (0..count).filter(|index| index % 3 != 1);
    let channels = Vec::from_iter(with_cells.map(|index| (index, random_cells(random, index))));
    let mut floats = Planes::zeroed(channels.len(), width * height);
    for (plane, &(_, cells)) in floats.iter_mut().zip(&channels) {
        plane.fill_with(|| random_float(random, cells));
    }
    let kept = tile.channels[0].skip.iter().rposition(|&skip| skip == 0);
    if let Some(place) = kept.filter(|_| is_flawed) {
        floats[0][tile.grid.pixels[place] as usize] = f32::MIN.to_bits() as i32;
    }
    CellsJob {
        tile,
        channels,
        floats,
        lost_bytes: if is_flawed { random.usize(..40) } else { 0 },
    }
}

fn random_cells(random: &mut Rng, index: usize) -> SingleCells {
    let unused_bits = random.u32(..5);
    let (first, exponent) = match index % 4 {
        // The cell at zero is as wide as it can be, or holds just the subnormal numbers.
        0 => (0, 103),
        1 => (0, -126),
        2 => (random.i32(-40_000..40_000), random.i32(-126..=103)),
        // Each cell holds a single float, so the remainders take no bits.
        _ => (3 << (22 - unused_bits), random.i32(-126..=103)),
    };
    SingleCells {
        first,
        exponent,
        unused_bits,
    }
}

fn random_float(random: &mut Rng, cells: SingleCells) -> i32 {
    let number = f64::from(cells.first) + (random.f64() - 0.5) * [6e4, 900.0][random.usize(..2)];
    let bits = ((number * power_of_two(cells.exponent)) as f32).to_bits();
    let sign = bits & 1 << 31;
    let bits = match random.u8(..100) {
        0 if cells.first == 0 => sign,
        1 if cells.first == 0 => sign | random.u32(..1 << 23),
        _ => bits,
    };
    (bits >> cells.unused_bits << cells.unused_bits) as i32
}

/// The CPU's answers.
struct CpuReference {
    values: Planes<i16>,
    remainders: Vec<Vec<u8>>,
    is_exact: bool,
    /// The floats as they decode, in coding order.
    floats: Planes<i32>,
}

fn run_twin(job: &CellsJob, partition: &Partition) -> CpuReference {
    let grid = &job.tile.grid;
    let [mut placed, mut floats] = [(); 2].map(|()| Planes::zeroed(job.channels.len(), grid.len()));
    let mut values = Planes::zeroed(job.channels.len(), grid.len());
    for (at, (_, cells)) in job.channels.iter().enumerate() {
        gather(&job.floats[at], &grid.pixels, &mut placed[at]);
        cells.values(cast_slice(&placed[at]), &mut values[at]);
    }
    let mut is_exact = true;
    let mut remainders = Vec::new();
    for (cut, places) in partition.parts() {
        let channels = || {
            job.channels
                .iter()
                .enumerate()
                .filter(|(_, (index, _))| cut.contains(index))
        };
        let skip = |index: usize| &job.tile.channels[index].skip[places.clone()];
        let mut writer = BitWriter::default();
        for (at, &(index, cells)) in channels() {
            let (placed, values) = (&placed[at][places.clone()], &values[at][places.clone()]);
            is_exact &= cells.write::<Portable>(placed, values, skip(index), &mut writer);
        }
        let bytes = writer.finish();
        let mut reader = BitReader::new(job.as_received(&bytes));
        for (at, &(index, cells)) in channels() {
            let (values, floats) = (&values[at][places.clone()], &mut floats[at][places.clone()]);
            cells.read::<Portable>(values, skip(index), &mut reader, floats);
        }
        remainders.push(bytes);
    }
    CpuReference {
        values,
        remainders,
        is_exact,
        floats,
    }
}

/// Every kernel of the cells, in both directions.
pub async fn check_cells(gpu: &Gpu, job: CellsJob) -> Result<()> {
    let HgiJob { grid, channels, .. } = &job.tile;
    let partition = &Partition {
        streams: [1..u32::MAX, 0..1]
            .map(|levels| grid.places_of(levels))
            .to_vec(),
        cuts: vec![0..channels.len() / 2, channels.len() / 2..channels.len()],
    };
    let twin = run_twin(&job, partition);

    let counters = &Arc::default();
    let mut addresses = Addresses::default();
    let mut program = Program::default();
    let tile = TileMemory::new(&mut addresses, &mut program, grid, channels);
    let memory = CellMemory::new(&tile, &job.channels, partition);
    let allocation = gpu
        .allocate(addresses.words.max(memory.words), counters)
        .await?;
    let planes = Vec::from_iter(job.floats.iter());
    let packed = memory
        .split(counters, &allocation, program, &planes)
        .await?;
    let is_same = packed.parts == twin.remainders && packed.is_exact == twin.is_exact;
    agrees(is_same, "the remainders of floats")?;

    let mut program = Program::default();
    let (part, len) = tile.download_values(&mut program, Order::Coding);
    let values = Arc::new(allocation.run(program).await?).values(part, len);
    let source = CellSource {
        channels,
        values: &values,
        remainders: &Vec::from_iter(twin.remainders.iter().map(|bytes| job.as_received(bytes))),
    };
    let joined = memory
        .join(Isa::Portable, counters, &allocation, source)
        .await?;
    for (at, &(index, _)) in job.channels.iter().enumerate() {
        let is_kept = |place: &usize| channels[index].skip[*place] == 0;
        let rows: &[i32] = cast_slice(joined.plane(index).unwrap_or_default());
        let is_same = |place: usize| {
            values.plane(index)[place] == twin.values[at][place]
                && rows[grid.pixels[place] as usize] == twin.floats[at][place]
        };
        agrees(
            (0..grid.len()).filter(is_kept).all(is_same),
            "the cells of floats",
        )?;
    }
    Ok(())
}
