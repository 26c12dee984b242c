//! The DCT method on one tile: samples to 16-bit working values, through the kernels, to streams.

use super::fill::fill_holes;
use super::model::{Span, Transform};
use crate::base::block::Block;
use crate::base::dct_layout::DctLayout;
use crate::base::error::{Result, intact};
use crate::base::planes::Planes;
use crate::base::sample::{SampleType, Scalar, with_scalar};
use crate::base::shape::Shape;
use crate::codec::entropy::binary::{Decoder, Encoder};
use crate::codec::entropy::bit_planes::BitPlanes;
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::dct_job::DctJob;
use crate::compute::simd::{Isa, vectorized};

/// Streams are coded in parallel, and each has to learn its contexts anew.
const COMPONENTS_PER_STREAM: usize = 64;

impl Transform<'_> {
    fn job(&self, shape: Shape) -> DctJob {
        DctJob {
            layout: DctLayout {
                width: shape.width,
                height: shape.height,
            },
            channels: shape.channels,
            klts: self.group.klts(),
            filters: self.group.filters(),
            quantizer: self.quantizer,
            wide_components: self.group.wide_components.clone(),
            ..DctJob::default()
        }
    }

    pub fn stream_count(&self) -> usize {
        self.group
            .components()
            .count()
            .div_ceil(COMPONENTS_PER_STREAM)
    }

    /// The streams, and what they decode to.
    pub fn encode(
        &self,
        executor: &Executor,
        source: &Block,
        nodata: &[Option<u64>],
    ) -> Result<(Vec<Vec<u8>>, Block)> {
        let mut job = self.job(source.shape);
        let means: Vec<i16> = job
            .klts
            .iter()
            .flat_map(|klt| klt.means.iter().copied())
            .collect();
        job.samples = executor.timed(Stage::Arrange, || {
            working_values(executor.isa(), self.span, source, nodata, &means)
        });
        executor.encode_dct(&mut job)?;
        let streams = encode_levels(executor, job.layout, &mut job.levels)?;
        Ok((
            streams,
            self.samples(executor, source.sample_type, source.shape, &job),
        ))
    }

    pub fn decode(
        &self,
        executor: &Executor,
        sample_type: SampleType,
        shape: Shape,
        streams: Vec<&[u8]>,
        channel_bytes: &mut [f64],
    ) -> Result<Block> {
        let mut job = self.job(shape);
        job.levels = Planes::zeroed(job.filters.len(), job.layout.coefficients_len());
        let chunks = job
            .levels
            .data
            .chunks_mut(COMPONENTS_PER_STREAM * job.levels.len);
        intact(
            chunks.len() == streams.len(),
            "a tile has the wrong number of DCT streams",
        )?;
        let decoded = executor.map(chunks.zip(streams).collect(), |(levels, bytes)| {
            let mut decoder = Decoder::new(bytes);
            let mut planes = BitPlanes::new(job.layout);
            let component = |levels: &mut [i32]| {
                let before = decoder.unread();
                vectorized!(executor.isa(), planes.code(&mut decoder, levels))
                    .map(|()| before - decoder.unread())
            };
            executor.timed(Stage::Entropy, || {
                levels
                    .chunks_exact_mut(job.layout.coefficients_len())
                    .map(component)
                    .collect()
            })
        });
        let sizes = decoded
            .into_iter()
            .collect::<Result<Vec<Vec<usize>>>>()?
            .concat();
        job.klts
            .iter()
            .for_each(|klt| klt.share_out(&sizes, channel_bytes));
        executor.decode_dct(&mut job)?;
        Ok(self.samples(executor, sample_type, shape, &job))
    }

    fn samples(
        &self,
        executor: &Executor,
        sample_type: SampleType,
        shape: Shape,
        job: &DctJob,
    ) -> Block {
        let mut block = Block::zeroed(sample_type, shape);
        let rows = job.samples.data.chunks_exact(job.layout.stride());
        executor.timed(Stage::Arrange, || {
            with_scalar!(sample_type, T => {
                let lines = block.samples_mut::<T>().chunks_exact_mut(shape.width);
                for (samples, values) in lines.zip(rows) {
                    vectorized!(executor.isa(), stored_units(values, self.span, samples));
                }
            })
        });
        block
    }
}

#[inline(always)]
fn stored_units<T: Scalar>(values: &[i16], span: Span, samples: &mut [T]) {
    let unit = span.unit();
    for (sample, &value) in samples.iter_mut().zip(values) {
        *sample = T::from_f64(span.low + unit * f64::from(i32::from(value) + 32768));
    }
}

fn encode_levels(
    executor: &Executor,
    layout: DctLayout,
    levels: &mut Planes<i32>,
) -> Result<Vec<Vec<u8>>> {
    let streams = executor.map(
        levels
            .data
            .chunks_mut(COMPONENTS_PER_STREAM * levels.len)
            .collect(),
        |levels| {
            let mut encoder = Encoder::default();
            executor.timed(Stage::Entropy, || {
                vectorized!(
                    executor.isa(),
                    BitPlanes::new(layout).code(&mut encoder, levels)
                )
            })?;
            Ok(encoder.finish())
        },
    );
    streams.into_iter().collect()
}

/// The samples spread over 16 bits, with holes filled; one outside the span is a hole too. A
/// channel with no valid sample gets its `fallback`.
pub fn working_values(
    isa: Isa,
    span: Span,
    source: &Block,
    nodata: &[Option<u64>],
    fallback: &[i16],
) -> Planes<i16> {
    let width = source.shape.width;
    // It applies to halves, whose difference is finite even for the largest doubles.
    let gain = 2.0 / span.unit();
    let layout = DctLayout {
        width,
        height: source.shape.height,
    };
    let mut planes = Planes::zeroed(source.shape.channels, layout.samples_len());
    let mut values = vec![0.0f32; source.shape.pixels()];
    let mut known = vec![false; source.shape.pixels()];
    for (channel, plane) in planes.iter_mut().enumerate() {
        with_scalar!(source.sample_type, T => vectorized!(isa, {
            let samples = source.plane::<T>(channel);
            let nodata = nodata[channel].map(T::from_ordinal);
            for (known, x) in known.iter_mut().zip(samples) {
                *known = x.is_valid(nodata) & (x.to_f64() >= span.low) & (x.to_f64() <= span.high);
            }
            for (value, x) in values.iter_mut().zip(samples) {
                *value = ((0.5 * x.to_f64() - 0.5 * span.low) * gain) as f32;
            }
        }));
        match vectorized!(
            isa,
            known.iter().map(|&known| u32::from(known)).sum::<u32>()
        ) as usize
        {
            0 => values.fill(f32::from(fallback[channel]) + 32768.0),
            count if count < known.len() => fill_holes(&mut values, &known, width),
            _ => {}
        }
        for (row, values) in plane
            .chunks_exact_mut(layout.stride())
            .zip(values.chunks_exact(width))
        {
            // Adding 2^23 rounds to a whole number and leaves it in the low bits.
            vectorized!(
                isa,
                row.iter_mut().zip(values).for_each(|(to, from)| *to =
                    (from.clamp(0.0, 65535.0) + 8_388_608.0).to_bits() as i16 ^ i16::MIN)
            );
        }
    }
    planes
}
