//! Overlaps reading, working and writing, and keeps the order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use crate::base::{Error, Recycling, Result};
use crate::compute::executor::Executor;

/// A write that may run out of order and on any thread, because its offset in the file is already
/// fixed.
pub type DeferredWrite = Box<dyn FnOnce() -> Result<()> + Send>;

/// Calls `produce` until it returns `None`, runs `work` on at most `in_flight` of those items at
/// once, and hands the results to `consume` in the items' order.
pub fn run<I: Send, O: Send>(
    executor: &Executor,
    in_flight: usize,
    mut produce: impl FnMut() -> Result<Option<I>> + Send,
    work: impl Fn(I) -> Result<O> + Sync,
    mut consume: impl FnMut(O) -> Result<()> + Send,
) -> Result<()> {
    let work = &work;
    let start = |item: I| async move { work(item) };
    run_tasks(
        executor,
        || in_flight,
        || produce().map(Vec::from_iter),
        start,
        |result| consume(result).map(|()| None),
    )
}

/// Like [`run`], for work that may wait for the GPU. A task that waits holds no thread.
///
/// Producing and consuming happen on one of the pool's own threads, which does tasks' work in
/// between, so the process uses no more cores than it was given.
pub fn run_tasks<I: Send, O: Send, F: Future<Output = Result<O>> + Send>(
    executor: &Executor,
    in_flight: impl Fn() -> usize + Send,
    mut produce: impl FnMut() -> Result<Vec<I>> + Send,
    start: impl Fn(I) -> F + Sync,
    mut consume: impl FnMut(O) -> Result<Option<DeferredWrite>> + Send,
) -> Result<()> {
    let _recycling = Recycling::start();
    let counters = &executor.counters;
    let _parallel = counters.parallel_section();
    let start = &start;
    executor.pool().scope_fifo(move |scope| {
        let mut tasks = Tasks::new(scope);
        let mut waiting = VecDeque::new();
        let mut started = 0;
        let mut consumed = 0;
        let mut is_exhausted = false;
        loop {
            tasks.take_outcomes()?;
            while let Some(result) = tasks.finished.remove(&consumed) {
                if let Some(deferred) = counters.in_order(|| consume(result?))? {
                    tasks.spawn_write(deferred);
                }
                // A wake-up that came too late would otherwise stay for the rest of the pass.
                tasks.woken.retain(|&number| number > consumed);
                consumed += 1;
            }
            while started - consumed + tasks.deferred_writes < in_flight() && !is_exhausted {
                let Some(item) = waiting.pop_front() else {
                    waiting.extend(counters.in_order(&mut produce)?);
                    is_exhausted = waiting.is_empty();
                    continue;
                };
                tasks.resume(started, Box::pin(start(item)));
                started += 1;
            }
            if consumed == started && tasks.deferred_writes == 0 {
                return Ok(());
            }
            tasks.help_or_wait();
        }
    })
}

/// A reason for the coordinating thread to wake up.
enum Signal {
    /// There is an outcome.
    Outcome,
    /// What this task waited for has happened.
    Woken(usize),
}

/// Tells the coordinating thread that the task of this number can go on.
struct TaskWaker(mpsc::Sender<Signal>, usize);

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.0.send(Signal::Woken(self.1)).ok();
    }
}

/// What a thread of the pool hands back after it has worked on a task or a write.
enum TaskOutcome<F: Future> {
    Finished(usize, F::Output),
    Waits(usize, Pin<Box<F>>),
    Written(Result<()>),
}

/// The coordinating thread's record of every task that has started and is not yet consumed.
struct Tasks<'s, 'scope, F: Future> {
    scope: &'s rayon::ScopeFifo<'scope>,
    /// Tasks borrow from the caller, which a waker may not. So they come back by another channel.
    outcomes: (mpsc::Sender<TaskOutcome<F>>, mpsc::Receiver<TaskOutcome<F>>),
    signals: (mpsc::Sender<Signal>, mpsc::Receiver<Signal>),
    /// The number of tasks and deferred writes that the pool has now.
    active: usize,
    deferred_writes: usize,
    parked: BTreeMap<usize, Pin<Box<F>>>,
    woken: BTreeSet<usize>,
    finished: BTreeMap<usize, F::Output>,
}

