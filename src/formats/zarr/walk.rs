//! Every group, array and attribute of a Zarr store.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::path::Path;
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::Value;

use super::array::ZarrArray;
use super::json::{Node, json_attribute};
use super::locate::{StoreFiles, add_chunks};

use crate::api::metadata::{Attribute, Crs, Dimension, Group, Text, Values, Variable};
use crate::base::{ReadAt, Result, SampleType, invalid, unsupported};
use crate::disk::{path_of, stem_bytes};
use crate::formats::container::contents::{
    Contents, FoundArray, MAX_GROUP_DEPTH, MAX_STRINGS, child_path, is_array, nameless_dimensions,
};
use crate::formats::gdal::crs::crs_from_wkt;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::multidim::handles::ArrayHandle;
use crate::formats::gdal::multidim::kind::ValueKind;
use crate::formats::locate::axes::{Slab, SlabReader};
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::scene::members::Members;

pub const DRIVER: &str = "Zarr";
/// The files that make their folder a group or an array.
pub const MARKERS: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];
/// The attribute in which xarray names the dimensions in version 2.
const DIMENSION_NAMES: &str = "_ARRAY_DIMENSIONS";
/// The attribute in which GDAL keeps an array's CRS.
const CRS: &str = "_CRS";

/// The state of a walk through a store's folders.
struct ZarrWalk<'a> {
    root: &'a Path,
    files: StoreFiles<'a>,
    bytes: Arc<dyn ReadAt>,
    /// The folders that lead to a group or an array, by their paths in the store.
    folders: BTreeSet<&'a [u8]>,
    contents: Contents,
}

fn attributes_of(node: &Node) -> Vec<Attribute> {
    let own = node
        .attributes
        .iter()
        .filter(|(name, _)| ![DIMENSION_NAMES, CRS].contains(&name.as_str()));
    own.map(|(name, value)| json_attribute(name, value))
        .collect()
}

fn dimensions_of(node: &Node, sizes: &[u64], group: &Text) -> Vec<Dimension> {
    let names = node
        .attributes
        .get(DIMENSION_NAMES)
        .unwrap_or(&node.description["dimension_names"]);
    let mut dimensions = nameless_dimensions(sizes);
    for (axis, dimension) in dimensions.iter_mut().enumerate() {
        if let Some(name) = names[axis].as_str() {
            dimension.name = child_path(group, &name.into());
        }
    }
    dimensions
}

/// Gives a variable the `_FillValue` that xarray would show for it.
///
/// In version 2 that is the array's own fill value. In version 3 every array has one, so zero there
/// says nothing, and xarray writes an attribute that has a float's bytes in Base64.
fn add_fill_value(variable: &mut Variable, node: &Node, grid: &ChunkGrid) {
    let values = |sample_type: SampleType, bytes: Vec<u8>| Values {
        sample_type: sample_type.name().into(),
        numbers: Text(bytes),
        strings: Vec::new(),
    };
    let own = variable
        .attributes
        .iter_mut()
        .find(|attribute| attribute.name.0 == b"_FillValue");
    match (own, grid.fill_value()) {
        (Some(own), _) => {
            let decoded = own
                .values
                .strings
                .first()
                .and_then(|text| BASE64_STANDARD.decode(&text.0).ok());
            if let Some(bytes) = decoded.filter(|bytes| bytes.len() == 8) {
                own.values = values(SampleType::F64, bytes);
            }
        }
        (None, Some(fill)) if !grid.has_label_type && (node.is_version_2() || fill != 0.0) => {
            variable.attributes.push(Attribute {
                name: "_FillValue".into(),
                shape: Vec::new(),
                values: values(grid.sample_type, grid.fill.clone()),
            })
        }
        (None, _) => {}
    }
}

