//! The kernels on a GPU, through wgpu.
//!
//! A tile's thread hands in a [`Program`] and waits, while another tile takes its core. Whichever
//! waiting thread finds a free slot submits all that has gathered, so batches grow exactly when
//! the GPU is the slower side. With two slots, one batch uploads while the other runs.

pub mod adapter;
mod batch;
mod dct;
mod hgi;
pub mod program;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use self::adapter::Adapter;
use self::batch::{Slot, UNIFORM_SIZE};
use self::program::{Kernel, Program};
use crate::engine::Counters;
use crate::error::{Error, Result};
use crate::options::Device;

const SLOTS: usize = 2;
/// In words. A batch stops growing here, unless its one tile is larger.
const FULL_BATCH: usize = 64 << 20;

#[derive(Default)]
struct Queue {
    waiting: VecDeque<(u64, Program)>,
    finished: HashMap<u64, Vec<u32>>,
    free: Vec<Slot>,
    tickets: u64,
}

pub struct Gpu {
    pub adapter: Adapter,
    device: wgpu::Device,
    queue: wgpu::Queue,
    bindings: wgpu::BindGroupLayout,
    pipelines: [OnceLock<wgpu::ComputePipeline>; Kernel::ALL.len()],
    /// In words.
    largest_buffer: usize,
    state: Mutex<Queue>,
    changed: Condvar,
    /// The first thing that went wrong. A GPU that has failed once is not trusted again.
    failure: Arc<OnceLock<String>>,
}

impl Gpu {
    pub fn for_device(device: Device) -> Result<Option<Self>> {
        match device {
            Device::Cpu => Ok(None),
            Device::Auto => Ok(Adapter::best_hardware().and_then(|adapter| Self::open(adapter).ok())),
            Device::Gpu => match Adapter::all().into_iter().next() {
                Some(adapter) => Self::open(adapter).map(Some),
                None => Err(Error::Device("no adapter was found; install a Vulkan driver, or use --device cpu".into())),
            },
        }
    }

    pub fn open(adapter: Adapter) -> Result<Self> {
        let offered = adapter.handle.limits();
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.handle.features() & wgpu::Features::TIMESTAMP_QUERY,
            required_limits: wgpu::Limits {
                max_buffer_size: offered.max_buffer_size,
                max_storage_buffer_binding_size: offered.max_storage_buffer_binding_size,
                ..wgpu::Limits::downlevel_defaults()
            },
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.handle.request_device(&descriptor))
            .map_err(|error| Error::Device(error.to_string()))?;
        let failure: Arc<OnceLock<String>> = Arc::default();
        let (lost, uncaptured) = (failure.clone(), failure.clone());
        device.set_device_lost_callback(move |_, message| drop(lost.set(format!("the device was lost. {message}"))));
        device.on_uncaptured_error(Arc::new(move |error| drop(uncaptured.set(error.to_string()))));
        let kinds = [
            wgpu::BufferBindingType::Storage { read_only: false },
            wgpu::BufferBindingType::Storage { read_only: true },
            wgpu::BufferBindingType::Uniform,
        ];
        let entry = |(binding, ty)| {
            let is_uniform = ty == wgpu::BufferBindingType::Uniform;
            let ty = wgpu::BindingType::Buffer {
                ty,
                has_dynamic_offset: is_uniform,
                min_binding_size: UNIFORM_SIZE.filter(|_| is_uniform),
            };
            wgpu::BindGroupLayoutEntry { binding, visibility: wgpu::ShaderStages::COMPUTE, ty, count: None }
        };
        let entries: Vec<_> = (0..).zip(kinds).map(entry).collect();
        Ok(Self {
            bindings: device
                .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries }),
            largest_buffer: (offered.max_buffer_size.min(offered.max_storage_buffer_binding_size).min(1 << 31) / 4)
                as usize,
            state: Mutex::new(Queue { free: (0..SLOTS).map(|_| Slot::default()).collect(), ..Queue::default() }),
            pipelines: Default::default(),
            changed: Condvar::new(),
            adapter,
            device,
            queue,
            failure,
        })
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.get().cloned()
    }

    pub fn has_timestamps(&self) -> bool {
        self.device.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    fn pipeline(&self, kernel: Kernel) -> &wgpu::ComputePipeline {
        self.pipelines[kernel as usize].get_or_init(|| {
            let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(kernel.source().into()),
            });
            let layout = self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label: None,
                bind_group_layouts: &[Some(&self.bindings)],
                immediate_size: 0,
            });
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&layout),
                module: &module,
                entry_point: None,
                compilation_options: Default::default(),
                cache: None,
            })
        })
    }

    /// Blocks until the program has run, and returns its download.
    pub fn run(&self, program: Program, counters: &Counters) -> Result<Vec<u32>> {
        if program.words > self.largest_buffer {
            let megabytes = [program.words, self.largest_buffer].map(|words| words >> 18);
            self.failure.get_or_init(|| {
                format!("a tile needs {} MiB and the adapter binds {}; try --band-group", megabytes[0], megabytes[1])
            });
        }
        let lock = || self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let mut state = lock();
        state.tickets += 1;
        let ticket = state.tickets;
        state.waiting.push_back((ticket, program));
        loop {
            if let Some(failure) = self.failure() {
                *state = Queue::default();
                self.changed.notify_all();
                return Err(Error::Device(failure));
            }
            if let Some(words) = state.finished.remove(&ticket) {
                return Ok(words);
            }
            let Some(mut slot) = (!state.waiting.is_empty()).then(|| state.free.pop()).flatten() else {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let sizes = state.waiting.iter().scan(0, |words, (_, program)| {
                *words += program.words;
                Some(*words)
            });
            let count = sizes.take_while(|&words| words <= FULL_BATCH.min(self.largest_buffer)).count().max(1);
            let (tickets, programs): (Vec<u64>, Vec<Program>) = state.waiting.drain(..count).unzip();
            drop(state);
            // wgpu panics on some calls to a lost device, and the other tiles must still be woken.
            let result = catch_unwind(AssertUnwindSafe(|| self.execute(&mut slot, &programs, counters)));
            state = lock();
            match result.unwrap_or_else(|_| Err("the driver failed".into())) {
                Ok(downloads) => state.finished.extend(tickets.into_iter().zip(downloads)),
                Err(error) => drop(self.failure.set(error)),
            }
            state.free.push(slot);
            self.changed.notify_all();
        }
    }
}
