//! Runs the library's work without the GIL, and stops it at a signal.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use hsc::Device;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

pyo3::create_exception!(
    hsc,
    Error,
    PyException,
    "An input, an archive or a device is at fault."
);

/// How long Ctrl-C may go unnoticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub fn raised(error: hsc::Error) -> PyErr {
    Error::new_err(error.to_string())
}

/// What a word stands for, among `choices`.
pub fn choice<T: Copy>(what: &str, word: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let found = choices.iter().find(|(known, _)| *known == word);
    found.map(|(_, choice)| *choice).ok_or_else(|| {
        let known = Vec::from_iter(choices.iter().map(|(known, _)| *known));
        Error::new_err(format!(
            "the {what} is '{word}', and not one of {}",
            known.join(", ")
        ))
    })
}

#[pyclass(frozen)]
pub struct Engine(hsc::Engine);

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python, device: &str, threads: Option<usize>) -> PyResult<Self> {
        let (kind, adapter) = device.split_once(':').unzip();
        let devices = [
            ("auto", Device::Auto),
            ("cpu", Device::Cpu),
            ("gpu", Device::Gpu),
        ];
        let device = choice("device", kind.unwrap_or(device), &devices)?;
        let opened = py.detach(|| match adapter {
            Some(adapter) => hsc::Engine::on_adapter(device, adapter, threads),
            None => hsc::Engine::new(device, threads),
        });
        opened.map(Self).map_err(raised)
    }

    #[getter]
    fn threads(&self) -> usize {
        self.0.threads()
    }

    #[getter]
    fn gpu_failure(&self) -> Option<String> {
        self.0.gpu_failure()
    }
}

impl Engine {
    /// Only Python's main thread sees signals, so the work goes to another while this one watches.
    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&hsc::Engine) -> Result<R, hsc::Error> + Send,
    ) -> PyResult<R> {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let seen = is_stopped.clone();
        let engine = self.0.with_progress(move |_| match seen.load(Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        });
        py.detach(|| {
            thread::scope(|scope| {
                let (sender, outcome) = mpsc::channel();
                thread::Builder::new()
                    .spawn_scoped(scope, move || sender.send(work(&engine)).ok())?;
                loop {
                    match outcome.recv_timeout(SIGNAL_INTERVAL) {
                        Ok(outcome) => return outcome.map_err(raised),
                        Err(mpsc::RecvTimeoutError::Disconnected) => {
                            return Err(Error::new_err("an internal error stopped the work"));
                        }
                        Err(_) => Python::attach(|py| py.check_signals())
                            .inspect_err(|_| is_stopped.store(true, Relaxed))?,
                    }
                }
            })
        })
    }
}
