//! MATLAB's level 5 files. Those of version 7.3 are HDF5.

pub mod locate;
mod rewrite;

use std::path::Path;

use self::locate::{MatlabVariable, matlab_values, matlab_variables};
use self::rewrite::VariableWriter;
use super::container::assemble::assemble;
use super::container::contents::{Contents, MAX_LIST_LEN, nameless_dimensions};
use super::format::{Format, Input, Names};
use super::locate::grid::product;
use super::rewrite::Rewriter;
use super::scene::source::SourceScene;
use crate::api::metadata::{Text, Values, Variable};
use crate::base::{ReadAt, Result};

const DRIVER: &str = "MATLAB";

/// The MATLAB format.
pub struct Matlab;

impl Format for Matlab {
    type Location = Contents;

    fn names(&self) -> Names {
        Names {
            drivers: &[DRIVER],
            extensions: &["mat"],
            has_known_structure: true,
            ..Names::default()
        }
    }

    fn has_signature(&self, file: &dyn ReadAt) -> Result<bool> {
        Ok(file.read_up_to(0, 19)? == b"MATLAB 5.0 MAT-file")
    }

    fn locate(&self, input: &Input) -> Result<Contents> {
        let file = &*input.bytes;
        let mut contents = Contents::new(DRIVER);
        for MatlabVariable { name, grid } in matlab_variables(file)? {
            let Some(grid) = grid else {
                contents.undescribed.push(format!(
                    "the variable {}, which is no matrix of real numbers,",
                    name.lossy()
                ));
                continue;
            };
            // MATLAB's lists are matrices of one row or one column.
            let len = product(&grid.sizes);
            if grid.sizes.contains(&len) && len <= MAX_LIST_LEN as u64 {
                let values = Values {
                    sample_type: grid.sample_type.name().into(),
                    numbers: Text(matlab_values(file, &grid)?),
                    strings: Vec::new(),
                };
                contents.root.variables.push(Variable {
                    name,
                    dimensions: nameless_dimensions(&[len]),
                    values,
                    ..Variable::default()
                });
            } else {
                contents.add_bare(name, grid);
            }
        }
        Ok(contents)
    }

    fn describe(&self, input: &Input, contents: Contents) -> Result<SourceScene> {
        assemble(input, contents, input.members()?)
    }

    fn rewriter<'a>(&self, main: &'a Path) -> Option<Box<dyn Rewriter + 'a>> {
        Some(Box::new(VariableWriter::new(main)))
    }
}
