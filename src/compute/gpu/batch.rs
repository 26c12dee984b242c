//! Runs several tiles' programs as one submission.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use wgpu::BufferUsages as Usage;

use super::connection::{Connection, UNIFORM_SIZE, bytes, new_buffer};
use super::memory::Allocation;
use super::program::{Kernel, Slot, Step};
use super::settings::Fault;
use super::transfer::Download;
use crate::compute::counters::{Counters, Stage};

/// Must match `shaders/common.wgsl`.
const WORKGROUPS_PER_ROW: u32 = 32768;
const MAX_TASKS_PER_DISPATCH: usize = 65535;
/// The alignment of a dynamic uniform offset that every adapter accepts.
const UNIFORM_WORDS: usize = 64;
const TIMESTAMP_WORDS: usize = 4;

/// A program whose upload is in its buffer.
pub struct Submission {
    pub region: Arc<Allocation>,
    pub upload: wgpu::Buffer,
    /// Where the upload's words go, one range after another.
    pub uploaded: Vec<Range<usize>>,
    pub cleared: Vec<Range<usize>>,
    pub steps: Vec<Step>,
    pub downloaded: Vec<Range<usize>>,
    pub download: wgpu::Buffer,
    pub answer: Arc<Mutex<Option<Download>>>,
    pub counters: Arc<Counters>,
}

/// The buffers that one submitting thread reuses for each of its batches. They only grow.
#[derive(Default)]
pub struct SubmitBuffers {
    slots: Option<wgpu::Buffer>,
    uniforms: Option<wgpu::Buffer>,
    timer: Option<Timer>,
}

/// Two GPU timestamps, and the buffers through which they are read.
struct Timer {
    queries: wgpu::QuerySet,
    resolved: wgpu::Buffer,
    read_back: wgpu::Buffer,
}

/// One launch of a kernel, for the same step of several tiles.
struct Dispatch {
    kernel: Kernel,
    workgroups: u32,
    tasks: u32,
}

/// Groups the batch's steps into dispatches. Returns the tasks, the dispatches, and each dispatch's
/// uniform.
fn schedule(batch: &[Submission]) -> (Vec<Slot>, Vec<Dispatch>, Vec<[u32; UNIFORM_WORDS]>) {
    let placed = batch.iter().flat_map(|item| {
        item.steps
            .iter()
            .map(|step| ((step.stage, step.kernel), step.slot_at(item.region.start)))
    });
    let mut steps: Vec<_> = placed.collect();
    steps.sort_by_key(|step| step.0);
    let mut dispatches = Vec::new();
    let mut uniforms = Vec::new();
    let mut first_task = 0;
    for group in steps
        .chunk_by(|a, b| a.0 == b.0)
        .flat_map(|group| group.chunks(MAX_TASKS_PER_DISPATCH))
    {
        let workgroups = group
            .iter()
            .map(|step| step.1.workgroups)
            .max()
            .unwrap_or(0);
        dispatches.push(Dispatch {
            kernel: group[0].0.1,
            workgroups,
            tasks: group.len() as u32,
        });
        uniforms.push([first_task; UNIFORM_WORDS]);
        first_task += group.len() as u32;
    }
    (
        steps.into_iter().map(|step| step.1).collect(),
        dispatches,
        uniforms,
    )
}

/// Pairs each range with its offset in a buffer where they lie one after another.
fn packed(spans: &[Range<usize>]) -> impl Iterator<Item = (usize, &Range<usize>)> {
    let placed = spans.iter().scan(0, |next, span| {
        Some((std::mem::replace(next, *next + span.len()), span))
    });
    placed.filter(|(_, span)| !span.is_empty())
}

