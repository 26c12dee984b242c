//! `hsc devices` and `hsc synthetic`: what this computer has, and a scene to try it on.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::console::merged;
use super::session::{Outcome, Session};
use crate::api::{Engine, ListedAdapter, adapters};
use crate::base::{Device, InFile, Shape};
use crate::disk::Staging;
use crate::inspect::synthetic::write_scene;

/// Explains why Vulkan shows no GPU, from the device nodes in a folder such as `/dev`.
fn why_no_hardware(devices: &Path) -> Option<String> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let render_nodes = fs::read_dir(devices.join("dri"))
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let is_render_node = |path: &PathBuf| {
        path.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"renderD"))
    };
    let nodes = render_nodes
        .filter(is_render_node)
        .chain([devices.join("nvidiactl")]);
    let nodes = Vec::from_iter(nodes.filter(|node| node.exists()));
    let refusal = |node: &PathBuf| {
        Some((
            node.clone(),
            File::options().read(true).write(true).open(node).err()?,
        ))
    };
    Some(match (nodes.first(), nodes.iter().find_map(refusal)) {
        (None, _) => {
            "there is no device node; a container needs --device /dev/dri, or --gpus all".into()
        }
        (_, Some((node, error))) => format!(
            "{} cannot be opened ({}); its group is usually 'render'",
            node.display(),
            error.kind()
        ),
        (Some(node), None) => format!(
            "{} is there, but no Vulkan driver for it; NVIDIA's containers need \
             NVIDIA_DRIVER_CAPABILITIES=graphics",
            node.display()
        ),
    })
}

impl Session {
    pub(super) fn devices(&self) -> Outcome {
        let cpu = Engine::new(Device::Cpu, self.common.threads)?.device_name();
        let mut auto = None;
        let mut text = format!("{cpu}\n");
        let mut listed = Vec::new();
        let adapters = adapters();
        for adapter in &adapters {
            let ListedAdapter {
                number,
                name,
                kind,
                backend,
                driver,
                pci_address,
                ..
            } = adapter;
            let opened = Engine::on_adapter(Device::Gpu, &number.to_string(), Some(1));
            let passed_over = match &opened {
                Err(error) => Some(error.to_string()),
                Ok(_) if adapter.software => {
                    Some("it runs on the CPU, and is slower than the CPU's own code".into())
                }
                Ok(_) if *number > 0 => Some(format!(
                    "it is not the first; --device auto:{number} takes it"
                )),
                Ok(engine) => auto.replace(engine.device_name()),
            };
            let place = if pci_address.is_empty() {
                String::new()
            } else {
                format!(", PCI {pci_address}")
            };
            text += &format!(
                "gpu:{number}  {} ({kind}; {backend}, {}{place})\n",
                name.trim(),
                driver.trim()
            );
            text.extend(
                passed_over
                    .iter()
                    .map(|why| format!("       passed over: {why}\n")),
            );
            listed.push(merged(
                json!(adapter),
                json!({ "passed_tests": opened.is_ok(), "passed_over": passed_over }),
            ));
        }
        let has_hardware = adapters.iter().any(|adapter| !adapter.software);
        let hint = (!has_hardware)
            .then(|| why_no_hardware(Path::new("/dev")))
            .flatten();
        text.extend(
            hint.iter()
                .map(|hint| format!("No hardware GPU was found: {hint}.\n")),
        );
        text += &match &auto {
            Some(gpu) => format!(
                "--device auto takes: {gpu}, beside the CPU, for large jobs that go faster so"
            ),
            None => format!("--device auto takes: {cpu}"),
        };
        let answer = json!({
            "auto": auto.as_ref().unwrap_or(&cpu),
            "cpu": cpu,
            "adapters": listed,
            "no_hardware_because": hint,
        });
        self.console.answer(&answer, text).map(|()| true)
    }

    pub(super) fn synthetic(&self, output: &Path, shape: Shape) -> Outcome {
        let staging = Staging::new(output, self.common.force, &[])?;
        write_scene(
            &Engine::new(Device::Cpu, self.common.threads)?,
            &staging,
            shape,
        )
        .and_then(|()| staging.publish())
        .in_output(output)?;
        let line = format_args!(
            "{}: a synthetic scene of {} x {} pixels and {} channels",
            output.display(),
            shape.width,
            shape.height,
            shape.channels
        );
        self.console
            .conclude(&json!({ "output": output.to_string_lossy() }), line)
            .map(|()| true)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_missing_gpu_is_explained_by_its_device_nodes() {
        let devices = tempfile::tempdir().unwrap();
        let why = || why_no_hardware(devices.path()).unwrap();
        assert!(why().contains("no device node"));
        fs::write(devices.path().join("nvidiactl"), "").unwrap();
        assert!(why().contains("no Vulkan driver"));
        fs::create_dir_all(devices.path().join("dri/renderD128")).unwrap();
        assert!(why().contains("renderD128 cannot be opened"));
    }
}
