//! The kernels on a GPU, through wgpu.
//!
//! A tile's thread hands in a [`Program`] and waits, while another tile takes its core. Whichever
//! waiting thread finds a free slot submits all that has gathered, so batches grow exactly when
//! the GPU is the slower side. With two slots, one batch uploads while the other runs.

pub mod adapter;
mod batch;
mod connection;
mod dct;
mod hgi;
pub mod program;

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use self::adapter::Adapter;
use self::batch::Slot;
use self::connection::Connection;
use self::program::Program;
use super::counters::Counters;
use crate::base::error::{Error, Result};
use crate::base::options::Device;

const SLOTS: usize = 2;
/// In words. A batch stops growing here, unless its one tile is larger.
const FULL_BATCH: usize = 64 << 20;

#[derive(Default)]
struct Queue {
    waiting: VecDeque<(u64, Program)>,
    finished: HashMap<u64, Vec<u32>>,
    free: Vec<Slot>,
    tickets: u64,
}

pub struct Gpu {
    pub adapter: Adapter,
    pub connection: Connection,
    state: Mutex<Queue>,
    changed: Condvar,
}

impl Gpu {
    pub fn for_device(device: Device) -> Result<Option<Self>> {
        match device {
            Device::Cpu => Ok(None),
            Device::Auto => {
                Ok(Adapter::best_hardware().and_then(|adapter| Self::open(adapter).ok()))
            }
            Device::Gpu => match Adapter::all().into_iter().next() {
                Some(adapter) => Self::open(adapter).map(Some),
                None => Err(Error::Device(
                    "no adapter was found; install a Vulkan driver, or use the CPU".into(),
                )),
            },
        }
    }

    pub fn open(adapter: Adapter) -> Result<Self> {
        let free = (0..SLOTS).map(|_| Slot::default()).collect();
        Ok(Self {
            connection: Connection::open(&adapter)?,
            state: Mutex::new(Queue {
                free,
                ..Queue::default()
            }),
            changed: Condvar::new(),
            adapter,
        })
    }

    pub fn failure(&self) -> Option<String> {
        self.connection.failure()
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Blocks until the program has run, and returns its download.
    pub fn run(&self, program: Program, counters: &Counters) -> Result<Vec<u32>> {
        if program.words > self.connection.largest_buffer {
            let megabytes =
                [program.words, self.connection.largest_buffer].map(|words| words >> 18);
            self.connection.failure.get_or_init(|| {
                format!(
                    "a tile needs {} MiB and the adapter binds {}; use smaller band groups",
                    megabytes[0], megabytes[1]
                )
            });
        }
        let mut state = self.lock();
        state.tickets += 1;
        let ticket = state.tickets;
        state.waiting.push_back((ticket, program));
        loop {
            if let Some(failure) = self.failure() {
                *state = Queue::default();
                self.changed.notify_all();
                return Err(Error::Device(failure));
            }
            if let Some(words) = state.finished.remove(&ticket) {
                return Ok(words);
            }
            let Some(mut slot) = (!state.waiting.is_empty())
                .then(|| state.free.pop())
                .flatten()
            else {
                state = self
                    .changed
                    .wait(state)
                    .unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let sizes = state.waiting.iter().scan(0, |words, (_, program)| {
                *words += program.words;
                Some(*words)
            });
            let count = sizes
                .take_while(|&words| words <= FULL_BATCH.min(self.connection.largest_buffer))
                .count()
                .max(1);
            let (tickets, programs): (Vec<u64>, Vec<Program>) =
                state.waiting.drain(..count).unzip();
            drop(state);
            // wgpu panics on some calls to a lost device, and the other tiles must still be woken.
            let result = catch_unwind(AssertUnwindSafe(|| {
                self.connection.execute(&mut slot, &programs, counters)
            }));
            state = self.lock();
            match result.unwrap_or_else(|_| Err("the driver failed".into())) {
                Ok(downloads) => state.finished.extend(tickets.into_iter().zip(downloads)),
                Err(error) => drop(self.connection.failure.set(error)),
            }
            state.free.push(slot);
            self.changed.notify_all();
        }
    }
}

/// Lets a test make the GPU look busy.
#[cfg(feature = "internals")]
impl Gpu {
    pub fn take_slots(&self) -> Vec<Slot> {
        std::mem::take(&mut self.lock().free)
    }

    pub fn return_slots(&self, slots: Vec<Slot>) {
        self.lock().free.extend(slots);
        self.changed.notify_all();
    }

    pub fn waiting(&self) -> usize {
        self.lock().waiting.len()
    }
}
