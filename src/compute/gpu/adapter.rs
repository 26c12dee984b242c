//! The adapters of this computer, best first.

use std::fmt;

use wgpu::DeviceType;

use crate::base::{Error, Result};

/// A graphics adapter that wgpu has found and that is not yet open.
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

    /// The one with this name, or else the best. A name is a place in [`Adapter::all`], from 0, or
    /// a PCI address.
    pub fn find(name: Option<&str>) -> Result<Self> {
        let all = Self::all();
        let count = all.len();
        let is_named = |(number, adapter): &(usize, Self)| {
            name.is_none_or(|name| {
                name.parse() == Ok(*number)
                    || pci_address(name).is_some_and(|address| {
                        pci_address(&adapter.info.device_pci_bus_id) == Some(address)
                    })
            })
        };
        all.into_iter()
            .enumerate()
            .find(is_named)
            .unzip()
            .1
            .ok_or_else(|| {
                Error::Device(match name.filter(|_| count > 0) {
                    Some(name) => format!(
                        "none of the {count} adapters is '{name}'; `hsc devices` lists them"
                    ),
                    None => "no adapter was found; install a Vulkan driver, or use the CPU".into(),
                })
            })
    }

    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    /// Returns the bytes of its largest heap of device memory. Only Vulkan is asked, and wgpu has no answer of its own.
    #[cfg(not(target_vendor = "apple"))]
    #[allow(unsafe_code)]
    pub fn memory(&self) -> Option<u64> {
        const DEVICE_LOCAL: u32 = 1;
        // SAFETY: nothing is destroyed, and the physical device is one of this instance's.
        let properties = unsafe {
            let adapter = self.handle.as_hal::<wgpu::hal::api::Vulkan>()?;
            let instance = adapter.shared_instance().raw_instance();
            instance.get_physical_device_memory_properties(adapter.raw_physical_device())
        };
        let heaps = properties.memory_heaps_as_slice().iter();
        heaps
            .filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0)
            .map(|heap| heap.size)
            .max()
    }

    #[cfg(target_vendor = "apple")]
    pub fn memory(&self) -> Option<u64> {
        None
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

/// The domain, bus, device and function. Tools differ in their digits' case and number.
fn pci_address(text: &str) -> Option<[u32; 4]> {
    let numbers = text
        .trim()
        .split([':', '.'])
        .map(|number| u32::from_str_radix(number, 16).ok());
    numbers.collect::<Option<Vec<u32>>>()?.try_into().ok()
}

/// Loading Vulkan's drivers takes longer than compressing a small scene. On Linux every hardware
/// driver needs a device node, so their absence settles the matter.
pub fn may_have_hardware() -> bool {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pci_address_is_the_same_in_any_tools_spelling() {
        assert_eq!(pci_address("00000000:3B:00.0"), Some([0, 0x3b, 0, 0]));
        assert_eq!(pci_address("0000:3b:00.0\n"), Some([0, 0x3b, 0, 0]));
        assert_eq!([pci_address(""), pci_address("1")], [None; 2]);
    }
}
