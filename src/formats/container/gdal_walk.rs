//! Every group, variable and attribute of a container, as GDAL's multidimensional interface has it.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::contents::{Contents, FoundArray, MAX_GROUP_DEPTH, MAX_STRINGS, child_path, is_array};
use crate::api::metadata::{Group, Text, Variable};
use crate::base::{Result, SampleType, unsupported};
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::libhdf5;
use crate::formats::gdal::multidim::handles::{ArrayHandle, GroupHandle};
use crate::formats::gdal::multidim::kind::ValueKind;
use crate::formats::locate::axes::{Slab, sizes_of};
use crate::formats::locate::grid::ChunkGrid;

/// What a format's own parser has found out about a container before GDAL walks it.
#[derive(Default)]
pub struct Findings {
    /// Where the arrays lie, by their paths or by their names.
    pub grids: HashMap<Vec<u8>, ChunkGrid>,
    /// The names of the attributes that have no values, by the path of their group or variable.
    pub empty_attributes: HashMap<Vec<u8>, Vec<Text>>,
    /// The arrays to pass over. See [`Contents::unreadable`].
    pub unreadable: Vec<(Text, String)>,
}

impl Findings {
    fn empty_attributes_of(&self, owner: &Text) -> &[Text] {
        self.empty_attributes
            .get(&owner.0)
            .map_or(&[], Vec::as_slice)
    }
}

/// The state of a walk through a container's groups with GDAL.
struct GdalWalk {
    contents: Contents,
    findings: Findings,
    file: Arc<Mutex<Dataset>>,
}

impl GdalWalk {
    fn is_unreadable(&self, path: &Text) -> bool {
        self.contents
            .unreadable
            .iter()
            .any(|(known, _)| known == path)
    }

    fn group(
        &mut self,
        handle: &GroupHandle,
        path: &Text,
        name: Text,
        depth: usize,
    ) -> Result<Group> {
        if depth > MAX_GROUP_DEPTH {
            return unsupported(format!("its groups nest more than {MAX_GROUP_DEPTH} deep"));
        }
        let mut group = Group {
            name,
            attributes: self.contents.attributes(
                path,
                handle.attributes(self.findings.empty_attributes_of(path)),
            ),
            dimensions: handle.dimensions(),
            ..Group::default()
        };
        for name in handle.array_names() {
            let path = child_path(path, &name);
            match handle.array(&name).map(|array| (array.kind(), array)) {
                _ if self.is_unreadable(&path) => {}
                Ok((Some(kind), array)) => group
                    .variables
                    .push(self.variable(array, kind, name, path)?),
                _ => self.contents.undescribed.push(format!(
                    "the array {}, which has a compound or unknown type,",
                    path.lossy()
                )),
            }
        }
        for name in handle.group_names() {
            group.groups.push(self.group(
                &handle.group(&name)?,
                &child_path(path, &name),
                name,
                depth + 1,
            )?);
        }
        Ok(group)
    }

    /// The locator's grid, if it is of the array that GDAL sees, with the type that both agree on.
    fn grid(&mut self, path: &Text, variable: &Variable, seen: SampleType) -> Option<ChunkGrid> {
        let grids = &mut self.findings.grids;
        let mut grid = grids
            .remove(&path.0)
            .or_else(|| grids.remove(&variable.name.0))?;
        match (grid.sample_type, seen) {
            // Before 3.7, GDAL widens signed bytes.
            (SampleType::I8, SampleType::I16) => {}
            // An attribute may make integers unsigned.
            (stored, _) if stored.size() == seen.size() && stored.is_float() == seen.is_float() => {
                grid.sample_type = seen
            }
            _ => return None,
        }
        // A variable may be shorter than its unlimited dimension, and netCDF then pads it.
        if sizes_of(variable) != grid.sizes {
            grid.is_opaque = true;
            grid.is_rewritable = false;
        }
        Some(grid)
    }

    fn variable(
        &mut self,
        handle: ArrayHandle,
        kind: ValueKind,
        name: Text,
        path: Text,
    ) -> Result<Variable> {
        let attributes = self.contents.attributes(
            &path,
            handle.attributes(self.findings.empty_attributes_of(&path)),
        );
        let mut variable = Variable {
            name,
            dimensions: handle.dimensions(),
            attributes,
            chunks: handle.chunks(),
            ..Variable::default()
        };
        let whole = Slab::whole(&variable.dimensions);
        match kind {
            ValueKind::Numbers(seen) if is_array(&variable.dimensions) => {
                let grid = self.grid(&path, &variable, seen);
                let sample_type = grid.as_ref().map_or(seen, |grid| grid.sample_type);
                let crs = handle.crs();
                let reader = Some(handle.into_reader(self.file.clone()));
                self.contents.add_array(
                    &mut variable,
                    FoundArray {
                        path,
                        sample_type,
                        grid,
                        reader,
                        crs,
                    },
                );
            }
            _ if whole.len() > MAX_STRINGS => {
                return unsupported(format!("{} has too many strings", path.lossy()));
            }
            _ => variable.values = handle.read_values(&whole, kind)?,
        }
        Ok(variable)
    }
}

/// Reads a container through GDAL.
pub fn walk_gdal(path: &Path, findings: Findings) -> Result<Contents> {
    let _lock = libhdf5::lock();
    let dataset = Dataset::open_multidimensional(path)?;
    let handle = dataset.root_group()?;
    let mut walk = GdalWalk {
        contents: Contents {
            driver: dataset.driver_name(),
            unreadable: findings.unreadable.clone(),
            ..Contents::default()
        },
        findings,
        file: Arc::new(Mutex::new(dataset)),
    };
    let root = walk.group(&handle, &Text::default(), Text::default(), 0);
    drop(handle);
    Ok(Contents {
        root: root?,
        ..walk.contents
    })
}
