//! Looking at scenes and archives: comparisons, reports, previews and benchmarks.

pub mod bench;
pub mod compare;
pub mod figure;
pub mod operand;
pub mod picture;
pub mod report;
pub mod spending;
pub mod synthetic;
