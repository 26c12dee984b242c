//! Makes a source of a container's contents: which arrays are taken, and what each one is.

use super::array::CubeView;
use super::contents::{Contents, FoundArray, array_variables, attribute};
use super::guess::{guess_axis, is_worth_a_trial};
use super::meaning::{Conventions, Meaning};
use super::missing::{nodata_values, valid_range};
use super::stacks::{NOT_A_CUBE, stack_variables};
use crate::api::metadata::{Nodata, Text, Variable};
use crate::base::{Advise, MAX_ARRAYS, MAX_CHANNELS, Result, SampleType, invalid, unsupported};
use crate::disk::folder_of;
use crate::formats::format::Input;
use crate::formats::locate::axes::{Axes, sizes_of};
use crate::formats::scene::array::SourceArray;
use crate::formats::scene::members::Members;
use crate::formats::scene::source::{Request, SourceScene, find_array};
use crate::formats::sidecar_metadata::describe_from_sidecars;

/// A nameless array with fewer channels than this may well hold coordinates or angles.
const MIN_SPECTRAL_CHANNELS: u64 = 8;

/// The one array that is asked for, if one is.
fn chosen_array(contents: &Contents, request: &Request) -> Result<Option<usize>> {
    let count = contents.arrays.len();
    let paths = contents
        .arrays
        .iter()
        .map(|found| &found.path)
        .chain(contents.unreadable.iter().map(|(path, _)| path));
    match request
        .subdataset
        .as_deref()
        .map(|name| find_array(paths, name))
        .transpose()?
    {
        Some(index) if index >= count => {
            invalid(unreadable_line(&contents.unreadable[index - count]))
        }
        Some(index) => Ok(Some(index)),
        None if request.channels.is_all() && count > MAX_ARRAYS => unsupported(format!(
            "it has {count} arrays, and the limit is {MAX_ARRAYS}"
        )),
        None if request.channels.is_all() => Ok(None),
        None if count == 1 => Ok(Some(0)),
        None => invalid(
            "--channels needs --subdataset here, since the file's other arrays would \
             no longer match",
        ),
    }
}

fn unreadable_line((path, cause): &(Text, String)) -> String {
    format!("{} cannot be read: {cause}", path.lossy())
}

/// A scene that is being put together from a container's arrays.
struct Assembly<'a> {
    source: SourceScene,
    conventions: Conventions,
    request: &'a Request,
    has_named_cube: bool,
    default_fill: Option<fn(SampleType) -> Option<f64>>,
    is_only_bare_array: bool,
    /// The array is taken without the rest of its file.
    is_alone: bool,
    /// The length of its files. What is located beyond that is a copy.
    members_len: u64,
    /// Whether each array so far could be a channel of a cube.
    holds_measurements: Vec<bool>,
}

