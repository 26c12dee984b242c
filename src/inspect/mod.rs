//! Looking at scenes and archives: comparisons, reports, previews and benchmarks.

pub mod bench;
pub mod bench_page;
pub mod compare;
pub mod figure;
pub mod operand;
pub mod picture;
pub mod report;

mod stopwatch;
pub mod synthetic;
