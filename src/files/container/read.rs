//! A netCDF or HDF5 file as a source.

use std::path::Path;
use std::sync::{Arc, Mutex};

use super::array::{Axes, CubeView};
use super::meaning::Conventions;
use crate::api::metadata::{Attribute, Group, Scene, Text, Variable};
use crate::api::plumbing::{MOST_ARRAYS, invalid, unsupported};
use crate::api::{Result, SampleType};
use crate::files::chunked::Chunked;
use crate::files::gdal::dataset::Dataset;
use crate::files::gdal::multidim::array::Slab;
use crate::files::gdal::multidim::handles::{ArrayHandle, GroupHandle};
use crate::files::gdal::multidim::kind::ValueKind;
use crate::files::source::{Request, SourceArray, SourceScene, find_array};

/// HDF5's and netCDF's own bookkeeping, which the writer makes anew.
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
const LONGEST_LIST: usize = 1 << 16;
const DEEPEST_GROUP: usize = 32;

struct Found {
    path: Text,
    handle: ArrayHandle,
    sample_type: SampleType,
}

#[derive(Default)]
struct Walk {
    arrays: Vec<Found>,
    notices: Vec<String>,
}

impl Walk {
    fn attributes(&mut self, owner: &Text, read: Vec<Result<Attribute, Text>>) -> Vec<Attribute> {
        let is_scale = read.iter().flatten().any(|attribute| {
            attribute.name.0 == b"CLASS" && attribute.values.strings == ["DIMENSION_SCALE".into()]
        });
        let is_bookkeeping = |name: &Text| {
            BOOKKEEPING.contains(&&*name.lossy())
                || (is_scale && ["CLASS", "NAME"].contains(&&*name.lossy()))
        };
        for name in read
            .iter()
            .filter_map(|attribute| attribute.as_ref().err())
            .filter(|name| !is_bookkeeping(name))
        {
            self.notices.push(format!(
                "the attribute {} of {}/ is not kept: GDAL cannot read its type or \
                 shape faithfully",
                name.lossy(),
                owner.lossy()
            ));
        }
        read.into_iter()
            .flatten()
            .filter(|attribute| !is_bookkeeping(&attribute.name))
            .collect()
    }

    fn group(
        &mut self,
        handle: &GroupHandle,
        path: &Text,
        name: Text,
        depth: usize,
    ) -> Result<Group> {
        if depth > DEEPEST_GROUP {
            return unsupported(format!("its groups nest more than {DEEPEST_GROUP} deep"));
        }
        let mut group = Group {
            name,
            attributes: self.attributes(path, handle.attributes()),
            dimensions: handle.dimensions(),
            ..Group::default()
        };
        let child = |name: &Text| Text([&path.0[..], b"/", &name.0].concat());
        for name in handle.array_names() {
            let path = child(&name);
            match handle
                .array(&name)
                .ok()
                .and_then(|array| Some((array.kind()?, array)))
            {
                Some((kind, array)) => group
                    .variables
                    .push(self.variable(array, kind, name, path)?),
                None => self.notices.push(format!(
                    "the array {} has a compound or unknown type and is not kept",
                    path.lossy()
                )),
            }
        }
        for name in handle.group_names() {
            group
                .groups
                .push(self.group(&handle.group(&name)?, &child(&name), name, depth + 1)?);
        }
        Ok(group)
    }

    fn variable(
        &mut self,
        handle: ArrayHandle,
        kind: ValueKind,
        name: Text,
        path: Text,
    ) -> Result<Variable> {
        let attributes = self.attributes(&path, handle.attributes());
        let mut variable = Variable {
            name,
            dimensions: handle.dimensions(),
            attributes,
            values: kind.no_values(),
            chunks: handle.chunks(),
            ..Variable::default()
        };
        let whole = Slab::whole(&variable.dimensions);
        match kind {
            ValueKind::Numbers(sample_type)
                if whole.len() > LONGEST_LIST || (whole.count.len() > 1 && whole.len() > 0) =>
            {
                variable.array = Some(self.arrays.len());
                self.arrays.push(Found {
                    path,
                    handle,
                    sample_type,
                });
            }
            _ if whole.len() > 64 * LONGEST_LIST => {
                return unsupported(format!("{} has too many strings", path.lossy()));
            }
            _ => variable.values = handle.read_values(&whole, kind)?,
        }
        Ok(variable)
    }
}

/// The variables that are arrays of the archive, in order.
fn array_variables(group: &mut Group) -> Vec<&mut Variable> {
    group
        .variables
        .iter_mut()
        .filter(|variable| variable.array.is_some())
        .chain(group.groups.iter_mut().flat_map(array_variables))
        .collect()
}

pub fn open(path: &Path, request: &Request) -> Result<SourceScene> {
    let dataset = Dataset::open_multidimensional(path)?;
    let mut walk = Walk::default();
    let mut root = walk.group(&dataset.root_group()?, &Text::default(), Text::default(), 0)?;
    let driver = dataset.driver_name();
    let file = Arc::new(Mutex::new(dataset));
    let conventions = Conventions::of(&root);
    let chosen = request
        .subdataset
        .as_deref()
        .map(|name| find_array(walk.arrays.iter().map(|found| &found.path), name))
        .transpose()?;
    if chosen.is_none() && !request.channels.is_all() {
        return invalid(
            "--channels needs --subdataset here, since the file's other arrays would \
             no longer match",
        );
    }
    if chosen.is_none() && walk.arrays.len() > MOST_ARRAYS {
        return unsupported(format!(
            "it has {} arrays, and the limit is {MOST_ARRAYS}",
            walk.arrays.len()
        ));
    }
    let mut source = SourceScene {
        path: path.to_owned(),
        scene: Scene::default(),
        arrays: Vec::new(),
        files: vec![path.to_owned()],
        notices: walk.notices,
    };
    for (index, (variable, found)) in array_variables(&mut root)
        .into_iter()
        .zip(walk.arrays)
        .enumerate()
    {
        if chosen.is_some_and(|chosen| chosen != index) {
            continue;
        }
        let meaning = conventions.meaning(variable, request.spectral_axis.as_deref());
        variable.channel_axis = meaning.channel_axis;
        let axes = Axes::of(variable);
        let mut whole = conventions.describe(variable, meaning.is_cube, chosen.is_some());
        if whole.crs.wkt.is_empty() && whole.geo_transform.is_some() {
            whole.crs = found.handle.crs();
        }
        whole.name = found.path;
        whole.is_cube = meaning.is_cube;
        let (raster, channels) = request.select(whole, axes.shape().channels)?;
        let view = CubeView {
            array: found.handle,
            axes,
            sample_type: found.sample_type,
            chunks: variable.chunks.clone(),
            _file: Some(file.clone()),
        };
        let mut array = SourceArray::new(
            Box::new(Chunked::new(view, channels, request.scratch.clone())),
            &raster,
            false,
        );
        if !meaning.is_cube {
            array.keep_exact("it is not a spectral cube");
        } else if Conventions::nodata_values(variable).len() > 1 {
            array.keep_exact("it names more than one nodata value");
        }
        source.arrays.push(array);
        source.scene.rasters.push(raster);
    }
    if request.spectral_axis.is_some() && !source.scene.rasters.iter().any(|raster| raster.is_cube)
    {
        return invalid(
            "no cube has the dimension that --spectral-axis names; give its name, or \
             its number from 1",
        );
    }
    source
        .scene
        .spectral_axis
        .clone_from(&request.spectral_axis);
    if chosen.is_none() {
        source.scene.driver = driver;
        source.scene.group = Some(root);
    }
    Ok(source)
}
