//! Restores a tree from an archive folder.
//!
//! It writes each path of the tree once, guesses no name and deletes nothing. A file that is already
//! there with the right bytes is left alone, so running it again resumes it.

mod folders;
pub mod job;
mod output;
