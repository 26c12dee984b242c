//! From a tile's 16-bit values to its coded streams, on either device.

use std::ops::Range;
use std::sync::Arc;

use super::fit;
use super::streams::{self, SMALL_STREAM, StreamCoder};
use crate::base::{Coder, Direction, Effort, Options, Planes, Result};
use crate::codec::entropy::zscan::{self, Tuning};
use crate::codec::gpu_scan;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::gpu::cells::memory::CellMemory;
use crate::compute::gpu::cells::split::{FloatRows, PackedRemainders};
use crate::compute::gpu::hgi::HgiMemory;
use crate::compute::gpu::moments::MeasuredMoments;
use crate::compute::gpu::program::{Addresses, Program};
use crate::compute::gpu::tile::{PlaneMemory, TileMemory, Values};
use crate::compute::gpu::zscan::{ScanWriter, can_follow, words_needed};
use crate::compute::gpu::{Gpu, Lease};
use crate::compute::kernels::gather::{Order, Unmapped};
use crate::compute::kernels::hgi::{self, HgiJob};
use crate::compute::kernels::moments::Moments;
use crate::compute::kernels::zscan::context::Row;

#[derive(Clone, Copy)]
pub struct HgiEncoder<'a> {
    pub executor: &'a Executor,
    pub options: &'a Options,
    /// The places of each.
    pub streams: &'a [Range<usize>],
    /// The bound is wider than the noise.
    pub is_quiet: bool,
    /// Of the job's samples, and of their reconstruction. Only a GPU takes them in rows.
    pub order: Order,
    /// For a GPU, in place of the job's samples.
    pub unmapped: Option<&'a Unmapped<'a>>,
    /// For a GPU. The job then has samples only for the other channels.
    pub floats: Option<&'a FloatRows<'a>>,
    pub needs_reconstruction: bool,
}

#[derive(Default)]
pub struct Encoded {
    /// With its predictors, and no longer its planes.
    pub job: HgiJob,
    pub reconstruction: Values,
    pub streams: Vec<Vec<u8>>,
    /// If the encoder was given floats.
    pub remainders: Option<PackedRemainders>,
}

/// Whether a GPU would do the fit's sums. The highest effort fits one channel after another.
pub fn fits_in_one_go(options: &Options) -> bool {
    options.effort != Effort::Max
}

/// A tile on the GPU.
struct Resident {
    lease: Lease,
    tile: TileMemory,
    kernel: HgiMemory,
    /// Empty if the CPU does the entropy coding.
    writers: Vec<ScanWriter>,
    remainders: Option<PackedRemainders>,
}

