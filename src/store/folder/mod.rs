//! An archive folder: the names in it, its logs, and which archives it has or should have.

pub mod contents;
pub mod lines;
pub mod locate;
pub mod lock;
pub mod logs;
pub mod manifest;
pub mod names;
pub mod old_folders;
pub mod probe;
pub mod top;
