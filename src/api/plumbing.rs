//! What the program and the C interface need of the library besides its public interface.
//! Nothing here is public, and any of it may change.

pub(crate) use crate::base::block::Block;
pub(crate) use crate::base::error::{InFile, damaged, intact, invalid, unsupported};
pub(crate) use crate::base::guard::Guard;
pub(crate) use crate::base::input::{Forgiving, Input, Seeking};
pub(crate) use crate::base::math::exp2;
pub(crate) use crate::base::options::{Coder, DeadZone, Filter};
pub(crate) use crate::base::placement::{CHANNEL, Placement, X, Y};
pub(crate) use crate::base::raw::RawLayout;
pub(crate) use crate::base::sample::{Scalar, with_scalar};
pub(crate) use crate::base::shape::Window;
pub(crate) use crate::base::stretch::{Medium, OutputFile, PIECE, Slice, Stretch, cut_short};
pub(crate) use crate::base::tile_row::TileRow;
pub(crate) use crate::base::transfer::{Strip, swap_bytes};
pub(crate) use crate::codec::dct::model::Model;
pub(crate) use crate::codec::dct::search::step_of;
pub(crate) use crate::codec::entropy::bytes::{Fields, Put};
pub(crate) use crate::compute::adapters::{ListedAdapter, adapters};
pub(crate) use crate::compute::counters::Stage;
pub(crate) use crate::compute::executor::{Executor, available_threads};
pub(crate) use crate::compute::simd::{Isa, vectorized};
#[cfg(feature = "cli")]
pub(crate) use crate::format::filters::spill::Workspace;
#[cfg(feature = "cli")]
pub(crate) use crate::format::filters::zlib::inflate;
pub(crate) use crate::format::header::{ArrayHeader, MOST_ARRAYS, StoredMethod};
pub(crate) use crate::format::members::layout::{
    ByteFilter, Chain, Layout, MOST_PIECES, Member, Rebuild,
};
pub(crate) use crate::format::members::name::{MemberName, Naming};
pub(crate) use crate::format::metadata::bytes::LARGEST_METADATA;
pub(crate) use crate::format::metadata::scene::EnviFiles;
pub(crate) use crate::format::metadata::subset::NOT_PER_BAND;
pub(crate) use crate::format::parity::geometry::Geometry;
pub(crate) use crate::format::parity::health::Protected;
pub(crate) use crate::format::section::SectionKind;
pub(crate) use crate::format::tiling::{MOST_CHANNELS, Tiling};
pub(crate) use crate::format::version::MAGIC;
pub(crate) use crate::pipeline::decode::{LostTile, Selection};
pub(crate) use crate::pipeline::flags::{FoundFlags, find_flags};
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::literal::{keep_with_metadata, write_literal};
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::located::Located;
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::placed::{PlacedSink, PlacedSource, Placements};
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::rebuild::{Losses, Rebuilder};
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::space::Space;
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::members::unpack::{Purpose, Unpacked, unpack};
#[cfg(feature = "cli")]
pub(crate) use crate::pipeline::parity::{mend, write_parity};
pub(crate) use crate::pipeline::strips::{
    Named, Nowhere, SharedSink, SharedSource, Sink, Source, joined, read_strip, side_by_side,
    write_whole,
};
