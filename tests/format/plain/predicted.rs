//! Section 12, predicted Deflate streams: the records, the blocks and their codes.

use super::deflate_symbols::{BitWriter, HEADER_ORDER, Symbol, fixed_lengths};
use super::fields::{Arithmetic, Bytes};
use super::predicted_tokens::Tokens;

/// Takes the records from the recipe, and returns the stream.
pub fn stream(plain: &[u8], recipe: &mut Bytes) -> Vec<u8> {
    let mut stream = Vec::new();
    let mut start = 0;
    loop {
        let [plain_len, corrections_len] = [(); 2].map(|()| recipe.u32());
        if plain_len == 0 && corrections_len == 0 {
            return stream;
        }
        let before = start.min(32768);
        let text = &plain[start - before..start + plain_len];
        stream.extend(segment(text, before, recipe.take(corrections_len)));
        start += plain_len;
    }
}

fn segment(text: &[u8], first_place: usize, corrections: &[u8]) -> Vec<u8> {
    let coder = &mut Arithmetic::new(corrections);
    let mut tokens = Tokens::new(coder, text, first_place);
    let mut out = BitWriter::default();
    let lead_bits = coder.raw(3);
    out.put(coder.raw(lead_bits) as usize, lead_bits as usize);
    let [is_continued, is_cut] = [(); 2].map(|()| coder.raw(1) == 1);
    let last = coder.raw(12);
    let mut counts = [0; 2];
    let mut is_final = false;
    for block in 0..=last {
        is_final = coder.bit("final", 0);
        let kind = coder.number("kinds", 0) as usize;
        let model = usize::from(kind > 0);
        counts[model] = coder.change("lengths", model, counts[model]);
        let count = counts[model] as usize;
        let has_header = block > 0 || !is_continued;
        if has_header {
            out.put(usize::from(is_final) + 2 * kind, 3);
        }
        if kind == 0 {
            out.fill_byte(coder.number("paddings", 0) as usize);
            out.put(count, 16);
            out.put(!count, 16);
            for &byte in tokens.stored(count) {
                out.put(byte.into(), 8);
            }
            continue;
        }
        let mut symbols = Vec::from_iter((0..count).flat_map(|_| tokens.symbols(coder)));
        symbols.push(Symbol::bare(0, 256));
        let lengths = match kind {
            1 => fixed_lengths(),
            _ => own_codes(coder, &symbols, has_header.then_some(&mut out)),
        };
        if block == last && is_cut {
            symbols.pop();
        }
        out.put_symbols(&symbols, &lengths);
    }
    let last_padding = coder.number("paddings", 0);
    if is_final && !is_cut {
        out.fill_byte(last_padding as usize);
    }
    out.whole_bytes()
}

/// Reads the lengths of one code's words. `order` has its symbols as the header lists them.
fn code_lengths(
    coder: &mut Arithmetic,
    code: usize,
    symbols: &[Symbol],
    order: impl Iterator<Item = usize>,
) -> Vec<usize> {
    let mut counts = [0; 288];
    for symbol in symbols.iter().filter(|symbol| symbol.code == code) {
        counts[symbol.value] += 1;
    }
    let total: usize = counts.iter().sum();
    let counts = Vec::from_iter(order.map(|symbol| counts[symbol]));
    let needed = counts.iter().rposition(|&count| count > 0).unwrap_or(0) + 1;
    let listed = needed + coder.number("unneeded", code) as usize;
    let length = |&count: &usize| {
        let (expected, fraction) = match (16 * total).checked_div(count) {
            Some(r) => (r.ilog2() - 4, (r >> (r.ilog2() - 4)) % 16),
            None => (0, 16),
        };
        coder.change("code_lengths", 17 * code + fraction, expected.into()) as usize
    };
    counts[..listed].iter().map(length).collect()
}

/// Reads the symbols with which a header spells the lengths of codes 0 and 1.
fn runs(coder: &mut Arithmetic, lengths: &[Vec<usize>]) -> Vec<Symbol> {
    let mut runs = Vec::new();
    let mut done = 0;
    while done < lengths[0].len() + lengths[1].len() {
        let (before, rest) = match done.checked_sub(lengths[0].len()) {
            None => lengths[0].split_at(done),
            Some(at) => lengths[1].split_at(at),
        };
        let length = rest[0];
        let k = rest.iter().take_while(|&&other| other == length).count();
        let (mut way, mut extra) = match (length, k) {
            (0, 11..) => (3, k.min(138) - 11),
            (0, 3..) => (2, k - 3),
            (_, 3..) if before.last() == Some(&length) => (1, k.min(6) - 3),
            _ => (0, 0),
        };
        const EXTRA_BITS: [usize; 4] = [0, 2, 3, 7];
        if coder.bit("other_run", 0) {
            way = coder.raw(2) as usize;
            extra = coder.raw(EXTRA_BITS[way] as u64) as usize;
        }
        runs.push(Symbol {
            code: 2,
            value: [length, 16, 17, 18][way],
            extra,
            extra_bits: EXTRA_BITS[way],
        });
        done += [1, 3, 3, 11][way] + extra;
    }
    runs
}

/// Reads a block's codes, writes the rest of its header if it has one, and returns their lengths.
fn own_codes(
    coder: &mut Arithmetic,
    symbols: &[Symbol],
    header: Option<&mut BitWriter>,
) -> Vec<Vec<usize>> {
    let mut lengths = Vec::from_iter((0..2).map(|code| code_lengths(coder, code, symbols, 0..288)));
    let runs = runs(coder, &lengths);
    let listed = code_lengths(coder, 2, &runs, HEADER_ORDER.into_iter());
    lengths.push(vec![0; 19]);
    for (symbol, &length) in HEADER_ORDER.into_iter().zip(&listed) {
        lengths[2][symbol] = length;
    }
    if let Some(out) = header {
        out.put(lengths[0].len() - 257, 5);
        out.put(lengths[1].len() - 1, 5);
        out.put(listed.len() - 4, 4);
        listed.iter().for_each(|&length| out.put(length, 3));
        out.put_symbols(&runs, &lengths);
    }
    lengths
}
