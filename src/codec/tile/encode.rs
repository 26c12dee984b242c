//! From a tile's samples to its parts.

use std::ops::Range;

use super::assemble::Predicted;
use super::checksums::CutChecksums;
use super::decode::{decode_offsets, decode_shared_pattern};
use super::examine::{PatternChoice, TileAnalysis, choose_direction, examine, with_pattern_source};
use super::head::Head;
use super::last_check::{Checked, LastCheck};
use super::lay_out::{LaidOut, lay_out, without_pattern};
use super::masks::TileStats;
use super::spec::TileSpec;
use super::start::{all_holes, start_head};
use crate::base::{Block, Options, Put, Result, with_scalar};
use crate::codec::backend::{Backend, Cpu};
use crate::codec::dct::working::DctSource;
use crate::codec::entropy::binary::Encoder;
use crate::codec::hgi::encode::{Encoded, HgiEncoder, fits_in_one_go};
use crate::codec::hgi::streams::total_len;
use crate::codec::pattern::{self, Along, Fitted, Pattern, PatternSource, pattern_savings};
use crate::compute::counters::Stage;
use crate::compute::executor::{Executor, at_once};
use crate::compute::kernels::gather::Order;

/// A tile's coded parts, and what is known of how they will decode.
pub struct EncodedTile {
    pub parts: Vec<Vec<u8>>,
    /// For each cut, the CRC-32 of the samples up to its end, as they will decode.
    pub checksums: Vec<u32>,
    /// Over the valid samples, in the DCT's working units. Only measured for that method.
    pub squared_error: f64,
}

impl EncodedTile {
    pub fn size(&self) -> usize {
        total_len(&self.parts)
    }
}

/// Encodes a tile on the CPU.
pub fn encode(
    executor: &Executor,
    spec: &TileSpec,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    at_once(encode_on(executor, &Cpu, spec, options, source))
}

/// Encodes a tile with this back end. A tile that would grow is stored as it is.
pub async fn encode_on(
    executor: &Executor,
    backend: &dyn Backend,
    spec: &TileSpec<'_>,
    options: &Options,
    source: &Block,
) -> Result<EncodedTile> {
    if spec.sample_type.is_complex() {
        let tile = spec.as_real(|real| encode(executor, real, options, &source.split_complex()))?;
        return Ok(EncodedTile {
            checksums: CutChecksums::of(spec, source),
            ..tile
        });
    }
    let tile = TileEncoder {
        executor,
        backend,
        spec,
        options,
        source,
    }
    .run()
    .await?;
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
        checksums: CutChecksums::of(spec, source),
        squared_error: 0.0,
    })
}

/// The inputs that all steps of encoding one tile share.
#[derive(Clone, Copy)]
struct TileEncoder<'a> {
    executor: &'a Executor,
    backend: &'a dyn Backend,
    spec: &'a TileSpec<'a>,
    options: &'a Options,
    source: &'a Block,
}

/// The predicted channels, coded.
#[derive(Default)]
struct Coded {
    encoded: Encoded,
    order: Order,
    /// The places and the packed remainders of each part.
    remainders: Vec<(Range<usize>, Vec<u8>)>,
    /// They are sure to come back with their bits.
    is_exact: bool,
}

