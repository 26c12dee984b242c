//! The kernels as naga, wgpu's shader compiler, sees them.

use hsc::internals::gpu::Kernel;
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

/// Parses a kernel, and checks that it needs no optional capability.
pub fn parsed(kernel: Kernel) -> (naga::Module, ModuleInfo) {
    let module = naga::front::wgsl::parse_str(kernel.source())
        .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(kernel.source())));
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module);
    (
        module,
        info.unwrap_or_else(|error| panic!("{kernel:?}: {error:?}")),
    )
}

/// Translates a kernel with the options that hsc gives wgpu.
pub fn spirv(kernel: Kernel) -> Vec<u32> {
    let (module, info) = parsed(kernel);
    let options = naga::back::spv::Options {
        force_loop_bounding: false,
        ..Default::default()
    };
    naga::back::spv::write_vec(&module, &info, &options, None)
        .unwrap_or_else(|error| panic!("{kernel:?}: {error}"))
}
