//! An open wgpu device, with the pipelines that have been compiled for it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use wgpu::BufferUsages as Usage;

use super::adapter::Adapter;
use super::program::Kernel;
use super::settings::Fault;
use super::wait_list::WaitList;
use crate::base::{Error, Result};
use crate::compute::kernels::zscan::tables;

pub const UNIFORM_SIZE: Option<wgpu::BufferSize> = wgpu::BufferSize::new(16);

/// The wgpu objects of an open device.
pub struct Connection {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub bindings: wgpu::BindGroupLayout,
    /// The Z-scan coder's: for encoding with each shape, then for decoding.
    pub tables: wgpu::Buffer,
    pipelines: Mutex<Vec<Option<wgpu::ComputePipeline>>>,
    /// The size of the largest buffer that a shader can bind, in 32-bit words.
    pub largest_buffer: usize,
    pub wait_list: Arc<WaitList>,
    fault: Option<Fault>,
    has_passed_tests: AtomicBool,
}

pub fn bytes(words: usize) -> u64 {
    4 * words as u64
}

pub fn new_buffer(device: &wgpu::Device, words: usize, usage: Usage) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: bytes(words),
        usage,
        mapped_at_creation: usage.contains(Usage::MAP_WRITE),
    })
}

impl Connection {
    pub fn open(adapter: &Adapter, fault: Option<Fault>) -> Result<Self> {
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
        let wait_list: Arc<WaitList> = Arc::default();
        let lost = wait_list.clone();
        let uncaptured = wait_list.clone();
        device.set_device_lost_callback(move |_, message| {
            lost.fail(format!("the device was lost. {message}"))
        });
        device.on_uncaptured_error(Arc::new(move |error| uncaptured.fail(error.to_string())));
        let shapes = || 0..tables::SHAPES;
        let for_encoding = shapes()
            .flat_map(|shape| &tables::for_encoding(shape)[..tables::ENCODING_LEN])
            .copied();
        let all =
            Vec::from_iter(for_encoding.chain(shapes().flat_map(tables::compact_for_decoding)));
        let tables = new_buffer(&device, all.len(), Usage::STORAGE | Usage::COPY_DST);
        queue.write_buffer(&tables, 0, bytemuck::cast_slice(&all));
        let kinds = [
            wgpu::BufferBindingType::Storage { read_only: false },
            wgpu::BufferBindingType::Storage { read_only: true },
            wgpu::BufferBindingType::Uniform,
            wgpu::BufferBindingType::Storage { read_only: true },
        ];
        let entry = |(binding, ty)| {
            let is_uniform = ty == wgpu::BufferBindingType::Uniform;
            let ty = wgpu::BindingType::Buffer {
                ty,
                has_dynamic_offset: is_uniform,
                min_binding_size: UNIFORM_SIZE.filter(|_| is_uniform),
            };
            wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty,
                count: None,
            }
        };
        let entries: Vec<_> = (0..).zip(kinds).map(entry).collect();
        Ok(Self {
            bindings: device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label: None,
                entries: &entries,
            }),
            largest_buffer: (offered
                .max_buffer_size
                .min(offered.max_storage_buffer_binding_size)
                .min(1 << 31)
                / 4) as usize,
            pipelines: Mutex::new(vec![None; Kernel::ALL.len()]),
            tables,
            device,
            queue,
            wait_list,
            fault,
            has_passed_tests: AtomicBool::new(false),
        })
    }

    pub fn has_timestamps(&self) -> bool {
        self.device
            .features()
            .contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    pub fn pipeline(&self, kernel: Kernel) -> wgpu::ComputePipeline {
        let mut pipelines = self
            .pipelines
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        pipelines[kernel as usize]
            .get_or_insert_with(|| self.compile(kernel))
            .clone()
    }

    fn compile(&self, kernel: Kernel) -> wgpu::ComputePipeline {
        let source = match self.fault() {
            Some(
                Fault::Miscompiles(faulty, text, as_if)
                | Fault::MiscompilesLater(faulty, text, as_if),
            ) if *faulty == kernel => kernel.source().replace(text, as_if).into(),
            _ => kernel.source().into(),
        };
        let descriptor = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(source),
        };
        // A counter in each loop has slowed some drivers and crashed others. Bounds are still
        // checked.
        let checks = wgpu::ShaderRuntimeChecks {
            force_loop_bounding: false,
            ..wgpu::ShaderRuntimeChecks::checked()
        };
        #[allow(unsafe_code)]
        // SAFETY: every loop in the shaders counts up or down to a number from its task, or clears a word's bits.
        let module = unsafe { self.device.create_shader_module_trusted(descriptor, checks) };
        let layout = self
            .device
            .create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label: None,
                bind_group_layouts: &[Some(&self.bindings)],
                immediate_size: 0,
            });
        self.device
            .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&layout),
                module: &module,
                entry_point: None,
                compilation_options: Default::default(),
                cache: None,
            })
    }

    /// The injected one, if its time has come.
    pub fn fault(&self) -> Option<&Fault> {
        let is_due = |fault: &&Fault| {
            matches!(fault, Fault::Miscompiles(..)) || self.has_passed_tests.load(Relaxed)
        };
        self.fault.as_ref().filter(is_due)
    }

    pub fn end_tests(&self) {
        self.has_passed_tests.store(true, Relaxed);
        if let Some(Fault::MiscompilesLater(kernel, ..)) = self.fault {
            self.pipelines
                .lock()
                .unwrap_or_else(PoisonError::into_inner)[kernel as usize] = None;
        }
    }
}
