//! The one hidden module: what the program, and the project's own tests, benchmarks and fuzzers,
//! need of the crate's insides. It changes without notice.

#[cfg(feature = "internals")]
mod codec;
#[cfg(feature = "internals")]
pub mod fuzz;

#[cfg(feature = "internals")]
pub use self::codec::*;
pub use crate::cli::main as run_program;
