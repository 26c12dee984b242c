//! Writes a container's groups anew, as netCDF-4 or as Zarr.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::array::CubeView;
use super::contents::child_path;
use super::part::{cut_groups, groups_for};
use crate::api::metadata::{Attribute, Dimension, Group, Text, Variable};
use crate::api::{Region, Selection};
use crate::base::{Block, Result, SampleType, Shape, Window, damaged, intact};
use crate::formats::adapters::Stacked;
use crate::formats::convert::Conversion;
use crate::formats::convert::readback::StripChecksums;
use crate::formats::gdal::dataset::Dataset;
use crate::formats::gdal::libhdf5;
use crate::formats::gdal::multidim::handles::{ArrayHandle, DimensionHandle, GroupHandle};
use crate::formats::gdal::multidim::kind::ValueKind;
use crate::formats::locate::axes::{Axes, Slab, SlabReader};
use crate::formats::locate::grid::sample_bytes;
use crate::formats::other::write::write_through_gdal;

/// A dimension that has been made, after the path of the group that has it.
type Declared = (Text, DimensionHandle);

/// Defines a container's groups, dimensions and variables in a new file.
struct GroupWriter<'a> {
    /// The type and the shape that each of the archive's arrays is written with.
    layouts: &'a [(SampleType, Shape)],
    /// The dimensions that have been made, by their name and size in the source.
    dimensions: HashMap<(Vec<u8>, u64), Vec<Declared>>,
    /// The arrays to fill once everything is defined.
    views: Vec<PendingArray>,
    /// The names of the groups that lead to the current one, as they were written.
    written_path: Vec<Text>,
    notices: Vec<String>,
}

/// An array that has been defined in the new file, and has no samples yet.
struct PendingArray {
    /// Its number among the archive's arrays.
    number: usize,
    /// Its channel of that array, if that is a stack.
    channel: Option<usize>,
    /// Its groups' names and its own, as they were written.
    written_path: Vec<Text>,
    view: CubeView<ArrayHandle>,
}

/// Writes the whole of a container, or one of its arrays with the coordinates that go with it.
/// `options` are the driver's creation options.
pub fn write_container(conversion: &mut Conversion, options: &[&str]) -> Result<()> {
    let root = conversion.archive.scene().group.as_ref();
    if let Some(root) = root.filter(|_| conversion.subset.is_whole()) {
        return write_groups(conversion, root, None, options);
    }
    let part = conversion.part()?;
    // Only an array that came from a container has a path for its name.
    if !part.raster.name.0.starts_with(b"/") {
        return write_through_gdal(conversion, part);
    }
    let cut = root.and_then(|root| cut_groups(root, &part.selection));
    let is_rotated = part
        .raster
        .geo_transform
        .is_some_and(|transform| [transform[2], transform[4]] != [0.0; 2]);
    if cut.is_none() && is_rotated {
        conversion.notices.push(format!(
            "{} cannot hold a rotated map; a GeoTIFF would",
            conversion.driver
        ));
    }
    let groups = cut.unwrap_or_else(|| groups_for(&part.raster, &part.selection));
    write_groups(conversion, &groups, Some(&part.selection), options)
}

