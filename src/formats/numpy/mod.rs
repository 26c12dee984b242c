//! NumPy's `.npy` files, which hold one nameless array.

pub mod locate;

use self::locate::npy_grid;
use super::container::assemble::assemble;
use super::container::contents::Contents;
use super::format::{Format, Input, Names};
use super::scene::source::SourceScene;
use crate::base::{ReadAt, Result};

const DRIVER: &str = "NumPy";

/// The NumPy format.
pub struct NumPy;

impl Format for NumPy {
    type Location = Contents;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            extensions: &["npy"],
            ..Names::default()
        }
    }

    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        Ok(file.read_up_to(0, 6)? == b"\x93NUMPY")
    }

    fn locate(&self, input: &Input) -> Result<Contents> {
        let mut contents = Contents::new(DRIVER);
        contents.add_bare("array".into(), npy_grid(&*input.bytes)?);
        Ok(contents)
    }

    fn describe(&self, input: &Input, contents: Contents) -> Result<SourceScene> {
        assemble(input, contents, input.members()?)
    }
}
