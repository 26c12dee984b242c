//! How each archive in `tests/golden/made/` came to be. `make golden` writes those that are
//! missing.
//!
//! A recipe is a record, and is not expected to give the same bytes again: the encoder is free to
//! improve, and the file is what later releases must keep opening.

use hsc::metadata::{Band, Nodata, Raster, Scene};
use hsc::{Engine, Fidelity, Options, Writer};

use crate::common::*;

/// A file's name, which starts with its format version, and what makes its bytes.
pub type Recipe = (&'static str, fn() -> Vec<u8>);

pub const RECIPES: &[Recipe] = &[("v1_writer_two_arrays.hsc", two_arrays)];

fn two_arrays() -> Vec<u8> {
    let mut band = Band::default();
    band.nodata = Some(Nodata::Float(1650.0));
    let mut cube = Raster::default();
    cube.name = "cube".into();
    cube.bands = vec![band; 4];
    cube.wavelengths = vec![460.0, 550.0, 640.0, 860.0];
    let description = Scene::new([cube, Raster::default()]);

    let mut bytes = Vec::new();
    let mut writer = Writer::new(&Engine::default(), &mut bytes, &description).unwrap();
    let (small, flat) = (shape(20, 15, 4), shape(9, 7, 1));
    let bounded = Options::new().fidelity(Fidelity::MaxError(2.0));
    writer.write(&scene(small, 1), small, &bounded).unwrap();
    writer
        .write(&scene_with(flat, 2, |_| 1.0), flat, &Options::new())
        .unwrap();
    writer.finish().unwrap();
    bytes
}
