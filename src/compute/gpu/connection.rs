//! An open wgpu device, with the pipelines that have been compiled for it.

use std::sync::{Arc, OnceLock};

use super::adapter::Adapter;
use super::program::Kernel;
use crate::base::error::{Error, Result};

pub const UNIFORM_SIZE: Option<wgpu::BufferSize> = wgpu::BufferSize::new(16);

pub struct Connection {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub bindings: wgpu::BindGroupLayout,
    pipelines: [OnceLock<wgpu::ComputePipeline>; Kernel::ALL.len()],
    /// In words.
    pub largest_buffer: usize,
    /// The first thing that went wrong. A GPU that has failed once is not trusted again.
    pub failure: Arc<OnceLock<String>>,
}

impl Connection {
    pub fn open(adapter: &Adapter) -> Result<Self> {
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
        let lost = failure.clone();
        let uncaptured = failure.clone();
        device.set_device_lost_callback(move |_, message| {
            drop(lost.set(format!("the device was lost. {message}")))
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            drop(uncaptured.set(error.to_string()))
        }));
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
            pipelines: Default::default(),
            device,
            queue,
            failure,
        })
    }

    pub fn failure(&self) -> Option<String> {
        self.failure.get().cloned()
    }

    pub fn has_timestamps(&self) -> bool {
        self.device
            .features()
            .contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    pub fn pipeline(&self, kernel: Kernel) -> &wgpu::ComputePipeline {
        self.pipelines[kernel as usize].get_or_init(|| {
            let module = self
                .device
                .create_shader_module(wgpu::ShaderModuleDescriptor {
                    label: None,
                    source: wgpu::ShaderSource::Wgsl(kernel.source().into()),
                });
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
        })
    }
}
