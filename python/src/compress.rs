//! An array into an archive's bytes.

use std::io;
use std::ops::Range;

use hsc::metadata::{Band, Domain, Nodata, Raster, Scene};
use hsc::{Effort, Fidelity, Method, Options, Sample, Shape, Writer};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::archive::INTERLEAVES;
use crate::buffers::bytes_of;
use crate::engine::{Engine, Error, choice};

/// Must match `Request` in `hsc/_compress.py`.
#[derive(FromPyObject)]
pub struct Request {
    sample_type: String,
    /// Channels, rows and columns.
    shape: [usize; 3],
    interleave: String,
    fidelity: (String, f64),
    method: String,
    effort: String,
    band_group: Option<usize>,
    nodata: Option<Number>,
    wavelengths: Vec<f64>,
    /// `KEY=VALUE` items for the `NUMPY` domain.
    notes: Vec<String>,
}

#[derive(Clone, Copy, FromPyObject)]
enum Number {
    Signed(i64),
    Unsigned(u64),
    Float(f64),
}

#[derive(FromPyObject)]
pub enum Samples {
    Whole(PyBuffer<u8>),
    /// Takes a range of rows, and returns their bytes.
    ByRows(Py<PyAny>),
}

struct Job<'a> {
    samples: &'a Samples,
    shape: Shape,
    options: Options,
    scene: Scene,
    /// The options say all that the scene does.
    is_plain: bool,
}

type FidelityOf = fn(f64) -> Fidelity;

impl Request {
    fn options(&self) -> PyResult<Options> {
        let fidelities: [(&str, FidelityOf); 6] = [
            ("lossless", |_| Fidelity::Lossless),
            ("max_error", Fidelity::MaxError),
            ("sigma", Fidelity::Sigma),
            ("psnr", Fidelity::Psnr),
            ("bpp", Fidelity::BitsPerSample),
            ("step", Fidelity::Step),
        ];
        let methods = [
            ("auto", Method::Auto),
            ("hgi", Method::Hgi),
            ("dct", Method::Dct),
        ];
        let efforts = [
            ("default", Effort::Default),
            ("fast", Effort::Fast),
            ("max", Effort::Max),
        ];
        let mut options = Options::new()
            .fidelity(choice("fidelity", &self.fidelity.0, &fidelities)?(
                self.fidelity.1,
            ))
            .method(choice("method", &self.method, &methods)?)
            .effort(choice("effort", &self.effort, &efforts)?)
            .interleave(choice("interleave", &self.interleave, &INTERLEAVES)?)
            .wavelengths(&self.wavelengths);
        if let Some(channels) = self.band_group {
            options = options.band_group(channels);
        }
        Ok(self
            .nodata()
            .into_iter()
            .fold(options, |options, nodata| options.nodata(nodata.to_f64())))
    }

    /// A double cannot hold every 64-bit integer.
    fn nodata(&self) -> Option<Nodata> {
        Some(match (self.nodata?, self.sample_type.as_str()) {
            (Number::Signed(value), "int64") => Nodata::Signed(value),
            (Number::Signed(value @ 0..), "uint64") => Nodata::Unsigned(value as u64),
            (Number::Unsigned(value), "uint64") => Nodata::Unsigned(value),
            (Number::Signed(value), _) => Nodata::Float(value as f64),
            (Number::Unsigned(value), _) => Nodata::Float(value as f64),
            (Number::Float(value), _) => Nodata::Float(value),
        })
    }

    fn scene(&self) -> Scene {
        let mut raster = Raster::default();
        raster.wavelengths.clone_from(&self.wavelengths);
        if self.nodata.is_some() {
            let mut band = Band::default();
            band.nodata = self.nodata();
            raster.bands = vec![band; self.shape[0]];
        }
        if !self.notes.is_empty() {
            let mut domain = Domain::default();
            domain.name = "NUMPY".into();
            domain.items = self.notes.iter().map(Into::into).collect();
            raster.metadata.push(domain);
        }
        Scene::new([raster])
    }
}

fn from_python(error: PyErr) -> hsc::Error {
    io::Error::other(error.to_string()).into()
}

impl Job<'_> {
    fn run<T: Sample>(&self, engine: &hsc::Engine) -> Result<Vec<u8>, hsc::Error> {
        if let (Samples::Whole(buffer), true) = (self.samples, self.is_plain) {
            return engine.compress(samples_in::<T>(buffer)?, self.shape, &self.options);
        }
        match self.stream::<T>(engine) {
            // A writer cannot start again by itself, as the engine does above.
            Err(hsc::Error::Device(_)) if engine.gpu_failure().is_some() => {
                self.stream::<T>(engine)
            }
            outcome => outcome,
        }
    }

    fn stream<T: Sample>(&self, engine: &hsc::Engine) -> Result<Vec<u8>, hsc::Error> {
        let mut bytes = Vec::new();
        let mut writer = Writer::new(engine, &mut bytes, &self.scene)?;
        match self.samples {
            Samples::Whole(buffer) => {
                writer.write(samples_in::<T>(buffer)?, self.shape, &self.options)?
            }
            Samples::ByRows(rows) => writer.write_rows(
                self.shape,
                &self.options,
                |range: Range<usize>, out: &mut [T]| {
                    let fill = |py: Python| {
                        let given: PyBuffer<u8> =
                            rows.call1(py, (range.start, range.end))?.extract(py)?;
                        given.copy_to_slice(py, bytemuck::cast_slice_mut(out))
                    };
                    Python::attach(fill).map_err(from_python)
                },
            )?,
        }
        writer.finish()?;
        Ok(bytes)
    }
}

fn samples_in<T: Sample>(buffer: &PyBuffer<u8>) -> Result<&[T], hsc::Error> {
    match bytes_of(buffer).map_err(from_python)? {
        // An empty array has no address to be aligned.
        [] => Ok(&[]),
        bytes => {
            bytemuck::try_cast_slice(bytes).map_err(|error| hsc::Error::Invalid(error.to_string()))
        }
    }
}

#[pyfunction]
pub fn compress<'py>(
    engine: &Bound<'py, Engine>,
    samples: Samples,
    request: Request,
) -> PyResult<Bound<'py, PyBytes>> {
    let [channels, height, width] = request.shape;
    let job = Job {
        samples: &samples,
        shape: Shape {
            width,
            height,
            channels,
        },
        options: request.options()?,
        scene: request.scene(),
        is_plain: request.notes.is_empty()
            && matches!(request.nodata(), None | Some(Nodata::Float(_))),
    };
    let run = match request.sample_type.as_str() {
        "uint8" => Job::run::<u8>,
        "int8" => Job::run::<i8>,
        "uint16" => Job::run::<u16>,
        "int16" => Job::run::<i16>,
        "uint32" => Job::run::<u32>,
        "int32" => Job::run::<i32>,
        "uint64" => Job::run::<u64>,
        "int64" => Job::run::<i64>,
        "float16" => Job::run::<hsc::f16>,
        "float32" => Job::run::<f32>,
        "float64" => Job::run::<f64>,
        other => {
            return Err(Error::new_err(format!(
                "samples are integers or floats of up to 64 bits, and not {other}"
            )));
        }
    };
    let bytes = engine.get().run(engine.py(), |engine| run(&job, engine))?;
    Ok(PyBytes::new(engine.py(), &bytes))
}
