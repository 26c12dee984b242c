//! What all tiles of a DCT array share: the working range, the quantizer and the spectral bases.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use crate::base::{Fields, Put, Result, intact};
use crate::codec::entropy::binary::{BinaryCoder, Bit, Decoder, Encoder, Number};
use crate::compute::kernels::dct_job::Filtering;
use crate::compute::kernels::klt::Klt;
use crate::compute::kernels::product::Matrix;
use crate::compute::kernels::quantize::{COARSEST_STEP, FINEST_STEP, Quantizer, STEP_BITS};

/// More channels in one basis could overflow the kernels' sums.
pub const MAX_BASIS: usize = 512;

/// The range of samples that is spread over the DCT's 16-bit *working values*: `low` becomes -32768
/// and `high` 32767.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    /// Returns the span with half as much again on either side. Samples need that margin once a
    /// pattern is taken out.
    pub fn widened(self) -> Self {
        let margin = self.high / 2.0 - self.low / 2.0;
        Self {
            low: self.low - margin,
            high: self.high + margin,
        }
    }

    /// Returns how much a sample changes when its working value changes by one.
    pub fn unit(self) -> f64 {
        (self.high / 65535.0 - self.low / 65535.0).max(f64::MIN_POSITIVE)
    }
}

/// One direction of a KLT, and the filters that its image gets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Component {
    /// Its direction, as whole numbers of any scale. Only the part at right angles to the earlier
    /// components counts.
    pub direction: Vec<i32>,
    pub filtering: Filtering,
}

/// The KLT of some neighbouring channels.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Basis {
    /// The means are multiples of this power of two.
    pub mean_shift: u32,
    pub means: Vec<i16>,
    pub components: Vec<Component>,
}

/// The bases of one band group.
#[derive(Clone, Debug, Default)]
pub struct GroupModel {
    pub bases: Vec<Basis>,
    /// How many of the last components an encoder gives to the Z-scan coder. It is not stored.
    pub scanned: usize,
    klts: OnceLock<Arc<Vec<Klt>>>,
    /// Shared by the group's jobs, so that what one learns saves the others a second run.
    pub wide_components: Arc<[AtomicUsize; 2]>,
}

/// The DCT method's parameters for one array, as its header stores them.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub span: Span,
    pub quantizer: Quantizer,
    pub groups: Vec<GroupModel>,
    /// Tiles may use the Z-scan coder.
    pub has_scans: bool,
}

/// The part of a [`Model`] that one tile needs.
#[derive(Clone, Copy)]
pub struct Transform<'a> {
    pub span: Span,
    pub quantizer: Quantizer,
    pub group: &'a GroupModel,
    pub has_scans: bool,
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// Does one step of Gram-Schmidt: takes the `earlier` unit vectors out of `vector`, and scales the
/// rest to length one. A direction inside their span gives zeros.
pub fn orthonormal(mut vector: Vec<f64>, earlier: &[Vec<f64>]) -> Vec<f64> {
    for other in earlier {
        let shared = dot(&vector, other);
        vector
            .iter_mut()
            .zip(other)
            .for_each(|(value, other)| *value -= shared * other);
    }
    let length = dot(&vector, &vector).sqrt();
    vector
        .iter_mut()
        .for_each(|value| *value = if length > 1e-3 { *value / length } else { 0.0 });
    vector
}

impl GroupModel {
    pub fn new(bases: Vec<Basis>) -> Self {
        Self {
            bases,
            scanned: 0,
            klts: OnceLock::new(),
            wide_components: Arc::new([4, 16].map(AtomicUsize::new)),
        }
    }

    /// Returns the bases as fixed-point matrices. They are built on first use, so that opening an
    /// archive costs nothing for the groups that are not read.
    pub fn klts(&self) -> Arc<Vec<Klt>> {
        let build = || {
            let mut klts = Vec::new();
            let mut first_channel = 0;
            let mut first_component = 0;
            for Basis {
                means, components, ..
            } in &self.bases
            {
                let mut vectors = Vec::new();
                for component in components {
                    vectors.push(orthonormal(
                        component
                            .direction
                            .iter()
                            .map(|&entry| entry.into())
                            .collect(),
                        &vectors,
                    ));
                }
                let analysis = Matrix::new(vectors.len(), means.len(), |component, channel| {
                    vectors[component][channel]
                });
                let synthesis = Matrix::new(means.len(), vectors.len(), |channel, component| {
                    vectors[component][channel]
                });
                klts.push(Klt {
                    first_channel,
                    first_component,
                    means: means.clone(),
                    analysis,
                    synthesis,
                });
                first_channel += means.len();
                first_component += vectors.len();
            }
            Arc::new(klts)
        };
        self.klts.get_or_init(build).clone()
    }

    pub fn components(&self) -> impl Iterator<Item = &Component> {
        self.bases.iter().flat_map(|basis| &basis.components)
    }

    pub fn filters(&self) -> Vec<Filtering> {
        self.components()
            .map(|component| component.filtering)
            .collect()
    }
}

impl Transform<'_> {
    /// Returns the quantizer's step in the samples' own units.
    pub fn step(&self) -> f64 {
        f64::from(self.quantizer.step) / f64::from(1 << STEP_BITS) * self.span.unit()
    }
}

