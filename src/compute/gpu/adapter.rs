//! The adapters of this computer, best first.

use std::fmt;

use wgpu::DeviceType;

#[derive(Clone)]
pub struct Adapter {
    pub(super) handle: wgpu::Adapter,
    pub info: wgpu::AdapterInfo,
}

impl Adapter {
    pub fn all() -> Vec<Self> {
        let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
            flags: wgpu::InstanceFlags::empty(),
            ..wgpu::InstanceDescriptor::new_without_display_handle()
        });
        let handles = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
        let mut adapters: Vec<Self> = handles
            .into_iter()
            .map(|handle| Self {
                info: handle.get_info(),
                handle,
            })
            .collect();
        let order = [
            DeviceType::DiscreteGpu,
            DeviceType::IntegratedGpu,
            DeviceType::VirtualGpu,
            DeviceType::Other,
            DeviceType::Cpu,
        ];
        adapters.sort_by_key(|adapter| {
            order
                .iter()
                .position(|&kind| kind == adapter.info.device_type)
        });
        adapters
    }

    /// What `--device auto` takes. A software adapter is slower than the CPU path that it competes
    /// with.
    pub fn best_hardware() -> Option<Self> {
        may_have_hardware()
            .then(Self::all)?
            .into_iter()
            .find(|adapter| !adapter.is_software())
    }

    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    pub fn kind(&self) -> &'static str {
        match self.info.device_type {
            DeviceType::DiscreteGpu => "discrete GPU",
            DeviceType::IntegratedGpu => "integrated GPU",
            DeviceType::VirtualGpu => "virtual GPU",
            DeviceType::Other => "GPU",
            DeviceType::Cpu => "software adapter",
        }
    }
}

impl fmt::Display for Adapter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ({})", self.info.name, self.kind())
    }
}

/// Loading Vulkan's drivers takes longer than compressing a small scene. On Linux every hardware
/// driver needs a device node, so their absence settles the matter.
fn may_have_hardware() -> bool {
    let is_gpu = |name: &str| {
        [
            "dri", "nvidia", "dxg", "mali", "kgsl", "nvgpu", "nvhost", "galcore",
        ]
        .iter()
        .any(|known| name.starts_with(known))
    };
    !cfg!(target_os = "linux")
        || std::fs::read_dir("/dev").map_or(true, |nodes| {
            nodes
                .flatten()
                .any(|node| is_gpu(&node.file_name().to_string_lossy()))
        })
}
