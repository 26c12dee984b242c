//! What a walk through a container finds, before any of it is given a meaning.

use std::ops::Range;
use std::path::PathBuf;

use crate::api::metadata::{Attribute, Crs, Dimension, Group, Text, Values, Variable};
use crate::base::SampleType;
use crate::formats::locate::axes::{Slab, SlabReader};
use crate::formats::locate::grid::ChunkGrid;

/// HDF5's and netCDF's own bookkeeping, which a writer makes anew.
const BOOKKEEPING: [&str; 7] = [
    "DIMENSION_LIST",
    "REFERENCE_LIST",
    "DIMENSION_LABELS",
    "_Netcdf4Dimid",
    "_Netcdf4Coordinates",
    "_NCProperties",
    "_nc3_strict",
];
/// A list up to this long is kept with the metadata.
pub const MAX_LIST_LEN: usize = 1 << 16;
pub const MAX_STRINGS: usize = 64 * MAX_LIST_LEN;
pub const MAX_GROUP_DEPTH: usize = 32;

/// A variable that becomes one of the archive's arrays. It has a grid, a reader, or both.
pub struct FoundArray {
    pub path: Text,
    pub sample_type: SampleType,
    pub grid: Option<ChunkGrid>,
    pub reader: Option<SlabReader>,
    pub crs: Crs,
}

/// The groups, variables and attributes of a container, and the arrays among them.
#[derive(Default)]
pub struct Contents {
    pub driver: String,
    pub root: Group,
    /// The variables that become arrays of the archive. [`Variable::array`] is an index into this.
    pub arrays: Vec<FoundArray>,
    /// What only the file's own bytes hold, such as "the link /latest".
    pub undescribed: Vec<String>,
    /// The paths of arrays whose samples cannot be had, and why.
    pub unreadable: Vec<(Text, String)>,
    pub notices: Vec<String>,
    /// The other files that hold some of its samples, as it names them.
    pub linked: Vec<PathBuf>,
    /// Pieces of the file that are copied to the addresses after it, one after another. A chunk that lies
    /// in several pieces is located there.
    pub copied: Vec<Range<u64>>,
    /// The format has no names for dimensions, so any array of three is taken for a cube.
    pub has_bare_arrays: bool,
    /// Gives the value that the format leaves in unwritten samples of an array with no fill value.
    pub default_fill: Option<fn(SampleType) -> Option<f64>>,
}

pub fn child_path(parent: &Text, name: &Text) -> Text {
    Text::joined(&[&parent.0, b"/", &name.0])
}

/// Whether numbers of this shape become an array, and not a list in the metadata.
pub fn is_array(dimensions: &[Dimension]) -> bool {
    let len = Slab::whole(dimensions).len();
    len > MAX_LIST_LEN || (dimensions.len() > 1 && len > 0)
}

pub fn nameless_dimensions(sizes: &[u64]) -> Vec<Dimension> {
    let named = |(axis, &size): (usize, &u64)| Dimension {
        name: format!("dim{axis}").into(),
        size,
    };
    sizes.iter().enumerate().map(named).collect()
}

pub fn is_dimension_scale<'a>(mut attributes: impl Iterator<Item = &'a Attribute>) -> bool {
    attributes.any(|attribute| {
        attribute.name.0 == b"CLASS" && attribute.values.strings == ["DIMENSION_SCALE".into()]
    })
}

impl Contents {
    pub fn new(driver: &str) -> Self {
        Self {
            driver: driver.into(),
            ..Self::default()
        }
    }

    /// Leaves out the bookkeeping, and notes the attributes that could not be read.
    pub fn attributes(
        &mut self,
        owner: &Text,
        read: Vec<Result<Attribute, Text>>,
    ) -> Vec<Attribute> {
        let is_scale = is_dimension_scale(read.iter().flatten());
        let mut kept = Vec::new();
        for attribute in read {
            let name = attribute
                .as_ref()
                .map_or_else(Text::lossy, |attribute| attribute.name.lossy())
                .into_owned();
            match attribute {
                _ if BOOKKEEPING.contains(&name.as_str())
                    || (is_scale && ["CLASS", "NAME"].contains(&name.as_str())) => {}
                Ok(attribute) => kept.push(attribute),
                Err(_) => self
                    .undescribed
                    .push(format!("the attribute {name} of {}/", owner.lossy())),
            }
        }
        kept
    }

    pub fn add_array(&mut self, variable: &mut Variable, found: FoundArray) {
        variable.values.sample_type = found.sample_type.name().into();
        variable.array = Some(self.arrays.len());
        self.arrays.push(found);
    }

    /// Adds an array of a format that has no groups, dimensions or attributes.
    pub fn add_bare(&mut self, name: Text, grid: ChunkGrid) {
        let mut variable = Variable {
            dimensions: nameless_dimensions(&grid.sizes),
            ..Variable::default()
        };
        let path = child_path(&Text::default(), &name);
        variable.name = name;
        self.add_array(
            &mut variable,
            FoundArray {
                path,
                sample_type: grid.sample_type,
                grid: Some(grid),
                reader: None,
                crs: Crs::default(),
            },
        );
        self.root.variables.push(variable);
        self.has_bare_arrays = true;
    }
}

pub(super) fn attribute<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a Values> {
    attributes
        .iter()
        .find(|attribute| attribute.name.0 == name.as_bytes())
        .map(|attribute| &attribute.values)
}

/// The variables that are arrays of the archive.
pub fn array_variables(group: &mut Group) -> Vec<&mut Variable> {
    let own = group
        .variables
        .iter_mut()
        .filter(|variable| variable.array.is_some());
    own.chain(group.groups.iter_mut().flat_map(array_variables))
        .collect()
}