impl Model {
    pub fn transform(&self, group: usize) -> Transform<'_> {
        Transform {
            span: self.span,
            quantizer: self.quantizer,
            group: &self.groups[group],
            has_scans: self.has_scans,
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_f64(self.span.low);
        out.put_f64(self.span.high);
        out.put_number(self.quantizer.step.into());
        out.put_number(self.quantizer.dead_zone.into());
        out.extend(self.quantizer.pulls.map(|pull| pull as u8));
        let mut encoder = Encoder::default();
        let mut coding = BasisCoding::default();
        for mut basis in self.groups.iter().flat_map(|group| group.bases.clone()) {
            coding
                .code(&mut encoder, &mut basis, MAX_BASIS)
                .expect("the encoder's own bases are in range");
        }
        out.put_counted(&encoder.finish());
    }

    pub fn read(
        fields: &mut Fields,
        has_scans: bool,
        group_sizes: impl Iterator<Item = usize>,
    ) -> Result<Self> {
        let span = Span {
            low: fields.f64()?,
            high: fields.f64()?,
        };
        let step = fields.count(COARSEST_STEP as usize, "the DCT step")? as u32;
        let dead_zone = fields.count(512, "the dead zone")? as u32;
        let pulls = [fields.byte()?, fields.byte()?].map(|pull| i32::from(pull as i8));
        intact(
            step >= FINEST_STEP && span.low.is_finite() && span.high.is_finite(),
            "the DCT's quantizer is out of range",
        )?;
        let mut decoder = Decoder::new(fields.counted()?);
        let mut coding = BasisCoding::default();
        let mut groups = Vec::new();
        for mut left in group_sizes {
            let mut bases = Vec::new();
            while left > 0 {
                let mut basis = Basis::default();
                coding.code(&mut decoder, &mut basis, left.min(MAX_BASIS))?;
                left -= basis.means.len();
                bases.push(basis);
            }
            groups.push(GroupModel::new(bases));
        }
        Ok(Self {
            span,
            quantizer: Quantizer {
                step,
                dead_zone,
                pulls,
            },
            groups,
            has_scans,
        })
    }
}

/// The adaptive models with which bases are stored.
#[derive(Clone, Default)]
pub struct BasisCoding {
    sizes: [Number; 3],
    filters: [Bit; 2],
    /// The models of a vector's entries, chosen by the size of the latest prediction errors.
    entries: [Number; 12],
    /// The number of entries in all directions so far.
    total_entries: usize,
}

/// Keeps a hostile header from claiming gigabytes of basis; 16,384 channels in full need half.
pub const MAX_ENTRIES: usize = 1 << 24;

impl BasisCoding {
    fn code(
        &mut self,
        coder: &mut impl BinaryCoder,
        basis: &mut Basis,
        most_channels: usize,
    ) -> Result<()> {
        let channels = coder.count(&mut self.sizes[0], basis.means.len());
        let components = coder.count(&mut self.sizes[1], basis.components.len());
        let shift = coder.number(&mut self.sizes[2], basis.mean_shift.into());
        intact(
            (1..=most_channels).contains(&channels) && components <= channels && shift < 16,
            "a spectral basis is out of range",
        )?;
        self.total_entries += channels * components;
        intact(
            self.total_entries <= MAX_ENTRIES,
            "the spectral bases are too large",
        )?;
        basis.mean_shift = shift as u32;
        let mut means: Vec<i32> = basis
            .means
            .iter()
            .map(|&mean| i32::from(mean) >> shift)
            .collect();
        means.resize(channels, 0);
        self.code_vector(coder, &mut means);
        basis.means = means.iter().map(|mean| (mean << shift) as i16).collect();
        basis.components.resize(components, Component::default());
        for Component {
            direction,
            filtering,
        } in &mut basis.components
        {
            direction.resize(channels, 1);
            if channels > 1 {
                self.code_vector(coder, direction);
            }
            filtering.pre = coder.bit(&mut self.filters[0], filtering.pre);
            filtering.post = coder.bit(&mut self.filters[1], filtering.post);
        }
        Ok(())
    }

    /// Codes a spectrum-like vector. Spectra are smooth, so each entry is predicted from the two
    /// before it, in the best of four ways: as zero, as the last, by half a linear extrapolation,
    /// or as their mean.
    pub fn code_vector(&mut self, coder: &mut impl BinaryCoder, vector: &mut [i32]) {
        let predict = |way: u64, [last, earlier]: [i64; 2]| {
            [0, last, (3 * last - earlier) >> 1, (last + earlier) >> 1][way as usize]
        };
        let size = |way: &u64| {
            let misses = vector.iter().scan([0; 2], |history, &entry| {
                Some(
                    i64::from(entry)
                        - predict(*way, std::mem::replace(history, [entry.into(), history[0]])),
                )
            });
            misses.map(|miss| (miss * miss + 1).ilog2()).sum::<u32>()
        };
        let way = coder.raw(2, (0..4).min_by_key(size).unwrap_or(0));
        let mut history = [0; 2];
        let mut recent = 16u64;
        for entry in vector {
            let expected = predict(way, history);
            let model = &mut self.entries[(recent.max(1).ilog2() as usize).min(11)];
            *entry = coder.change(model, expected, (*entry).into()) as i32;
            recent = recent / 2 + 2 * expected.abs_diff((*entry).into());
            history = [(*entry).into(), history[0]];
        }
    }
}
