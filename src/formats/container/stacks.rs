//! Makes one cube of a container's variables for each band or wavelength.

use super::contents::array_variables;
use crate::api::metadata::{Group, Text};
use crate::formats::scene::naming::{has_word, is_ancillary_name};
use crate::formats::scene::source::SourceScene;
use crate::formats::stack::merge::{find_stacks, merge_stacks};
use crate::formats::stack::names::Series;

/// Fewer variables than this may well be pressure levels, and get no bound.
const MIN_SPECTRAL_BANDS: usize = 5;

/// Whether the numbers in some names are those of bands, or are wavelengths.
fn is_spectral(series: &Series) -> bool {
    const BAND_WORDS: [&str; 5] = ["band", "b", "channel", "chan", "ch"];
    series.wavelengths().is_some() || has_word(&Text(series.pattern()), &BAND_WORDS)
}

/// Merges the stacks among a scene's arrays, and points each variable at its new place.
/// `holds_measurements` says of each array whether a bound may touch it as part of a cube.
///
/// Only names say that such variables are a cube. So they stay lossless unless `allows_bound`.
pub fn stack_variables(
    source: &mut SourceScene,
    root: &mut Group,
    holds_measurements: &[bool],
    allows_bound: bool,
) {
    let has_cube = source.scene.rasters.iter().any(|raster| raster.is_cube);
    let mut stacks = find_stacks(source, |number| holds_measurements[number]);
    stacks.retain(is_spectral);
    // A file's own cube stays the only one, and so stays the one that commands mean by default.
    let is_cube = |stack: &Series| {
        !has_cube
            && stack.members.len() >= MIN_SPECTRAL_BANDS
            && !is_ancillary_name(&Text(stack.pattern()))
    };
    for &(number, _) in stacks
        .iter()
        .filter(|stack| is_cube(stack))
        .flat_map(|stack| &stack.members)
    {
        let array = &mut source.arrays[number];
        match (array.why_exact == NOT_A_CUBE, allows_bound) {
            (true, true) => array.exact[0] = false,
            (true, false) => {
                array.why_exact =
                    "its bands are separate variables, and --stack lets a bound apply to them"
            }
            (false, _) => {}
        }
    }
    let places = merge_stacks(source, &stacks);
    for stack in &stacks {
        source.scene.rasters[places[stack.members[0].0].0].is_cube = is_cube(stack);
    }
    for variable in array_variables(root) {
        if let Some((array, channel)) = variable.array.map(|old| places[old]) {
            (variable.array, variable.channel) = (Some(array), channel);
        }
    }
}

/// The reason why most of a container's arrays stay exact.
pub const NOT_A_CUBE: &str = "it is not a spectral cube";
