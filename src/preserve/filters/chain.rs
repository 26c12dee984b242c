//! An extent through all of its filters.

use super::deflate::{self, Clues};
use super::proof::too_long;
use super::{fletcher, lzf, lzw, predictors, shuffle};
use crate::base::{Direction, Emit, Error, ReadAt, Result};
use crate::disk::{Spill, Workspace};
use crate::preserve::layout::ByteFilter;

/// Collects the recipes of a batch of extents. It remembers the last encoder that matched, and
/// tries that first.
pub struct RecipeFinder {
    pub recipes: Spill,
    pub clues: Clues,
}

impl RecipeFinder {
    pub fn new(workspace: &Workspace) -> Self {
        Self {
            recipes: workspace.spill(),
            clues: Clues::default(),
        }
    }
}

/// The plain bytes of one extent.
pub struct Unfiltered {
    pub plain: Spill,
    /// Whether a recipe was found that rebuilds the extent's very bytes.
    pub is_proved: bool,
}

/// The filters that only rearrange or check bytes. Each is one to one, so they need no proof.
fn rearrange(
    filter: ByteFilter,
    direction: Direction,
    input: &dyn ReadAt,
    emit: Emit,
) -> Result<()> {
    match (filter, direction) {
        (ByteFilter::Shuffle { element }, Direction::Encode) => {
            shuffle::apply(element, input, emit)
        }
        (ByteFilter::Shuffle { element }, Direction::Decode) => shuffle::undo(element, input, emit),
        (ByteFilter::Fletcher32, Direction::Encode) => fletcher::apply(input, emit),
        (ByteFilter::Fletcher32, Direction::Decode) => fletcher::undo(input, emit),
        (
            ByteFilter::Differences {
                sizes,
                is_big_endian,
            },
            _,
        ) => predictors::integers(sizes, is_big_endian, direction, input, emit),
        (ByteFilter::FloatDifferences(sizes), _) => {
            predictors::floats(sizes, direction, input, emit)
        }
        (ByteFilter::Deflate { .. } | ByteFilter::Lzw | ByteFilter::Lzf, _) => Err(
            Error::Internal("took a compression for another filter".into()),
        ),
    }
}

/// Returns the bytes that these filters add, apart from any compression.
fn growth(filters: &[ByteFilter]) -> u64 {
    fletcher::CHECKSUM_LEN
        * filters
            .iter()
            .filter(|&&filter| filter == ByteFilter::Fletcher32)
            .count() as u64
}

/// Undoes an extent's filters, the last one first. It fails if that gives more than `slot_len`
/// bytes. With a `finder`, it also looks for a recipe.
pub fn undo_chain(
    chain: &[ByteFilter],
    packed: &dyn ReadAt,
    slot_len: u64,
    workspace: &Workspace,
    mut finder: Option<&mut RecipeFinder>,
) -> Result<Unfiltered> {
    let mut is_proved = finder.is_some();
    let mut current: Option<Spill> = None;
    for (index, &filter) in chain.iter().enumerate().rev() {
        let input = current.as_ref().map_or(packed, |spill| spill);
        let limit = slot_len + growth(&chain[..index]);
        let mut output = workspace.spill();
        let emit: Emit = &mut |bytes| output.append(bytes);
        let mut runs = Vec::new();
        match filter {
            ByteFilter::Deflate { is_wrapped, .. } => {
                deflate::undo(is_wrapped, input, limit, emit)?
            }
            ByteFilter::Lzf => lzf::undo(input, limit, emit)?,
            ByteFilter::Lzw => runs = lzw::undo(input, limit, emit)?,
            _ => rearrange(filter, Direction::Decode, input, emit)?,
        }
        if let Some(RecipeFinder { recipes, clues }) = &mut finder {
            let start = recipes.len();
            is_proved &= match filter {
                ByteFilter::Deflate { is_wrapped, level } => {
                    deflate::prove(is_wrapped, level, input, &output, clues, recipes)?
                }
                ByteFilter::Lzf => lzf::prove(input, recipes)?,
                ByteFilter::Lzw => lzw::prove(input, &output, &runs, recipes)?,
                _ => true,
            };
            if !is_proved {
                recipes.truncate(start);
            }
        }
        current = Some(output);
    }
    match current {
        Some(plain) if plain.len() <= slot_len => Ok(Unfiltered { plain, is_proved }),
        _ => Err(too_long()),
    }
}

