//! How a device is run, and the faults that a test can give it.

use std::time::Duration;

use super::adapter::Adapter;
use super::program::Kernel;

/// The limits with which a device is run.
#[derive(Clone)]
pub struct GpuSettings {
    /// How many tiles it may have in hand.
    pub depth: usize,
    /// The most bytes that those may allocate together.
    pub memory: usize,
    /// The longest that opening it, or any one batch, may take.
    pub time_limit: Duration,
    pub fault: Option<Fault>,
}

/// A driver's fault that a test can inject.
#[derive(Clone)]
#[cfg_attr(not(feature = "internals"), allow(dead_code))]
pub enum Fault {
    /// It compiles the first text in a kernel as if it were the second.
    Miscompiles(Kernel, &'static str, &'static str),
    /// The same, but only once the device has passed its tests.
    MiscompilesLater(Kernel, &'static str, &'static str),
    /// Each batch takes this much longer, once the device has passed its tests.
    Stalls(Duration),
}

impl GpuSettings {
    pub fn for_adapter(adapter: &Adapter) -> Self {
        // A software adapter has only the CPU's cores to fill, and may share them with anything.
        if adapter.is_software() {
            return Self {
                depth: 4,
                time_limit: Duration::from_secs(600),
                ..Self::for_memory(None)
            };
        }
        // An integrated GPU's memory is the host's, so less of it is free.
        let is_discrete = adapter.info.device_type == wgpu::DeviceType::DiscreteGpu;
        Self::for_memory(
            adapter
                .memory()
                .map(|bytes| if is_discrete { bytes } else { bytes / 4 }),
        )
    }

    /// Takes half of a card's memory. The entropy decoder has under 200 lanes in each tile, and a large card runs tens of
    /// thousands at once, so every tile in hand helps. A card that does not say what it has can spare 1 GiB.
    fn for_memory(bytes: Option<u64>) -> Self {
        const USUAL_TILE_LEN: u64 = 32 << 20;
        let memory = bytes.map_or(1 << 30, |bytes| (bytes / 2).clamp(256 << 20, 8 << 30));
        Self {
            depth: (memory / USUAL_TILE_LEN) as usize,
            memory: usize::try_from(memory).unwrap_or(1 << 30),
            time_limit: Duration::from_secs(60),
            fault: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tiles_in_hand_follow_the_memory() {
        let depths = [None, Some(1 << 20), Some(4 << 30), Some(80 << 30)]
            .map(|bytes| GpuSettings::for_memory(bytes).depth);
        assert_eq!(depths, [32, 8, 64, 256]);
    }
}
