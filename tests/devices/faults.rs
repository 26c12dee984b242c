//! Devices that miscompute, hang or are lost.

use crate::fixtures::*;
use hsc::Error;
use hsc::internals::gpu::{Fault, Kernel};
use std::time::Duration;

#[test]
fn a_kernel_with_one_wrong_constant_is_caught_when_the_device_opens() {
    let faults = [
        (Kernel::Gather, "pair + 1u", "pair"),
        (Kernel::Narrow, "pair + 1u", "pair"),
        (Kernel::SplitCells, "min(number, -1)", "min(number, 0)"),
        (Kernel::PackCells, "(32u - filled)", "(31u - filled)"),
        (
            Kernel::CellWidths,
            "cell.width, cell.is_at_zero);\n}",
            "cell.width, false);\n}",
        ),
        (Kernel::UnpackCells, "width *= bits & 1u", "width *= 1u"),
        (Kernel::Sample, "sums + 2", "sums + 1"),
        (Kernel::Centre, "2 * abs(sum) + task.count", "2 * abs(sum)"),
        (
            Kernel::Correlate,
            "high += products >> vec4(16u)",
            "high += products >> vec4(17u)",
        ),
        (Kernel::Hgi, "+ 2048", "+ 2047"),
        (Kernel::Magnitudes, "share.x + share.y", "share.x"),
        (Kernel::Activity, "activity.y + 1024", "activity.y + 1000"),
        (Kernel::Symbols, "recirculator + 256", "recirculator + 250"),
        (Kernel::WriteScan, "4096u - frequency", "4095u - frequency"),
        (Kernel::ReadScan, "vec2(5u, 2u)", "vec2(5u, 3u)"),
        (Kernel::Klt, "vec2(0, 16384)", "vec2(0, 16000)"),
        (Kernel::Dct, "vec2(0, 16384)", "vec2(0, 16000)"),
        (Kernel::Quantize, "centre + 8", "centre + 7"),
        (Kernel::Denoise, "+ 4) >> 3u", "+ 3) >> 3u"),
    ];
    assert_eq!(faults.len(), Kernel::ALL.len());
    for (kernel, text, as_if) in faults {
        assert!(kernel.source().contains(text), "{kernel:?}");
        let outcome = faulty(Fault::Miscompiles(kernel, text, as_if));
        assert!(outcome.is_err(), "{kernel:?}");
        assert_fails(outcome, "wrong answers");
    }
    let engine = lenient(faulty(Fault::Miscompiles(
        Kernel::Hgi,
        "gain * 64",
        "gain * 63",
    )));
    assert!(writes(&engine).unwrap() && engine.gpu_dispatches() == 0);
    assert!(engine.gpu_failure().unwrap().contains("wrong answers"));
}

#[test]
fn nothing_is_kept_from_a_device_that_goes_wrong_later() {
    let gpu = || faulty(Fault::MiscompilesLater(Kernel::Hgi, "+ 2048", "+ 2000"));
    for job in [writes, reads] {
        assert_fails(job(&strict(gpu().unwrap())), "none of its work was kept");
        let engine = lenient(gpu());
        assert!(job(&engine).unwrap() && engine.gpu_dispatches() > 0);
        assert!(engine.gpu_failure().is_some() && engine.device_name().starts_with("CPU"));
    }
}

#[test]
fn a_damaged_archive_is_not_blamed_on_the_device() {
    let mut bytes = SCENE.archive.clone();
    bytes[SCENE.archive.len() / 2] ^= 1;
    assert!(matches!(
        read_on::<u16>(&ON_GPU, &bytes),
        Err(Error::Damaged(_))
    ));
    assert!(reads(&ON_GPU).unwrap());
}

#[test]
fn a_device_that_hangs_is_given_up() {
    let gpu = || {
        let gpu = faulty(Fault::Stalls(Duration::from_secs(3600))).unwrap();
        let queue = gpu.queue.clone();
        // A second watch, since the device's own limit must leave time to open it.
        std::thread::spawn(move || queue.watch(Duration::from_millis(200)));
        gpu
    };
    assert_fails(writes(&strict(gpu())), "did not answer");
    let engine = lenient(Ok(gpu()));
    assert!(writes(&engine).unwrap() && engine.gpu_failure().unwrap().contains("did not answer"));
    assert_fails(
        open_with(|settings| settings.time_limit = Duration::from_micros(100)),
        "did not answer",
    );
}

#[test]
fn a_lost_device_is_an_error_or_is_replaced_by_the_cpu() {
    for is_optional in [false, true] {
        let gpu = open_with(|_| ()).unwrap();
        gpu.queue.connection.device.destroy();
        if is_optional {
            let engine = lenient(Ok(gpu));
            assert!(writes(&engine).unwrap() && engine.gpu_failure().is_some());
        } else {
            assert_fails(writes(&strict(gpu)), "");
        }
    }
}
