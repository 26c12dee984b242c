//! The Z-scan coder's fixed family of codes: one for each tail shape and expected magnitude.

use std::f64::consts::SQRT_2;
use std::sync::OnceLock;

use crate::base::math::{log2, power_of_two};

pub const PRECISION: u32 = 12;
pub const SLOTS: usize = 1 << PRECISION;
/// Followed by the whole value in 16 plain bits.
pub const ESCAPE: usize = 255;
pub const SYMBOLS: usize = 256;
/// Tables below this code a value whole; the next four code its high bits.
pub const DIRECT: usize = 48;
/// The table for a masked sample: zero, with certainty, at no cost.
pub const MASKED: usize = DIRECT + 4;
const TABLES: usize = MASKED + 1;
/// A shape's weight at `x` is `(1 + t x^2)^-power`: from heavy tails to nearly Gaussian.
const POWERS: [u32; 4] = [2, 3, 5, 16];
pub const SHAPES: usize = POWERS.len();

/// The number of slots that each symbol has. They add up to [`SLOTS`].
type Frequencies = [u32; SYMBOLS];

fn frequencies(shape: usize) -> &'static [Frequencies] {
    static ALL: [OnceLock<Vec<Frequencies>>; SHAPES] = [const { OnceLock::new() }; SHAPES];
    ALL[shape].get_or_init(|| {
        (0..TABLES)
            .map(|table| frequencies_of(POWERS[shape], table))
            .collect()
    })
}

fn frequencies_of(power: u32, table: usize) -> Frequencies {
    let mut frequencies = [0; SYMBOLS];
    if table == MASKED {
        frequencies[0] = SLOTS as u32;
        return frequencies;
    }
    // Symbols are folded values, 0, -1, 1, ..., or else their high bits, each the middle of a
    // range.
    let magnitudes: [f64; ESCAPE] = std::array::from_fn(|symbol| {
        if table < DIRECT {
            symbol.div_ceil(2) as f64
        } else {
            symbol as f64 + 0.5
        }
    });
    // The mean that the table is for is the middle of its quarter octave. Table 36 starts at 1,
    // which is octave 36 / 4 - 9, and the tables for high bits start at 4.
    let quarter = SQRT_2.sqrt();
    let octave = if table < DIRECT {
        table as i32 / 4 - 9
    } else {
        2
    };
    let mean = (0..table % 4).fold(quarter.sqrt(), |mean, _| mean * quarter) * power_of_two(octave);
    // The mean falls as `t` grows. Twelve bisections narrow 24 octaves of it to under 1%.
    let (mut low, mut high) = (power_of_two(-16), power_of_two(8));
    let mut weights = [0.0; ESCAPE];
    let mut total = 0.0;
    for _ in 0..12 {
        let t = (low * high).sqrt();
        weights = magnitudes.map(|x| 1.0 + t * (x * x));
        let bases = weights;
        for _ in 1..power {
            weights
                .iter_mut()
                .zip(bases)
                .for_each(|(weight, base)| *weight *= base);
        }
        weights = weights.map(|weight| 1.0 / weight);
        let moment;
        (total, moment) = weights
            .iter()
            .zip(magnitudes)
            .fold((0.0, 0.0), |sums, (w, x)| (sums.0 + w, sums.1 + w * x));
        *(if moment > mean * total {
            &mut low
        } else {
            &mut high
        }) = t;
    }
    let mut left_out = 0.0;
    for (symbol, weight) in weights.into_iter().enumerate() {
        let share = weight / total * SLOTS as f64;
        // A rarer symbol would waste its slot, so it is escaped. Values up to 2 never are.
        if share >= 0.1 || symbol < 5 {
            frequencies[symbol] = ((share + 0.5) as u32).max(1);
        } else {
            left_out += share;
        }
    }
    // The escape has their share, and at least one slot.
    frequencies[ESCAPE] = (left_out + 1.0) as u32;
    // The likeliest symbols absorb the rounding, one slot at a time and in turn.
    let likeliest = frequencies[..ESCAPE]
        .iter()
        .take_while(|&&frequency| 4 * frequency >= frequencies[0])
        .count();
    let excess = frequencies.iter().sum::<u32>() as i32 - SLOTS as i32;
    for turn in 0..excess.unsigned_abs() as usize {
        frequencies[turn % likeliest] =
            frequencies[turn % likeliest].wrapping_add_signed(-excess.signum());
    }
    frequencies
}

