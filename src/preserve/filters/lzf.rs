//! LZF, as h5py's filter writes it with liblzf. A recipe has the parameters of that encoder's search, and the
//! places at which the stream has another token than the search finds. `docs/format.md` specifies it.

use super::proof::{reproduces, too_long};
use crate::base::{Emit, Fields, Put, ReadAt, Result, damaged, intact};
use crate::disk::Spill;

/// A chunk is worked on whole, so a larger one is left to its library.
pub const MAX_LZF_LEN: u64 = 256 << 20;

const MAX_LITERALS: usize = 32;
const MIN_MATCH: usize = 3;
const MAX_MATCH: usize = 264;
const MAX_DISTANCE: usize = 8192;

/// A copy of earlier bytes. One whose length is 0 stands for a single literal byte.
#[derive(Clone, Copy, Default, PartialEq)]
struct Token {
    len: usize,
    distance: usize,
}

/// The parameters of a build of liblzf.
#[derive(Clone, Copy)]
struct Search {
    hash_bits: u8,
    multiplier: u8,
    /// How many of a match's last places go into the hash table.
    inserted: u8,
}

/// h5py's own build, liblzf's default, and that default with h5py's table.
const SEARCHES: [Search; 3] = [
    Search {
        hash_bits: 17,
        multiplier: 1,
        inserted: 1,
    },
    Search {
        hash_bits: 16,
        multiplier: 5,
        inserted: 2,
    },
    Search {
        hash_bits: 17,
        multiplier: 5,
        inserted: 2,
    },
];

/// Inflates a stream, and tells `on_match` where each match starts among the plain bytes.
fn parse(mut packed: &[u8], limit: u64, mut on_match: impl FnMut(usize, Token)) -> Result<Vec<u8>> {
    let corrupt = || damaged("its LZF stream is corrupt");
    let mut plain = Vec::new();
    while let Some(&first) = packed.split_off_first() {
        let first = usize::from(first);
        if first < MAX_LITERALS {
            plain.extend_from_slice(packed.split_off(..=first).ok_or_else(corrupt)?);
        } else {
            let mut next = || {
                packed
                    .split_off_first()
                    .map(|&byte| usize::from(byte))
                    .ok_or_else(corrupt)
            };
            let len = 2 + (first >> 5) + if first >> 5 == 7 { next()? } else { 0 };
            let distance = 1 + ((first & 31) << 8 | next()?);
            let start = plain.len().checked_sub(distance).ok_or_else(corrupt)?;
            on_match(plain.len(), Token { len, distance });
            (start..start + len).for_each(|at| plain.push(plain[at]));
        }
        if plain.len() as u64 > limit.min(MAX_LZF_LEN) {
            return Err(too_long());
        }
    }
    Ok(plain)
}

pub fn inflate_lzf(packed: &[u8], limit: u64) -> Result<Vec<u8>> {
    parse(packed, limit, |_, _| {})
}

fn whole(bytes: &dyn ReadAt) -> Result<Vec<u8>> {
    intact(
        bytes.len() <= 2 * MAX_LZF_LEN,
        "an LZF stream claims an absurd size",
    )?;
    bytes.read_range(0, bytes.len())
}

pub fn undo(packed: &dyn ReadAt, limit: u64, emit: Emit) -> Result<()> {
    emit(&inflate_lzf(&whole(packed)?, limit)?)
}

fn put_literals(out: &mut Vec<u8>, literals: &[u8]) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

