//! Runs several tiles' programs as one submission: upload, every dispatch, and one read-back.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::connection::{Connection, UNIFORM_SIZE};
use super::program::{Kernel, Program, Task};
use crate::compute::counters::{Counters, Stage};

/// Must match `shaders/common.wgsl`.
const WORKGROUPS_PER_ROW: u32 = 32768;
const MOST_TASKS_PER_DISPATCH: usize = 65535;
/// The alignment of a dynamic uniform offset that every adapter accepts.
const UNIFORM_WORDS: usize = 64;
/// The first words of the read-back buffer hold two timestamps.
const TIMESTAMP_WORDS: usize = 4;

/// The buffers of one batch in flight. They only grow, so after a few tiles nothing is allocated.
#[derive(Default)]
pub struct Slot {
    memory: Option<wgpu::Buffer>,
    tasks: Option<wgpu::Buffer>,
    uniforms: Option<wgpu::Buffer>,
    read_back: Option<wgpu::Buffer>,
    resolved: Option<wgpu::Buffer>,
    timestamps: Option<wgpu::QuerySet>,
}

struct Dispatch {
    kernel: Kernel,
    workgroups: u32,
    tasks: u32,
}

/// Every program's tasks, grouped into dispatches, and each dispatch's uniform.
fn schedule(
    programs: &[Program],
    bases: &[usize],
) -> (Vec<Task>, Vec<Dispatch>, Vec<[u32; UNIFORM_WORDS]>) {
    let placed = programs.iter().zip(bases).flat_map(|(program, &base)| {
        program.steps.iter().map(move |step| {
            (
                (step.stage, step.kernel),
                Task {
                    base: base as u32,
                    ..step.task
                },
            )
        })
    });
    let mut steps: Vec<_> = placed.collect();
    steps.sort_by_key(|step| step.0);
    let mut dispatches = Vec::new();
    let mut uniforms = Vec::new();
    let mut first_task = 0;
    for group in steps
        .chunk_by(|a, b| a.0 == b.0)
        .flat_map(|group| group.chunks(MOST_TASKS_PER_DISPATCH))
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

fn bytes(words: usize) -> u64 {
    4 * words as u64
}

impl Connection {
    fn buffer<'a>(
        &self,
        kept: &'a mut Option<wgpu::Buffer>,
        words: usize,
        usage: Usage,
    ) -> &'a wgpu::Buffer {
        kept.take_if(|buffer| buffer.size() < bytes(words));
        let size = bytes(
            (words + words / 4 + UNIFORM_WORDS)
                .min(self.largest_buffer)
                .max(words),
        );
        kept.get_or_insert_with(|| {
            self.device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size,
                usage,
                mapped_at_creation: false,
            })
        })
    }

    /// Each program's download.
    pub(super) fn execute(
        &self,
        slot: &mut Slot,
        programs: &[Program],
        counters: &Counters,
    ) -> Result<Vec<Vec<u32>>, String> {
        let scopes = [
            wgpu::ErrorFilter::OutOfMemory,
            wgpu::ErrorFilter::Validation,
            wgpu::ErrorFilter::Internal,
        ]
        .map(|filter| self.device.push_error_scope(filter));
        let commands = counters.timed(Stage::Upload, || self.record(slot, programs, counters));
        let started = Instant::now();
        let submission = self.queue.submit([commands]);
        let errors: Vec<_> = scopes
            .into_iter()
            .rev()
            .filter_map(|scope| pollster::block_on(scope.pop()))
            .collect();
        if let Some(error) = errors.first() {
            return Err(error.to_string());
        }
        let read_back = slot
            .read_back
            .as_ref()
            .ok_or("there is no read-back buffer")?;
        let used =
            ..bytes(TIMESTAMP_WORDS + programs.iter().map(Program::download_words).sum::<usize>());
        let (sender, mapped) = mpsc::channel();
        read_back.map_async(wgpu::MapMode::Read, used, move |result| {
            drop(sender.send(result))
        });
        self.device
            .poll(wgpu::PollType::Wait {
                submission_index: submission,
                timeout: None,
            })
            .map_err(|error| error.to_string())?;
        // The other slot's thread may have been the one to start the callback, or have yet to let
        // this one.
        let result = loop {
            match mapped.recv_timeout(std::time::Duration::from_millis(1)) {
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    self.device
                        .poll(wgpu::PollType::Poll)
                        .map_err(|error| error.to_string())?;
                }
                other => break other,
            }
        };
        result
            .map_err(|error| error.to_string())?
            .map_err(|error| error.to_string())?;
        let waited = started.elapsed().as_nanos() as u64;
        let view = read_back
            .get_mapped_range(used)
            .map_err(|error| error.to_string())?;
        let (stamps, mut rest) = view.split_at(4 * TIMESTAMP_WORDS);
        let [begin, end]: [u64; 2] = bytemuck::pod_read_unaligned(stamps);
        counters.add(
            Stage::Kernels,
            if self.has_timestamps() {
                (end.saturating_sub(begin) as f64 * f64::from(self.queue.get_timestamp_period()))
                    as u64
            } else {
                waited
            },
        );
        let copy_out = |program: &Program| {
            bytemuck::pod_collect_to_vec(
                rest.split_off(..4 * program.download_words())
                    .unwrap_or_default(),
            )
        };
        let downloads = counters.timed(Stage::ReadBack, || programs.iter().map(copy_out).collect());
        drop(view);
        read_back.unmap();
        Ok(downloads)
    }

    fn record(
        &self,
        slot: &mut Slot,
        programs: &[Program],
        counters: &Counters,
    ) -> wgpu::CommandBuffer {
        // The programs lie one after another in a single buffer.
        let bases: Vec<usize> = programs
            .iter()
            .scan(0, |next, program| {
                Some(std::mem::replace(next, *next + program.words))
            })
            .collect();
        let (tasks, dispatches, uniforms) = schedule(programs, &bases);
        let tasks: &[u8] = bytemuck::cast_slice(&tasks);
        let uniforms: &[u8] = bytemuck::cast_slice(&uniforms);
        let uploaded: usize = programs.iter().map(|program| program.upload.len()).sum();
        let downloaded: usize = programs.iter().map(Program::download_words).sum();

        let words = programs.iter().map(|program| program.words).sum();
        let memory = self.buffer(
            &mut slot.memory,
            words,
            Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST,
        );
        let task_buffer = self.buffer(
            &mut slot.tasks,
            tasks.len() / 4,
            Usage::STORAGE | Usage::COPY_DST,
        );
        let uniform_buffer = self.buffer(
            &mut slot.uniforms,
            uniforms.len() / 4,
            Usage::UNIFORM | Usage::COPY_DST,
        );
        let read_back = self.buffer(
            &mut slot.read_back,
            TIMESTAMP_WORDS + downloaded,
            Usage::MAP_READ | Usage::COPY_DST,
        );
        let timestamps = self.timestamps(&mut slot.timestamps);

        let mut encoder = self.device.create_command_encoder(&Default::default());
        self.queue.write_buffer(task_buffer, 0, tasks);
        self.queue.write_buffer(uniform_buffer, 0, uniforms);
        self.record_uploads(&mut encoder, programs, &bases, memory);
        let bindings = self.bind(memory, task_buffer, uniform_buffer);
        self.record_dispatches(&mut encoder, &dispatches, &bindings, timestamps);
        if let Some(timestamps) = timestamps {
            let resolved = self.buffer(
                &mut slot.resolved,
                TIMESTAMP_WORDS,
                Usage::QUERY_RESOLVE | Usage::COPY_SRC,
            );
            encoder.resolve_query_set(timestamps, 0..2, resolved, 0);
            encoder.copy_buffer_to_buffer(resolved, 0, read_back, 0, bytes(TIMESTAMP_WORDS));
        }
        record_downloads(&mut encoder, programs, &bases, memory, read_back);

        let moved = bytes(uploaded + downloaded) + (tasks.len() + uniforms.len()) as u64;
        counters.bytes_moved.fetch_add(moved, Relaxed);
        counters
            .dispatches
            .fetch_add(dispatches.len() as u64, Relaxed);
        counters.batches.fetch_add(1, Relaxed);
        encoder.finish()
    }

    fn timestamps<'a>(&self, kept: &'a mut Option<wgpu::QuerySet>) -> Option<&'a wgpu::QuerySet> {
        let descriptor = wgpu::QuerySetDescriptor {
            label: None,
            ty: wgpu::QueryType::Timestamp,
            count: 2,
        };
        self.has_timestamps()
            .then(|| &*kept.get_or_insert_with(|| self.device.create_query_set(&descriptor)))
    }

    fn record_uploads(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        programs: &[Program],
        bases: &[usize],
        memory: &wgpu::Buffer,
    ) {
        for (program, &base) in programs.iter().zip(bases) {
            let uploaded = program.upload.len();
            self.queue
                .write_buffer(memory, bytes(base), bytemuck::cast_slice(&program.upload));
            encoder.clear_buffer(
                memory,
                bytes(base + uploaded),
                Some(bytes(program.words - uploaded)),
            );
        }
    }

    fn bind(
        &self,
        memory: &wgpu::Buffer,
        tasks: &wgpu::Buffer,
        uniforms: &wgpu::Buffer,
    ) -> wgpu::BindGroup {
        let uniform = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
            buffer: uniforms,
            offset: 0,
            size: UNIFORM_SIZE,
        });
        let resources = [
            memory.as_entire_binding(),
            tasks.as_entire_binding(),
            uniform,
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
            pass.set_pipeline(self.pipeline(dispatch.kernel));
            pass.set_bind_group(0, bindings, &[bytes(index * UNIFORM_WORDS) as u32]);
            pass.dispatch_workgroups(
                dispatch.workgroups.min(WORKGROUPS_PER_ROW),
                dispatch.workgroups.div_ceil(WORKGROUPS_PER_ROW),
                dispatch.tasks,
            );
        }
    }
}

fn record_downloads(
    encoder: &mut wgpu::CommandEncoder,
    programs: &[Program],
    bases: &[usize],
    memory: &wgpu::Buffer,
    read_back: &wgpu::Buffer,
) {
    let mut next = TIMESTAMP_WORDS;
    for (program, base) in programs.iter().zip(bases) {
        for range in &program.download {
            encoder.copy_buffer_to_buffer(
                memory,
                bytes(base + range.start),
                read_back,
                bytes(next),
                bytes(range.len()),
            );
            next += range.len();
        }
    }
}
