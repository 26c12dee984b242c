//! Section 6: the two coders of a level stream.

use std::collections::HashMap;

use super::fields::Arithmetic;
use super::fields::Bytes;
use super::fields::unzigzag;

pub struct Bits<'a>(pub &'a [u8], pub usize);

impl Bits<'_> {
    pub fn take(&mut self, n: u32) -> u64 {
        self.1 += n as usize;
        (self.1 - n as usize..self.1).rev().fold(0, |value, at| {
            value << 1 | u64::from(self.0[at / 8] >> (at % 8) & 1)
        })
    }
    pub fn gamma(&mut self) -> u64 {
        let z = (0..).find(|_| self.take(1) == 1).unwrap();
        (1 << z) + self.take(z) - 1
    }
    /// By length and code.
    pub fn book(&mut self) -> HashMap<(i64, u64), u64> {
        let mut length = 0;
        let mut book = HashMap::new();
        let mut code = 0;
        let mut next_length = |bits: &mut Self| {
            length += unzigzag(bits.gamma());
            length
        };
        let lengths: Vec<i64> = (0..self.gamma()).map(|_| next_length(self)).collect();
        for length in 1..=11 {
            for symbol in (0..lengths.len()).filter(|&symbol| lengths[symbol] == length) {
                book.insert((length, code), symbol as u64);
                code += 1;
            }
            code *= 2;
        }
        book
    }
    pub fn symbol(&mut self, book: &HashMap<(i64, u64), u64>) -> u64 {
        let mut code = 0;
        *(1..=11)
            .find_map(|length| {
                code = 2 * code + self.take(1);
                book.get(&(length, code))
            })
            .unwrap()
    }
    pub fn values(&mut self, n: usize) -> Vec<u64> {
        let book = self.book();
        let value = |_| {
            let s = self.symbol(&book);
            let x = (s / 4).saturating_sub(1);
            ((s - 4 * x) << x) + self.take(x as u32)
        };
        (0..n).map(value).collect()
    }
}

pub fn two_stream(block: &[u8], skip: &[bool]) -> Vec<i64> {
    let order: Vec<usize> = (0..16)
        .flat_map(|lane| (lane..skip.len()).step_by(16))
        .filter(|&place| !skip[place])
        .collect();
    let mut codes = vec![0; skip.len()];
    let mut bits = Bits(block, 0);
    let (places, plus) = match (!block.is_empty()).then(|| bits.take(2)) {
        None => return codes,
        Some(0) => (order, 0),
        Some(branch) => {
            let n = bits.gamma() as usize;
            let width = (branch == 2).then(|| bits.take(5) as u32);
            let (longest, book) = width.map_or_else(
                || (bits.gamma(), bits.book()),
                |width| ((1 << width) - 1, HashMap::new()),
            );
            let mut places = Vec::new();
            let mut next = 0;
            while places.len() < n {
                let s = if let Some(width) = width {
                    bits.take(width)
                } else {
                    bits.symbol(&book)
                };
                next += s as usize;
                if s != longest {
                    places.push(order[next]);
                    next += 1;
                }
            }
            (places, 1)
        }
    };
    places
        .iter()
        .zip(bits.values(places.len()))
        .for_each(|(&place, value)| codes[place] = unzigzag(value + plus));
    codes
}

pub fn frequencies(shape: i64, table: i64) -> Vec<i64> {
    let x: Vec<f64> = (0..255)
        .map(|s| {
            if table < 48 {
                f64::from((s + 1) / 2)
            } else {
                f64::from(s) + 0.5
            }
        })
        .collect();
    let q = 2f64.sqrt().sqrt();
    let target = (0..table % 4).fold(q.sqrt(), |t, _| t * q)
        * if table < 48 {
            2f64.powi(table as i32 / 4 - 9)
        } else {
            4.0
        };
    let mut low = 2f64.powi(-16);
    let mut high = 256.0;
    let mut weights = Vec::new();
    let mut total = 0.0;
    for _ in 0..12 {
        let t: f64 = f64::sqrt(low * high);
        weights = x
            .iter()
            .map(|x| {
                1.0 / (0..[2, 3, 5, 16][shape as usize]).fold(1.0, |b, _| b * (1.0 + t * (x * x)))
            })
            .collect();
        total = weights.iter().sum::<f64>();
        if weights.iter().zip(&x).map(|(w, x)| w * x).sum::<f64>() > target * total {
            low = t
        } else {
            high = t
        }
    }
    let shares: Vec<f64> = weights.iter().map(|w| w / total * 4096.0).collect();
    let mut f: Vec<i64> = (0..255)
        .map(|s| {
            if shares[s] >= 0.1 || s < 5 {
                ((shares[s] + 0.5) as i64).max(1)
            } else {
                0
            }
        })
        .collect();
    let n = f.iter().take_while(|&&other| 4 * other >= f[0]).count();
    f.push(
        ((0..255)
            .filter(|&s| f[s] == 0)
            .map(|s| shares[s])
            .sum::<f64>()
            + 1.0) as i64,
    );
    let missing = 4096 - f.iter().sum::<i64>();
    (0..missing.unsigned_abs() as usize).for_each(|turn| f[turn % n] += missing.signum());
    f
}

