//! The submissions that wait for the device, the threads that submit them, and a watchdog.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::batch::{Submission, SubmitBuffers};
use super::connection::Connection;
use super::transfer::{Download, Pool};

/// The number of submitting threads. One records its batch while the other's runs.
pub const SUBMITTERS: usize = 2;

/// The part of the queue that its lock protects.
#[derive(Default)]
struct State {
    waiting: Vec<Submission>,
    /// When each submitter began the batch that it has in hand.
    busy_since: [Option<Instant>; SUBMITTERS],
    is_paused: bool,
    is_closed: bool,
}

/// Collects the tiles' submissions, and hands them to the device in batches.
pub struct Queue {
    pub connection: Connection,
    pub uploads: Pool,
    pub downloads: Arc<Pool>,
    state: Mutex<State>,
    has_work: Condvar,
    was_closed: Condvar,
}

impl Queue {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            uploads: Pool::for_uploads(),
            downloads: Arc::new(Pool::for_downloads()),
            state: Mutex::default(),
            has_work: Condvar::new(),
            was_closed: Condvar::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, submission: Submission) {
        self.state().waiting.push(submission);
        self.has_work.notify_one();
    }

    /// Ends the threads once they are idle.
    pub fn close(&self) {
        self.state().is_closed = true;
        self.has_work.notify_all();
        self.was_closed.notify_all();
    }

    /// Makes the device look busy to a test, or no longer. Returns how many submissions wait.
    #[cfg(feature = "internals")]
    pub fn pause(&self, is_paused: bool) -> usize {
        let mut state = self.state();
        state.is_paused = is_paused;
        self.has_work.notify_all();
        state.waiting.len()
    }

    /// Waits for the oldest submission, and takes all others in its arena too. Returns `None` once
    /// the queue is closed.
    fn next_batch(&self, submitter: usize) -> Option<Vec<Submission>> {
        let mut state = self.state();
        state.busy_since[submitter] = None;
        let is_idle =
            |state: &mut State| !state.is_closed && (state.is_paused || state.waiting.is_empty());
        state = self
            .has_work
            .wait_while(state, is_idle)
            .unwrap_or_else(PoisonError::into_inner);
        let arena = state
            .waiting
            .first()
            .filter(|_| !state.is_closed)?
            .region
            .buffer
            .clone();
        state.busy_since[submitter] = Some(Instant::now());
        Some(
            state
                .waiting
                .extract_if(.., |submission| submission.region.buffer == arena)
                .collect(),
        )
    }

    pub fn submit_batches(&self, submitter: usize) {
        let wait_list = &self.connection.wait_list;
        let mut buffers = SubmitBuffers::default();
        while let Some(batch) = self
            .next_batch(submitter)
            .filter(|_| wait_list.failure().is_none())
        {
            // wgpu panics on some calls to a lost device, and the tiles must still be woken.
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                self.connection.execute(&mut buffers, &batch)?;
                batch
                    .into_iter()
                    .try_for_each(|submission| self.answer(submission))
            }));
            if let Err(why) = outcome.unwrap_or_else(|_| Err("the driver failed".into())) {
                wait_list.fail(why);
            }
        }
    }

    fn answer(&self, submission: Submission) -> Result<(), String> {
        let view = submission
            .download
            .get_mapped_range(..)
            .map_err(|error| error.to_string())?;
        let download = Download {
            view: Some(view),
            buffer: submission.download,
            pool: self.downloads.clone(),
        };
        self.uploads.give_back(submission.upload);
        *submission
            .answer
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Some(download);
        self.connection
            .wait_list
            .announce(submission.region.answer());
        Ok(())
    }

    /// Fails the device if a batch takes longer than `time_limit`. A submitter cannot time itself,
    /// since a driver may hang in any call.
    pub fn watch(&self, time_limit: Duration) {
        let mut state = self.state();
        while !state.is_closed {
            if state
                .busy_since
                .iter()
                .flatten()
                .any(|since| since.elapsed() > time_limit)
            {
                drop(state);
                return self.connection.wait_list.fail(no_answer(time_limit));
            }
            let waited = self.was_closed.wait_timeout(state, time_limit / 8);
            state = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

pub fn no_answer(time_limit: Duration) -> String {
    format!(
        "it did not answer within {} seconds",
        time_limit.as_secs_f64()
    )
}
