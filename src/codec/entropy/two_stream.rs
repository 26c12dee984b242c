//! Gashnikov's two-stream coder: one Huffman code while zeros are rare; once they dominate, the
//! places of the non-zero values as run lengths, and those values apart.

use super::huffman::{Code, MAX_SYMBOLS};
use crate::base::bits::{BitReader, BitWriter};
use crate::base::{Result, damaged, intact, unzigzag, zigzag};

/// The share of zeros above which a run code's book costs more than it saves. The claims
/// benchmark finds about 0.92 for 1,024 values, 0.965 for 4,096 and 0.983 for 16,384.
fn p_rle(count: usize) -> f64 {
    1.0 - 2.2 / (count as f64).sqrt()
}

/// How a block of values is coded. A Huffman code spends at least a bit on each value, which is too
/// much once more than half of them are zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Branch {
    /// Every value has a Huffman code.
    Huffman,
    /// The runs of zeros have a Huffman code, and the other values have another.
    CodedRuns,
    /// The runs are plain numbers, since they are too few to pay for a code book.
    FixedRuns,
    /// Nothing is stored.
    AllZero,
}

impl Branch {
    pub fn choose(zeros: usize, count: usize) -> Self {
        match zeros as f64 / count as f64 {
            _ if zeros == count => Self::AllZero,
            share if share <= 0.5 => Self::Huffman,
            share if share <= p_rle(count) => Self::CodedRuns,
            _ => Self::FixedRuns,
        }
    }
}

pub fn encode(values: &[i16]) -> Vec<u8> {
    let zeros = values.iter().filter(|&&value| value == 0).count();
    encode_as(Branch::choose(zeros, values.len()), values, zeros)
}

pub fn encode_as(branch: Branch, values: &[i16], zeros: usize) -> Vec<u8> {
    if branch == Branch::AllZero {
        return Vec::new();
    }
    let mut out = BitWriter::default();
    out.put(branch as u64, 2);
    let fold = |&value: &i16| zigzag(value.into()) as u16;
    if branch == Branch::Huffman {
        write_values(&values.iter().map(fold).collect::<Vec<_>>(), &mut out);
        return out.finish();
    }
    let places = non_zero_places(values, values.len() - zeros);
    out.put_gamma(places.len() as u32);
    let runs = places.iter().scan(0, |next, &place| {
        Some(place - std::mem::replace(next, place + 1))
    });
    let runs: Vec<u32> = runs.collect();
    if branch == Branch::CodedRuns {
        write_coded_runs(&runs, zeros as f64 / values.len() as f64, &mut out);
    } else {
        write_fixed_runs(&runs, &mut out);
    }
    write_values(
        &places
            .iter()
            .map(|&place| fold(&values[place as usize]) - 1)
            .collect::<Vec<_>>(),
        &mut out,
    );
    out.finish()
}

pub fn decode(bytes: &[u8], values: &mut [i16]) -> Result<()> {
    values.fill(0);
    if bytes.is_empty() {
        return Ok(());
    }
    let mut input = BitReader::new(bytes);
    let branch = input.take(2);
    if branch == Branch::Huffman as u64 {
        read_values(&mut input, values.len(), |index, folded| {
            values[index] = unzigzag(folded) as i16
        })?;
    } else {
        intact(
            branch < Branch::AllZero as u64,
            "a two-stream block has no such branch",
        )?;
        let count = input.take_gamma() as usize;
        intact(
            count <= values.len(),
            "a two-stream block has too many values",
        )?;
        let places = if branch == Branch::CodedRuns as u64 {
            let longest = input.take_gamma() as usize;
            let table = Code::read(&mut input)?.table(|symbol, length| (symbol as u8, length));
            read_places(count, values.len(), longest, || {
                let (symbol, length) = table.look_up(input.peek());
                input.skip(length.into());
                symbol.into()
            })?
        } else {
            let width = input.take(5) as u32;
            read_places(count, values.len(), (1 << width) - 1, || {
                input.take(width) as usize
            })?
        };
        read_values(&mut input, count, |index, folded| {
            values[places[index] as usize] = unzigzag(folded + 1) as i16
        })?;
    }
    intact(!input.overran(), "a two-stream block is cut short")
}

fn non_zero_places(values: &[i16], count: usize) -> Vec<u32> {
    let mut places = vec![0; count + 1];
    let mut found = 0;
    for (place, &value) in values.iter().enumerate() {
        places[found] = place as u32;
        found += usize::from(value != 0);
    }
    places.truncate(count);
    places
}

/// Symbol `s < longest` is `s` zeros and a value; symbol `longest` is that many zeros alone.
fn write_coded_runs(runs: &[u32], zero_share: f64, out: &mut BitWriter) {
    // A run reaches `n` zeros with probability `zero_share^n`. The longest symbol is where that
    // falls below a half, so that its word wastes little of its one bit.
    let mut longest = 1;
    let mut chance = zero_share;
    while chance >= 0.5 && longest + 1 < MAX_SYMBOLS as u32 {
        longest += 1;
        chance *= zero_share;
    }
    let mut counts = vec![0; longest as usize + 1];
    for run in runs {
        counts[longest as usize] += run / longest;
        counts[(run % longest) as usize] += 1;
    }
    let code = Code::from_counts(&counts);
    out.put_gamma(longest);
    code.write(out);
    let words = code.words();
    for run in runs {
        for symbol in std::iter::repeat_n(longest, (run / longest) as usize).chain([run % longest])
        {
            out.put(
                words[symbol as usize].0.into(),
                words[symbol as usize].1.into(),
            );
        }
    }
}

