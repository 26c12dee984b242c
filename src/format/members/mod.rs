//! The source's files, as literal bytes and pieces that the archive's arrays can rebuild.
//!
//! Everything has an *address* in one space: the members one after another, then a *room* for the
//! plain bytes of each filtered extent, then each extent's *recipe*. Samples are placed in members
//! or in rooms. Every byte that is neither a placed sample nor part of a rebuilt extent is literal,
//! so no byte can be forgotten.

pub mod gaps;
pub mod layout;
mod layout_bytes;
pub mod name;