/// Writes the groups and reads their arrays back. With a `part`, the groups have that array alone.
fn write_groups(
    conversion: &mut Conversion,
    root: &Group,
    part: Option<&Selection>,
    options: &[&str],
) -> Result<()> {
    let (archive, format) = (conversion.archive, conversion.driver);
    let path = &conversion.staging.path();
    let layouts = &Vec::from_iter(archive.arrays().iter().map(|array| {
        let shape = part.map_or(array.shape(), Selection::shape);
        (array.sample_type().widened(), shape)
    }));
    let lock = libhdf5::lock();
    let dataset = Dataset::create_container(format, path, options)?;
    let mut writer = GroupWriter {
        layouts,
        dimensions: HashMap::new(),
        views: Vec::new(),
        written_path: Vec::new(),
        notices: Vec::new(),
    };
    writer.group(&dataset.root_group()?, root, &Text::default())?;
    drop(lock);
    writer
        .views
        .sort_by_key(|pending| (pending.number, pending.channel));
    let mut written = Vec::new();
    for variables in writer
        .views
        .chunk_by_mut(|first, second| first.number == second.number)
    {
        let whole = Region {
            widens: true,
            ..Region::new().array(variables[0].number)
        };
        let mut checksums = StripChecksums::default();
        let sink = checksums.sink(|strip, blocks| write_strip(variables, strip, blocks));
        match part {
            Some(selection) => conversion.decode(selection, &sink)?,
            None => conversion.decode(&archive.select(&whole)?, &sink)?,
        }
        drop(sink);
        written.push((variables.len(), checksums));
    }
    // The file closes only once no handle is left.
    let mut closed = Vec::from_iter(
        writer
            .views
            .into_iter()
            .map(|own| (own.written_path, own.view.axes, own.view.sample_type)),
    )
    .into_iter();
    drop(writer.dimensions);
    dataset.close()?;

    let file = Arc::new(Mutex::new(Dataset::open_multidimensional(path)?));
    let reader = |(written_path, axes, sample_type): (Vec<Text>, Axes, SampleType)| {
        Ok(CubeView {
            array: reopen(&file, &written_path)?,
            axes,
            sample_type,
            chunks: Vec::new(),
        })
    };
    for (count, checksums) in written {
        let readers = closed
            .by_ref()
            .take(count)
            .map(reader)
            .collect::<Result<_>>()?;
        checksums.check(&mut Stacked(readers), format)?;
    }
    conversion.notices.extend(writer.notices);
    Ok(())
}

/// Writes a strip of one array into its variable, or into the variable of each channel.
fn write_strip(variables: &mut [PendingArray], strip: Window, blocks: &[Block]) -> Result<()> {
    for PendingArray { channel, view, .. } in variables {
        match *channel {
            Some(channel) => {
                let band = |block: &Block| block.crop(block.shape.whole(), channel..channel + 1);
                view.write(strip, &Vec::from_iter(blocks.iter().map(band)))?
            }
            None => view.write(strip, blocks)?,
        }
    }
    Ok(())
}

fn reopen(file: &Arc<Mutex<Dataset>>, written_path: &[Text]) -> Result<SlabReader> {
    let _lock = libhdf5::lock();
    let (groups, name) = written_path.split_at(written_path.len() - 1);
    let root = file
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .root_group()?;
    let group = groups
        .iter()
        .try_fold(root, |group, name| group.group(name))?;
    Ok(group.array(&name[0])?.into_reader(file.clone()))
}

