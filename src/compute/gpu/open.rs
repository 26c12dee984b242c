//! Opens an adapter, and trusts it only once its kernels have given the CPU's answers.

use std::sync::mpsc;
use std::thread;

use super::adapter::Adapter;
use super::device::Gpu;
use super::queue::no_answer;
use super::self_test;
use super::settings::GpuSettings;
use crate::base::{Error, Result};

pub fn open(adapter: Adapter, settings: GpuSettings) -> Result<Gpu> {
    let time_limit = settings.time_limit;
    let (sender, opened) = mpsc::channel();
    // On a thread of its own, which can be left behind if the driver hangs. The driver's threads
    // inherit its name, which tells a profile of them from one of hsc's own.
    thread::Builder::new()
        .name("hsc-open-gpu".into())
        .spawn(move || {
            let tested = Gpu::start(adapter, settings).and_then(|gpu| {
                pollster::block_on(self_test::run(&gpu))?;
                gpu.queue.connection.end_tests();
                Ok(gpu)
            });
            sender.send(tested).ok();
        })?;
    opened.recv_timeout(time_limit).unwrap_or_else(|error| {
        let has_timed_out = error == mpsc::RecvTimeoutError::Timeout;
        Err(Error::Device(if has_timed_out {
            no_answer(time_limit)
        } else {
            "the driver failed".into()
        }))
    })
}
