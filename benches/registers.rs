//! What AMD's compiler makes of each kernel: its registers, its spills and its occupancy.
//!
//! `make bench-gpu` sets `RADV_FORCE_FAMILY`, with which Mesa's driver compiles for a card that is not there. wgpu cannot
//! open such a device, so this gives naga's SPIR-V to Vulkan itself. Nothing is run.

#[path = "../tests/common/shaders.rs"]
mod shaders;

use std::error::Error;

use ash::khr::pipeline_executable_properties as properties;
use ash::vk;
use hsc::internals::gpu::Kernel;

/// The driver's names for the statistics, with the table's.
const COLUMNS: [(&str, &str); 7] = [
    ("VGPRs", "Vector registers"),
    ("SGPRs", "Scalar registers"),
    ("Spilled VGPRs", "Spills"),
    ("LDS size", "Shared bytes"),
    ("Subgroups per SIMD", "Waves for each SIMD"),
    ("Instructions", "Instructions"),
    ("VMEM Clause", "Memory clauses"),
];

fn open_device(instance: &ash::Instance) -> Result<ash::Device, Box<dyn Error>> {
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let mut feature = vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default()
        .pipeline_executable_info(true);
    let extensions = [properties::NAME.as_ptr()];
    let info = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_extension_names(&extensions)
        .push_next(&mut feature);
    // SAFETY: the instance is live, and so is all that `info` points to.
    unsafe {
        let physical = *instance
            .enumerate_physical_devices()?
            .first()
            .ok_or("Vulkan has no device")?;
        println!(
            "{:?}\n",
            instance
                .get_physical_device_properties(physical)
                .device_name_as_c_str()?
        );
        Ok(instance.create_device(physical, &info, None)?)
    }
}

/// Returns the layout of the bindings in `shaders/common.wgsl`.
fn layout(device: &ash::Device) -> Result<vk::PipelineLayout, vk::Result> {
    let storage = vk::DescriptorType::STORAGE_BUFFER;
    let kinds = [
        storage,
        storage,
        vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC,
        storage,
    ];
    let binding = |(number, kind)| {
        vk::DescriptorSetLayoutBinding::default()
            .binding(number)
            .descriptor_type(kind)
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::COMPUTE)
    };
    let bindings = Vec::from_iter((0..).zip(kinds).map(binding));
    // SAFETY: the device is live, and the set's layout is its own.
    unsafe {
        let set = device.create_descriptor_set_layout(
            &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
            None,
        )?;
        device.create_pipeline_layout(
            &vk::PipelineLayoutCreateInfo::default().set_layouts(&[set]),
            None,
        )
    }
}

fn compile(device: &ash::Device, kernel: Kernel) -> Result<vk::Pipeline, vk::Result> {
    let code = shaders::spirv(kernel);
    // SAFETY: the device is live, and the code is valid SPIR-V with these bindings.
    unsafe {
        let module = device
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(module)
            .name(c"main");
        let info = vk::ComputePipelineCreateInfo::default()
            .flags(vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR)
            .stage(stage)
            .layout(layout(device)?);
        Ok(device
            .create_compute_pipelines(vk::PipelineCache::null(), &[info], None)
            .map_err(|(_, error)| error)?[0])
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_2);
    // SAFETY: the system's loader is trusted, and it outlives the instance.
    let entry = unsafe { ash::Entry::load()? };
    // SAFETY: all that the argument points to is live.
    let instance = unsafe {
        entry.create_instance(
            &vk::InstanceCreateInfo::default().application_info(&application),
            None,
        )?
    };
    let device = open_device(&instance)?;
    let extension = properties::Device::new(&instance, &device);
    println!("| Kernel | {} |", COLUMNS.map(|(_, head)| head).join(" | "));
    println!("|{}", " --- |".repeat(COLUMNS.len() + 1));
    for &kernel in Kernel::ALL {
        let info = vk::PipelineExecutableInfoKHR::default().pipeline(compile(&device, kernel)?);
        // SAFETY: the pipeline is this device's, and was made to have statistics.
        let statistics = unsafe { extension.get_pipeline_executable_statistics(&info)? };
        let cell = |(name, _): (&str, &str)| {
            let is_named = |found: &&vk::PipelineExecutableStatisticKHR| {
                found
                    .name_as_c_str()
                    .is_ok_and(|own| own.to_bytes() == name.as_bytes())
                    && found.format == vk::PipelineExecutableStatisticFormatKHR::UINT64
            };
            // SAFETY: its format says which field it has.
            statistics
                .iter()
                .find(is_named)
                .map_or("?".into(), |found| unsafe { found.value.u64 }.to_string())
        };
        println!("| {kernel:?} | {} |", COLUMNS.map(cell).join(" | "));
    }
    Ok(())
}
