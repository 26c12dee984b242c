//! This computer's adapters, and the choice among them. A build without the GPU has none.

use std::sync::Arc;

use serde::Serialize;

use super::accelerator::Accelerator;
use crate::base::{Device, Result};

/// One graphics adapter, as `hsc devices` shows it.
#[derive(Serialize)]
pub struct ListedAdapter {
    /// What `--device gpu:N` calls it.
    pub number: usize,
    pub name: String,
    pub kind: &'static str,
    pub backend: &'static str,
    pub driver: String,
    /// The PCI address, or an empty string if it has none.
    pub pci_address: String,
    /// It runs on the CPU.
    pub software: bool,
}

/// Best first.
#[cfg(feature = "gpu")]
pub fn adapters() -> Vec<ListedAdapter> {
    let listed = |(number, adapter): (usize, super::gpu::adapter::Adapter)| ListedAdapter {
        number,
        kind: adapter.kind(),
        software: adapter.is_software(),
        backend: adapter.info.backend.to_str(),
        driver: format!("{} {}", adapter.info.driver, adapter.info.driver_info),
        name: adapter.info.name,
        pci_address: adapter.info.device_pci_bus_id,
    };
    super::gpu::adapter::Adapter::all()
        .into_iter()
        .enumerate()
        .map(listed)
        .collect()
}

#[cfg(not(feature = "gpu"))]
pub fn adapters() -> Vec<ListedAdapter> {
    Vec::new()
}

/// `name` picks an adapter by its number or its PCI address.
#[cfg(feature = "gpu")]
pub fn accelerator_for(device: Device, name: Option<&str>) -> Result<Option<Arc<Accelerator>>> {
    use super::accelerator::SAMPLES_TO_REPAY;
    use super::gpu::adapter::{Adapter, may_have_hardware};
    use super::gpu::open::open;
    use super::gpu::settings::GpuSettings;

    let open_as_usual =
        |adapter: Adapter| open(adapter.clone(), GpuSettings::for_adapter(&adapter));
    let accelerator = match device {
        Device::Gpu => Accelerator::required(open_as_usual(Adapter::find(name)?)?),
        Device::Auto if may_have_hardware() => {
            let name = name.map(String::from);
            let opener = move || {
                let adapter = match Adapter::find(name.as_deref()) {
                    Err(_) if name.is_none() => return Ok(None),
                    found => found?,
                };
                // A software adapter is slower than the CPU path that it competes with.
                (!adapter.is_software())
                    .then(|| open_as_usual(adapter))
                    .transpose()
            };
            Accelerator::optional(Box::new(opener), SAMPLES_TO_REPAY)
        }
        _ => return Ok(None),
    };
    Ok(Some(Arc::new(accelerator)))
}

#[cfg(not(feature = "gpu"))]
pub fn accelerator_for(device: Device, _: Option<&str>) -> Result<Option<Arc<Accelerator>>> {
    match device {
        Device::Gpu => Err(crate::base::Error::Device(
            "this build has no GPU support".into(),
        )),
        _ => Ok(None),
    }
}