/// The entries of all tables, and then zeros up to a power of two, so that a mask can stand for a bounds check.
pub type EncodingTables = [i32; ENCODING_LEN.next_power_of_two()];
pub const ENCODING_LEN: usize = TABLES * SYMBOLS;

/// By table and symbol: the frequency in bits 0..16, the first slot in bits 16..28, and the sign
/// bit where the symbol must be escaped.
pub fn for_encoding(shape: usize) -> &'static EncodingTables {
    static ALL: [OnceLock<Box<EncodingTables>>; SHAPES] = [const { OnceLock::new() }; SHAPES];
    ALL[shape].get_or_init(|| {
        let mut entries = Vec::with_capacity(TABLES * SYMBOLS);
        for frequencies in frequencies(shape) {
            let escape = 1 << 31 | (SLOTS as u32 - frequencies[ESCAPE]) << 16 | frequencies[ESCAPE];
            let mut start = 0;
            for (symbol, &frequency) in frequencies.iter().enumerate() {
                entries.push(if frequency == 0 || symbol == ESCAPE {
                    escape
                } else {
                    start << 16 | frequency
                } as i32);
                start += frequency;
            }
        }
        entries.resize(size_of::<EncodingTables>() / 4, 0);
        entries
            .try_into()
            .expect("it has just been given this length")
    })
}

/// Returns an entry for each table and slot: the frequency less one in bits 0..12, the slot's
/// offset within its symbol in bits 12..24, and the symbol above.
pub fn for_decoding(shape: usize) -> &'static [i32] {
    static ALL: [OnceLock<Vec<i32>>; SHAPES] = [const { OnceLock::new() }; SHAPES];
    ALL[shape].get_or_init(|| {
        let mut entries = Vec::with_capacity(TABLES * SLOTS);
        for frequencies in frequencies(shape) {
            for (symbol, &frequency) in (0u32..).zip(frequencies) {
                entries.extend(
                    (0..frequency)
                        .map(|place| (symbol << 24 | place << 12 | (frequency - 1)) as i32),
                );
            }
        }
        entries
    })
}

/// The slots of a table that share a word of [`compact_for_decoding`].
const BUCKET_LEN: usize = 16;

/// Holds what [`for_decoding`] does in an eighth of the space, of which a stream touches little, so that it
/// stays in a GPU's first cache. It takes two loads in place of one.
///
/// A table has a word for each bucket of 16 slots, and then an entry for each symbol that has slots. A bucket's
/// high half is the number of the entry that has its first slot. Its low half has a bit for each later slot at which
/// another begins. An entry is like the other tables', but with the symbol's first slot in place of the offset.
pub fn compact_for_decoding(shape: usize) -> Vec<i32> {
    let mut words = Vec::new();
    for frequencies in frequencies(shape) {
        let mut buckets = [0; SLOTS / BUCKET_LEN];
        let mut entries = [0; SYMBOLS];
        let mut start = 0;
        let present = (0u32..)
            .zip(frequencies)
            .filter(|(_, frequency)| **frequency > 0);
        for (number, (symbol, &frequency)) in present.enumerate() {
            let slots = start..start + frequency as usize;
            entries[number] = symbol << 24 | (start as u32) << 12 | (frequency - 1);
            buckets[start / BUCKET_LEN] |= 1 << (start % BUCKET_LEN) & !1;
            for first in slots.clone().filter(|slot| slot.is_multiple_of(BUCKET_LEN)) {
                buckets[first / BUCKET_LEN] |= (number as u32) << 16;
            }
            start = slots.end;
        }
        words.extend(buckets.iter().chain(&entries).map(|&word| word as i32));
    }
    words
}

/// Costs are in 256ths of a bit.
pub const COST_OF_BIT: i32 = 256;

/// Returns the cost `log2(SLOTS / frequency)` for each table and symbol. An escape includes its
/// plain bits.
pub fn costs(shape: usize) -> &'static [i32] {
    static ALL: [OnceLock<Vec<i32>>; SHAPES] = [const { OnceLock::new() }; SHAPES];
    ALL[shape].get_or_init(|| {
        let bits = |entry: i32| {
            f64::from(PRECISION) - log2((entry & 0xffff).max(1).into())
                + if entry < 0 { 16.0 } else { 0.0 }
        };
        for_encoding(shape)[..ENCODING_LEN]
            .iter()
            .map(|&entry| (bits(entry) * f64::from(COST_OF_BIT) + 0.5) as i32)
            .collect()
    })
}