fn count(batch: &[Submission], dispatches: &[Dispatch]) {
    let of_coder = dispatches
        .iter()
        .filter(|dispatch| matches!(dispatch.kernel, Kernel::ReadScan | Kernel::WriteScan));
    let invocations = of_coder.map(|dispatch| {
        u64::from(dispatch.workgroups * dispatch.tasks) * dispatch.kernel.workgroup_size() as u64
    });
    batch[0]
        .counters
        .coder_invocations
        .fetch_max(invocations.max().unwrap_or(0), Relaxed);
    for (index, item) in batch.iter().enumerate() {
        let counters = &item.counters;
        let words: usize = item
            .uploaded
            .iter()
            .chain(&item.downloaded)
            .map(Range::len)
            .sum();
        counters.bytes_moved.fetch_add(
            bytes(words) + (item.steps.len() * size_of::<Slot>()) as u64,
            Relaxed,
        );
        let invocations = item
            .steps
            .iter()
            .map(|step| step.slot_at(0).workgroups as usize * step.kernel.workgroup_size());
        counters
            .invocations
            .fetch_add(invocations.sum::<usize>() as u64, Relaxed);
        if !batch[..index]
            .iter()
            .any(|earlier| Arc::ptr_eq(&earlier.counters, counters))
        {
            counters
                .dispatches
                .fetch_add(dispatches.len() as u64, Relaxed);
            counters.batches.fetch_add(1, Relaxed);
        }
    }
}

impl Connection {
    /// Runs a batch, whose allocations must all be in one arena. Returns when each submission's two
    /// buffers are mapped.
    pub fn execute(&self, buffers: &mut SubmitBuffers, batch: &[Submission]) -> Result<(), String> {
        let counters = &batch[0].counters;
        let (sender, mapped) = mpsc::channel();
        let recording = Instant::now();
        let commands = counters.timed(Stage::Upload, || self.record(buffers, batch));
        counters
            .submitting
            .fetch_add(recording.elapsed().as_nanos() as u64, Relaxed);
        let submission = self.queue.submit([commands]);
        let transfers = batch.iter().flat_map(|item| [&item.upload, &item.download]);
        for buffer in transfers.chain(buffers.timer.as_ref().map(|timer| &timer.read_back)) {
            let is_upload = buffer.usage().contains(Usage::MAP_WRITE);
            let mode = if is_upload {
                wgpu::MapMode::Write
            } else {
                wgpu::MapMode::Read
            };
            let sender = sender.clone();
            buffer.map_async(mode, .., move |result| drop(sender.send(result)));
        }
        drop(sender);
        let started = Instant::now();
        if let Some(Fault::Stalls(delay)) = self.fault() {
            std::thread::sleep(*delay);
        }
        let wait = wgpu::PollType::Wait {
            submission_index: submission,
            timeout: None,
        };
        self.device.poll(wait).map_err(|error| error.to_string())?;
        // The other thread may have been the one to start a callback, or have yet to let this one.
        let mut patience = Duration::from_millis(1);
        loop {
            match mapped.recv_timeout(patience) {
                Ok(result) => result.map_err(|error| error.to_string())?,
                Err(mpsc::RecvTimeoutError::Disconnected) => break,
                Err(_) => {
                    patience = (2 * patience).min(Duration::from_millis(32));
                    let polled = self.device.poll(wgpu::PollType::Poll);
                    polled.map_err(|error| error.to_string())?;
                }
            }
        }
        let waited = started.elapsed().as_nanos() as u64;
        counters.add(
            Stage::Kernels,
            buffers
                .timer
                .as_ref()
                .map_or(Ok(waited), |timer| self.nanoseconds_on(timer))?,
        );
        Ok(())
    }

    fn nanoseconds_on(&self, timer: &Timer) -> Result<u64, String> {
        let view = timer
            .read_back
            .get_mapped_range(..)
            .map_err(|error| error.to_string())?;
        let [begin, end]: [u64; 2] = bytemuck::pod_read_unaligned(&view);
        drop(view);
        timer.read_back.unmap();
        Ok(
            (end.saturating_sub(begin) as f64 * f64::from(self.queue.get_timestamp_period()))
                as u64,
        )
    }

