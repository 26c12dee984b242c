//! The groups of a container that holds part of one array, with its coordinates cut to match.

use std::collections::HashSet;

use crate::api::Selection;
use crate::api::metadata::{Attribute, Dimension, Group, Nodata, Raster, Text, Values, Variable};
use crate::base::SampleType;
use crate::formats::locate::axes::{Axes, variable_of};

fn pick(values: &Values, indices: &[usize]) -> Values {
    let size = values.number_type().map_or(0, SampleType::size);
    let numbers = indices
        .iter()
        .filter_map(|&index| values.numbers.0.get(index * size..(index + 1) * size))
        .flatten();
    let strings = indices
        .iter()
        .filter_map(|&index| values.strings.get(index));
    Values {
        sample_type: values.sample_type.clone(),
        numbers: Text(numbers.copied().collect()),
        strings: strings.cloned().collect(),
    }
}

fn count_of(values: &Values) -> usize {
    values
        .number_type()
        .map_or(values.strings.len(), |sample_type| {
            values.numbers.0.len() / sample_type.size()
        })
}

/// Cuts a container's groups down to part of one array.
struct GroupCutter<'a> {
    array: usize,
    /// The indices that are kept of each dimension that is cut.
    kept: Vec<(Dimension, Vec<usize>)>,
    channels: &'a [usize],
    channel_count: usize,
    has_all_pixels: bool,
}

impl GroupCutter<'_> {
    fn kept_of(&self, dimension: &Dimension) -> Option<&[usize]> {
        self.kept
            .iter()
            .find(|(known, _)| known == dimension)
            .map(|(_, kept)| &kept[..])
    }

    fn dimensions(&self, dimensions: &mut [Dimension]) {
        for dimension in dimensions {
            dimension.size = self
                .kept_of(dimension)
                .map_or(dimension.size, |kept| kept.len() as u64);
        }
    }

    /// A short list may be as long as the spectrum by chance, as a range of two is.
    fn is_for_each_channel(&self, values: &Values) -> bool {
        count_of(values) == self.channel_count && self.channel_count > 6
    }

    fn attributes(&self, attributes: &mut Vec<Attribute>) {
        // These would place the part where the whole was.
        attributes.retain(|attribute| attribute.name.0 != b"GeoTransform" || self.has_all_pixels);
        for attribute in attributes
            .iter_mut()
            .filter(|attribute| self.is_for_each_channel(&attribute.values))
        {
            attribute.values = pick(&attribute.values, self.channels);
        }
    }

    fn group(&self, group: &mut Group) {
        group
            .variables
            .retain(|variable| variable.array.is_none_or(|array| array == self.array));
        // Of a stack, the chosen channels stay, under their new numbers.
        group.variables.retain_mut(|variable| {
            let Some(own) = variable.channel else {
                return true;
            };
            variable.channel = self.channels.iter().position(|&channel| channel == own);
            variable.channel.is_some()
        });
        for variable in &mut group.variables {
            if let ([only], None) = (&mut variable.dimensions[..], variable.array) {
                // In HDF5 a list of wavelengths need not share a dimension with its cube.
                let is_nameless = !only.name.0.starts_with(b"/");
                let by_length = (is_nameless && self.is_for_each_channel(&variable.values))
                    .then_some(self.channels);
                if let Some(kept) = by_length.or(self.kept_of(only)) {
                    variable.values = pick(&variable.values, kept);
                    only.size = kept.len() as u64;
                }
            } else {
                self.dimensions(&mut variable.dimensions);
            }
            self.attributes(&mut variable.attributes);
        }
        self.dimensions(&mut group.dimensions);
        self.attributes(&mut group.attributes);
        group.groups.iter_mut().for_each(|child| self.group(child));
    }
}

