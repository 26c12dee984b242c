//! Every kernel in the languages of Vulkan, Direct3D and Metal. Only the first is run here.

use crate::shaders::{parsed, spirv};
use hsc::internals::gpu::Kernel;
use naga::back::{hlsl, msl};
use naga::{Expression, MathFunction};

#[test]
fn every_kernel_translates_to_spirv_hlsl_and_msl() {
    for &kernel in Kernel::ALL {
        assert_eq!(spirv(kernel)[0], 0x0723_0203, "SPIR-V's magic number");
        let (module, info) = parsed(kernel);
        let size = kernel.workgroup_size();
        assert_eq!(
            module.entry_points[0]
                .workgroup_size
                .iter()
                .product::<u32>() as usize,
            size,
            "{kernel:?}"
        );
        assert!(size >= 64, "{kernel:?} does not fill a wavefront");

        let (mut text, options, pipeline) = (
            String::new(),
            hlsl::Options::default(),
            hlsl::PipelineOptions::default(),
        );
        let written = hlsl::Writer::new(&mut text, &options, &pipeline)
            .write(&module, &info, None)
            .unwrap();
        assert!(
            written.entry_point_names[0].is_ok() && text.contains("[numthreads("),
            "{kernel:?}"
        );

        let options = msl::Options {
            lang_version: (2, 2),
            ..Default::default()
        };
        let (text, written) =
            msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(
            written.entry_point_names[0].is_ok() && text.contains("kernel void"),
            "{kernel:?}"
        );
    }
}

/// For Metal, an integer `dot` becomes signed arithmetic, which need not wrap around.
#[test]
fn no_kernel_uses_dot() {
    for &kernel in Kernel::ALL {
        let (module, _) = parsed(kernel);
        let functions = module.functions.iter().map(|(_, function)| function);
        for function in functions.chain([&module.entry_points[0].function]) {
            let is_dot = |(_, expression)| {
                matches!(
                    expression,
                    &Expression::Math {
                        fun: MathFunction::Dot,
                        ..
                    }
                )
            };
            assert!(
                !function.expressions.iter().any(is_dot),
                "{kernel:?}: {:?}",
                function.name
            );
        }
    }
}
