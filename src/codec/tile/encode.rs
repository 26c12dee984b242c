//! From a tile's samples to its parts.

use super::decode::{Predicted, assemble};
use super::flaws::Flaws;
use super::head::Head;
use super::last_check::{mend_tile, squared_error};
use super::lay_out::{Remainders, lay_out, without_pattern};
use super::masks::{Inventory, Masks};
use super::outliers::Outliers;
use super::pattern::Pattern;
use super::spec::TileSpec;
use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::guard::Guard;
use crate::base::options::{Effort, Options};
use crate::base::sample::{Scalar, with_scalar};
use crate::codec::dct::model::Transform;
use crate::codec::entropy::binary::Encoder;
use crate::codec::entropy::bytes::Put;
use crate::codec::hgi::{fit, streams};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::hgi::HgiJob;
use crate::compute::simd::{Isa, vectorized};

pub struct EncodedTile {
    pub parts: Vec<Vec<u8>>,
    /// CRC-32 of the samples as they will decode.
    pub checksum: u32,
    /// Over the valid samples, in the DCT's working units. Only measured for that method.
    pub squared_error: f64,
}

impl EncodedTile {
    pub fn size(&self) -> usize {
        self.parts.iter().map(Vec::len).sum()
    }
}

pub fn encode(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    if spec.sample_type.is_complex() {
        let tile = spec.as_real(|real| encode(executor, real, options, &source.split_complex()))?;
        return Ok(EncodedTile {
            checksum: crc32fast::hash(source.bytes()),
            ..tile
        });
    }
    let tile =
        with_scalar!(spec.sample_type, T => encode_as::<T>(executor, spec, options, source))?;
    if tile.size() <= source.bytes().len() {
        return Ok(tile);
    }
    let head = write_head(
        &mut Head {
            is_stored: true,
            ..Head::default()
        },
        spec,
    )?;
    Ok(EncodedTile {
        parts: vec![head, source.bytes().to_vec()],
        checksum: crc32fast::hash(source.bytes()),
        squared_error: 0.0,
    })
}

fn write_head(head: &mut Head, spec: &TileSpec) -> Result<Vec<u8>> {
    let mut encoder = Encoder::default();
    head.code(&mut encoder, spec)?;
    Ok(encoder.finish())
}

/// The predicted channels, coded.
#[derive(Default)]
struct Coded {
    job: HgiJob,
    streams: Vec<Vec<u8>>,
    pattern: Option<Pattern>,
}

impl Coded {
    /// About what it adds to the tile. A gain takes some four bits.
    fn size(&self) -> usize {
        let pattern = self.pattern.iter().flat_map(|pattern| {
            let gains = pattern.gains.iter().map(|gains| gains.len() / 2);
            pattern.coded_offsets.iter().map(Vec::len).chain(gains)
        });
        self.streams.iter().map(Vec::len).chain(pattern).sum()
    }
}

fn code_job(
    executor: &Executor,
    options: &Options,
    mut job: HgiJob,
    remainders: &Remainders,
    has_remainders: bool,
) -> Result<Coded> {
    if !options.channels_alone {
        executor.timed(Stage::Fit, || {
            fit::fit(executor.isa(), &mut job, options.effort)
        });
    }
    executor.encode_hgi(&mut job)?;
    let streams = executor.map(remainders.iter().collect(), |(places, remainders)| {
        let mut part = Vec::new();
        if has_remainders {
            part.put_counted(remainders);
        }
        executor.timed(Stage::Entropy, || {
            streams::encode(
                executor,
                &job,
                places.clone(),
                options.coder,
                options.effort,
                &mut part,
            )
        });
        part
    });
    Ok(Coded {
        job,
        streams,
        pattern: None,
    })
}