/// Each cut has its bytes, and the number of its channels.
pub fn z_scan(mut cuts: Vec<(Bytes, usize)>, skips: &[&[bool]]) -> Vec<Vec<i64>> {
    let first = &mut cuts[0].0;
    let groups = if first.0[0] == 0 {
        (first.byte(), first.size()).1
    } else {
        1
    };
    let mut models = Arithmetic::new(first.counted());
    let memory = models.raw(3);
    let [w0, w1, w2, intercept] = [0; 4].map(|_| i64::from(models.raw(8) as i8));
    let [mut scale, mut shape, mut strength] = [0; 3];
    let mut read_model = |_| {
        scale = models.change("scales", 0, scale);
        if scale > 0 {
            shape = models.change("shapes", 0, shape);
            strength = models.change("strengths", 0, strength);
        }
        [scale, shape, strength]
    };
    let models = Vec::from_iter(skips.iter().map(&mut read_model));
    let places = skips[0].len();
    let mut channels = vec![vec![0; places]; skips.len()];
    let mut averages = vec![[4096; 2]; places];
    let mut end = 0;
    for (mut bytes, count) in cuts {
        let cut = end..end + count;
        end = cut.end;
        for group in (0..groups).filter(|_| models[cut.clone()].iter().any(|model| model[0] > 0)) {
            let len = if group + 1 < groups {
                64 + 2 * bytes.size()
            } else {
                bytes.0.len()
            };
            let [from, to] = [group, group + 1].map(|group| 16 * (group * (places / 16) / groups));
            let rows = cut
                .clone()
                .zip(&mut channels[cut.clone()])
                .map(|(c, codes)| (models[c], &skips[c][from..to], &mut codes[from..to]));
            lane_group(
                bytes.take(len),
                [memory as i64, w0, w1, w2, intercept],
                rows.collect(),
                &mut averages[from..to],
            );
        }
    }
    channels
}

/// A channel's scale, shape and strength, its skipped places and its codes.
type Row<'a> = ([i64; 3], &'a [bool], &'a mut [i64]);

fn lane_group(
    bytes: &[u8],
    [memory, w0, w1, w2, intercept]: [i64; 5],
    rows: Vec<Row>,
    averages: &mut [[i64; 2]],
) {
    let mut words = bytes
        .chunks(2)
        .map(|word| i64::from(word[0]) + 256 * i64::from(word[1]));
    let mut states: Vec<i64> = (0..16)
        .map(|_| words.next().unwrap() + (words.next().unwrap() << 16))
        .collect();
    let mut refill = |state: &mut i64| {
        *state = if *state < 1 << 16 {
            *state << 16 | words.next().unwrap()
        } else {
            *state
        }
    };
    let lg = |x: i64| 256 * i64::from(x.ilog2()) + ((256 * x) >> x.ilog2());
    let mut tables = HashMap::new();
    for ([scale, shape, strength], skip, codes) in rows {
        let mean = [128i64, 152, 181, 215][scale as usize % 4] << (scale / 4);
        let expected = 4096 * mean / (mean + 32768);
        let normalizer = (1 << 36) / (mean + 32768);
        let ceiling = (mean + 32768) >> 11;
        let mut r = [expected; 16];
        for start in (0..skip.len()).step_by(16).filter(|_| scale > 0) {
            let mut found = Vec::new();
            for (lane, place) in (start..start + 16)
                .enumerate()
                .filter(|&(_, place)| !skip[place])
            {
                let [slow, quick] = averages[place];
                let sum = 256 * intercept
                    + w0 * (lg(r[lane] + 256) - lg(expected + 256))
                    + w1 * (lg(slow + 256) - lg(4352))
                    + w2 * (lg(quick + 1024) - lg(5120));
                let context = (scale + ((strength * sum) >> 14)).clamp(0, 95);
                let (table, shift) = if context < 48 {
                    (context, 0)
                } else {
                    (48 + context % 4, context / 4 - 10)
                };
                let f = tables
                    .entry((shape, table))
                    .or_insert_with(|| frequencies(shape, table));
                let mut symbol = 0;
                let mut slot = states[lane] % 4096;
                while slot >= f[symbol] {
                    slot -= f[symbol];
                    symbol += 1;
                }
                states[lane] = f[symbol] * (states[lane] >> 12) + slot;
                refill(&mut states[lane]);
                found.push((
                    lane,
                    place,
                    symbol as i64,
                    if symbol == 255 { 16 } else { shift },
                ));
            }
            for (lane, place, symbol, n) in found {
                codes[place] = unzigzag(((symbol << n | (states[lane] % (1 << n))) % 65536) as u64);
                states[lane] >>= n;
                refill(&mut states[lane]);
                let m = (codes[place].abs().min(ceiling) * normalizer) >> 8;
                r[lane] += (m - r[lane]) >> memory;
                averages[place].iter_mut().zip([5, 2]).for_each(|(a, k)| {
                    *a = (*a + ((m - ((*a * expected) >> 12)) >> k)).clamp(0, 1 << 17)
                });
            }
        }
    }
    assert!(states == [1 << 16; 16] && words.next().is_none());
}
