//! What every other layer may use: samples, shapes, options, errors, and the traits for reading
//! and writing bytes and samples.

mod array;
pub mod bits;
mod block;
mod bound;
mod buffer;
pub mod dct_layout;
mod direction;
mod error;
mod fields;
mod file;
mod limits;
pub mod math;
mod options;
mod placed;
mod placement;
mod planes;
mod positional;
mod prefetch;
mod protected;
mod raw;
pub mod remote;
pub mod sample;
mod shape;
mod tile_row;
mod transfer;

pub use self::array::{Access, Discard, Sink, Source, joined, sequential_sink};
pub use self::block::{Block, try_zeroed};
pub use self::bound::Bound;
pub use self::buffer::{Buffer, Recycling};
pub use self::direction::Direction;
pub use self::error::{
    Advise, Error, InFile, Result, broken_input, damaged, intact, invalid, unsupported,
};
pub use self::fields::{Fields, Put, unzigzag, zigzag};
#[cfg(unix)]
pub use self::file::DiskFile;
pub use self::file::{SeekReader, SkipBadSectors, Stream, open_file, open_named};
pub use self::limits::{MAX_ARRAYS, MAX_CHANNELS, MAX_METADATA_LEN, MAX_SIDE};
pub use self::options::{Coder, DeadZone, Device, Effort, Fidelity, Filter, Method, Options};
pub use self::placed::{PlacedSink, PlacedSource, Placements};
#[cfg(test)]
pub use self::placement::tests::random_placement;
pub use self::placement::{CHANNEL, Placement, X, Y};
pub use self::planes::Planes;
pub use self::positional::{
    Emit, Named, PIECE_LEN, ReadAt, Slice, WriteAt, cut_short, have_same_start, writer_at,
};
pub use self::prefetch::prefetch;
pub use self::protected::{EVERYTHING, ProtectedValues};
pub use self::raw::{MemorySource, RawLayout};
pub(crate) use self::sample::with_scalar;
pub use self::sample::{Sample, SampleType, Scalar};
pub use self::shape::{Interleave, Shape, Window};
pub use self::tile_row::TileRow;
pub use self::transfer::{AFFORDABLE_GAP, Strip, swap_bytes};
