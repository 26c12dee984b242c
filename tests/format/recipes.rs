//! How each archive in `tests/golden/made/` came to be. `make golden` writes those that are
//! missing.
//!
//! A recipe is a record, and is not expected to give the same bytes again: the encoder is free to
//! improve, and the file is what later releases must keep opening.

use hsc::metadata::{Band, Nodata, Raster, Scene};
use hsc::{Engine, Fidelity, Method, Options, Writer};

use crate::common::flawed::*;
use crate::common::*;

/// A file's name, which starts with its format version, and what makes its bytes.
pub type Recipe = (&'static str, fn() -> Vec<u8>);

pub const RECIPES: &[Recipe] = &[
    ("v1_writer_two_arrays.hsc", two_arrays),
    ("v2_pattern_columns.hsc", || patterned(false, 0.0, 0.0)),
    ("v2_pattern_rows_bounded.hsc", || patterned(true, 0.0, 2.0)),
    ("v2_pattern_gains.hsc", || patterned(false, 0.03, 0.0)),
    ("v2_pattern_shared.hsc", || {
        shared_pattern(false, Method::Hgi)
    }),
    ("v2_dct_pattern_columns.hsc", || {
        shared_pattern(false, Method::Dct)
    }),
    ("v2_dct_pattern_rows.hsc", || {
        shared_pattern(true, Method::Dct)
    }),
    ("v2_outliers.hsc", || spiked(Method::Hgi, 0.0)),
    ("v2_outliers_bounded.hsc", || spiked(Method::Hgi, 3.0)),
    ("v2_dct_residual.hsc", || spiked(Method::Dct, 3.0)),
    ("v2_far_floats.hsc", || far_floats(Fidelity::MaxError(0.01))),
    ("v2_dct_far_floats.hsc", || far_floats(Fidelity::Psnr(50.0))),
    ("v2_dct_scanned.hsc", scanned),
];

fn patterned(is_of_rows: bool, gain: f64, error: f64) -> Vec<u8> {
    let shape = shape(36, 48, 16);
    let raw = counts(&with_pattern(shape, is_of_rows, 40.0, gain));
    hsc::compress(
        &raw,
        shape,
        &Options::new().fidelity(Fidelity::MaxError(error)),
    )
    .unwrap()
}

/// Three tiles long, in floats.
fn shared_pattern(is_of_rows: bool, method: Method) -> Vec<u8> {
    let shape = if is_of_rows {
        shape(1500, 10, 48)
    } else {
        shape(10, 1500, 48)
    };
    let raw = with_pattern(shape, is_of_rows, 90.0, 0.02);
    let floats = Vec::from_iter(raw.iter().map(|value| (value / 700.0) as f32));
    hsc::compress(
        &floats,
        shape,
        &Options::new()
            .fidelity(Fidelity::MaxError(0.03))
            .method(method),
    )
    .unwrap()
}

fn spiked(method: Method, error: f64) -> Vec<u8> {
    let shape = shape(40, 30, 6);
    let raw = scattered(counts(&clean(shape)), 200, |random| random.u16(20_000..));
    hsc::compress(
        &raw,
        shape,
        &Options::new()
            .fidelity(Fidelity::MaxError(error))
            .method(method),
    )
    .unwrap()
}

fn far_floats(fidelity: Fidelity) -> Vec<u8> {
    let shape = shape(40, 30, 6);
    let scene = clean(shape)
        .iter()
        .map(|value| (value / 700.0) as f32)
        .collect();
    hsc::compress(
        &scattered(scene, 200, isis_special),
        shape,
        &Options::new().fidelity(fidelity),
    )
    .unwrap()
}

/// At so fine a step the first components are planar, and the noise goes to the Z-scan coder.
fn scanned() -> Vec<u8> {
    let shape = shape(70, 45, 10);
    let options = Options::new().fidelity(Fidelity::Step(1.0));
    hsc::compress(&scene(shape, 1), shape, &options).unwrap()
}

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
