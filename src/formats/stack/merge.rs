//! Makes one cube of a scene's arrays of one channel each.

use std::path::Path;

use super::names::{Series, find_series};
use crate::api::metadata::{Domain, Raster, Text};
use crate::base::Shape;
use crate::formats::adapters::Stacked;
use crate::formats::scene::array::SourceArray;
use crate::formats::scene::naming::is_ancillary_name;
use crate::formats::scene::source::SourceScene;
use crate::preserve::Located;

/// Whether an array can be a channel of a cube whose files are rebuilt from it.
fn is_band(raster: &Raster, array: &SourceArray) -> bool {
    array.shape.channels == 1
        && array.located.is_some()
        && !array.has_label_type
        && !raster.is_auxiliary
        && !raster.is_mask
}

/// Whether two bands have the same samples' type, size and place on the map.
fn have_same_grid(
    (first, first_array): (&Raster, &SourceArray),
    (second, second_array): (&Raster, &SourceArray),
) -> bool {
    let storage = |array: &SourceArray| {
        (
            array.sample_type,
            array.shape,
            array.located.as_ref().map(|own| own.fill.clone()),
        )
    };
    storage(first_array) == storage(second_array)
        && (first.geo_transform, &first.crs, &first.gcps)
            == (second.geo_transform, &second.crs, &second.gcps)
}

/// Finds the series of bands among a scene's arrays, by their names. The indices are the arrays' numbers.
/// Only those that `may_stack` are considered.
pub fn find_stacks(source: &SourceScene, may_stack: impl Fn(usize) -> bool) -> Vec<Series> {
    let band = |number: usize| (&source.scene.rasters[number], &source.arrays[number]);
    let numbers = Vec::from_iter(
        (0..source.arrays.len())
            .filter(|&number| is_band(band(number).0, band(number).1) && may_stack(number)),
    );
    // Each grid is known by the first band that has it.
    let mut grids: Vec<usize> = Vec::new();
    let mut grid_of = |number: usize| {
        let known = grids
            .iter()
            .copied()
            .find(|&other| have_same_grid(band(other), band(number)));
        grids.extend(known.is_none().then_some(number));
        known.unwrap_or(number)
    };
    let names = Vec::from_iter(
        numbers
            .iter()
            .map(|&number| (&band(number).0.name.0[..], grid_of(number))),
    );
    let mut stacks = find_series(&names);
    for (index, _) in stacks.iter_mut().flat_map(|stack| &mut stack.members) {
        *index = numbers[*index];
    }
    stacks
}

/// Keeps the metadata that all of the bands have.
fn common_metadata(bands: &[Raster]) -> Vec<Domain> {
    let has = |band: &Raster, name: &Text, item: &Text| {
        band.metadata
            .iter()
            .any(|domain| domain.name == *name && domain.items.contains(item))
    };
    let mut domains = bands[0].metadata.clone();
    for Domain { name, items, .. } in &mut domains {
        items.retain(|item| bands.iter().all(|band| has(band, name, item)));
    }
    domains.retain(|domain| !domain.items.is_empty());
    domains
}

fn describe(stack: &Series, bands: &[Raster]) -> Raster {
    let list = |of: fn(&Raster) -> &Vec<f64>| -> Option<Vec<f64>> {
        bands.iter().map(|band| of(band).first().copied()).collect()
    };
    let stated = list(|band| &band.wavelengths);
    let name = Text(stack.pattern());
    Raster {
        metadata: common_metadata(bands),
        bands: bands.iter().map(|band| band.band(0).into_owned()).collect(),
        wavelengths_are_in_metadata: stated.is_some()
            && bands.iter().all(|band| band.wavelengths_are_in_metadata),
        wavelengths: stated.or_else(|| stack.wavelengths()).unwrap_or_default(),
        fwhm: list(|band| &band.fwhm).unwrap_or_default(),
        bad_channels: (0..bands.len())
            .filter(|&channel| !bands[channel].bad_channels.is_empty())
            .collect(),
        channel_names: bands.iter().map(|band| band.name.clone()).collect(),
        is_cube: !is_ancillary_name(&name),
        name,
        ..bands[0].clone()
    }
}

/// Returns the cube, which has a library's reader if each band has one.
fn locate(raster: &Raster, mut bands: Vec<SourceArray>, scratch: &Path) -> SourceArray {
    let shape = Shape {
        channels: bands.len(),
        ..bands[0].shape
    };
    let mut cube = SourceArray::new(
        (bands[0].sample_type, shape),
        shape.all_channels(),
        raster,
        None,
    );
    cube.protected.valid_range = bands[0].protected.valid_range;
    let readers: Option<Vec<_>> = bands.iter_mut().map(|band| band.library.take()).collect();
    if let Some(readers) = readers {
        cube = cube.read_by(Stacked(readers), scratch);
    }
    let mut located = Located::default();
    for (channel, band) in bands.into_iter().enumerate() {
        located.add_channel(channel, band.located.unwrap_or_default());
        // One range is kept for all, so a band with another one must not change.
        if band.exact[0] || band.protected.valid_range != cube.protected.valid_range {
            cube.exact[channel] = true;
            cube.why_exact = if band.exact[0] {
                band.why_exact
            } else {
                "it has a valid range of its own"
            };
        }
        for value in band.protected.values {
            if !cube
                .protected
                .values
                .iter()
                .any(|known| known.to_bits() == value.to_bits())
            {
                cube.protected.values.push(value);
            }
        }
    }
    cube.located = Some(located);
    cube
}

/// Replaces each stack's bands by one cube, in the place of its earliest. Returns, for each array that
/// there was, its new number and its channel if it has become one.
pub fn merge_stacks(source: &mut SourceScene, stacks: &[Series]) -> Vec<(usize, Option<usize>)> {
    let rasters = std::mem::take(&mut source.scene.rasters);
    let mut old = Vec::from_iter(
        rasters
            .into_iter()
            .zip(std::mem::take(&mut source.arrays))
            .map(Some),
    );
    let mut places = vec![(0, None); old.len()];
    for number in 0..old.len() {
        let new_number = source.arrays.len();
        let stack = stacks
            .iter()
            .find(|stack| stack.members.iter().any(|&(own, _)| own == number));
        match stack.filter(|_| old[number].is_some()) {
            Some(stack) => {
                for (channel, &(own, _)) in stack.members.iter().enumerate() {
                    places[own] = (new_number, Some(channel));
                }
                let (rasters, arrays): (Vec<_>, _) = stack
                    .members
                    .iter()
                    .filter_map(|&(own, _)| old[own].take())
                    .unzip();
                let raster = describe(stack, &rasters);
                let array = locate(&raster, arrays, &source.scratch);
                source.push(raster, array);
            }
            None => {
                if let Some((raster, array)) = old[number].take() {
                    places[number] = (new_number, None);
                    source.push(raster, array);
                }
            }
        }
    }
    places
}