impl GroupWriter<'_> {
    /// netCDF is stricter about names than HDF5.
    fn legal(&mut self, name: &[u8]) -> Vec<u8> {
        let text = String::from_utf8_lossy(name);
        let mut legal = text
            .trim_end()
            .replace(|letter: char| letter == '/' || letter.is_control(), "_");
        if !legal.starts_with(|letter: char| {
            letter.is_alphanumeric() || letter == '_' || !letter.is_ascii()
        }) {
            legal.insert(0, '_');
        }
        if legal.as_bytes() != name {
            self.notices.push(format!(
                "netCDF does not allow the name '{text}', which is now '{legal}'"
            ));
        }
        legal.into_bytes()
    }

    fn attributes(
        &mut self,
        owner: &Text,
        attributes: &[Attribute],
        write: impl Fn(&Attribute) -> Result<()>,
    ) {
        for attribute in attributes {
            if let Err(error) = write(&Attribute {
                name: Text(self.legal(&attribute.name.0)),
                values: attribute.values.widened(),
                ..attribute.clone()
            }) {
                self.notices.push(format!(
                    "the attribute {} of {}/ stays only in the archive: {error}",
                    attribute.name.lossy(),
                    owner.lossy()
                ));
            }
        }
    }

    fn visible(&self, dimension: &Dimension, path: &Text) -> Option<&DimensionHandle> {
        let made = self
            .dimensions
            .get(&(dimension.name.0.clone(), dimension.size))?;
        made.iter()
            .find(|(owner, _)| {
                path.0
                    .strip_prefix(&owner.0[..])
                    .is_some_and(|rest| rest.first().is_none_or(|&next| next == b'/'))
            })
            .map(|made| &made.1)
    }

    /// Makes the dimension in this group unless it can be seen from there. HDF5's nameless
    /// dimensions all get the same few names from GDAL, so a clash adds the size.
    fn declare(&mut self, handle: &GroupHandle, dimension: &Dimension, path: &Text) -> Result<()> {
        if self.visible(dimension, path).is_some() {
            return Ok(());
        }
        let mut name = self.legal(
            dimension
                .name
                .0
                .rsplit(|&byte| byte == b'/')
                .next()
                .unwrap_or_default(),
        );
        if self
            .dimensions
            .keys()
            .any(|(known, size)| *known == dimension.name.0 && *size != dimension.size)
        {
            name.extend(format!("_{}", dimension.size).bytes());
        }
        let made = handle
            .create_dimension(&name, dimension.size)
            .or_else(|_| {
                handle.create_dimension(
                    &[&name[..], format!("_{}", self.dimensions.len()).as_bytes()].concat(),
                    dimension.size,
                )
            })?;
        self.dimensions
            .entry((dimension.name.0.clone(), dimension.size))
            .or_default()
            .push((path.clone(), made));
        Ok(())
    }

    fn group(&mut self, handle: &GroupHandle, group: &Group, path: &Text) -> Result<()> {
        self.attributes(path, &group.attributes, |attribute| {
            handle.write_attribute(attribute)
        });
        for dimension in group.dimensions.iter().chain(
            group
                .variables
                .iter()
                .flat_map(|variable| &variable.dimensions),
        ) {
            self.declare(handle, dimension, path)?;
        }
        group
            .variables
            .iter()
            .try_for_each(|variable| self.variable(handle, variable, path))?;
        group.groups.iter().try_for_each(|child| {
            let name = self.legal(&child.name.0);
            let created = handle.create_group(&name)?;
            self.written_path.push(Text(name));
            self.group(&created, child, &child_path(path, &child.name))?;
            self.written_path.pop();
            Ok(())
        })
    }

    fn variable(&mut self, group: &GroupHandle, variable: &Variable, path: &Text) -> Result<()> {
        let name = self.legal(&variable.name.0);
        let values = &variable.values.widened();
        let kind = ValueKind::of(values)?;
        let dimensions: Vec<&DimensionHandle> = variable
            .dimensions
            .iter()
            .filter_map(|dimension| self.visible(dimension, path))
            .collect();
        let array = group.create_array(&name, &dimensions, kind, &[])?;
        self.attributes(
            &child_path(path, &variable.name),
            &variable.attributes,
            |attribute| array.write_attribute(&with_fill_value_as(kind, attribute)),
        );
        let Some(number) = variable.array else {
            return array.write_values(&Slab::whole(&variable.dimensions), values);
        };
        let &(sample_type, shape) = self
            .layouts
            .get(number)
            .ok_or_else(|| damaged("an array is missing"))?;
        let axes = Axes::of(variable);
        let own_shape = variable.channel.map_or(shape, |_| Shape {
            channels: 1,
            ..shape
        });
        let has_channel = variable
            .channel
            .is_none_or(|channel| channel < shape.channels);
        intact(
            has_channel && axes.shape() == own_shape && kind == ValueKind::Numbers(sample_type),
            "a variable disagrees with its array",
        )?;
        let view = CubeView {
            array,
            axes,
            sample_type,
            chunks: Vec::new(),
        };
        self.views.push(PendingArray {
            number,
            channel: variable.channel,
            written_path: [&self.written_path[..], &[Text(name)]].concat(),
            view,
        });
        Ok(())
    }
}

/// netCDF wants a fill value in its variable's own type, and HDF5 does not.
fn with_fill_value_as(kind: ValueKind, attribute: &Attribute) -> Attribute {
    let mut converted = attribute.clone();
    if let (ValueKind::Numbers(wanted), &[value]) = (kind, &attribute.values.to_f64()[..])
        && attribute.name.0 == b"_FillValue"
        && attribute.values.sample_type != wanted.name()
        && let Some(numbers) = sample_bytes(wanted, value)
    {
        converted.values = kind.no_values();
        converted.values.numbers = Text(numbers);
    }
    converted
}