/// Returns the error for a task that panicked. The loop would wait for ever without an answer from
/// every task.
fn stopped<O>() -> Result<O> {
    Err(Error::Internal("stopped a tile".into()))
}

impl<'s, 'scope, O: Send + 'scope, F: Future<Output = Result<O>> + Send + 'scope>
    Tasks<'s, 'scope, F>
{
    fn new(scope: &'s rayon::ScopeFifo<'scope>) -> Self {
        Self {
            scope,
            outcomes: mpsc::channel(),
            signals: mpsc::channel(),
            active: 0,
            deferred_writes: 0,
            parked: BTreeMap::new(),
            woken: BTreeSet::new(),
            finished: BTreeMap::new(),
        }
    }

    fn spawn(&mut self, work: impl FnOnce() -> TaskOutcome<F> + Send + 'scope) {
        let outcomes = self.outcomes.0.clone();
        let signals = self.signals.0.clone();
        self.active += 1;
        self.scope.spawn_fifo(move |_| {
            outcomes.send(work()).ok();
            signals.send(Signal::Outcome).ok();
        });
    }

    fn resume(&mut self, number: usize, mut task: Pin<Box<F>>) {
        let waker = Waker::from(Arc::new(TaskWaker(self.signals.0.clone(), number)));
        self.spawn(move || {
            let poll = || task.as_mut().poll(&mut Context::from_waker(&waker));
            match catch_unwind(AssertUnwindSafe(poll)) {
                Ok(Poll::Pending) => TaskOutcome::Waits(number, task),
                Ok(Poll::Ready(result)) => TaskOutcome::Finished(number, result),
                Err(_) => TaskOutcome::Finished(number, stopped()),
            }
        });
    }

    fn spawn_write(&mut self, deferred: DeferredWrite) {
        self.deferred_writes += 1;
        self.spawn(|| {
            TaskOutcome::Written(
                catch_unwind(AssertUnwindSafe(deferred)).unwrap_or_else(|_| stopped()),
            )
        });
    }

    fn note(&mut self, signal: Signal) {
        if let Signal::Woken(number) = signal {
            self.woken.insert(number);
        }
    }

    fn take_outcomes(&mut self) -> Result<()> {
        while let Ok(signal) = self.signals.1.try_recv() {
            self.note(signal);
        }
        while let Ok(outcome) = self.outcomes.1.try_recv() {
            self.active -= 1;
            match outcome {
                TaskOutcome::Finished(number, result) => drop(self.finished.insert(number, result)),
                TaskOutcome::Waits(number, task) => drop(self.parked.insert(number, task)),
                TaskOutcome::Written(result) => {
                    self.deferred_writes -= 1;
                    result?;
                }
            }
        }
        // A task may be woken before it is back, and then keeps its mark.
        for number in self.woken.clone() {
            if let Some(task) = self.parked.remove(&number) {
                self.woken.remove(&number);
                self.resume(number, task);
            }
        }
        Ok(())
    }

    fn help_or_wait(&mut self) {
        let signal = if self.active == 0 {
            self.signals.1.recv().ok()
        } else if rayon::yield_now() == Some(rayon::Yield::Executed) {
            None
        } else {
            // A running task may soon have parts for other threads, and nothing tells this one.
            // Beside a GPU tasks seldom have any, and each look costs the host time.
            let microseconds = if self.parked.is_empty() { 300 } else { 5000 };
            self.signals
                .1
                .recv_timeout(Duration::from_micros(microseconds))
                .ok()
        };
        signal.into_iter().for_each(|signal| self.note(signal));
    }
}
