//! The DCT method on one tile: samples to 16-bit working values, through the kernels, to streams.

use super::fill::fill_holes;
use super::job::DctJob;
use super::model::{Span, Transform};
use crate::block::{Block, Planes, Shape};
use crate::engine::{Engine, Stage};
use crate::entropy::binary::{Decoder, Encoder};
use crate::entropy::bit_planes::BitPlanes;
use crate::error::{Result, intact};
use crate::kernels::dct::Layout;
use crate::sample::{SampleType, Scalar, with_scalar};
use crate::simd::{Isa, vectorized};

/// Streams are coded in parallel, and each has to learn its contexts anew.
const COMPONENTS_PER_STREAM: usize = 64;

impl Transform<'_> {
    fn job(&self, shape: Shape) -> DctJob {
        DctJob {
            layout: Layout { width: shape.width, height: shape.height },
            channels: shape.channels,
            klts: self.group.klts(),
            filters: self.group.filters(),
            quantizer: self.quantizer,
            wide_components: self.group.wide_components.clone(),
            ..DctJob::default()
        }
    }

    pub fn stream_count(&self) -> usize {
        self.group.components().count().div_ceil(COMPONENTS_PER_STREAM)
    }

    /// The streams, and what they decode to.
    pub fn encode(&self, engine: &Engine, source: &Block, nodata: &[Option<u64>]) -> Result<(Vec<Vec<u8>>, Block)> {
        let mut job = self.job(source.shape);
        let means: Vec<i16> = job.klts.iter().flat_map(|klt| klt.means.iter().copied()).collect();
        job.samples = engine.timed(Stage::Arrange, || working_values(engine.isa(), self.span, source, nodata, &means));
        engine.encode_dct(&mut job)?;
        let streams = encode_levels(engine, job.layout, &mut job.levels)?;
        Ok((streams, self.samples(engine, source.sample_type, source.shape, &job)))
    }

    pub fn decode(
        &self,
        engine: &Engine,
        sample_type: SampleType,
        shape: Shape,
        streams: Vec<&[u8]>,
        channel_bytes: &mut [f64],
    ) -> Result<Block> {
        let mut job = self.job(shape);
        job.levels = Planes::zeroed(job.filters.len(), job.layout.coefficients_len());
        let chunks = job.levels.data.chunks_mut(COMPONENTS_PER_STREAM * job.levels.len);
        intact(chunks.len() == streams.len(), "a tile has the wrong number of DCT streams")?;
        let decoded = engine.map(chunks.zip(streams).collect(), |(levels, bytes)| {
            let (mut decoder, mut planes) = (Decoder::new(bytes), BitPlanes::new(job.layout));
            let component = |levels: &mut [i32]| {
                let before = decoder.unread();
                vectorized!(engine.isa(), planes.code(&mut decoder, levels)).map(|()| before - decoder.unread())
            };
            engine.timed(Stage::Entropy, || {
                levels.chunks_exact_mut(job.layout.coefficients_len()).map(component).collect()
            })
        });
        let sizes = decoded.into_iter().collect::<Result<Vec<Vec<usize>>>>()?.concat();
        job.klts.iter().for_each(|klt| klt.share_out(&sizes, channel_bytes));
        engine.decode_dct(&mut job)?;
        Ok(self.samples(engine, sample_type, shape, &job))
    }

    fn samples(&self, engine: &Engine, sample_type: SampleType, shape: Shape, job: &DctJob) -> Block {
        let mut block = Block::zeroed(sample_type, shape);
        let rows = job.samples.data.chunks_exact(job.layout.stride());
        engine.timed(Stage::Arrange, || {
            with_scalar!(sample_type, T => for (samples, values) in block.samples_mut::<T>().chunks_exact_mut(shape.width).zip(rows) {
                vectorized!(engine.isa(), stored_units(values, self.span.low, self.span.unit(), samples));
            })
        });
        block
    }
}

#[inline(always)]
fn stored_units<T: Scalar>(values: &[i16], low: f64, unit: f64, samples: &mut [T]) {
    for (sample, &value) in samples.iter_mut().zip(values) {
        *sample = T::from_f64(low + unit * f64::from(i32::from(value) + 32768));
    }
}

fn encode_levels(engine: &Engine, layout: Layout, levels: &mut Planes<i32>) -> Result<Vec<Vec<u8>>> {
    let streams = engine.map(levels.data.chunks_mut(COMPONENTS_PER_STREAM * levels.len).collect(), |levels| {
        let mut encoder = Encoder::default();
        engine
            .timed(Stage::Entropy, || vectorized!(engine.isa(), BitPlanes::new(layout).code(&mut encoder, levels)))?;
        Ok(encoder.finish())
    });
    streams.into_iter().collect()
}

/// The samples spread over 16 bits, with holes filled. A channel with no valid sample gets its `fallback`.
pub fn working_values(isa: Isa, span: Span, source: &Block, nodata: &[Option<u64>], fallback: &[i16]) -> Planes<i16> {
    let (width, gain) = (source.shape.width, 1.0 / span.unit());
    let layout = Layout { width, height: source.shape.height };
    let mut planes = Planes::zeroed(source.shape.channels, layout.samples_len());
    let (mut values, mut known) = (vec![0.0f32; source.shape.pixels()], vec![false; source.shape.pixels()]);
    for (channel, plane) in planes.iter_mut().enumerate() {
        with_scalar!(source.sample_type, T => vectorized!(isa, {
            let (samples, nodata) = (source.plane::<T>(channel), nodata[channel].map(T::from_ordinal));
            known.iter_mut().zip(samples).for_each(|(known, x)| *known = x.is_valid(nodata));
            values.iter_mut().zip(samples).for_each(|(value, x)| *value = ((x.to_f64() - span.low) * gain) as f32);
        }));
        match vectorized!(isa, known.iter().map(|&known| u32::from(known)).sum::<u32>()) as usize {
            0 => values.fill(f32::from(fallback[channel]) + 32768.0),
            count if count < known.len() => fill_holes(&mut values, &known, width),
            _ => {}
        }
        for (row, values) in plane.chunks_exact_mut(layout.stride()).zip(values.chunks_exact(width)) {
            // Adding 2^23 rounds to a whole number and leaves it in the low bits.
            vectorized!(
                isa,
                row.iter_mut()
                    .zip(values)
                    .for_each(|(to, from)| *to = (from.clamp(0.0, 65535.0) + 8_388_608.0).to_bits() as i16 ^ i16::MIN)
            );
        }
    }
    planes
}
