//! Codes all that a segment has besides its plain bytes.

use super::matcher::{Matcher, Memo, Settings};
use super::symbols::{Block, BlockKind, MAX_MATCH, MIN_MATCH, Segment, Token, Trees, WINDOW_LEN};
use super::tokens::{MISFIT, TokenModel};
use super::trees::TreeModel;
use crate::api::{BinaryCoder, Bit, Decoder, Encoder, Number};
use crate::base::{Result, intact};

/// The deepest search that a recipe may ask for, which is that of zlib's level 9.
const MAX_DEPTH: u32 = 4096;

/// A segment's plain bytes, with those before it that its matches may reach.
#[derive(Clone, Copy)]
pub struct SegmentText<'a> {
    pub bytes: &'a [u8],
    /// Where the segment's own begin.
    pub start: usize,
}

fn code_settings(coder: &mut impl BinaryCoder, given: Settings) -> Result<Settings> {
    let has_multiplier = coder.flag(given.multiplier != 0);
    let mut field = |bits: u32, value: u32| coder.raw(bits, value.into()) as u32;
    let settings = Settings {
        multiplier: field(if has_multiplier { 32 } else { 0 }, given.multiplier),
        hash_bits: field(5, given.hash_bits),
        max_distance: field(16, given.max_distance),
        depth: field(13, given.depth),
        reduced_depth: field(13, given.reduced_depth),
        good_len: field(9, given.good_len),
        lazy_len: field(9, given.lazy_len),
        nice_len: field(9, given.nice_len),
        insert_len: field(9, given.insert_len),
        short_distance: field(16, given.short_distance),
        weighs_distances: field(1, given.weighs_distances.into()) == 1,
    };
    let is_in_range = (8..=16).contains(&settings.hash_bits)
        && settings.max_distance as usize <= WINDOW_LEN
        && settings.depth.max(settings.reduced_depth) <= MAX_DEPTH
        && (MIN_MATCH..=MAX_MATCH).contains(&(settings.nice_len as usize));
    intact(
        is_in_range,
        "a Deflate stream's recipe has settings that are out of range",
    )?;
    Ok(settings)
}

/// The adaptive models of a segment's blocks.
struct BlockModel<'a> {
    tokens: TokenModel<'a>,
    trees: TreeModel,
    kind: Number,
    padding: Number,
    /// For stored blocks and for the others: the length of the last, and the model of the change in it.
    lens: [(i64, Number); 2],
    is_final: Bit,
}

impl BlockModel<'_> {
    /// Codes the number of a stored block's bytes, or of another's tokens.
    fn len(
        &mut self,
        coder: &mut impl BinaryCoder,
        is_stored: bool,
        given: usize,
    ) -> Result<usize> {
        let (last, model) = &mut self.lens[usize::from(is_stored)];
        *last = coder.change(model, *last, given as i64);
        let left = self.tokens.matcher.text.len() - self.tokens.at;
        let most = if is_stored {
            left.min(u16::MAX.into())
        } else {
            left
        };
        intact((0..=most as i64).contains(last), MISFIT).map(|()| *last as usize)
    }

    /// Codes a block but for whether it is cut. Only a decoder returns its tokens.
    fn block<C: BinaryCoder>(&mut self, coder: &mut C, given: &Block) -> Result<Block> {
        let no_trees = &Trees::default();
        let (kind, padding, len, trees) = match &given.kind {
            &BlockKind::Stored { padding, len } => (0, padding, len.into(), no_trees),
            BlockKind::Fixed => (1, 0, given.tokens.len(), no_trees),
            BlockKind::Dynamic(trees) => (2, 0, given.tokens.len(), trees),
        };
        let mut block = Block {
            is_final: coder.bit(&mut self.is_final, given.is_final),
            ..Block::default()
        };
        let kind = coder.count(&mut self.kind, kind);
        intact(kind <= 2, MISFIT)?;
        let len = self.len(coder, kind == 0, len)?;
        if kind == 0 {
            let padding = coder.count(&mut self.padding, padding.into()) as u8;
            block.kind = BlockKind::Stored {
                padding,
                len: len as u16,
            };
            self.tokens.skip(len);
            return Ok(block);
        }
        let plain = &self.tokens.matcher.text[self.tokens.at..];
        block.tokens.reserve(if C::DECODES { len } else { 0 });
        for index in 0..len {
            match C::DECODES {
                true => block.tokens.push(self.tokens.token(coder, Token::LITERAL)?),
                false => _ = self.tokens.token(coder, given.tokens[index])?,
            }
        }
        if kind == 2 {
            let tokens = if C::DECODES {
                &block.tokens
            } else {
                &given.tokens
            };
            block.kind = BlockKind::Dynamic(self.trees.trees(coder, tokens, plain, trees)?);
        }
        Ok(block)
    }
}

