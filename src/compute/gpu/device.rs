//! An open GPU, and a tile's allocation on it.

use std::borrow::Cow;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use super::adapter::Adapter;
use super::batch::Submission;
use super::connection::{Connection, bytes};
use super::memory::{Allocation, Memory};
use super::program::Program;
use super::queue::{Queue, SUBMITTERS};
use super::settings::GpuSettings;
use super::transfer::Download;
use super::wait_list::Awaited;
use crate::base::{Error, Result};
use crate::compute::counters::{Counters, Stage};

/// An open device, with its memory and the threads that submit its work.
pub struct Gpu {
    adapter: Adapter,
    depth: usize,
    pub queue: Arc<Queue>,
    memory: Arc<Memory>,
    threads: Vec<JoinHandle<()>>,
}

impl Gpu {
    /// It has not been tested yet.
    pub(super) fn start(adapter: Adapter, settings: GpuSettings) -> Result<Self> {
        let queue = Arc::new(Queue::new(Connection::open(&adapter, settings.fault)?));
        let memory = Arc::new(Memory::new(
            settings.depth,
            settings.memory / 4,
            queue.connection.wait_list.clone(),
        ));
        let mut gpu = Self {
            adapter,
            depth: settings.depth,
            queue,
            memory,
            threads: Vec::new(),
        };
        for number in 0..=SUBMITTERS {
            let queue = gpu.queue.clone();
            gpu.threads.push(
                thread::Builder::new()
                    .name("hsc-gpu".into())
                    .spawn(move || match number {
                        SUBMITTERS => queue.watch(settings.time_limit),
                        _ => queue.submit_batches(number),
                    })?,
            );
        }
        Ok(gpu)
    }

    pub fn name(&self) -> String {
        self.adapter.to_string()
    }

    pub fn is_software(&self) -> bool {
        self.adapter.is_software()
    }

    /// Whether kernel times come from the GPU's own clock.
    pub fn has_timestamps(&self) -> bool {
        self.queue.connection.has_timestamps()
    }

    /// Returns how many tiles it takes at once.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Returns the most 32-bit words that one tile can allocate.
    pub fn max_allocation(&self) -> usize {
        self.queue.connection.largest_buffer
    }

    pub fn failure(&self) -> Option<String> {
        self.queue.connection.wait_list.failure()
    }

    /// Ends all of its work, now and later.
    pub fn fail(&self, why: String) {
        self.queue.connection.wait_list.fail(why);
    }

    /// Allocates this many words, and waits if other tiles must free some first.
    pub async fn allocate(&self, words: usize, counters: &Arc<Counters>) -> Result<TileAllocation> {
        let connection = &self.queue.connection;
        if words > self.max_allocation() {
            let [needed, offered] = [words, self.max_allocation()].map(|words| words >> 18);
            self.fail(format!(
                "a tile needs {needed} MiB and the adapter binds {offered}; use smaller band groups"
            ));
        }
        let region = connection
            .wait_list
            .until(Awaited::FreedMemory, || {
                self.memory.try_allocate(connection, words.max(1))
            })
            .await?;
        Ok(TileAllocation {
            queue: self.queue.clone(),
            region: Arc::new(region),
            counters: counters.clone(),
        })
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        self.queue.close();
        if self.failure().is_some() {
            // Its threads, or closing it, might wait for ever.
            return std::mem::forget(self.queue.clone());
        }
        for thread in self.threads.drain(..) {
            thread.join().ok();
        }
    }
}

/// A tile's memory on the device, which keeps its contents from one program to the next.
pub struct TileAllocation {
    queue: Arc<Queue>,
    region: Arc<Allocation>,
    counters: Arc<Counters>,
}

impl TileAllocation {
    pub async fn run(&self, program: Program<'_>) -> Result<Download> {
        let wait_list = &self.queue.connection.wait_list;
        wait_list.check()?;
        let answer = Arc::new(Mutex::new(None));
        let staged = self.counters.timed(Stage::Upload, || {
            catch_unwind(AssertUnwindSafe(|| self.stage(program, answer.clone())))
        });
        match staged.unwrap_or_else(|_| Err(Error::Device("the driver failed".into()))) {
            Ok(submission) => self.queue.push(submission),
            Err(Error::Device(why)) => wait_list.fail(why),
            Err(other) => return Err(other),
        }
        wait_list
            .until(self.region.answer(), || {
                answer.lock().unwrap_or_else(PoisonError::into_inner).take()
            })
            .await
    }

    /// Copies the uploads into a buffer that the device can read, which is their only copy.
    fn stage(&self, program: Program, answer: Arc<Mutex<Option<Download>>>) -> Result<Submission> {
        let device = &self.queue.connection.device;
        self.counters
            .longest_chain
            .fetch_max(program.longest_chain as u64, Relaxed);
        let span = |(address, contents): &(usize, Cow<[u8]>)| {
            *address..address + contents.len().div_ceil(4)
        };
        let mut uploaded = Vec::from_iter(program.uploads.iter().map(span));
        let upload = self
            .queue
            .uploads
            .take(device, uploaded.iter().map(Range::len).sum());
        let mut view = upload
            .get_mapped_range_mut(..)
            .map_err(|error| Error::Device(error.to_string()))?;
        let mut at = 0;
        for ((_, contents), span) in program.uploads.iter().zip(&uploaded) {
            view.slice(at..at + contents.len())
                .copy_from_slice(contents);
            at += bytes(span.len()) as usize;
        }
        drop(view);
        upload.unmap();
        // Ranges that touch take one copy on the device.
        uploaded.dedup_by(|next, last| {
            let touches = next.start == last.end;
            if touches {
                last.end = next.end;
            }
            touches
        });
        Ok(Submission {
            region: self.region.clone(),
            upload,
            uploaded,
            download: self.queue.downloads.take(device, program.download_words()),
            cleared: program.cleared,
            steps: program.steps,
            downloaded: program.downloads,
            answer,
            counters: self.counters.clone(),
        })
    }
}
