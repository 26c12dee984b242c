//! What a lossy setting must leave alone, and the notices that say so.

use super::keep::is_lossy;
use crate::api::metadata::{Raster, Text};
use crate::api::{Engine, FoundFlags};
use crate::base::{Fidelity, Options, Result};
use crate::formats::{SourceScene, is_ancillary_band, is_ancillary_name, subject};

/// The channels whose names say that they are coordinates, angles or flags. In a tree of files,
/// one fidelity meets those too.
pub fn keep_ancillary_exact(source: &mut SourceScene) {
    let name = Text(
        source
            .path
            .file_name()
            .unwrap_or_default()
            .as_encoded_bytes()
            .to_vec(),
    );
    for (array, raster) in source.arrays.iter_mut().zip(&source.scene.rasters) {
        // A container's arrays have names of their own, unless its one cube has a general name.
        if is_ancillary_name(&name)
            && (raster.wavelengths.is_empty() || source.scene.group.is_none())
        {
            array.keep_exact("its file's name says that it is not spectra");
        }
        for channel in
            (0..array.exact.len()).filter(|&channel| is_ancillary_band(&raster.band(channel).name))
        {
            array.exact[channel] = true;
            array.why_exact = "its name says that it is not a spectral band";
        }
    }
}

fn flags_notice(found: &FoundFlags, raster: &Raster) -> Option<String> {
    let far = match &found.far[..] {
        [] => None,
        [only] => Some(format!("the far value {only:?}")),
        [first, .., last] => Some(format!("far values from {first:?} to {last:?}")),
    };
    let saturation = found
        .protected
        .values
        .first()
        .map(|level| format!("the saturation level {level:?}"));
    let zeros = found
        .protected
        .has_zero_pixels
        .then(|| "pixels that are zero in every channel".into());
    let kinds = Vec::from_iter([far, saturation, zeros].into_iter().flatten());
    (!kinds.is_empty()).then(|| {
        format!(
            "flags in {} stay exact: {}",
            subject(raster),
            kinds
                .join("; ")
                .replace(".0;", ";")
                .replace(".0 ", " ")
                .trim_end_matches(".0")
        )
    })
}

/// Searches each lossy array for flags. Returns whether one had to be made lossless.
pub fn protect_flags(engine: &Engine, source: &mut SourceScene, options: &Options) -> Result<bool> {
    let mut has_made_exact = false;
    for (array, raster) in source
        .arrays
        .iter_mut()
        .zip(&source.scene.rasters)
        .filter(|(array, _)| is_lossy(array, options))
    {
        let found = engine.find_flags(array.source()?, raster)?;
        if let (Fidelity::MaxError(bound), Some([low, high])) = (options.fidelity, found.range)
            && high - low <= 2.0 * bound
        {
            array.keep_exact(
                "its whole range is within twice the bound, which would leave nothing \
                 of it; a bound such as 0.5sigma follows each channel's noise",
            );
            has_made_exact = true;
            continue;
        }
        for &channel in &found.label_channels {
            array.exact[channel] = true;
            array.why_exact =
                "its few values look like flags or classes, and not like measurements";
        }
        if !is_lossy(array, options) {
            has_made_exact = true;
            continue;
        }
        source.notices.extend(flags_notice(&found, raster));
        array.protected = found.added_to(std::mem::take(&mut array.protected));
        array.is_beyond_noise = found.is_beyond_noise(options.fidelity, &array.exact);
    }
    Ok(has_made_exact)
}

pub fn exactness_notices(source: &SourceScene) -> Vec<String> {
    let has_cube = source.scene.rasters.iter().any(|raster| raster.is_cube);
    if source.scene.group.is_some() && !has_cube {
        return vec![
            "no spectral cube was found, so everything stays lossless; --spectral-axis \
             names the dimension"
                .into(),
        ];
    }
    let arrays = source.arrays.iter().zip(&source.scene.rasters);
    let surprising = arrays.filter(|(array, raster)| {
        array.exact.contains(&true)
            && !raster.is_mask
            && !raster.is_auxiliary
            && (raster.is_cube || !has_cube)
    });
    let notice = |exact: &[bool], name: &str, why: &str| match Vec::from_iter(
        (1..)
            .zip(exact)
            .filter(|(_, exact)| **exact)
            .map(|(number, _)| number.to_string()),
    ) {
        numbers if numbers.len() < exact.len() => {
            format!("channel {} stays lossless: {why}", numbers.join(", "))
        }
        _ => format!(
            "{} stays lossless: {why}",
            if name.is_empty() { "the scene" } else { name }
        ),
    };
    surprising
        .map(|(array, raster)| notice(&array.exact, &raster.name.lossy(), array.why_exact))
        .collect()
}