/// Writes a stream. At each place, `choose` is given the token that the search finds, and returns the one to write.
fn encode(
    plain: &[u8],
    search: Search,
    mut choose: impl FnMut(usize, Token) -> Result<Token>,
) -> Result<Vec<u8>> {
    // The latest place with each hash. liblzf never matches place 0, which so stands for none.
    let mut table = vec![0u32; 1 << search.hash_bits];
    let mut insert = |at: usize| {
        let &[first, second, third] = plain.get(at..)?.first_chunk()?;
        let three = u32::from_be_bytes([0, first, second, third]);
        let hash =
            (three >> (24 - search.hash_bits)).wrapping_sub(three * u32::from(search.multiplier));
        Some(std::mem::replace(
            &mut table[hash as usize % (1 << search.hash_bits)],
            at as u32,
        ) as usize)
    };
    let mut out = Vec::new();
    let (mut at, mut literals_start) = (0, 0);
    while at < plain.len() {
        let earlier = insert(at).filter(|&earlier| earlier > 0 && at - earlier <= MAX_DISTANCE);
        let found = earlier.map(|earlier| {
            let ahead = &plain[at..plain.len() - 2];
            let pairs = ahead.iter().zip(&plain[earlier..]).take(MAX_MATCH);
            Token {
                len: pairs.take_while(|(own, other)| own == other).count(),
                distance: at - earlier,
            }
        });
        let Token { len, distance } = choose(
            at,
            found
                .filter(|token| token.len >= MIN_MATCH)
                .unwrap_or_default(),
        )?;
        if len == 0 {
            at += 1;
            continue;
        }
        put_literals(&mut out, &plain[literals_start..at]);
        out.push(((len - 2).min(7) << 5 | (distance - 1) >> 8) as u8);
        out.extend(len.checked_sub(9).map(|more| more as u8));
        out.push((distance - 1) as u8);
        at += len;
        literals_start = at;
        for last in at - usize::from(search.inserted)..at {
            insert(last);
        }
    }
    put_literals(&mut out, &plain[literals_start..]);
    Ok(out)
}

/// Returns the recipe that leads a search to these matches.
fn recipe_for(plain: &[u8], matches: &[(usize, Token)], search: Search) -> Result<Vec<u8>> {
    let mut recipe = vec![search.hash_bits, search.multiplier, search.inserted];
    let mut matches = matches.iter().peekable();
    let mut corrected = 0;
    encode(plain, search, |at, found| {
        let token = matches
            .next_if(|(start, _)| *start == at)
            .map_or_else(Token::default, |(_, token)| *token);
        if token != found {
            [at - corrected, token.len, token.distance]
                .into_iter()
                .for_each(|number| recipe.put_count(number));
            corrected = at;
        }
        Ok(token)
    })?;
    Ok(recipe)
}

/// Appends a recipe that rebuilds the stream. Returns false if its literals are not in runs as liblzf makes them.
pub fn prove(packed: &dyn ReadAt, recipes: &mut Spill) -> Result<bool> {
    let mut matches = Vec::new();
    let plain = parse(&whole(packed)?, MAX_LZF_LEN, |start, token| {
        matches.push((start, token))
    })?;
    let mut best = recipe_for(&plain, &matches, SEARCHES[0])?;
    for search in &SEARCHES[1..] {
        // liblzf does not clear its table, so even the right search misses a few matches.
        if best.len() > 16 + matches.len() / 256 {
            best = std::cmp::min_by_key(best, recipe_for(&plain, &matches, *search)?, Vec::len);
        }
    }
    let is_proved = reproduces(packed, |emit| replay(&plain, &best, emit))? == Some(packed.len());
    recipes.append(&best).map(|()| is_proved)
}

pub fn replay(plain: &dyn ReadAt, recipe: &dyn ReadAt, emit: Emit) -> Result<()> {
    const MISFIT: &str = "an LZF recipe does not fit its stream";
    let (plain, recipe) = (whole(plain)?, whole(recipe)?);
    let fields = &mut Fields(&recipe);
    let search = Search {
        hash_bits: fields.byte()?,
        multiplier: fields.byte()?,
        inserted: fields.byte()?,
    };
    intact(
        (8..=22).contains(&search.hash_bits) && search.inserted <= 2,
        MISFIT,
    )?;
    let mut next_after = |corrected: usize| -> Result<Option<(usize, Token)>> {
        if fields.0.is_empty() {
            return Ok(None);
        }
        let at = corrected + fields.count(plain.len(), "a place")?;
        let token = Token {
            len: fields.count(MAX_MATCH, "a match's length")?,
            distance: fields.count(MAX_DISTANCE.min(at), "a distance")?,
        };
        let is_match =
            token.len >= MIN_MATCH && token.distance > 0 && at + token.len <= plain.len();
        intact(token.len == 0 || is_match, MISFIT).map(|()| Some((at, token)))
    };
    let mut next = next_after(0)?;
    emit(&encode(&plain, search, |at, found| match next {
        Some((place, token)) if place == at => {
            next_after(at).map(|later| next = later).map(|()| token)
        }
        _ => Ok(found),
    })?)
}

pub fn apply(plain: &dyn ReadAt, emit: Emit) -> Result<()> {
    emit(&encode(&whole(plain)?, SEARCHES[0], |_, found| Ok(found))?)
}
