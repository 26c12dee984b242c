//! The loop that overlaps reading, working and writing.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Poll, Waker};
use std::time::Duration;

use hsc::Error;
use hsc::internals::gpu::Executor;
use hsc::internals::{Isa, ordered};

type Result<T> = std::result::Result<T, Error>;

fn executor(threads: usize) -> Executor {
    Executor::new(Isa::best(), None, threads).unwrap()
}

/// A producer of `0..count`, in batches of up to three.
fn batches(count: usize) -> impl FnMut() -> Result<Vec<usize>> + Send {
    let mut items = 0..count;
    move || Ok(items.by_ref().take(3).collect())
}

fn fault<T>(words: &str) -> Result<T> {
    Err(Error::Device(words.into()))
}

#[test]
fn results_keep_their_order_and_few_are_in_flight() {
    for (threads, in_flight, count) in [(1, 1, 9), (1, 5, 40), (4, 1, 9), (4, 6, 200), (3, 4, 0)] {
        let mut items = 0..count;
        let unconsumed = AtomicUsize::new(0);
        let mut results = Vec::new();
        let produce = || {
            assert!(unconsumed.fetch_add(1, SeqCst) < in_flight);
            Ok(items.next())
        };
        let work = |item: usize| {
            // Uneven work makes later items finish first.
            let microseconds = fastrand::Rng::with_seed(item as u64).u64(..400);
            std::thread::sleep(Duration::from_micros(microseconds));
            Ok(item * item)
        };
        let consume = |result| {
            unconsumed.fetch_sub(1, SeqCst);
            results.push(result);
            Ok(())
        };
        ordered::run(&executor(threads), in_flight, produce, work, consume).unwrap();
        assert_eq!(results, Vec::from_iter((0..count).map(|item| item * item)));
    }
}

#[test]
fn an_error_in_any_step_ends_the_run_and_nothing_after_it_is_consumed() {
    for step in ["produce", "work", "consume"] {
        let check = |at: &str, item: usize| match at == step && item == 7 {
            true => fault(step),
            false => Ok(item),
        };
        let mut items = 0..;
        let mut results = Vec::new();
        let outcome = ordered::run(
            &executor(3),
            4,
            || items.next().map(|item| check("produce", item)).transpose(),
            |item| check("work", item),
            |item| check("consume", item).map(|item| results.push(item)),
        );
        assert!(matches!(outcome, Err(Error::Device(words)) if words == step));
        // A producer fails ahead of the results, so the last few may be missing.
        let fewest = if step == "produce" { 4 } else { 7 };
        assert!((fewest..=7).contains(&results.len()), "{step}: {results:?}");
        assert!(results.iter().copied().eq(0..results.len()));
    }
}

#[test]
fn the_first_item_to_fail_gives_the_error_even_if_a_later_one_is_quicker() {
    let mut items = 0..2;
    let work = |item: u64| {
        std::thread::sleep(Duration::from_millis(20 * (1 - item)));
        fault::<()>(&item.to_string())
    };
    let outcome = ordered::run(&executor(2), 2, || Ok(items.next()), work, Ok);
    assert!(matches!(outcome, Err(Error::Device(words)) if words == "0"));
}

#[test]
fn a_task_that_panics_is_an_error_and_not_a_hang() {
    let mut items = 0..9;
    let work = |item: usize| match item {
        4 => panic!("a bug in a task"),
        _ => Ok(()),
    };
    let outcome = ordered::run(&executor(2), 3, || Ok(items.next()), work, Ok);
    assert!(matches!(outcome, Err(Error::Internal(_))));
}

#[test]
fn a_waiting_task_holds_no_thread() {
    // One thread starts all eight tasks, and only then are they woken, last first.
    let (sender, wakers) = mpsc::channel::<Waker>();
    let is_ready = &AtomicBool::new(false);
    let start = |item: usize| {
        let sender = sender.clone();
        poll_fn(move |context| {
            if is_ready.load(SeqCst) {
                return Poll::Ready(Ok(item));
            }
            sender.send(context.waker().clone()).unwrap();
            Poll::Pending
        })
    };
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let all = Vec::from_iter(wakers.iter().take(8));
            is_ready.store(true, SeqCst);
            all.into_iter().rev().for_each(Waker::wake);
        });
        let consume = |item| {
            results.push(item);
            Ok(None)
        };
        ordered::run_tasks(&executor(1), || 8, batches(8), start, consume).unwrap();
    });
    assert!(results.into_iter().eq(0..8));
}

#[test]
fn a_task_that_is_woken_before_it_is_parked_goes_on() {
    let start = |item: usize| {
        let mut polls = 0;
        poll_fn(move |context| {
            polls += 1;
            context.waker().wake_by_ref();
            match polls {
                3 => Poll::Ready(Ok(item)),
                _ => Poll::Pending,
            }
        })
    };
    let mut results = Vec::new();
    let consume = |item| {
        results.push(item);
        Ok(None)
    };
    ordered::run_tasks(&executor(3), || 5, batches(300), start, consume).unwrap();
    assert!(results.into_iter().eq(0..300));
}

#[test]
fn deferred_writes_all_finish_and_their_errors_count() {
    for failing in [None, Some(19)] {
        let written = Arc::new(Mutex::new(Vec::new()));
        let consume = |item: usize| {
            let written = written.clone();
            let write: ordered::DeferredWrite = Box::new(move || {
                std::thread::sleep(Duration::from_millis(1));
                written.lock().unwrap().push(item);
                match failing == Some(item) {
                    true => fault("the last write"),
                    false => Ok(()),
                }
            });
            Ok(Some(write))
        };
        let start = |item: usize| async move { Ok(item) };
        let outcome = ordered::run_tasks(&executor(3), || 4, batches(20), start, consume);
        assert_eq!(outcome.is_err(), failing.is_some());
        let mut written = written.lock().unwrap();
        written.sort_unstable();
        assert!(written.iter().copied().eq(0..20));
    }
}