impl HgiEncoder<'_> {
    pub async fn encode(self, gpu: Option<&Gpu>, mut job: HgiJob) -> Result<Encoded> {
        let executor = self.executor;
        let fits_on_gpu = gpu.is_some() && fits_in_one_go(self.options);
        if !self.options.channels_alone && !fits_on_gpu {
            executor.timed(Stage::Fit, || {
                fit::fit(executor.isa(), &mut job, self.options.effort, self.is_quiet)
            });
        }
        if let Some(gpu) = gpu {
            let resident = self.upload_and_fit(gpu, &mut job).await?;
            return self.encode_resident(resident, job).await;
        }
        executor.timed(Stage::Kernels, || hgi::encode(executor.isa(), &mut job));
        let codes = Values::OnHost(std::mem::take(&mut job.codes));
        let streams = executor.map(self.streams.to_vec(), |places| {
            self.code_on_cpu(&job, &codes, places)
        });
        Ok(Encoded {
            reconstruction: Values::OnHost(std::mem::take(&mut job.samples)),
            job,
            streams,
            remainders: None,
        })
    }

    fn code_on_cpu(self, job: &HgiJob, codes: &Values, places: Range<usize>) -> Vec<u8> {
        let rows = job.channels.iter().enumerate().map(|(index, channel)| Row {
            values: &codes.plane(index)[places.clone()],
            skip: &channel.skip[places.clone()],
        });
        self.executor.timed(Stage::Entropy, || {
            streams::encode(self.executor, rows.collect(), self.options)
        })
    }

    async fn upload_and_fit(self, gpu: &Gpu, job: &mut HgiJob) -> Result<Resident> {
        let Self {
            executor, options, ..
        } = self;
        let needs_fit = !options.channels_alone && fits_in_one_go(options);
        let moments = needs_fit.then(|| {
            executor.timed(Stage::Fit, || {
                fit::moments_for(executor.isa(), job, options.effort, self.is_quiet)
            })
        });
        let mut addresses = Addresses::default();
        let mut first = Program::default();
        let tile = TileMemory::new(&mut addresses, &mut first, &job.grid, &job.channels);
        match (self.unmapped, self.floats) {
            (Some(unmapped), _) => tile.upload_unmapped(&mut first, unmapped),
            (_, Some(floats)) => tile.upload_beside(&mut first, job, &floats.channels),
            _ => tile.upload_samples(&mut first, job, self.order),
        }
        // Floats take programs of their own before the fit's.
        let (mut program, splitting) = match self.floats {
            Some(floats) => {
                let memory = CellMemory::new(&tile, &floats.channels, self.streams.iter().cloned());
                (Program::default(), Some((memory, first, &floats.planes)))
            }
            None => (first, None),
        };
        let measured = moments
            .as_ref()
            .map(|moments| MeasuredMoments::plan(&mut addresses, &mut program, &tile, moments));
        let kernel = HgiMemory::new(&mut addresses, &tile, Direction::Encode);
        let writers = self.scan_writers(gpu, &mut addresses, tile.planes, kernel.codes);
        let cell_words = splitting.as_ref().map_or(0, |(memory, ..)| memory.words);
        let counters = &executor.counters;
        let lease = gpu.lease(addresses.words.max(cell_words), counters).await?;
        let mut remainders = None;
        if let Some((memory, first, planes)) = splitting {
            remainders = Some(memory.split(counters, &lease, first, planes).await?);
        }
        let download = lease.run(program).await?;
        job.samples = Planes::default();
        if let Some((moments, measured)) = moments.zip(measured) {
            let measure =
                |moments: &mut Moments, channel: usize| measured.give(&download, moments, channel);
            executor.timed(Stage::Fit, || {
                fit::fit_measured(executor.isa(), job, moments, measure)
            });
        }
        Ok(Resident {
            lease,
            tile,
            kernel,
            writers,
            remainders,
        })
    }

    /// One for each stream, or none if the CPU is to code them.
    fn scan_writers(
        self,
        gpu: &Gpu,
        addresses: &mut Addresses,
        planes: PlaneMemory,
        codes: usize,
    ) -> Vec<ScanWriter> {
        let Options { coder, effort, .. } = *self.options;
        let codes_on_gpu = !self.executor.codes_on_cpu
            && coder != Coder::TwoStream
            && effort != Effort::Max
            && self.streams.iter().all(can_follow)
            && addresses.words + words_needed(planes) + 512 * planes.channels
                <= gpu.largest_lease();
        if !codes_on_gpu {
            return Vec::new();
        }
        let streams = self.streams.iter().map(|places| {
            let stretch = zscan::tuning_stretch(places.len(), planes.channels, Tuning::at(effort));
            (places.clone(), stretch)
        });
        ScanWriter::for_streams(addresses, planes, codes, streams)
    }

    async fn encode_resident(self, mut resident: Resident, job: HgiJob) -> Result<Encoded> {
        let remainders = resident.remainders.take();
        let is_inexact = remainders.as_ref().is_some_and(|packed| !packed.is_exact);
        let Resident {
            lease,
            tile,
            kernel,
            writers,
            ..
        } = &resident;
        let mut program = Program::default();
        kernel.run(&mut program, tile, &job);
        let statistics = Vec::from_iter(writers.iter().map(|writer| writer.measure(&mut program)));
        let values = (self.needs_reconstruction || is_inexact)
            .then(|| tile.download_values(&mut program, self.order));
        let download = Arc::new(lease.run(program).await?);
        let tuning = Tuning::at(self.options.effort);
        let choose = |(statistics, places): (_, &Range<usize>)| {
            let skips = job
                .channels
                .iter()
                .map(|channel| &channel.skip[places.clone()]);
            gpu_scan::models_for(self.executor, &download, statistics, skips, tuning)
        };
        let models = Vec::from_iter(statistics.iter().zip(self.streams).map(choose));
        let reconstruction =
            values.map(|(part, len)| Values::Downloaded(download.clone(), part, len));
        drop(download);

        let coder = [StreamCoder::ZScan as u8];
        let mut streams =
            gpu_scan::write_streams(self.executor, lease, writers, &models, &coder).await?;
        streams.resize(self.streams.len(), None);
        // The CPU codes a stream that found no room, or is so small that the other coder may win.
        for stream in streams
            .iter_mut()
            .filter(|_| self.options.coder != Coder::ZScan)
        {
            stream.take_if(|stream| stream.len() < SMALL_STREAM);
        }
        if streams.contains(&None) {
            let mut program = Program::default();
            let part = program.download(kernel.codes, tile.planes.words());
            let codes =
                Values::Downloaded(Arc::new(lease.run(program).await?), part, job.grid.len());
            drop(resident);
            for (stream, places) in streams.iter_mut().zip(self.streams) {
                stream.get_or_insert_with(|| self.code_on_cpu(&job, &codes, places.clone()));
            }
        }
        Ok(Encoded {
            job,
            reconstruction: reconstruction.unwrap_or_default(),
            streams: streams.into_iter().flatten().collect(),
            remainders,
        })
    }
}