    fn filled<'a>(
        &self,
        kept: &'a mut Option<wgpu::Buffer>,
        contents: &[u8],
        usage: Usage,
    ) -> &'a wgpu::Buffer {
        kept.take_if(|buffer| buffer.size() < contents.len() as u64);
        let words = contents.len() / 2 + UNIFORM_WORDS;
        let buffer =
            kept.get_or_insert_with(|| new_buffer(&self.device, words, usage | Usage::COPY_DST));
        self.queue.write_buffer(buffer, 0, contents);
        buffer
    }

    fn record(&self, buffers: &mut SubmitBuffers, batch: &[Submission]) -> wgpu::CommandBuffer {
        let (slots, dispatches, uniforms) = schedule(batch);
        count(batch, &dispatches);
        let memory = &batch[0].region.buffer;
        let slots = self.filled(
            &mut buffers.slots,
            bytemuck::cast_slice(&slots),
            Usage::STORAGE,
        );
        let uniforms = self.filled(
            &mut buffers.uniforms,
            bytemuck::cast_slice(&uniforms),
            Usage::UNIFORM,
        );
        let timer = self
            .has_timestamps()
            .then(|| &*buffers.timer.get_or_insert_with(|| self.new_timer()));
        let mut encoder = self.device.create_command_encoder(&Default::default());
        for item in batch {
            let address = |span: &Range<usize>| bytes(item.region.start + span.start);
            for (at, to) in packed(&item.uploaded) {
                encoder.copy_buffer_to_buffer(
                    &item.upload,
                    bytes(at),
                    memory,
                    address(to),
                    bytes(to.len()),
                );
            }
            for (_, span) in packed(&item.cleared) {
                encoder.clear_buffer(memory, address(span), Some(bytes(span.len())));
            }
        }
        let bindings = self.bind(memory, slots, uniforms);
        self.record_dispatches(
            &mut encoder,
            &dispatches,
            &bindings,
            timer.map(|timer| &timer.queries),
        );
        if let Some(timer) = timer {
            encoder.resolve_query_set(&timer.queries, 0..2, &timer.resolved, 0);
            encoder.copy_buffer_to_buffer(
                &timer.resolved,
                0,
                &timer.read_back,
                0,
                bytes(TIMESTAMP_WORDS),
            );
        }
        for item in batch {
            for (at, from) in packed(&item.downloaded) {
                let address = bytes(item.region.start + from.start);
                encoder.copy_buffer_to_buffer(
                    memory,
                    address,
                    &item.download,
                    bytes(at),
                    bytes(from.len()),
                );
            }
        }
        encoder.finish()
    }

    fn new_timer(&self) -> Timer {
        let buffer = |usage: Usage| new_buffer(&self.device, TIMESTAMP_WORDS, usage);
        let descriptor = wgpu::QuerySetDescriptor {
            label: None,
            ty: wgpu::QueryType::Timestamp,
            count: 2,
        };
        Timer {
            queries: self.device.create_query_set(&descriptor),
            resolved: buffer(Usage::QUERY_RESOLVE | Usage::COPY_SRC),
            read_back: buffer(Usage::MAP_READ | Usage::COPY_DST),
        }
    }

    fn bind(
        &self,
        memory: &wgpu::Buffer,
        slots: &wgpu::Buffer,
        uniforms: &wgpu::Buffer,
    ) -> wgpu::BindGroup {
        let uniform = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
            buffer: uniforms,
            offset: 0,
            size: UNIFORM_SIZE,
        });
        let resources = [
            memory.as_entire_binding(),
            slots.as_entire_binding(),
            uniform,
            self.tables.as_entire_binding(),
        ];
        let entries: Vec<_> = (0..)
            .zip(resources)
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.bindings,
            entries: &entries,
        })
    }

    fn record_dispatches(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        dispatches: &[Dispatch],
        bindings: &wgpu::BindGroup,
        timestamps: Option<&wgpu::QuerySet>,
    ) {
        let timestamp_writes = timestamps.map(|query_set| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        });
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: None,
            timestamp_writes,
        });
        for (index, dispatch) in dispatches.iter().enumerate() {
            pass.set_pipeline(&self.pipeline(dispatch.kernel));
            pass.set_bind_group(0, bindings, &[bytes(index * UNIFORM_WORDS) as u32]);
            pass.dispatch_workgroups(
                dispatch.workgroups.min(WORKGROUPS_PER_ROW),
                dispatch.workgroups.div_ceil(WORKGROUPS_PER_ROW),
                dispatch.tasks,
            );
        }
    }
}
