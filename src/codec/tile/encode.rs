//! From a tile's samples to its parts.

use super::assemble::Predicted;
use super::decode::{decode_offsets, decode_shared_pattern};
use super::examine::{Advice, Examined, advise, examine, searching};
use super::head::Head;
use super::last_check::{Checked, LastCheck};
use super::lay_out::{LaidOut, Remainders, lay_out, without_pattern};
use super::masks::Inventory;
use super::spec::TileSpec;
use super::start::{all_holes, start_head};
use crate::base::block::Block;
use crate::base::error::Result;
use crate::base::options::Options;
use crate::base::sample::{Scalar, with_scalar};
use crate::codec::dct::model::Transform;
use crate::codec::dct::working::Flawed;
use crate::codec::entropy::binary::Encoder;
use crate::codec::entropy::bytes::Put;
use crate::codec::hgi::{fit, streams};
use crate::codec::pattern::{self, Along, Fitted, Pattern, PatternSource, prospects};
use crate::compute::counters::Stage;
use crate::compute::executor::Executor;
use crate::compute::kernels::hgi::HgiJob;
use crate::compute::simd::vectorized;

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
    shares_pattern: bool,
}

impl Coded {
    /// About what it adds to the tile. A gain takes some four bits.
    fn size(&self) -> usize {
        let pattern = self
            .pattern
            .iter()
            .filter(|_| !self.shares_pattern)
            .flat_map(|pattern| {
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
    is_quiet: bool,
) -> Result<Coded> {
    if !options.channels_alone {
        executor.timed(Stage::Fit, || {
            fit::fit(executor.isa(), &mut job, options.effort, is_quiet)
        });
    }
    executor.encode_hgi(&mut job)?;
    let streams = executor.map(remainders.iter().collect(), |(places, remainders)| {
        let mut part = Vec::new();
        if has_remainders {
            part.reserve(remainders.len() + 2 * places.len() * job.channels.len());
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
        ..Coded::default()
    })
}

/// The pattern that `tiles` tiles should share, if this one of them shows any. It is looked for
/// only in the `allowed` directions.
pub fn shared_pattern(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
    allowed: &[Along],
    tiles: impl Fn(Along) -> usize,
) -> Result<Option<(Along, Vec<u8>)>> {
    let isa = executor.isa();
    let (head, inventory) = start_head(isa, spec, options, source);
    let fitted = searching(isa, spec, source, (&head, &inventory), |source| {
        let along = advise(source, prospects(source, None), None)?.along;
        allowed
            .contains(&along)
            .then(|| pattern::fit(source, along, tiles(along)))
    });
    let Some(fitted) = fitted else {
        return Ok(None);
    };
    let mut encoder = Encoder::default();
    let pattern = Pattern::code(
        Some(settle(executor, fitted)?),
        &mut encoder,
        spec.sample_type,
        spec.shape,
    )?;
    Ok(Some((pattern.along, encoder.finish())))
}

/// With or without the pattern, whichever is smaller.
fn code_predicted(
    code: impl Fn(HgiJob) -> Result<Coded>,
    job: HgiJob,
    corrected: Option<(HgiJob, Pattern, Advice)>,
) -> Result<Coded> {
    let Some((corrected, pattern, advice)) = corrected else {
        return code(job);
    };
    let with_pattern = Coded {
        pattern: Some(pattern),
        shares_pattern: advice.shares,
        ..code(corrected)?
    };
    if advice.is_sure {
        return Ok(with_pattern);
    }
    let without = code(job)?;
    Ok(if with_pattern.size() < without.size() {
        with_pattern
    } else {
        without
    })
}

fn encode_as<T: Scalar>(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    let isa = executor.isa();
    let guard = &options.guard.clone().unwrap_or_default();
    let (mut head, inventory) =
        executor.timed(Stage::Arrange, || start_head(isa, spec, options, source));
    let transform = spec.transform.filter(|_| !head.masks.live().is_empty());
    let (dct_parts, approximation) = transform
        .map(|transform| {
            let holes = all_holes(spec, &head);
            let pattern = decode_shared_pattern(executor, spec)?;
            transform.encode(
                executor,
                Flawed {
                    block: source,
                    nodata: spec.nodata,
                    holes: &holes,
                    pattern: pattern.as_ref(),
                },
            )
        })
        .transpose()?
        .unzip();
    let mut coded = Coded::default();
    let mut remainders = Vec::new();
    let mut is_exact = approximation.is_none() && !inventory.overflowed;
    if !head.predicted(spec).is_empty() {
        let job;
        LaidOut {
            job,
            remainders,
            is_exact,
        } = executor.timed(Stage::Arrange, || {
            lay_out::<T>(
                isa,
                spec,
                source,
                &inventory,
                approximation.as_ref(),
                &mut head,
            )
        });
        let (pattern, is_quiet) =
            choose_pattern(executor, spec, options, source, (&head, &inventory))?;
        let corrected = pattern.and_then(|(pattern, advice)| {
            Some((
                without_pattern::<T>(isa, spec, &head, &job, &pattern)?,
                pattern,
                advice,
            ))
        });
        let code = |job: HgiJob| {
            code_job(
                executor,
                options,
                job,
                &remainders,
                head.has_remainders(),
                is_quiet,
            )
        };
        coded = code_predicted(code, job, corrected)?;

        head.predictors = coded
            .job
            .channels
            .iter()
            .map(|channel| channel.predictor.clone())
            .collect();
        head.residual_range = coded.job.range;
        head.pattern = coded.pattern;
        head.shares_pattern = coded.shares_pattern;
    }

    let checked = executor.timed(Stage::Arrange, || {
        if is_exact && head.pattern.is_none() {
            return Checked {
                checksum: crc32fast::hash(source.bytes()),
                ..Checked::default()
            };
        }
        let remainders = remainders
            .iter()
            .map(|(places, bytes)| (places.clone(), bytes.as_slice()));
        let predicted = &Predicted {
            job: coded.job,
            remainders: remainders.collect(),
        };
        let check = LastCheck {
            isa,
            spec,
            guard,
            head: &head,
            inventory: &inventory,
            source,
            predicted,
            approximation: approximation.as_ref(),
        };
        check.run::<T>()
    });
    let Checked {
        patches,
        checksum,
        squared_error,
    } = checked;
    head.patches = patches;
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

/// Codes the offsets, which become what a decoder will see.
fn settle(executor: &Executor, fitted: Fitted) -> Result<Pattern> {
    let Fitted {
        mut pattern,
        bounds,
    } = fitted;
    let offsets = &pattern.offsets;
    let coded = TileSpec::for_offsets(offsets, &bounds, |spec| {
        encode(executor, spec, &Options::new(), offsets)
    });
    pattern.coded_offsets = coded?.parts;
    decode_offsets(executor, &mut pattern)?;
    Ok(pattern)
}

/// The pattern that the HGI method should try, and whether the tile is quiet.
fn choose_pattern(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
    started: (&Head, &Inventory),
) -> Result<(Option<(Pattern, Advice)>, bool)> {
    if !(spec.has_flaw_models && spec.transform.is_none() && options.looks_for_patterns()) {
        return Ok((None, false));
    }
    let shared = decode_shared_pattern(executor, spec)?;
    let look = |source: &PatternSource| Some(examine(source, spec, shared.as_ref()));
    let examined = executor.timed(Stage::Fit, || {
        searching(executor.isa(), spec, source, started, look)
    });
    let Examined {
        advice,
        own,
        is_quiet,
    } = examined.unwrap_or_default();
    let own = own.map(|fitted| settle(executor, fitted)).transpose()?;
    Ok((own.or(shared).zip(advice), is_quiet))
}
