//! How a device is run, and the faults that a test can give it.

use std::time::Duration;

use super::adapter::Adapter;
use super::program::Kernel;

/// The limits with which a device is run.
#[derive(Clone)]
pub struct GpuSettings {
    /// How many tiles it may have in hand.
    pub depth: usize,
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
        // A tile's steps have from 16 to 50,000 invocations, and a card holds about 30,000. A
        // software adapter has only the CPU's cores to fill, and may share them with anything.
        let (depth, seconds) = if adapter.is_software() {
            (4, 600)
        } else {
            (32, 60)
        };
        Self {
            depth,
            time_limit: Duration::from_secs(seconds),
            fault: None,
        }
    }
}
