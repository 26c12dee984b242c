//! Every group, dataset and attribute of an HDF5 file.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::chunks::Hdf5Bytes;
use super::dataset::Hdf5Array;
use super::lzf::register_lzf;
use super::object::{HARD_LINK, Handle, Link, SOFT_LINK, call};
use super::storage::Storage;
use super::values::{DataObject, number_type};
use crate::api::metadata::{Attribute, Crs, Dimension, Group, Text, Variable};
use crate::base::{ReadAt, Result, unsupported};
use crate::disk::{folder_of, name_bytes};
use crate::formats::container::contents::{
    Contents, FoundArray, MAX_GROUP_DEPTH, child_path, is_array, is_dimension_scale,
    nameless_dimensions,
};

/// The name by which archives know the format.
pub const DRIVER: &str = "HDF5";

/// The state of a walk through an HDF5 file's groups.
struct Hdf5Walk<'a> {
    contents: Contents,
    file: Hdf5Bytes<'a>,
    /// The folder from which the file names other files.
    folder: &'a Path,
    /// The addresses of the objects so far, since hard links may meet or loop.
    seen: HashSet<u64>,
    /// The dimension scales' paths by their references.
    scales: HashMap<u64, Text>,
    copy: Option<Arc<tempfile::TempPath>>,
}

fn attributes_of(object: &Handle) -> Vec<Result<Attribute, Text>> {
    let read = |name: Text| {
        let holder = object.attribute(&name.0).and_then(DataObject::of).ok();
        match holder.and_then(|holder| Some((holder.values().ok()??, holder.sizes))) {
            Some((values, shape)) => Ok(Attribute {
                name,
                shape,
                values,
            }),
            None => Err(name),
        }
    };
    object.attribute_names().map_or_else(
        |_| vec![Err("list".into())],
        |names| names.into_iter().map(read).collect(),
    )
}

/// MATLAB 7.3 stores text and truth values as integers, and names their class in an attribute.
fn is_matlab_label_class(attribute: &Attribute) -> bool {
    let is_label = |class: &Text| class.0 == b"char" || class.0 == b"logical";
    attribute.name.0 == b"MATLAB_class" && attribute.values.strings.iter().any(is_label)
}

/// HDF5's own labels, or the one string with commas that NEON writes.
fn labels(attributes: &[Result<Attribute, Text>], rank: usize) -> Vec<Text> {
    let labelled = attributes
        .iter()
        .flatten()
        .filter(|attribute| attribute.name.0.eq_ignore_ascii_case(b"DIMENSION_LABELS"));
    let mut lists = labelled.map(|attribute| match &attribute.values.strings[..] {
        [joined] => joined
            .lossy()
            .split(',')
            .map(|label| label.trim().into())
            .collect(),
        strings => strings.to_vec(),
    });
    lists.find(|list| list.len() == rank).unwrap_or_default()
}