/// The way in which the compression of a chain is run.
#[derive(Clone, Copy)]
pub enum FilterMode<'a> {
    /// Makes the source's very bytes, from this recipe.
    Replayed(&'a dyn ReadAt),
    /// Makes a valid stream of any length.
    Anew,
    /// Makes a stream that is padded or cut so that the extent has this length. Readers stop at a
    /// stream's end, so it is valid unless it had to be cut.
    Fitted(u64),
}

pub fn apply_chain(
    chain: &[ByteFilter],
    plain: &dyn ReadAt,
    mode: FilterMode,
    workspace: &Workspace,
    emit: Emit,
) -> Result<()> {
    let Some((&filter, later)) = chain.split_first() else {
        return plain.stream_to(emit);
    };
    let mut output = workspace.spill();
    let fitted = match mode {
        FilterMode::Fitted(len) if filter.is_compression() => {
            Some(len.saturating_sub(growth(later)))
        }
        _ => None,
    };
    let is_last = later.is_empty() && fitted.is_none();
    let next: Emit = &mut |bytes| {
        if is_last {
            emit(bytes)
        } else {
            output.append(bytes)
        }
    };
    match (filter, mode) {
        (ByteFilter::Deflate { is_wrapped, .. }, FilterMode::Replayed(recipe)) => {
            deflate::replay(is_wrapped, plain, recipe, next)?
        }
        (ByteFilter::Deflate { is_wrapped, level }, FilterMode::Anew) => {
            deflate::apply(is_wrapped, level, plain, next)?
        }
        (ByteFilter::Deflate { is_wrapped, .. }, FilterMode::Fitted(_)) => {
            deflate::apply(is_wrapped, 9, plain, next)?
        }
        (ByteFilter::Lzw, FilterMode::Replayed(recipe)) => lzw::replay(plain, recipe, next)?,
        (ByteFilter::Lzw, _) => lzw::apply(plain, next)?,
        (ByteFilter::Lzf, FilterMode::Replayed(recipe)) => lzf::replay(plain, recipe, next)?,
        (ByteFilter::Lzf, _) => lzf::apply(plain, next)?,
        _ => rearrange(filter, Direction::Encode, plain, next)?,
    }
    if let Some(len) = fitted {
        while output.len() < len {
            output.append(&[0; 4096])?;
        }
        output.truncate(len);
    }
    if is_last {
        Ok(())
    } else {
        apply_chain(later, &output, mode, workspace, emit)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    use crate::preserve::filters::zlib::{self, ZlibSettings};

    fn workspace(in_memory: u64) -> Workspace {
        Workspace {
            folder: std::env::temp_dir().into(),
            in_memory,
        }
    }

    fn packed(chain: &[ByteFilter], plain: &dyn ReadAt, mode: FilterMode) -> Vec<u8> {
        let mut bytes = Vec::new();
        apply_chain(chain, plain, mode, &workspace(1 << 16), &mut |piece| {
            Ok(bytes.write_all(piece)?)
        })
        .unwrap();
        bytes
    }

    /// Returns the recipe's length.
    fn round_trip(chain: &[ByteFilter], plain: &[u8], stored: &Vec<u8>) -> u64 {
        let workspace = workspace(1 << 16);
        let mut finder = RecipeFinder::new(&workspace);
        let unfiltered = undo_chain(
            chain,
            stored,
            plain.len() as u64,
            &workspace,
            Some(&mut finder),
        )
        .unwrap();
        assert!(
            unfiltered.is_proved && unfiltered.plain.read_up_to(0, u64::MAX).unwrap() == plain,
            "{chain:?}"
        );
        assert!(
            packed(
                chain,
                &unfiltered.plain,
                FilterMode::Replayed(&finder.recipes)
            ) == *stored,
            "{chain:?}"
        );
        finder.recipes.len()
    }

    fn sample(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
        let spread = 1 << random.u32(..9);
        (0..len)
            .map(|at| (at / 300 + random.usize(..spread)) as u8)
            .collect()
    }

    #[test]
    fn every_chain_is_undone_and_redone_to_the_same_bytes() {
        let mut random = fastrand::Rng::with_seed(34);
        for case in 0..150 {
            let number = 1 << random.u32(..4);
            let pixel = number * random.usize(1..5);
            let row = pixel * random.usize(1..50);
            let sizes = crate::preserve::layout::RowSizes { row, pixel, number };
            let before = [
                ByteFilter::Shuffle { element: pixel },
                ByteFilter::Differences {
                    sizes,
                    is_big_endian: random.bool(),
                },
                ByteFilter::FloatDifferences(sizes),
                ByteFilter::Fletcher32,
            ];
            let compressions = [
                ByteFilter::Lzw,
                ByteFilter::Deflate {
                    is_wrapped: random.bool(),
                    level: random.u8(..10),
                },
            ];
            let mut chain = vec![before[case % 4]];
            chain.extend(compressions.get(case % 3));
            chain.extend((case % 5 == 0).then_some(ByteFilter::Fletcher32));
            let len = random.usize(..700_000) >> random.u32(..20);
            let plain = sample(&mut random, len);
            let stored = packed(&chain, &plain, FilterMode::Anew);
            round_trip(&chain, &plain, &stored);
            if case % 3 < 2 {
                let padded = packed(
                    &chain,
                    &plain,
                    FilterMode::Fitted(stored.len() as u64 + 40_000),
                );
                assert_eq!(padded.len(), stored.len() + 40_000);
                round_trip(&chain, &plain, &padded);
            }
        }
    }

    #[test]
    fn an_unknown_encoder_is_predicted_segment_by_segment() {
        let mut random = fastrand::Rng::with_seed(35);
        let plain: Vec<u8> = (0..2_500_000)
            .map(|at| (at / 300 + random.usize(..20)) as u8)
            .collect();
        // No candidate has this memory level.
        let settings = ZlibSettings {
            level: 4,
            memory_level: 6,
            window_bits: 15,
        };
        let mut stored = Vec::new();
        zlib::deflate(settings, &plain, &mut |piece| Ok(stored.write_all(piece)?)).unwrap();
        assert!(stored.len() > 1 << 20);
        let recipe = round_trip(&[ByteFilter::raw_deflate(0)], &plain, &stored);
        assert!(
            (20..stored.len() as u64 / 100).contains(&recipe),
            "{recipe}"
        );
    }

    #[test]
    fn lzf_is_rebuilt_whichever_matches_its_encoder_chose() {
        let mut random = fastrand::Rng::with_seed(36);
        for _ in 0..100 {
            let len = random.usize(..100_000) >> random.u32(..17);
            let plain = sample(&mut random, len);
            let stored = packed(&[ByteFilter::Lzf], &plain, FilterMode::Anew);
            assert_eq!(round_trip(&[ByteFilter::Lzf], &plain, &stored), 3);
            // This encoder finds no match at all.
            let literals = Vec::from_iter(
                plain
                    .chunks(32)
                    .flat_map(|run| [&[run.len() as u8 - 1], run].concat()),
            );
            round_trip(&[ByteFilter::Lzf], &plain, &literals);
        }
    }

    #[test]
    fn a_stream_longer_than_its_room_is_refused() {
        for filter in [ByteFilter::Lzw, ByteFilter::Lzf, ByteFilter::zlib(1)] {
            let stored = packed(&[filter], &vec![0u8; 100_000], FilterMode::Anew);
            let refusal = undo_chain(&[filter], &stored, 99_999, &workspace(1 << 20), None);
            assert!(matches!(refusal, Err(Error::Invalid(_))));
        }
    }
}
