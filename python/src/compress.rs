//! An array into an archive, in memory or in a file.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::PathBuf;

use hsc::metadata::{Band, Nodata, Raster, Scene};
use hsc::{Effort, Fidelity, Method, Options, Sample, Shape, Writer};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::archive::INTERLEAVES;
use crate::buffers::bytes_of;
use crate::engine::{Engine, Error, choice};
use crate::metadata::raster_from_python;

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
    flags: Vec<f64>,
    #[pyo3(from_py_with = raster_from_python)]
    raster: Raster,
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
    /// The file to write. Without one, the archive is returned.
    path: Option<PathBuf>,
}

type FidelityOf = fn(f64) -> Fidelity;

impl Request {
    fn options(&self) -> PyResult<Options> {
        let fidelities: [(&str, FidelityOf); 7] = [
            ("lossless", |_| Fidelity::Lossless),
            ("max_error", Fidelity::MaxError),
            ("sigma", Fidelity::Sigma),
            ("percent", Fidelity::Percent),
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
            .reread_rows();
        if let Some(channels) = self.band_group {
            options = options.band_group(channels);
        }
        Ok(self.flags.iter().copied().fold(options, Options::flag))
    }
}

fn from_python(error: PyErr) -> hsc::Error {
    io::Error::other(error.to_string()).into()
}

impl Job<'_> {
    fn run<T: Sample>(&self, engine: &hsc::Engine) -> Result<Vec<u8>, hsc::Error> {
        // This can take an attempt at a PSNR or a size back, which saves a pass.
        if let (Samples::Whole(buffer), None, Some(options)) =
            (self.samples, &self.path, self.plain_options())
        {
            return engine.compress(samples_in::<T>(buffer)?, self.shape, &options);
        }
        match self.stream::<T>(engine) {
            // A writer cannot start again by itself, as the engine does above.
            Err(hsc::Error::Device(_)) if engine.gpu_failure().is_some() => {
                self.stream::<T>(engine)
            }
            outcome => outcome,
        }
    }

    /// Returns options that say all that the scene does, if any can.
    fn plain_options(&self) -> Option<Options> {
        let raster = &self.scene.rasters[0];
        let mut options = self.options.clone().wavelengths(&raster.wavelengths);
        let mut plain = Raster::default();
        plain.wavelengths.clone_from(&raster.wavelengths);
        if let Some(nodata @ Nodata::Float(value)) = raster.nodata(0) {
            let mut band = Band::default();
            band.nodata = Some(nodata);
            plain.bands = vec![band; self.shape.channels];
            options = options.nodata(value);
        }
        (plain == *raster).then_some(options)
    }

    fn stream<T: Sample>(&self, engine: &hsc::Engine) -> Result<Vec<u8>, hsc::Error> {
        let mut bytes = Vec::new();
        let file = self.path.as_ref().map(File::create).transpose()?;
        let mut writer = match &file {
            Some(file) => Writer::to_file(engine, file, &self.scene)?,
            None => Writer::new(engine, &mut bytes, &self.scene)?,
        };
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
        file.as_ref().map(File::sync_all).transpose()?;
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

/// Returns the archive, or nothing if that goes to `path`.
#[pyfunction]
pub fn compress<'py>(
    engine: &Bound<'py, Engine>,
    samples: Samples,
    request: Request,
    path: Option<PathBuf>,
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
        scene: Scene::new([request.raster]),
        path,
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
