//! Scenes for the tests, and ways to run the program and GDAL's own tools.
#![allow(dead_code)]

pub mod flawed;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use hsc::{Archive, Region, Sample, SampleType, Shape};

pub fn shape(width: usize, height: usize, channels: usize) -> Shape {
    Shape {
        width,
        height,
        channels,
    }
}

pub fn gaussian(random: &mut fastrand::Rng) -> f64 {
    (0..12).map(|_| random.f64()).sum::<f64>() - 6.0
}

/// Three smooth materials with texture, between about 200 and 4,000, plus noise of deviation
/// `noise(channel)`.
pub fn scene_with(
    Shape {
        width,
        height,
        channels,
    }: Shape,
    seed: u64,
    noise: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut shares = Vec::new();
    for (x, y) in (0..width * height).map(|at| ((at % width) as f64, (at / width) as f64)) {
        shares.push(
            [
                (x / 9.0).sin() * (y / 13.0).cos(),
                ((x + 2.0 * y) / 21.0).sin(),
                random.f64() * 0.3,
            ]
            .map(|share| share + 1.1),
        );
    }
    let mut samples = Vec::new();
    for channel in 0..channels {
        let spectrum =
            [0.0, 2.0, 4.0].map(|phase| 500.0 + 300.0 * (channel as f64 / 11.0 + phase).sin());
        samples.extend(shares.iter().map(|shares| {
            (0..3).map(|k| shares[k] * spectrum[k]).sum::<f64>()
                + noise(channel) * gaussian(&mut random)
        }));
    }
    samples
}

pub fn scene(shape: Shape, seed: u64) -> Vec<u16> {
    scene_with(shape, seed, |_| 3.0)
        .into_iter()
        .map(|value| value.round() as u16)
        .collect()
}

pub fn read_all<T: Sample>(bytes: &[u8]) -> Vec<T> {
    Archive::from_bytes(bytes.to_vec())
        .unwrap()
        .read(&Region::new())
        .unwrap()
}

/// Every array's samples as bytes.
pub fn decoded_bytes(archive: &Archive) -> Result<Vec<Vec<u8>>, hsc::Error> {
    fn bytes<T: Sample + bytemuck::Pod>(
        archive: &Archive,
        array: usize,
    ) -> Result<Vec<u8>, hsc::Error> {
        Ok(bytemuck::cast_slice(&archive.read::<T>(&Region::new().array(array))?).to_vec())
    }
    let read = |(array, info): (usize, &hsc::ArrayInfo)| match info.sample_type() {
        SampleType::U8 => bytes::<u8>(archive, array),
        SampleType::I8 => bytes::<i8>(archive, array),
        SampleType::U16 => bytes::<u16>(archive, array),
        SampleType::I16 | SampleType::ComplexI16 => bytes::<i16>(archive, array),
        SampleType::U32 => bytes::<u32>(archive, array),
        SampleType::I32 | SampleType::ComplexI32 => bytes::<i32>(archive, array),
        SampleType::U64 => bytes::<u64>(archive, array),
        SampleType::I64 => bytes::<i64>(archive, array),
        SampleType::F16 => bytes::<hsc::f16>(archive, array),
        SampleType::F32 | SampleType::ComplexF32 => bytes::<f32>(archive, array),
        _ => bytes::<f64>(archive, array),
    };
    archive.arrays().iter().enumerate().map(read).collect()
}

pub fn envi_header(
    Shape {
        width,
        height,
        channels,
    }: Shape,
    data_type: u8,
) -> String {
    format!(
        "ENVI\nsamples = {width}\nlines = {height}\nbands = {channels}\nheader offset = \
         0\ndata type = {data_type}\ninterleave = bsq\nbyte order = 0\n"
    )
}

/// A temporary folder that commands run in.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(&name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        std::fs::read(self.path(&name))
            .unwrap_or_else(|error| panic!("{}: {error}", name.as_ref().display()))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(name)).into_owned()
    }

    /// Every file under a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let files = walkdir::WalkDir::new(self.path(folder))
            .sort_by_file_name()
            .into_iter()
            .flatten()
            .filter(|entry| !entry.file_type().is_dir());
        files
            .map(|entry| {
                entry
                    .path()
                    .strip_prefix(self.path(folder))
                    .unwrap()
                    .to_string_lossy()
                    .into_owned()
            })
            .collect()
    }

    /// A 16-bit BSQ scene whose header ends with `extra`.
    pub fn envi(&self, name: impl AsRef<Path>, shape: Shape, seed: u64, extra: &str) -> Vec<u16> {
        let samples = scene(shape, seed);
        self.write(&name, bytemuck::cast_slice(&samples));
        self.write(
            name.as_ref().with_extension("hdr"),
            envi_header(shape, 12) + extra,
        );
        samples
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path());
        command
    }

    /// The program with arguments split at spaces.
    pub fn hsc(&self, arguments: &str) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_hsc"));
        command.args(arguments.split_whitespace());
        command
    }

    /// The program after a line of shell, such as `ulimit -f 10`.
    pub fn hsc_after(&self, setup: &str, arguments: &str) -> Output {
        self.command("bash")
            .arg("-c")
            .arg(format!("{setup}; exec \"$0\" {arguments}"))
            .arg(env!("CARGO_BIN_EXE_hsc"))
            .output()
            .unwrap()
    }

    /// Returns all that it printed.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        expect(self.hsc(arguments).output().unwrap(), 0)
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        self.json_with(arguments, 0)
    }

    #[track_caller]
    pub fn json_with(&self, arguments: &str, status: i32) -> serde_json::Value {
        let output = self.hsc(arguments).arg("--json").output().unwrap();
        expect(output.clone(), status);
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Checks the status, the message, and that nothing was left behind.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, status: i32, words: &[&str]) {
        let before = self.list("");
        assert_contains(
            &expect(self.hsc(arguments).output().unwrap(), status),
            words,
        );
        assert_eq!(self.list(""), before);
    }
}

#[track_caller]
pub fn expect(output: Output, status: i32) -> String {
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.code() == Some(status) && !text.contains("panicked"),
        "{}: {text}",
        output.status
    );
    text
}

#[track_caller]
pub fn assert_contains(text: &str, words: &[&str]) {
    words
        .iter()
        .for_each(|word| assert!(text.contains(word), "no '{word}' in: {text}"));
}