impl Hdf5Walk<'_> {
    fn scale_path(&mut self, dataset: &Handle, reference: u64) -> Text {
        let look_up = || {
            let mut name = [0u8; 1024];
            // SAFETY: an object reference has eight bytes, and the library is told the buffer's
            // length.
            let found = call(|hdf5| unsafe {
                (hdf5.H5Rget_name)(
                    dataset.0,
                    0,
                    (&raw const reference).cast(),
                    name.as_mut_ptr().cast(),
                    name.len(),
                )
            } as i64);
            Text(
                name.into_iter()
                    .take_while(|&byte| byte != 0 && found.is_ok())
                    .collect(),
            )
        };
        self.scales.entry(reference).or_insert_with(look_up).clone()
    }

    /// Named after their scales, or else their labels.
    fn dimensions(
        &mut self,
        dataset: &DataObject,
        attributes: &[Result<Attribute, Text>],
        path: &Text,
    ) -> Vec<Dimension> {
        let mut dimensions = nameless_dimensions(&dataset.sizes);
        let list = dataset
            .handle
            .attribute(b"DIMENSION_LIST")
            .and_then(DataObject::of);
        let references = list
            .and_then(|list| list.first_references())
            .unwrap_or_default();
        let scales = references.into_iter().map(|reference| {
            reference.map_or_else(Text::default, |reference| {
                self.scale_path(&dataset.handle, reference)
            })
        });
        let own = (dimensions.len() == 1 && is_dimension_scale(attributes.iter().flatten()))
            .then(|| path.clone());
        for names in [
            labels(attributes, dimensions.len()),
            scales.collect(),
            Vec::from_iter(own),
        ] {
            for (dimension, name) in dimensions
                .iter_mut()
                .zip(names)
                .filter(|(_, name)| !name.is_empty())
            {
                dimension.name = name;
            }
        }
        dimensions
    }

    /// Describes a dataset. Returns `None` if the metadata cannot hold its type.
    fn variable(&mut self, handle: Handle, name: Text, path: &Text) -> Result<Option<Variable>> {
        let dataset = DataObject::of(handle)?;
        let storage = Storage::of(&dataset)?;
        if let Some(filter) = storage.missing_filter()? {
            return unsupported(format!(
                "it needs the HDF5 filter {} ({}), which is not installed",
                filter.id,
                filter.name.lossy()
            ));
        }
        let other_files = storage.other_files()?;
        if self.copy.is_some() && !other_files.is_empty() {
            return unsupported(
                "its samples lie in other files, which are not looked for on this disk",
            );
        }
        self.contents.linked.extend(other_files.iter().cloned());
        // The library would read the samples of a missing file as fill values, or fail later.
        // It also tries the bare name, and a name with `%` is a pattern for many files.
        let is_there = |name: &PathBuf| {
            let places = [name.as_os_str(), name.file_name().unwrap_or_default()];
            name_bytes(name).contains(&b'%')
                || places.iter().any(|place| self.folder.join(place).is_file())
        };
        if let Some(missing) = other_files.iter().find(|name| !is_there(name)) {
            return unsupported(format!(
                "its samples lie in {}, which is missing",
                missing.display()
            ));
        }
        if !other_files.is_empty() {
            self.contents.notices.push(format!(
                "the samples of {} lie in other files, which the restored file still \
                 needs; a .nc output holds them itself",
                path.lossy()
            ));
        }
        let attributes = attributes_of(&dataset.handle);
        let mut variable = Variable {
            name,
            dimensions: self.dimensions(&dataset, &attributes, path),
            chunks: storage.chunk()?,
            ..Variable::default()
        };
        match number_type(&dataset.datatype)?.filter(|_| is_array(&variable.dimensions)) {
            Some(number) => {
                let mut grid = storage.grid(&self.file, &number, path)?;
                grid.has_label_type |= attributes.iter().flatten().any(is_matlab_label_class);
                drop(storage);
                let reader = Hdf5Array {
                    dataset: dataset.handle,
                    in_memory: number.in_memory,
                    path: path.clone(),
                    _copy: self.copy.clone(),
                };
                let found = FoundArray {
                    path: path.clone(),
                    sample_type: number.sample_type,
                    grid: Some(grid),
                    reader: Some(Box::new(move |slab, _, bytes| reader.read(slab, bytes))),
                    crs: Crs::default(),
                };
                self.contents.add_array(&mut variable, found);
            }
            None => match dataset.values()? {
                Some(values) => variable.values = values,
                None => return Ok(None),
            },
        }
        variable.attributes = self.contents.attributes(path, attributes);
        Ok(Some(variable))
    }

    fn member(
        &mut self,
        parent: &Handle,
        link: Link,
        path: &Text,
        depth: usize,
        group: &mut Group,
    ) -> Result<()> {
        let shown = path.lossy();
        if link.kind != HARD_LINK || !self.seen.insert(link.address) {
            if link.kind > SOFT_LINK {
                self.contents.notices.push(format!(
                    "{shown} is a link to another file, which is not in the archive"
                ));
            }
            self.contents.undescribed.push(format!("the link {shown}"));
            return Ok(());
        }
        let object = parent.child(&link.name.0)?;
        if object.is_group() {
            group
                .groups
                .push(self.group(&object, link.name, path, depth + 1)?);
        } else if !object.is_dataset() {
            self.contents
                .undescribed
                .push(format!("the named type {shown}"));
        } else if let Some(variable) = self.variable(object, link.name, path)? {
            group.variables.push(variable);
        } else {
            self.contents.undescribed.push(format!(
                "the array {shown}, which has a compound or unknown type,"
            ));
        }
        Ok(())
    }

    fn group(&mut self, handle: &Handle, name: Text, path: &Text, depth: usize) -> Result<Group> {
        if depth > MAX_GROUP_DEPTH {
            return unsupported(format!("its groups nest more than {MAX_GROUP_DEPTH} deep"));
        }
        let links = handle.links()?;
        let mut group = Group {
            name,
            attributes: self.contents.attributes(path, attributes_of(handle)),
            ..Group::default()
        };
        for link in links {
            let path = child_path(path, &link.name);
            match self.member(handle, link, &path, depth, &mut group) {
                Err(cause) if cause.is_of_content() && cause.path().is_none() => {
                    self.contents.unreadable.push((path, cause.to_string()))
                }
                outcome => outcome?,
            }
        }
        Ok(group)
    }
}

/// `bytes` are those of the file at `path`. libhdf5 reads the `copy`, if the file is not on a disk.
pub fn walk_hdf5(
    path: &Path,
    bytes: &dyn ReadAt,
    copy: Option<Arc<tempfile::TempPath>>,
) -> Result<Contents> {
    register_lzf();
    let file = Handle::file_to_read(copy.as_deref().map_or(path, |copy| copy))?;
    let properties = file.get(|hdf5| hdf5.H5Fget_create_plist)?;
    let mut user_block = 0;
    // SAFETY: the result has a place.
    call(|hdf5| unsafe { (hdf5.H5Pget_userblock)(properties.0, &mut user_block) })?;
    let mut walk = Hdf5Walk {
        contents: Contents::new(DRIVER),
        file: Hdf5Bytes {
            handle: &file,
            bytes,
            has_user_block: user_block > 0,
        },
        folder: folder_of(path),
        seen: HashSet::new(),
        scales: HashMap::new(),
        copy,
    };
    let root = walk.group(&file.child(b"/")?, Text::default(), &Text::default(), 0)?;
    let has_bare_arrays = bytes.read_up_to(0, 6)? == b"MATLAB";
    Ok(Contents {
        root,
        has_bare_arrays,
        ..walk.contents
    })
}
