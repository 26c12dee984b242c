//! How each archive in `tests/golden/made/` and `tests/golden/v3/` came to be. `make golden` writes
//! those that are missing.
//!
//! A recipe is a record, and is not expected to give the same bytes again: the encoder is free to
//! improve, and the file is what later releases must keep opening.

use hsc::metadata::{Band, Nodata, Raster, Scene};
use hsc::{Engine, Fidelity, Method, Options, Sample, Writer, f16};

use crate::common::flawed::*;
use crate::common::*;

/// A file's name, which starts with its format version, and what makes its bytes.
pub type Recipe = (&'static str, fn() -> Vec<u8>);

/// Each folder under `tests/`, with its archives.
pub const FOLDERS: [(&str, &[Recipe]); 2] =
    [("golden/made", BEFORE_VERSION_3), ("golden/v3", VERSION_3)];

const BEFORE_VERSION_3: &[Recipe] = &[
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

const VERSION_3: &[Recipe] = &[
    ("v3_worked_example.hsc", crate::worked_example::archive),
    ("v3_cuts_and_lane_groups.hsc", || deep("--max-error 4")),
    ("v3_cuts_two_stream.hsc", || {
        deep("--max-error 30 --coder two-stream")
    }),
    ("v3_cuts_remainders.hsc", deep_floats),
    ("v3_dct_lane_groups.hsc", || deep("--step 9 --coder zscan")),
    ("v3_relative_logarithms.hsc", || {
        converted(|x| x as f32, Fidelity::Percent(0.1))
    }),
    ("v3_relative_float_cells.hsc", || {
        converted(|x| (x - 1800.0) as f32, Fidelity::Percent(0.1))
    }),
    ("v3_relative_integer_cells.hsc", || {
        converted(|x| (x * 1e5 - 1.8e8) as i32, Fidelity::Percent(0.5))
    }),
    ("v3_float16.hsc", || {
        converted(|x| f16::from_f64(x / 700.0 - 2.0), Fidelity::Lossless)
    }),
    ("v3_float16_bounded.hsc", || {
        converted(|x| f16::from_f64(x / 700.0 - 2.0), Fidelity::MaxError(0.02))
    }),
    ("v3_float16_relative.hsc", || {
        converted(|x| f16::from_f64(x / 700.0 - 2.0), Fidelity::Percent(1.0))
    }),
    ("v3_float16_dct.hsc", || {
        converted(|x| f16::from_f64(x / 700.0), Fidelity::Psnr(45.0))
    }),
    ("v3_bound_beyond_the_noise.hsc", || {
        converted(|x| x as u16, Fidelity::MaxError(60.0))
    }),
];

/// One whole tile, with enough channels for two cuts. Only the program can name a coder.
fn deep(options: &str) -> Vec<u8> {
    let shape = shape(128, 128, 48);
    let samples = counts(&scene_with(shape, 2, |_| 2.0));
    let sandbox = Sandbox::new();
    sandbox.write("x.img", bytemuck::cast_slice::<_, u8>(&samples));
    sandbox.write("x.hdr", envi_header(shape, 12));
    sandbox.run(&format!("compress x.img {options}"));
    sandbox.read("x.img.hsc")
}

/// Three cuts, of which the second has no predicted channel. Most channels are constant, to keep the file small.
fn deep_floats() -> Vec<u8> {
    let shape = shape(96, 96, 80);
    let mut floats = Vec::from_iter(scene_with(shape, 2, |_| 2.0).into_iter().map(|x| x as f32));
    floats[96 * 96..79 * 96 * 96].fill(7.0);
    hsc::compress(&floats, shape, &Options::new()).unwrap()
}

fn converted<T: Sample>(convert: fn(f64) -> T, fidelity: Fidelity) -> Vec<u8> {
    let shape = shape(36, 30, 8);
    let samples = Vec::from_iter(scene_with(shape, 2, |_| 3.0).into_iter().map(convert));
    hsc::compress(&samples, shape, &Options::new().fidelity(fidelity)).unwrap()
}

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