impl Assembly<'_> {
    fn meaning(&mut self, variable: &Variable, found: &FoundArray) -> Result<Meaning> {
        let mut meaning = self
            .conventions
            .meaning(variable, self.request.spectral_axis.as_deref());
        let mut known_axes = self.request.channel_axes.iter();
        let known_axis = known_axes.find_map(|(path, axis)| (*path == found.path).then_some(*axis));
        let sizes = sizes_of(variable);

        if self.request.skips_inference && !meaning.is_spectral {
            // The last two dimensions are taken for the picture.
            meaning.channel_axis = sizes
                .len()
                .checked_sub(3)
                .filter(|&axis| sizes[axis] <= MAX_CHANNELS as u64);
        } else if !meaning.is_named && is_worth_a_trial(&sizes) {
            let axis = match known_axis.flatten().filter(|&axis| axis < sizes.len()) {
                Some(axis) => axis,
                None => guess_axis(
                    found,
                    &sizes,
                    None,
                    self.source.located_in().space(),
                    self.request,
                )?,
            };
            meaning.channel_axis = Some(axis).filter(|&axis| sizes[axis] <= MAX_CHANNELS as u64);
            meaning.is_cube = !self.has_named_cube
                && sizes[axis] >= MIN_SPECTRAL_CHANNELS
                && meaning.holds_measurements;
            self.source.notices.push(format!(
                "nothing names the spectral axis of {}, so it was found from the data: \
                 dimension {}, of {} channels; --spectral-axis names another",
                found.path.lossy(),
                axis + 1,
                sizes[axis]
            ));
        }
        meaning.channel_axis = known_axis.unwrap_or(meaning.channel_axis);
        meaning.is_cube |= self.is_only_bare_array && meaning.holds_measurements;
        meaning.is_cube &= !found.grid.as_ref().is_some_and(|grid| grid.has_label_type);
        Ok(meaning)
    }

    fn add(&mut self, variable: &mut Variable, found: FoundArray) -> Result<()> {
        let meaning = self.meaning(variable, &found)?;
        variable.channel_axis = meaning.channel_axis;
        let axes = Axes::of(variable);
        let layout = (found.sample_type, axes.shape());
        layout.1.check()?;
        let mut whole = self
            .conventions
            .describe(variable, &found, meaning.is_cube, self.is_alone);
        let fill = found
            .grid
            .as_ref()
            .and_then(|grid| grid.fill_value())
            .filter(|fill| fill.is_finite());
        // netCDF gives every variable a fill value, and zero is only the usual default.
        if let Some(fill) = fill.filter(|&fill| fill != 0.0 && self.default_fill.is_none()) {
            for band in &mut whole.bands {
                band.nodata.get_or_insert(Nodata::Float(fill));
            }
        }
        whole.name = found.path;
        whole.is_cube = meaning.is_cube;
        if meaning.is_cube {
            describe_from_sidecars(&mut self.source, &mut whole, layout, self.request)?;
        }
        let (raster, channels) = self.request.select(whole, layout.1.channels)?;
        let located = found.grid.as_ref().and_then(|grid| grid.locate(&axes));
        let mut array = SourceArray::new(layout, channels, &raster, located);
        if let Some(grid) = &found.grid {
            array.blocks = grid.blocks();
            array.has_label_type = grid.has_label_type;
            array.protected.values.extend(fill);
        }
        array.protected.valid_range = valid_range(variable, found.sample_type);
        if let Some(default_fill) = self.default_fill
            && attribute(&variable.attributes, "_FillValue").is_none()
        {
            array
                .protected
                .values
                .extend(default_fill(found.sample_type));
        }
        if let Some(reader) = found.reader {
            let view = CubeView {
                array: reader,
                axes,
                sample_type: found.sample_type,
                chunks: variable.chunks.clone(),
            };
            array = array.read_by(view, &self.request.scratch);
        }
        if !meaning.is_cube {
            array.keep_exact(NOT_A_CUBE);
        }
        let has_one_nodata = nodata_values(variable).len() <= 1;
        let is_copied = array
            .located
            .as_ref()
            .is_some_and(|located| located.end() > self.members_len);
        if meaning.is_cube && !has_one_nodata {
            array.keep_exact("it names more than one nodata value");
        } else if meaning.is_cube && is_copied {
            array.keep_exact("its compressed samples lie in linked blocks");
        }
        self.holds_measurements
            .push(meaning.holds_measurements && has_one_nodata && !is_copied);
        self.source.push(raster, array);
        Ok(())
    }
}

pub fn assemble(input: &Input, contents: Contents, members: Members) -> Result<SourceScene> {
    let (path, request) = (&input.path, input.request);
    let chosen = chosen_array(&contents, request)?;
    let Contents {
        driver,
        mut root,
        arrays,
        undescribed,
        unreadable,
        notices,
        linked,
        has_bare_arrays,
        default_fill,
        copied,
    } = contents;
    let mut conventions = Conventions::of(&root);
    let mut variables = array_variables(&mut root);
    variables.sort_by_key(|variable| variable.array);
    let has_cube = |conventions: &Conventions| {
        variables.iter().any(|variable| {
            conventions
                .meaning(variable, request.spectral_axis.as_deref())
                .is_cube
        })
    };
    // A nameless array of three dimensions may yet be found to be a cube.
    let has_picture = conventions.largest.iter().filter(|&&size| size > 1).count() >= 3;
    conventions.takes_tables =
        !(request.is_for_old_archive || has_picture || has_cube(&conventions));
    let mut assembly = Assembly {
        members_len: members.space().len(),
        holds_measurements: Vec::new(),
        source: SourceScene::new(path, if chosen.is_none() { &driver } else { "" }, members),
        has_named_cube: has_cube(&conventions),
        conventions,
        request,
        default_fill,
        is_only_bare_array: has_bare_arrays && arrays.len() == 1,
        is_alone: chosen.is_some(),
    };
    assembly.source.notices = notices;
    assembly.source.scratch.clone_from(&request.scratch);
    if !copied.is_empty() {
        assembly.source.unwrapped = Some(assembly.source.located_in().with_copies(&copied));
    }
    assembly.source.linked = linked
        .iter()
        .map(|name| folder_of(path).join(name))
        .collect();
    for (variable, found) in variables.into_iter().zip(arrays) {
        if chosen.is_none() || chosen == variable.array {
            assembly.add(variable, found)?;
        }
    }

    let mut source = assembly.source;
    if request.spectral_axis.is_some() && !source.scene.rasters.iter().any(|raster| raster.is_cube)
    {
        return invalid("no cube has the dimension that --spectral-axis names")
            .advise("give its name, or its number from 1");
    }
    source
        .scene
        .spectral_axis
        .clone_from(&request.spectral_axis);
    source.scene.undescribed = undescribed;
    source.unread = source.members.sidecars().paths().collect();
    source.is_partial = chosen.is_some();
    if chosen.is_none() {
        if !request.is_for_old_archive {
            stack_variables(
                &mut source,
                &mut root,
                &assembly.holds_measurements,
                request.bounds_stacked_variables,
            );
        }
        source.unreadable = unreadable.iter().map(unreadable_line).collect();
        source.scene.group = Some(root);
    }
    Ok(source)
}