impl TileEncoder<'_> {
    async fn run(self) -> Result<EncodedTile> {
        let Self {
            executor,
            spec,
            options,
            source,
            ..
        } = self;
        let isa = executor.isa();
        let (mut head, stats) =
            executor.timed(Stage::Arrange, || start_head(isa, spec, options, source));
        let (dct_parts, approximation) = self.transform(&head).await?.unzip();
        let approximation = approximation.as_ref();
        let mut coded = Coded {
            is_exact: approximation.is_none() && !stats.overflowed,
            ..Coded::default()
        };
        if !head.predicted(spec).is_empty() {
            coded = self.predict(&mut head, &stats, approximation).await?;
        }
        let Coded {
            encoded:
                Encoded {
                    job,
                    reconstruction,
                    parts: codes,
                    ..
                },
            order,
            remainders,
            is_exact,
        } = coded;
        let Checked {
            patches,
            checksums,
            squared_error,
        } = executor.timed(Stage::Arrange, || {
            if is_exact {
                return Checked {
                    checksums: CutChecksums::of(spec, source),
                    ..Checked::default()
                };
            }
            let remainders = remainders
                .iter()
                .map(|(places, bytes)| (places.clone(), bytes.as_slice()));
            let predicted = &Predicted {
                job,
                values: reconstruction,
                order,
                remainders: remainders.collect(),
                floats: None,
            };
            let protected = &options.protected.clone().unwrap_or_default();
            let check = LastCheck {
                isa,
                spec,
                protected,
                head: &head,
                stats: &stats,
                source,
                predicted,
                approximation,
            };
            with_scalar!(spec.sample_type, T => check.run::<T>())
        });
        head.patches = patches;
        let mut parts = vec![executor.timed(Stage::Entropy, || write_head(&mut head, spec))?];
        for ((_, remainders), codes) in remainders.into_iter().zip(codes) {
            parts.push(if head.has_remainders() {
                with_remainders(&remainders, &codes)
            } else {
                codes
            });
        }
        parts.extend(dct_parts.into_iter().flatten());
        Ok(EncodedTile {
            parts,
            checksums,
            squared_error,
        })
    }

    /// The DCT method's streams and what they decode to, if the tile has any.
    async fn transform(self, head: &Head) -> Result<Option<(Vec<Vec<u8>>, Block)>> {
        let Self { executor, spec, .. } = self;
        let Some(transform) = spec.transform.filter(|_| !head.masks.live().is_empty()) else {
            return Ok(None);
        };
        let holes = all_holes(spec, head);
        let pattern = decode_shared_pattern(executor, spec)?;
        let source = DctSource {
            block: self.source,
            nodata: spec.nodata,
            holes: &holes,
            pattern: pattern.as_ref(),
        };
        transform
            .encode(executor, self.backend, self.options.effort, source)
            .await
            .map(Some)
    }

    /// Codes the predicted channels with or without a pattern, whichever is smaller.
    async fn predict(
        self,
        head: &mut Head,
        stats: &TileStats,
        approximation: Option<&Block>,
    ) -> Result<Coded> {
        let Self {
            executor,
            backend,
            spec,
            options,
            source,
        } = self;
        let isa = executor.isa();
        let (pattern, is_quiet) = choose_pattern(executor, spec, options, source, (head, stats))?;
        // A pattern, or a fit on reconstructed values, needs the values here and in coding order.
        let can_delegate = fits_in_one_go(options) && pattern.is_none();
        let mapper = if can_delegate { backend } else { &Cpu };
        let LaidOut {
            job,
            input,
            partition,
            mut remainders,
            mut is_exact,
        } = executor.timed(Stage::Arrange, || {
            with_scalar!(spec.sample_type, T => {
                lay_out::<T>(isa, spec, source, stats, approximation, head, mapper)
            })
        });

        let encoder = HgiEncoder {
            executor,
            options,
            partition: &partition,
            is_quiet,
            input: &input,
            needs_reconstruction: !is_exact || pattern.is_some(),
        };
        let corrected = pattern.and_then(|(pattern, choice)| {
            let corrected = with_scalar!(spec.sample_type, T => {
                without_pattern::<T>(isa, spec, head, &job, &pattern)
            });
            Some((corrected?, pattern, choice))
        });
        let mut encoded = match corrected {
            None => backend.encode_hgi(encoder, job).await?,
            Some((corrected, pattern, choice)) => {
                let with = backend.encode_hgi(encoder, corrected).await?;
                let without = if choice.is_sure {
                    None
                } else {
                    Some(backend.encode_hgi(encoder, job).await?)
                };
                let size = total_len(&with.parts) + if choice.shares { 0 } else { pattern.size() };
                without
                    .filter(|without| total_len(&without.parts) <= size)
                    .unwrap_or_else(|| {
                        head.pattern = Some(pattern);
                        head.shares_pattern = choice.shares;
                        with
                    })
            }
        };
        if let Some(packed) = encoded.remainders.take() {
            is_exact &= packed.is_exact;
            remainders = packed.parts;
        }
        head.predictors = encoded
            .job
            .channels
            .iter()
            .map(|channel| channel.predictor.clone())
            .collect();
        head.residual_range = encoded.job.range;
        Ok(Coded {
            encoded,
            order: input.order(),
            remainders: partition
                .parts()
                .map(|(_, places)| places)
                .zip(remainders)
                .collect(),
            is_exact: is_exact && head.pattern.is_none(),
        })
    }
}

/// Returns a part that has remainders.
fn with_remainders(remainders: &[u8], codes: &[u8]) -> Vec<u8> {
    let mut count = Vec::new();
    count.put_count(remainders.len());
    [&count, remainders, codes].concat()
}

fn write_head(head: &mut Head, spec: &TileSpec) -> Result<Vec<u8>> {
    let mut encoder = Encoder::default();
    head.code(&mut encoder, spec)?;
    Ok(encoder.finish())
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
    let (head, stats) = start_head(isa, spec, options, source);
    let fitted = with_pattern_source(isa, spec, source, (&head, &stats), |source| {
        let along = choose_direction(source, pattern_savings(source, None), None)?.along;
        allowed
            .contains(&along)
            .then(|| pattern::fit(source, along, tiles(along)))
    });
    let Some(fitted) = fitted else {
        return Ok(None);
    };
    let mut encoder = Encoder::default();
    let pattern = Pattern::code(
        Some(code_offsets(executor, fitted)?),
        &mut encoder,
        spec.sample_type,
        spec.shape,
    )?;
    Ok(Some((pattern.along, encoder.finish())))
}

/// Codes the offsets, which become what a decoder will see.
fn code_offsets(executor: &Executor, fitted: Fitted) -> Result<Pattern> {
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
    started: (&Head, &TileStats),
) -> Result<(Option<(Pattern, PatternChoice)>, bool)> {
    if !(spec.has_flaw_models && spec.transform.is_none() && options.looks_for_patterns()) {
        return Ok((None, false));
    }
    let shared = decode_shared_pattern(executor, spec)?;
    let look = |source: &PatternSource| Some(examine(source, spec, shared.as_ref()));
    let analysis = executor.timed(Stage::Fit, || {
        with_pattern_source(executor.isa(), spec, source, started, look)
    });
    let TileAnalysis {
        choice,
        own,
        is_quiet,
    } = analysis.unwrap_or_default();
    let own = own
        .map(|fitted| code_offsets(executor, fitted))
        .transpose()?;
    Ok((own.or(shared).zip(choice), is_quiet))
}