/// Codes a segment in either direction. Returns it, with what has become of `memo`.
fn code(
    coder: &mut impl BinaryCoder,
    text: SegmentText,
    settings: Settings,
    memo: Memo,
    given: &Segment,
) -> Result<(Segment, Memo)> {
    let matcher = Matcher::new(text.bytes, code_settings(coder, settings)?, memo);
    let mut model = BlockModel {
        tokens: TokenModel::new(matcher, text.start),
        trees: TreeModel::default(),
        kind: Number::default(),
        padding: Number::default(),
        lens: Default::default(),
        is_final: Bit::default(),
    };
    let lead_len = coder.raw(3, given.lead_len.into()) as u32;
    let lead = coder.raw(lead_len, given.lead.into()) as u8;
    let is_continued = coder.flag(given.blocks.first().is_some_and(|block| block.is_continued));
    let is_cut = coder.flag(given.blocks.last().is_some_and(|block| block.is_cut));
    let count = 1 + coder.raw(
        Segment::MAX_BLOCKS.ilog2(),
        given.blocks.len().saturating_sub(1) as u64,
    ) as usize;
    let mut blocks = Vec::new();
    for index in 0..count {
        let block = model.block(coder, given.blocks.get(index).unwrap_or(&Block::default()))?;
        blocks.push(Block {
            is_continued: is_continued && index == 0,
            is_cut: is_cut && index + 1 == count,
            ..block
        });
    }
    intact(model.tokens.at == text.bytes.len(), MISFIT)?;
    let padding = coder.count(&mut model.padding, given.padding.into()) as u8;
    let segment = Segment {
        lead_len,
        lead,
        blocks,
        padding,
        plain_len: text.bytes.len() - text.start,
    };
    Ok((segment, model.tokens.matcher.memo))
}

/// Returns a segment's corrections, and the searches that it took, for a check that decodes them again.
pub fn encode(segment: &Segment, text: SegmentText, settings: Settings) -> Result<(Vec<u8>, Memo)> {
    let mut encoder = Encoder::default();
    let memo = match code(
        &mut encoder,
        text,
        settings,
        Memo::Recording(Vec::with_capacity(
            segment.plain_len + segment.plain_len / 4,
        )),
        segment,
    )?
    .1
    {
        Memo::Recording(found) => Memo::Replaying(found.into_iter()),
        other => other,
    };
    Ok((encoder.finish(), memo))
}

pub fn decode(corrections: &[u8], text: SegmentText, memo: Memo) -> Result<Segment> {
    let any = Settings::zlib(6, 15, 15);
    code(
        &mut Decoder::new(corrections),
        text,
        any,
        memo,
        &Segment::default(),
    )
    .map(|(segment, _)| segment)
}

/// Returns what some settings cost for a segment's tokens up to about `len` plain bytes, in bytes for
/// each token.
pub fn trial_cost(
    segment: &Segment,
    text: SegmentText,
    settings: Settings,
    len: usize,
) -> Result<f64> {
    let mut model = TokenModel::new(Matcher::new(text.bytes, settings, Memo::Off), text.start);
    let mut encoder = Encoder::default();
    let mut count = 1;
    let mut end = text.start + len;
    for block in &segment.blocks {
        if let BlockKind::Stored { len, .. } = block.kind {
            model.skip(len.into());
            end += usize::from(len);
        }
        for &token in &block.tokens {
            if model.at >= end {
                break;
            }
            model.token(&mut encoder, token)?;
            count += 1;
        }
    }
    Ok(encoder.finish().len() as f64 / count as f64)
}