/// The same symbols as plain numbers, with `longest` all ones.
fn write_fixed_runs(runs: &[u32], out: &mut BitWriter) {
    let size = |width: u32| {
        runs.iter()
            .map(|run| u64::from((run / ((1 << width) - 1) + 1) * width))
            .sum::<u64>()
    };
    let width = (1..=24).min_by_key(|&width| size(width)).unwrap_or(1);
    let longest = (1 << width) - 1;
    out.put(width.into(), 5);
    for run in runs {
        (0..run / longest).for_each(|_| out.put(longest.into(), width));
        out.put((run % longest).into(), width);
    }
}

#[inline(always)]
fn read_places(
    count: usize,
    end: usize,
    longest: usize,
    mut next_symbol: impl FnMut() -> usize,
) -> Result<Vec<u32>> {
    intact(longest > 0, "a run code is empty")?;
    let mut places = vec![0; count];
    let mut found = 0;
    let mut place = 0;
    while found < count {
        let symbol = next_symbol();
        place += symbol;
        if place >= end {
            return Err(damaged("a run passes the end of its block"));
        }
        places[found] = place as u32;
        let ends_in_value = usize::from(symbol != longest);
        found += ends_in_value;
        place += ends_in_value;
    }
    Ok(places)
}

/// Values below 8 are their own symbols; each later octave has four, followed by plain bits.
#[inline(always)]
fn symbol_of(value: u16) -> (usize, u32) {
    let extra = (value | 4).ilog2() - 2;
    (4 * extra as usize + usize::from(value >> extra), extra)
}

fn write_values(values: &[u16], out: &mut BitWriter) {
    // Two histograms, so that equal neighbours do not wait for each other's increment.
    let mut counts = [[0; 64]; 2];
    for (index, &value) in values.iter().enumerate() {
        counts[index % 2][symbol_of(value).0 % 64] += 1;
    }
    let code = Code::from_counts(&std::array::from_fn::<u32, 64, _>(|symbol| {
        counts[0][symbol] + counts[1][symbol]
    }));
    code.write(out);
    let words = code.words();
    let bits_of = |value: u16| {
        let (symbol, extra) = symbol_of(value);
        let (word, length) = words[symbol % 64];
        (
            u64::from(word) | (u64::from(value) & ((1 << extra) - 1)) << length,
            u32::from(length) + extra,
        )
    };
    let (pairs, last) = values.as_chunks();
    for &[first, second] in pairs {
        let (first, second) = (bits_of(first), bits_of(second));
        out.put(first.0 | second.0 << first.1, first.1 + second.1);
    }
    last.iter()
        .map(|&value| bits_of(value))
        .for_each(|(bits, length)| out.put(bits, length));
}

#[inline(always)]
fn read_values(
    input: &mut BitReader,
    count: usize,
    mut store: impl FnMut(usize, u64),
) -> Result<()> {
    let table = Code::read(input)?.table(|symbol, length| {
        let extra = (symbol / 4).saturating_sub(1).min(13);
        (
            ((symbol - 4 * extra) << extra) as u16,
            length,
            length + extra as u8,
        )
    });
    let next = |bits: u64| {
        let (base, length, total) = table.look_up(bits);
        (
            u64::from(base) + ((bits & ((1 << total) - 1)) >> length),
            u32::from(total),
        )
    };
    // A value takes at most 24 bits, so one look at the stream serves two.
    for index in (0..count).step_by(2) {
        let bits = input.peek();
        let (value, mut used) = next(bits);
        store(index, value);
        if index + 1 < count {
            let (value, more) = next(bits >> used);
            store(index + 1, value);
            used += more;
        }
        input.skip(used);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_branch_round_trips() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut branches = [0; 4];
        for _ in 0..600 {
            let density = random.f64().powi(5);
            let shift = random.u32(..16);
            let mut value = || {
                if random.f64() < density {
                    random.i16(..) >> random.u32(shift..16)
                } else {
                    0
                }
            };
            let values: Vec<i16> = (0..fastrand::Rng::with_seed(density.to_bits()).usize(..3000))
                .map(|_| value())
                .collect();
            let zeros = values.iter().filter(|&&value| value == 0).count();
            branches[Branch::choose(zeros, values.len()) as usize] += 1;
            let mut back = vec![7; values.len()];
            decode(&encode(&values), &mut back).unwrap();
            assert_eq!(values, back);
        }
        assert!(branches.iter().all(|&count| count > 20), "{branches:?}");
    }

    #[test]
    fn sparse_values_take_far_less_than_a_bit() {
        let mut random = fastrand::Rng::with_seed(2);
        for (density, most_bits) in [(0.1, 0.62), (0.005, 0.065)] {
            let values: Vec<i16> = (0..50_000)
                .map(|_| {
                    if random.f64() < density {
                        [1, -1][random.usize(..2)]
                    } else {
                        0
                    }
                })
                .collect();
            assert!((encode(&values).len() * 8) as f64 / 50_000.0 < most_bits);
        }
    }

    #[test]
    fn fibonacci_counts_keep_codes_short() {
        let mut values = Vec::new();
        let mut counts = (1, 1);
        for step in 0..20 {
            values.extend(std::iter::repeat_n(1.5f64.powi(step + 2) as i16, counts.0));
            counts = (counts.1, counts.0 + counts.1);
        }
        let mut back = vec![0; values.len()];
        decode(&encode(&values), &mut back).unwrap();
        assert_eq!(values, back);
    }
}