impl ZarrWalk<'_> {
    /// Opens an array with GDAL, which has a few codecs and types that `zarrs` lacks, such as LZMA.
    fn open_with_gdal(
        &self,
        path: &Text,
        sizes: &[u64],
    ) -> Option<(ValueKind, ArrayHandle, Dataset)> {
        let dataset = Dataset::open_multidimensional(self.root).ok()?;
        let mut names = path.0[1..]
            .split(|&byte| byte == b'/')
            .map(|name| Text(name.to_vec()));
        let name = names.next_back()?;
        let group = names.try_fold(dataset.root_group().ok()?, |group, name| {
            group.group(&name).ok()
        })?;
        let array = group.array(&name).ok()?;
        let has_sizes = array
            .dimensions()
            .iter()
            .map(|dimension| &dimension.size)
            .eq(sizes);
        Some((array.kind().filter(|_| has_sizes)?, array, dataset))
    }

    /// Reads an array whose type is not a number, if it is one of text.
    fn read_strings(
        &self,
        node: &Node,
        folder: &[u8],
        path: &Text,
        whole: &Slab,
    ) -> Option<Vec<Text>> {
        let array = ZarrArray::open(&self.root.join(path_of(folder)), node);
        array
            .and_then(|array| array.read_strings(whole))
            .ok()
            .or_else(|| {
                let (kind, array, _dataset) = &self.open_with_gdal(path, &node.sizes()?)?;
                let values = (*kind == ValueKind::Strings).then(|| array.read_values(whole, *kind));
                Some(values?.ok()?.strings)
            })
    }

    /// Finds a way to read an array's numbers.
    fn open_numbers(
        &self,
        node: &Node,
        folder: &[u8],
        path: &Text,
        sizes: &[u64],
    ) -> Result<FoundArray> {
        let by_zarrs = || -> Result<(ChunkGrid, SlabReader)> {
            let array = ZarrArray::open(&self.root.join(path_of(folder)), node)?;
            let Some(sample_type) = node.sample_type() else {
                return unsupported("its type is not one of hsc's numbers");
            };
            let mut grid = array.grid(node, sample_type)?;
            add_chunks(&mut grid, &array, node, folder, &self.files, &*self.bytes);
            Ok((grid, array.into_reader()))
        };
        let (sample_type, grid, reader) = match by_zarrs() {
            Ok((grid, reader)) => (grid.sample_type, Some(grid), reader),
            Err(error) => match self.open_with_gdal(path, sizes) {
                Some((ValueKind::Numbers(sample_type), array, dataset)) => (
                    sample_type,
                    None,
                    array.into_reader(Arc::new(Mutex::new(dataset))),
                ),
                _ => return Err(error),
            },
        };
        let wkt = node
            .attributes
            .get(CRS)
            .map(|crs| &crs["wkt"])
            .and_then(Value::as_str);
        Ok(FoundArray {
            path: path.clone(),
            sample_type,
            grid,
            reader: Some(reader),
            crs: wkt.map_or_else(Crs::default, crs_from_wkt),
        })
    }

    fn variable(
        &mut self,
        node: &Node,
        folder: &[u8],
        group: &Text,
        name: Text,
    ) -> Result<Variable> {
        let Some(sizes) = node.sizes() else {
            return invalid("it has no shape");
        };
        let path = child_path(group, &name);
        let mut variable = Variable {
            name,
            dimensions: dimensions_of(node, &sizes, group),
            attributes: attributes_of(node),
            ..Variable::default()
        };
        let whole = Slab::whole(&variable.dimensions);
        if node.sample_type().is_none()
            && whole.len() <= MAX_STRINGS
            && let Some(strings) = self.read_strings(node, folder, &path, &whole)
        {
            variable.values.strings = strings;
            return Ok(variable);
        }
        let found = self.open_numbers(node, folder, &path, &sizes)?;
        if let Some(grid) = &found.grid {
            variable.chunks.clone_from(&grid.chunk);
            add_fill_value(&mut variable, node, grid);
        }
        if is_array(&variable.dimensions) {
            self.contents.add_array(&mut variable, found);
            return Ok(variable);
        }
        variable.values.sample_type = found.sample_type.name().into();
        variable
            .values
            .numbers
            .0
            .resize(whole.len() * found.sample_type.size(), 0);
        if let Some(read) = found.reader.filter(|_| whole.len() > 0) {
            read(&whole, found.sample_type, &mut variable.values.numbers.0)?;
        }
        Ok(variable)
    }

    /// Adds an array to its group. One that cannot be read is noted, and stays among the store's files.
    fn add_variable(
        &mut self,
        group: &mut Group,
        node: &Node,
        folder: &[u8],
        parent: &Text,
        name: Text,
    ) -> Result<()> {
        let path = child_path(parent, &name);
        match self.variable(node, folder, parent, name) {
            Ok(variable) => group.variables.push(variable),
            Err(error) if !error.is_of_content() => return Err(error),
            Err(error)
                if node
                    .sizes()
                    .is_some_and(|sizes| is_array(&nameless_dimensions(&sizes))) =>
            {
                self.contents
                    .unreadable
                    .push((path, error.cause().to_string()));
            }
            Err(_) => self.contents.undescribed.push(format!(
                "the array {}, whose type or codec is unknown,",
                path.lossy()
            )),
        }
        Ok(())
    }

    /// `folder` is the group's path in the store, with a slash at its end unless it is empty.
    fn group(&mut self, node: &Node, folder: &[u8], path: &Text, depth: usize) -> Result<Group> {
        if depth > MAX_GROUP_DEPTH {
            return unsupported(format!("its groups nest more than {MAX_GROUP_DEPTH} deep"));
        }
        let mut group = Group {
            attributes: attributes_of(node),
            ..Group::default()
        };
        let below = self
            .folders
            .range::<[u8], _>((Excluded(folder), Unbounded))
            .map_while(|inner| Some((*inner, inner.strip_prefix(folder)?)));
        let children =
            Vec::from_iter(below.filter(|(_, rest)| !rest[..rest.len() - 1].contains(&b'/')));
        for (inner, rest) in children {
            let name = Text(rest[..rest.len() - 1].to_vec());
            let child = Node::read(&self.root.join(path_of(inner)))?;
            if child.is_array {
                self.add_variable(&mut group, &child, inner, path, name)?;
            } else {
                let described = self.group(&child, inner, &child_path(path, &name), depth + 1)?;
                group.groups.push(Group { name, ..described });
            }
        }
        Ok(group)
    }
}

/// Walks the store at `root`, whose files are the `members`.
pub fn walk_zarr(root: &Path, members: &Members) -> Result<Contents> {
    let files: StoreFiles = members
        .addressed()
        .map(|(address, member)| (&member.name.text[..], address..address + member.file.len()))
        .collect();
    let markers = files.keys().filter(|name| {
        MARKERS
            .iter()
            .any(|marker| name.ends_with(marker.as_bytes()))
    });
    let folders = markers
        .flat_map(|&name| memchr::memchr_iter(b'/', name).map(move |slash| &name[..=slash]))
        .collect();
    let mut walk = ZarrWalk {
        root,
        files,
        bytes: members.space(),
        folders,
        contents: Contents::new(DRIVER),
    };
    let node = Node::read(root)?;
    let top = Text::default();
    let mut group = Group::default();
    match node.is_array {
        // A store that is a single array gives it its own name.
        true => walk.add_variable(
            &mut group,
            &node,
            b"",
            &top,
            Text(stem_bytes(root).to_vec()),
        )?,
        false => group = walk.group(&node, b"", &top, 0)?,
    }
    Ok(Contents {
        root: group,
        ..walk.contents
    })
}