/// `None` if the part is no box of the variable, as a window of stacked rows is not.
pub fn cut_groups(root: &Group, selection: &Selection) -> Option<Group> {
    let variable = variable_of(root, selection.array)?;
    let axes = Axes::of(variable);
    let mut kept = Vec::from_iter(axes.channel.filter(|_| variable.channel.is_none()).map(
        |axis| {
            (
                variable.dimensions[axis].clone(),
                selection.channels.clone(),
            )
        },
    ));
    if !selection.has_all_pixels() {
        let [rows, columns] = axes.spatial[..] else {
            return None;
        };
        for (axis, range) in [
            (rows, selection.window.rows()),
            (columns, selection.window.columns()),
        ] {
            kept.push((
                variable.dimensions[axis].clone(),
                range.step_by(selection.stride).collect(),
            ));
        }
    }
    let has_repeats =
        HashSet::<&usize>::from_iter(&selection.channels).len() < selection.channels.len();
    if variable.channel.is_some() && has_repeats {
        return None;
    }
    let mut part = root.clone();
    GroupCutter {
        array: selection.array,
        kept,
        channels: &selection.channels,
        has_all_pixels: selection.has_all_pixels(),
        channel_count: selection.array_shape().channels,
    }
    .group(&mut part);
    Some(part)
}

fn doubles(values: &[f64]) -> Values {
    Values {
        sample_type: SampleType::F64.name().into(),
        numbers: Text(bytemuck::cast_slice(values).to_vec()),
        strings: Vec::new(),
    }
}

fn text_attribute(name: &str, text: &Text) -> Attribute {
    Attribute {
        name: name.into(),
        values: Values {
            strings: vec![text.clone()],
            ..Values::default()
        },
        shape: Vec::new(),
    }
}

/// CF's description of a cube that the archive has without the rest of its container.
pub fn groups_for(raster: &Raster, selection: &Selection) -> Group {
    let [width, height, channels] = selection.shape().sizes();
    let dimensions =
        [("/band", channels), ("/y", height), ("/x", width)].map(|(name, size)| Dimension {
            name: name.into(),
            size: size as u64,
        });
    let list = |name: &str, axis: usize, values: &[f64], attributes: &[Attribute]| Variable {
        name: name.into(),
        dimensions: vec![dimensions[axis].clone()],
        values: doubles(values),
        attributes: attributes.to_vec(),
        ..Variable::default()
    };
    let band = raster.band(0);
    let numbers = [
        ("_FillValue", band.nodata.map(Nodata::to_f64)),
        ("scale_factor", band.scale),
        ("add_offset", band.offset),
    ];
    let mut cube = Variable {
        name: raster
            .name
            .lossy()
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .into(),
        dimensions: dimensions.to_vec(),
        attributes: numbers
            .iter()
            .filter_map(|(name, value)| {
                Some(Attribute {
                    name: name.into(),
                    values: doubles(&[(*value)?]),
                    shape: Vec::new(),
                })
            })
            .collect(),
        values: Values {
            sample_type: selection.sample_type().name().into(),
            ..Values::default()
        },
        array: Some(selection.array),
        channel: None,
        channel_axis: Some(0),
        chunks: Vec::new(),
    };
    cube.attributes
        .extend((!band.unit.is_empty()).then(|| text_attribute("units", &band.unit)));
    let spectral = [("wavelength", &raster.wavelengths), ("fwhm", &raster.fwhm)]
        .into_iter()
        .filter(|(_, values)| !values.is_empty());
    let mut variables = Vec::from_iter(
        spectral
            .map(|(name, values)| list(name, 0, values, &[text_attribute("units", &"nm".into())])),
    );
    if let Some([x, dx, 0.0, y, 0.0, dy]) = raster.geo_transform {
        let centres = |edge: f64, step: f64, count: usize| {
            Vec::from_iter((0..count).map(|index| edge + step * (index as f64 + 0.5)))
        };
        variables.extend([
            list("y", 1, &centres(y, dy, height), &[]),
            list("x", 2, &centres(x, dx, width), &[]),
        ]);
        variables.push(Variable {
            name: "crs".into(),
            values: doubles(&[0.0]),
            attributes: vec![text_attribute("crs_wkt", &raster.crs.wkt)],
            ..Variable::default()
        });
        cube.attributes
            .push(text_attribute("grid_mapping", &"crs".into()));
    }
    variables.push(cube);
    let items = raster
        .metadata
        .iter()
        .filter(|domain| domain.name.is_empty())
        .flat_map(|domain| &domain.items);
    let attributes = items.filter_map(|item| {
        item.lossy()
            .split_once('=')
            .filter(|(key, _)| !key.starts_with('_'))
            .map(|(key, value)| text_attribute(key, &value.into()))
    });
    Group {
        dimensions: dimensions.to_vec(),
        variables,
        attributes: attributes.collect(),
        ..Group::default()
    }
}