/// With or without a fixed pattern, whichever is smaller.
fn code_predicted(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    job: HgiJob,
    remainders: &Remainders,
    has_remainders: bool,
) -> Result<Coded> {
    let code = |job: HgiJob| code_job(executor, options, job, remainders, has_remainders);
    let looks = spec.has_flaw_models
        && spec.transform.is_none()
        && !options.channels_alone
        && options.effort != Effort::Fast;
    let found = looks.then(|| {
        executor.timed(Stage::Fit, || {
            without_pattern(executor.isa(), spec.shape, &job)
        })
    });
    let Some((corrected, mut pattern, is_sure)) = found.flatten() else {
        return code(job);
    };
    pattern.coded_offsets = pattern
        .with_spec(|spec| encode(executor, spec, &Options::new(), &pattern.offsets))?
        .parts;
    let with_pattern = Coded {
        pattern: Some(pattern),
        ..code(corrected)?
    };
    if is_sure {
        return Ok(with_pattern);
    }
    let without = code(job)?;
    Ok(if with_pattern.size() < without.size() {
        with_pattern
    } else {
        without
    })
}

/// The head as far as the masks and the outliers.
fn start_head<T: Scalar>(
    isa: Isa,
    spec: &TileSpec,
    guard: &Guard,
    samples: &[T],
) -> (Head, Inventory) {
    let nodata = spec.nodata_as::<T>();
    let (mut masks, mut inventory) =
        vectorized!(isa, Masks::find(samples, spec.shape.pixels(), &nodata));
    let mut outliers = Outliers::default();
    if spec.has_flaw_models {
        let mut flaws = Flaws {
            spec,
            samples,
            guard,
            masks: &mut masks,
            inventory: &mut inventory,
        };
        outliers = vectorized!(isa, flaws.set_apart());
    }
    (
        Head {
            masks,
            outliers,
            ..Head::default()
        },
        inventory,
    )
}

fn encode_as<T: Scalar>(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    let isa = executor.isa();
    let guard = &options.guard.clone().unwrap_or_default();
    let (mut head, inventory) = executor.timed(Stage::Arrange, || {
        start_head::<T>(isa, spec, guard, source.samples())
    });
    let transform = spec.transform.filter(|_| !head.masks.live().is_empty());
    let (dct_parts, approximation) = transform
        .map(|transform| transform.encode(executor, source, spec.nodata))
        .transpose()?
        .unzip();
    let mut coded = Coded::default();
    let mut remainders = Vec::new();
    if !head.predicted(spec).is_empty() {
        let job;
        (job, remainders) = executor.timed(Stage::Arrange, || {
            lay_out::<T>(
                isa,
                spec,
                source,
                &inventory,
                approximation.as_ref(),
                &mut head,
            )
        });
        coded = code_predicted(
            executor,
            spec,
            options,
            job,
            &remainders,
            head.has_remainders(),
        )?;
        head.predictors = coded
            .job
            .channels
            .iter()
            .map(|channel| channel.predictor.clone())
            .collect();
        head.residual_range = coded.job.range;
        head.pattern = coded.pattern;
    }

    let is_plainly_exact = !inventory.overflowed
        && approximation.is_none()
        && head.pattern.is_none()
        && head
            .mappings
            .iter()
            .all(|mapping| mapping.plain_origin().is_some() && mapping.max_error == 0);
    let (checksum, squared_error) = executor.timed(Stage::Arrange, || {
        if is_plainly_exact {
            return (crc32fast::hash(source.bytes()), 0.0);
        }
        let remainders = remainders
            .iter()
            .map(|(places, bytes)| (places.clone(), bytes.as_slice()))
            .collect();
        let mut decoded = assemble::<T>(
            isa,
            spec,
            &head,
            Predicted {
                job: coded.job,
                remainders,
            },
            approximation,
            0,
        );
        head.patches = mend_tile::<T>(isa, spec, guard, &inventory, source, &mut decoded);
        let measure = |transform: Transform| {
            vectorized!(
                isa,
                squared_error::<T>(source.samples(), decoded.samples(), transform.span.unit())
            )
        };
        (
            crc32fast::hash(decoded.bytes()),
            transform.map_or(0.0, measure),
        )
    });
    let mut parts = vec![executor.timed(Stage::Entropy, || write_head(&mut head, spec))?];
    parts.extend(
        coded
            .streams
            .into_iter()
            .chain(dct_parts.into_iter().flatten()),
    );
    Ok(EncodedTile {
        parts,
        checksum,
        squared_error,
    })
}
