//! Overlaps reading, working and writing, and keeps the order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use crate::base::{Error, Recycling, Result};
use crate::compute::executor::Executor;

/// What is left of consuming a result once its turn no longer matters. Any thread may do it.
pub type Chore = Box<dyn FnOnce() -> Result<()> + Send>;

/// Calls `produce` for more items until it returns none, runs `work` on at most `in_flight` of them
/// at once, and hands the results to `consume` in order.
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
    mut consume: impl FnMut(O) -> Result<Option<Chore>> + Send,
) -> Result<()> {
    let _recycling = Recycling::start();
    let counters = &executor.counters;
    let _parallel = counters.parallel_stretch();
    let start = &start;
    executor.pool().scope_fifo(move |scope| {
        let mut tasks = Tasks::new(scope);
        let mut waiting = VecDeque::new();
        let mut started = 0;
        let mut consumed = 0;
        let mut is_exhausted = false;
        loop {
            tasks.take_news()?;
            while let Some(result) = tasks.finished.remove(&consumed) {
                if let Some(chore) = counters.in_turn(|| consume(result?))? {
                    tasks.hand_out(chore);
                }
                // A wake-up that came too late would otherwise stay for the rest of the pass.
                tasks.woken.retain(|&number| number > consumed);
                consumed += 1;
            }
            while started - consumed + tasks.chores < in_flight() && !is_exhausted {
                let Some(item) = waiting.pop_front() else {
                    waiting.extend(counters.in_turn(&mut produce)?);
                    is_exhausted = waiting.is_empty();
                    continue;
                };
                tasks.resume(started, Box::pin(start(item)));
                started += 1;
            }
            if consumed == started && tasks.chores == 0 {
                return Ok(());
            }
            tasks.help_or_wait();
        }
    })
}

/// Why the coordinating thread should look up.
enum Signal {
    /// There is an outcome.
    News,
    /// What this task waited for has happened.
    Woken(usize),
}

struct Alarm(mpsc::Sender<Signal>, usize);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.send(Signal::Woken(self.1)).ok();
    }
}

enum TaskNews<F: Future> {
    Finished(usize, F::Output),
    Waits(usize, Pin<Box<F>>),
    ChoreDone(Result<()>),
}

struct Tasks<'s, 'scope, F: Future> {
    scope: &'s rayon::ScopeFifo<'scope>,
    /// Tasks borrow from the caller, which a waker may not. So they come back by another channel.
    outcomes: (mpsc::Sender<TaskNews<F>>, mpsc::Receiver<TaskNews<F>>),
    signals: (mpsc::Sender<Signal>, mpsc::Receiver<Signal>),
    /// The tasks and chores that the pool has.
    active: usize,
    chores: usize,
    parked: BTreeMap<usize, Pin<Box<F>>>,
    woken: BTreeSet<usize>,
    finished: BTreeMap<usize, F::Output>,
}

/// Without an answer for every task the loop would wait for ever.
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
            chores: 0,
            parked: BTreeMap::new(),
            woken: BTreeSet::new(),
            finished: BTreeMap::new(),
        }
    }

    fn spawn(&mut self, work: impl FnOnce() -> TaskNews<F> + Send + 'scope) {
        let outcomes = self.outcomes.0.clone();
        let signals = self.signals.0.clone();
        self.active += 1;
        self.scope.spawn_fifo(move |_| {
            outcomes.send(work()).ok();
            signals.send(Signal::News).ok();
        });
    }

    fn resume(&mut self, number: usize, mut task: Pin<Box<F>>) {
        let waker = Waker::from(Arc::new(Alarm(self.signals.0.clone(), number)));
        self.spawn(move || {
            let poll = || task.as_mut().poll(&mut Context::from_waker(&waker));
            match catch_unwind(AssertUnwindSafe(poll)) {
                Ok(Poll::Pending) => TaskNews::Waits(number, task),
                Ok(Poll::Ready(result)) => TaskNews::Finished(number, result),
                Err(_) => TaskNews::Finished(number, stopped()),
            }
        });
    }

    fn hand_out(&mut self, chore: Chore) {
        self.chores += 1;
        self.spawn(|| {
            TaskNews::ChoreDone(catch_unwind(AssertUnwindSafe(chore)).unwrap_or_else(|_| stopped()))
        });
    }

    fn note(&mut self, signal: Signal) {
        if let Signal::Woken(number) = signal {
            self.woken.insert(number);
        }
    }

    fn take_news(&mut self) -> Result<()> {
        while let Ok(signal) = self.signals.1.try_recv() {
            self.note(signal);
        }
        while let Ok(outcome) = self.outcomes.1.try_recv() {
            self.active -= 1;
            match outcome {
                TaskNews::Finished(number, result) => drop(self.finished.insert(number, result)),
                TaskNews::Waits(number, task) => drop(self.parked.insert(number, task)),
                TaskNews::ChoreDone(result) => {
                    self.chores -= 1;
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
