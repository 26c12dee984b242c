//! A decoder for the HGI method that follows `docs/format.md` line by line and uses nothing of the
//! crate. It shows that the page is complete. It is slow, and trusts its input.

use std::collections::HashMap;

struct Bytes<'a>(&'a [u8]);

impl<'a> Bytes<'a> {
    fn take(&mut self, n: usize) -> &'a [u8] {
        self.0.split_off(..n).unwrap()
    }
    fn byte(&mut self) -> usize {
        self.take(1)[0].into()
    }
    fn varint(&mut self) -> u64 {
        let byte = self.byte() as u64;
        if byte < 128 {
            byte
        } else {
            byte - 128 + (self.varint() << 7)
        }
    }
    fn size(&mut self) -> usize {
        self.varint() as usize
    }
    fn counted(&mut self) -> &'a [u8] {
        let n = self.size();
        self.take(n)
    }
}

fn unzigzag(x: u64) -> i64 {
    if x.is_multiple_of(2) {
        (x / 2) as i64
    } else {
        -1 - (x / 2) as i64
    }
}

/// Section 3. Models are found by name, and `models.clear()` starts a new list.
struct Arithmetic<'a> {
    bytes: std::slice::Iter<'a, u8>,
    code: u64,
    range: u64,
    models: HashMap<(&'static str, usize), (u64, u64)>,
}

impl<'a> Arithmetic<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        let mut bytes = bytes.iter();
        let code = (0..4).fold(0, |code, _| {
            code << 8 | u64::from(*bytes.next().unwrap_or(&0))
        });
        Self {
            bytes,
            code,
            range: (1 << 32) - 1,
            models: HashMap::new(),
        }
    }
    fn fixed(&mut self, p: u64) -> bool {
        let ones = (self.range * p) >> 16;
        let bit = self.code < ones;
        (self.code, self.range) = if bit {
            (self.code, ones)
        } else {
            (self.code - ones, self.range - ones)
        };
        while self.range < 1 << 24 {
            self.range <<= 8;
            self.code = (self.code << 8 | u64::from(*self.bytes.next().unwrap_or(&0))) % (1 << 32);
        }
        bit
    }
    fn raw(&mut self, n: u64) -> u64 {
        (0..n).fold(0, |value, _| value << 1 | u64::from(self.fixed(32768)))
    }
    fn model(&mut self, name: &'static str, index: usize) -> &mut (u64, u64) {
        self.models.entry((name, index)).or_insert((32768, 0))
    }
    fn learn(&mut self, name: &'static str, index: usize, bit: bool) {
        let (p, seen) = self.model(name, index);
        let rate = 131072 / (2 * *seen + 3);
        *p = if bit {
            *p + (((65535 - *p) * rate) >> 16)
        } else {
            *p - (((*p - 1) * rate + 65535) >> 16)
        };
        *seen = (*seen + 1).min(255);
    }
    fn bit(&mut self, name: &'static str, index: usize) -> bool {
        let p = self.model(name, index).0;
        let bit = self.fixed(p);
        self.learn(name, index, bit);
        bit
    }
    fn number(&mut self, name: &'static str, index: usize) -> u64 {
        let mut n = 0;
        while n < 64 && self.bit(name, 48 * index + n.min(23)) {
            n += 1;
        }
        if n < 2 {
            n as u64
        } else {
            (2 + u64::from(self.bit(name, 48 * index + 24 + n.min(23)))) << (n - 2)
                | self.raw(n as u64 - 2)
        }
    }
    fn change(&mut self, name: &'static str, index: usize, from: i64) -> i64 {
        from.wrapping_add(unzigzag(self.number(name, index)))
    }

    fn map(&mut self, w: usize, h: usize) -> Vec<bool> {
        let mut map = vec![false; w * h];
        if self.raw(1) == 1 {
            let p = self.raw(16).max(1);
            let mut any = vec![0u64];
            (0..16).for_each(|n| any.push(any[n] + ((((1 << 32) - any[n]) * p) >> 16)));
            for (top, left) in (0..h)
                .step_by(4)
                .flat_map(|y| (0..w).step_by(4).map(move |x| (y, x)))
            {
                let block: Vec<usize> = (top..h.min(top + 4))
                    .flat_map(|y| (left..w.min(left + 4)).map(move |x| y * w + x))
                    .collect();
                let has_one = self.fixed((any[block.len()] >> 16).clamp(1, 65535));
                let mut found = false;
                for i in (0..block.len()).filter(|_| has_one) {
                    map[block[i]] = self.fixed(
                        if found {
                            p
                        } else {
                            (p << 32) / any[block.len() - i]
                        }
                        .clamp(1, 65535),
                    );
                    found |= map[block[i]];
                }
            }
            return map;
        }
        let mut kinds: HashMap<(isize, isize), usize> = HashMap::new();
        for (y, x) in (0..h.div_ceil(32) as isize)
            .flat_map(|y| (0..w.div_ceil(32) as isize).map(move |x| (y, x)))
        {
            let c = 3 * kinds.get(&(x - 1, y)).unwrap_or(&0) + kinds.get(&(x, y - 1)).unwrap_or(&0);
            kinds.insert(
                (x, y),
                if self.bit("mixed", c) {
                    2
                } else {
                    self.bit("ones", c).into()
                },
            );
        }
        for at in 0..w * h {
            let (x, y) = ((at % w) as isize, (at / w) as isize);
            let context = |rows: [(isize, isize); 3]| {
                let around = (0..3).flat_map(|up| {
                    (rows[up].0..=rows[up].1).map(move |dx| (x + dx, y - up as isize))
                });
                around.fold(0, |c, (x, y)| {
                    2 * c
                        + usize::from(
                            x >= 0 && y >= 0 && x < w as isize && map[y as usize * w + x as usize],
                        )
                })
            };
            let wide = context([(-4, -1), (-3, 2), (-2, 1)]);
            let near = context([(-2, -1), (-1, 1), (0, 0)]);
            map[at] = kinds[&(x / 32, y / 32)] == 1;
            if kinds[&(x / 32, y / 32)] == 2 {
                if self.model("wide", wide).1 == 0 {
                    *self.model("wide", wide) = (self.model("near", near).0, 2);
                }
                map[at] = self.bit("wide", wide);
                self.learn("near", near, map[at]);
            }
        }
        map
    }
}

struct Bits<'a>(&'a [u8], usize);

impl Bits<'_> {
    fn take(&mut self, n: u32) -> u64 {
        self.1 += n as usize;
        (self.1 - n as usize..self.1).rev().fold(0, |value, at| {
            value << 1 | u64::from(self.0[at / 8] >> (at % 8) & 1)
        })
    }
    fn gamma(&mut self) -> u64 {
        let z = (0..).find(|_| self.take(1) == 1).unwrap();
        (1 << z) + self.take(z) - 1
    }
    /// By length and code.
    fn book(&mut self) -> HashMap<(i64, u64), u64> {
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
    fn symbol(&mut self, book: &HashMap<(i64, u64), u64>) -> u64 {
        let mut code = 0;
        *(1..=11)
            .find_map(|length| {
                code = 2 * code + self.take(1);
                book.get(&(length, code))
            })
            .unwrap()
    }
    fn values(&mut self, n: usize) -> Vec<u64> {
        let book = self.book();
        let value = |_| {
            let s = self.symbol(&book);
            let x = (s / 4).saturating_sub(1);
            ((s - 4 * x) << x) + self.take(x as u32)
        };
        (0..n).map(value).collect()
    }
}

fn two_stream(block: &[u8], skip: &[bool]) -> Vec<i64> {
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

fn frequencies(shape: i64, table: i64) -> Vec<i64> {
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

fn z_scan(mut bytes: Bytes, skips: &[&[bool]]) -> Vec<Vec<i64>> {
    let mut models = Arithmetic::new(bytes.counted());
    let memory = models.raw(3);
    let [w0, w1, w2, intercept] = [0; 4].map(|_| i64::from(models.raw(8) as i8));
    let mut words = bytes
        .0
        .chunks(2)
        .map(|word| i64::from(word[0]) + 256 * i64::from(word[1]));
    let mut states: Vec<i64> = (0..16)
        .map(|_| {
            words
                .next()
                .map_or(1 << 16, |low| low + (words.next().unwrap() << 16))
        })
        .collect();
    let mut refill = |state: &mut i64| {
        *state = if *state < 1 << 16 {
            *state << 16 | words.next().unwrap()
        } else {
            *state
        }
    };
    let lg = |x: i64| 256 * i64::from(x.ilog2()) + ((256 * x) >> x.ilog2());
    let mut averages = vec![[4096; 2]; skips[0].len()];
    let mut tables = HashMap::new();
    let mut scale = 0;
    let mut shape = 0;
    let mut strength = 0;
    let mut channels = Vec::new();
    for skip in skips {
        let mut codes = vec![0; skip.len()];
        scale = models.change("scales", 0, scale);
        if scale > 0 {
            shape = models.change("shapes", 0, shape);
            strength = models.change("strengths", 0, strength);
        }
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
        channels.push(codes);
    }
    assert!(states == [1 << 16; 16] && words.next().is_none());
    channels
}

/// A real sample type, by its identifier.
#[derive(Clone, Copy)]
struct Type(usize);

impl Type {
    fn size(self) -> usize {
        [1, 1, 2, 2, 4, 4, 8, 8, 4, 8][self.0]
    }
    fn half(self) -> i128 {
        1 << (8 * self.size() - 1)
    }
    fn ordinal(self, x: f64) -> i128 {
        let bits = match self.0 {
            8 => i128::from((x as f32).to_bits()),
            9 => i128::from(x.to_bits()),
            id => {
                return (x.round_ties_even() as i128 + self.half() * (id % 2) as i128)
                    .clamp(0, 2 * self.half() - 1);
            }
        };
        if bits < self.half() {
            bits + self.half()
        } else {
            !bits & (2 * self.half() - 1)
        }
    }
    fn bytes(self, ordinal: i128) -> Vec<u8> {
        let bits = match self.0 {
            8 | 9 if ordinal & self.half() == 0 => !ordinal,
            0 | 2 | 4 | 6 => ordinal,
            _ => ordinal ^ self.half(),
        };
        bits.to_le_bytes()[..self.size()].to_vec()
    }
    /// The inverse of `bytes`.
    fn ordinal_in(self, bytes: &[u8]) -> i128 {
        let bits = bytes
            .iter()
            .rev()
            .fold(0, |bits, &byte| bits << 8 | i128::from(byte));
        match self.0 {
            8 | 9 if bits >= self.half() => !bits & (2 * self.half() - 1),
            0 | 2 | 4 | 6 => bits,
            _ => bits ^ self.half(),
        }
    }

    fn double(self, ordinal: i128) -> f64 {
        match self.0 {
            8 => f32::from_le_bytes(self.bytes(ordinal).try_into().unwrap()).into(),
            9 => f64::from_le_bytes(self.bytes(ordinal).try_into().unwrap()),
            id => (ordinal - self.half() * (id % 2) as i128) as f64,
        }
    }

    /// The last table of section 10.
    fn base(self, [kind, a, b, low_bits, _]: [i64; 5], ordinal: i128) -> i64 {
        let x = self.double(ordinal);
        let base = match kind {
            0 => {
                let (away, stride) = (ordinal - i128::from(a as u64), i128::from(b as u64));
                (away.signum() * ((2 * away.abs() + stride - 1) / (2 * stride))) as i64 >> low_bits
            }
            1 => {
                ((x - f64::from_bits(a as u64)) / f64::from_bits(b as u64)).round_ties_even() as i64
                    >> low_bits
            }
            2 => {
                ((x * 2f64.powi(-b as i32)).floor() as i64).min(if x.is_sign_negative() {
                    -1
                } else {
                    i64::MAX
                }) - a
            }
            _ => ((x * b as u64 as f64).round_ties_even() as i64 - a) >> low_bits,
        };
        base.clamp(-32768, 32767)
    }

    /// Section 8.
    fn sample(
        self,
        [kind, a, b, low_bits, _]: [i64; 5],
        value: i64,
        remainders: &mut Bits,
    ) -> i128 {
        if kind != 2 {
            let k = (value << low_bits) + remainders.take(low_bits as u32) as i64;
            return match kind {
                0 => (i128::from(a as u64) + i128::from(b as u64) * i128::from(k))
                    .clamp(0, 2 * self.half() - 1),
                1 => self.ordinal(f64::from_bits(a as u64) + f64::from_bits(b as u64) * k as f64),
                _ => self.ordinal((a + k) as f64 / b as u64 as f64),
            };
        }
        let start =
            |n: i64| (self.ordinal(n as f64 * 2f64.powi(b as i32)) - self.half()) >> low_bits;
        let n = a + value;
        let bits = if n == 0 && remainders.take(1) == 0 {
            0
        } else {
            128 - (start(n + 1) - start(n) - 1).leading_zeros()
        };
        let rank = start(n) + i128::from(remainders.take(bits));
        (rank << low_bits) + if rank < 0 { (1 << low_bits) - 1 } else { 0 } + self.half()
    }
}

#[derive(Clone, Default)]
struct Channel {
    constant: Option<i64>,
    layers: Vec<(i64, Vec<bool>)>,
    outliers: HashMap<usize, i64>,
    /// The pattern's offset and gain for each column or row.
    elements: Vec<(i128, i64)>,
    mapping: [i64; 5],
    gains: [i64; 3],
    weights: Vec<i64>,
    offset: i64,
}

impl Channel {
    fn covers(&self, pixel: usize) -> bool {
        self.layers.iter().any(|layer| layer.1[pixel])
    }
}

fn masks(head: &mut Arithmetic, w: usize, h: usize, count: usize) -> Vec<Channel> {
    let mut channel = Channel::default();
    let mut maps = Vec::<Vec<bool>>::new();
    let mut constant = 0;
    let mut value = 0;
    let next = |_| {
        if !head.bit("same", 0) {
            channel = Channel::default();
            if head.bit("has_constant", 0) {
                constant = head.change("constants", 0, constant);
                channel.constant = Some(constant);
            }
            for _ in 0..head.number("counts", 0) {
                value = head.change("values", 0, value);
                let is_new = head.bit("is_new", 0);
                maps.extend(is_new.then(|| head.map(w, h)));
                channel.layers.push((
                    value,
                    maps[maps.len()
                        - 1
                        - if is_new {
                            0
                        } else {
                            head.number("ages", 0) as usize
                        }]
                    .clone(),
                ));
            }
        }
        channel.clone()
    };
    (0..count).map(next).collect()
}

fn outliers(head: &mut Arithmetic, channels: &mut [Channel]) {
    head.models.clear();
    let mut value = 0;
    for channel in channels {
        let mut next = 0;
        for _ in 0..head.number("counts", 0) {
            next += head.number("gaps", 0) as usize + 1;
            value = head.change("values", 0, value);
            channel.outliers.insert(next - 1, value);
        }
    }
}

/// Returns whether its elements are rows.
fn pattern(
    head: &mut Arithmetic,
    kind: Type,
    channels: &mut [Channel],
    w: usize,
    h: usize,
) -> bool {
    head.models.clear();
    let is_of_rows = head.raw(1) == 1;
    let n = if is_of_rows { h } else { w };
    let parts: Vec<Vec<u8>> = (0..=head.raw(1))
        .map(|_| {
            (0..head.number("lengths", 0))
                .map(|_| head.raw(8) as u8)
                .collect()
        })
        .collect();
    let parts: Vec<&[u8]> = parts.iter().map(Vec::as_slice).collect();
    let offsets = tile(&parts, kind, [n, 1, channels.len()], [5, 1], 1, &[]);
    for (channel, offsets) in channels.iter_mut().zip(offsets.chunks(n)) {
        let middle = head
            .bit("has_gains", 0)
            .then(|| head.number("middles", 0) as i64);
        for &offset in offsets {
            let gain = middle.map_or(0, |middle| head.change("gains", 0, middle));
            channel.elements.push((offset, gain));
        }
    }
    is_of_rows
}

fn predicted_in(channels: &mut [Channel]) -> Vec<&mut Channel> {
    channels
        .iter_mut()
        .filter(|channel| channel.constant.is_none())
        .collect()
}

fn range(head: &mut Arithmetic) -> [i64; 2] {
    head.models.clear();
    [0; 2].map(|_| head.change("ends", 0, 0))
}

fn mappings(head: &mut Arithmetic, predicted: &mut [&mut Channel]) {
    head.models.clear();
    let mut m = [0, 0, 1, 0, 0];
    for channel in &mut *predicted {
        if !head.bit("same", 0) {
            if !head.bit("same_scale", 0) {
                m[0] = head.number("kinds", 0) as i64;
                m[1] = head.change("origins", 0, m[1]);
                m[2] = head.change(if m[0] == 2 { "exponents" } else { "strides" }, 0, m[2]);
            }
            m[3] = head.change("widths", 0, m[3]);
            m[4] = head.change("errors", 0, m[4]);
        }
        channel.mapping = m;
    }
}

fn predictors(head: &mut Arithmetic, predicted: &mut [&mut Channel]) {
    head.models.clear();
    let mut taps = 0;
    let mut gains = [16; 3];
    let mut dropped = [0; 4];
    for channel in predicted {
        taps = head.change("counts", 0, taps);
        (0..3).for_each(|k| gains[k] = head.change("gains", k, gains[k]));
        (0..4)
            .filter(|&k| k == 3 || k < taps as usize)
            .for_each(|k| dropped[k] = head.change("precisions", k, dropped[k]));
        let mut nearer = 0;
        for t in 0..taps as usize {
            let d = dropped[t.min(2)];
            let distance = *[0, 1, 2, 2, 3, 3, 3, 3].get(t).unwrap_or(&4);
            let size = [1, 8, 32]
                .iter()
                .filter(|&&limit| nearer >> d >= limit)
                .count();
            channel.weights.push(i64::from(
                (head.change("weights", 4 * distance + size, 0) << d) as i16,
            ));
            nearer = (nearer + channel.weights[t].abs()) / 2;
        }
        channel.gains = gains;
        channel.offset = head.change("offsets", 0, 0) << dropped[3];
    }
}

#[derive(Clone, Default)]
struct Place {
    member: Option<usize>,
    level: usize,
    gain: usize,
    neighbours: Vec<usize>,
}

/// Section 5: the places, and each group's place.
fn places(
    w: usize,
    h: usize,
    levels: usize,
    groups: &[Option<usize>],
) -> (Vec<Place>, HashMap<usize, usize>) {
    let mut passes = vec![(levels - 1, 1 << (levels - 1), vec![(0, 0)], vec![], 0)];
    for (level, s) in (0..levels - 1).rev().map(|level| (level, 1isize << level)) {
        passes.push((
            level,
            2 * s,
            vec![(s, s)],
            vec![(-s, -s), (s, s), (s, -s), (-s, s)],
            usize::from(level == 0),
        ));
        passes.push((
            level,
            2 * s,
            vec![(s, 0), (0, s)],
            vec![(-s, 0), (s, 0), (0, -s), (0, s)],
            2 * usize::from(level == 0),
        ));
    }
    let group_at = |x: isize, y: isize| {
        if x >= 0 && y >= 0 && x < w as isize && y < h as isize {
            groups[y as usize * w + x as usize]
        } else {
            None
        }
    };
    let mut places = Vec::new();
    let mut place_of = HashMap::new();
    for (level, side, pixels, around, gain) in passes {
        let mut cells: Vec<(isize, isize)> = (0..=h as isize / side)
            .flat_map(|y| (0..=w as isize / side).map(move |x| (x, y)))
            .collect();
        cells.sort_by_key(|(x, y)| {
            (0..16)
                .map(|bit| (x >> bit & 1) << (2 * bit) | (y >> bit & 1) << (2 * bit + 1))
                .sum::<isize>()
        });
        let visited = cells.iter().flat_map(|(x, y)| {
            pixels
                .iter()
                .map(move |(dx, dy)| (x * side + dx, y * side + dy))
        });
        let members: Vec<_> = visited
            .filter(|&(x, y)| {
                group_at(x, y).is_some_and(|group| {
                    !place_of.contains_key(&group) && place_of.insert(group, 0).is_none()
                })
            })
            .collect();
        let start = places.len();
        let v = members.len().div_ceil(16);
        places.resize(
            start + 16 * v,
            Place {
                level,
                ..Place::default()
            },
        );
        for (i, (x, y)) in members.into_iter().enumerate() {
            let found: Vec<Option<usize>> = around
                .iter()
                .map(|(dx, dy)| group_at(x + dx, y + dy).map(|group| place_of[&group]))
                .collect();
            let neighbours = (0..found.len())
                .filter_map(|k| found[k].or(found[k ^ 1]).or(found[k ^ 2]).or(found[k ^ 3]))
                .collect();
            place_of.insert(group_at(x, y).unwrap(), start + 16 * (i % v) + i / v);
            places[start + 16 * (i % v) + i / v] = Place {
                member: Some(y as usize * w + x as usize),
                level,
                gain,
                neighbours,
            };
        }
    }
    (places, place_of)
}

fn groups(
    head: &mut Arithmetic,
    w: usize,
    h: usize,
    predicted: &[&mut Channel],
) -> Vec<Option<usize>> {
    let mut groups: Vec<_> = (0..w * h)
        .map(|pixel| (!predicted.iter().all(|channel| channel.covers(pixel))).then_some(pixel))
        .collect();
    for (dx, up) in [(-1, 0), (0, 1), (-1, 1), (1, 1)] {
        head.models.clear();
        let map = if head.raw(1) == 1 {
            head.map(w, h)
        } else {
            Vec::new()
        };
        for pixel in (0..map.len()).filter(|&pixel| {
            map[pixel] && pixel >= up * w && (pixel % w).wrapping_add_signed(dx) < w
        }) {
            if let (own @ Some(_), other @ Some(_)) = (
                groups[pixel],
                groups[(pixel - up * w).wrapping_add_signed(dx)],
            ) {
                groups
                    .iter_mut()
                    .filter(|group| **group == own)
                    .for_each(|group| *group = other);
            }
        }
    }
    groups
}

/// Sections 4 to 9: the ordinals. `shared` is the header's pattern for the tile.
fn tile(
    parts: &[&[u8]],
    kind: Type,
    [w, h, count]: [usize; 3],
    [levels, streams]: [usize; 2],
    version: usize,
    shared: &[u8],
) -> Vec<i128> {
    let mut head = Arithmetic::new(parts[0]);
    if head.raw(1) == 1 {
        return parts[1]
            .chunks(kind.size())
            .map(|bytes| kind.ordinal_in(bytes))
            .collect();
    }
    let mut channels = masks(&mut head, w, h, count);
    if version > 1 && head.raw(1) == 1 {
        outliers(&mut head, &mut channels);
    }
    let mut planes: Vec<Vec<i128>> = Vec::new();
    if !predicted_in(&mut channels).is_empty() {
        let mut predicted = predicted_in(&mut channels);
        let groups = groups(&mut head, w, h, &predicted);
        mappings(&mut head, &mut predicted);
        let first_range = range(&mut head);
        let is_of_rows = (version > 1 && head.raw(1) == 1).then(|| match head.raw(1) {
            1 => pattern(&mut Arithmetic::new(shared), kind, &mut channels, w, h),
            _ => pattern(&mut head, kind, &mut channels, w, h),
        });
        let mut predicted = predicted_in(&mut channels);
        let [low, high] = if is_of_rows.is_some() {
            range(&mut head)
        } else {
            first_range
        };
        predictors(&mut head, &mut predicted);
        let (places, place_of) = places(w, h, levels, &groups);
        let skips: Vec<Vec<bool>> = predicted
            .iter()
            .map(|channel| {
                places
                    .iter()
                    .map(|place| {
                        place.member.is_none_or(|pixel| {
                            channel.covers(pixel) || channel.outliers.contains_key(&pixel)
                        })
                    })
                    .collect()
            })
            .collect();
        let mut values = vec![vec![0; places.len()]; predicted.len()];
        let mut residuals = values.clone();
        let mut samples = vec![vec![0; places.len()]; predicted.len()];
        let mut start = 0;
        for stream in 0..streams {
            let end = places
                .iter()
                .filter(|place| place.level + stream + 1 >= streams)
                .count();
            let mut bytes = Bytes(parts[1 + stream]);
            let mut remainders = Bits(
                if predicted
                    .iter()
                    .any(|channel| channel.mapping[0] == 2 || channel.mapping[3] > 0)
                {
                    bytes.counted()
                } else {
                    &[]
                },
                0,
            );
            let spans: Vec<&[bool]> = skips.iter().map(|skip| &skip[start..end]).collect();
            let codes = if bytes.byte() == 1 {
                z_scan(bytes, &spans)
            } else {
                spans
                    .iter()
                    .map(|skip| two_stream(bytes.counted(), skip))
                    .collect()
            };
            for ((c, channel), at) in predicted
                .iter()
                .enumerate()
                .flat_map(|channel| (start..end).map(move |at| (channel, at)))
            {
                let spectral = i64::from(
                    (channel.offset
                        + 2048
                        + channel
                            .weights
                            .iter()
                            .enumerate()
                            .map(|(t, weight)| weight * values[c - 1 - t][at])
                            .sum::<i64>()) as i32,
                );
                let around: i64 = places[at]
                    .neighbours
                    .iter()
                    .map(|&neighbour| residuals[c][neighbour])
                    .sum();
                let prediction = i64::from(
                    (spectral + 64 * channel.gains[places[at].gain] * around) as i32 >> 12,
                )
                .clamp(low, high);
                let code = codes[c][at - start];
                let e = channel.mapping[4];
                values[c][at] = if e == 0 {
                    i64::from((prediction + code) as i16)
                } else {
                    (prediction + code * (2 * e + 1)).clamp(low, high)
                };
                residuals[c][at] = (values[c][at] - (spectral >> 12)).clamp(-32768, 32767);
                if !skips[c][at] {
                    let pixel = places[at].member.unwrap();
                    let value = is_of_rows.map_or(values[c][at], |is_of_rows| {
                        let (offset, gain) =
                            channel.elements[if is_of_rows { pixel / w } else { pixel % w }];
                        let centred = (256 * values[c][at]) as f64 / (256 + gain) as f64;
                        (centred.round_ties_even() as i64 + kind.base(channel.mapping, offset))
                            .clamp(first_range[0], first_range[1])
                    });
                    samples[c][at] = kind.sample(channel.mapping, value, &mut remainders);
                }
            }
            start = end;
        }
        planes = samples
            .iter()
            .rev()
            .map(|samples| {
                groups
                    .iter()
                    .map(|group| group.map_or(0, |group| samples[place_of[&group]]))
                    .collect()
            })
            .collect();
    }
    let mut ordinals = Vec::new();
    for channel in channels {
        let mut plane = channel.constant.map_or_else(
            || planes.pop().unwrap(),
            |constant| vec![constant.into(); w * h],
        );
        for (value, map) in channel.layers {
            (0..w * h)
                .filter(|&pixel| map[pixel])
                .for_each(|pixel| plane[pixel] = value.into());
        }
        for (pixel, value) in channel.outliers {
            plane[pixel] = value.into();
        }
        ordinals.extend(plane);
    }
    head.models.clear();
    let mut next = 0;
    for _ in 0..head.number("counts", 0) {
        next += head.number("gaps", 0) as usize + 1;
        ordinals[next - 1] += i128::from(head.change("amounts", 0, 0));
    }
    ordinals
        .into_iter()
        .map(|ordinal| ordinal & (2 * kind.half() - 1))
        .collect()
}

/// Reads an array's header from its fidelity on.
fn shared_patterns<'a>(content: &mut Bytes<'a>, header: [usize; 9], along: usize) -> Vec<&'a [u8]> {
    let [
        _,
        width,
        height,
        channels,
        tile_width,
        tile_height,
        group,
        ..,
    ] = header;
    let _fidelity = (content.byte(), content.varint());
    for is_nodata in [true, false] {
        let mut covered = 0;
        while covered < channels {
            covered += content.size();
            if !is_nodata || content.byte() == 1 {
                content.varint();
            }
        }
    }
    let lines = [0, width.div_ceil(tile_width), height.div_ceil(tile_height)][along];
    (0..lines * channels.div_ceil(group))
        .map(|_| content.counted())
        .collect()
}

/// Sections 1 and 2: each array's samples, or `None` for one of the DCT method.
pub fn decode(file: &[u8]) -> Vec<Option<Vec<u8>>> {
    let mut bytes = Bytes(file);
    let mut arrays = Vec::new();
    let mut header = [0; 9];
    let mut along = 0;
    let mut patterns: Vec<&[u8]> = Vec::new();
    assert_eq!(bytes.take(8), b"\x89HSC\r\n\x1a\n");
    let version = bytes.byte();
    let mut kind = 0;
    while kind != 4 {
        kind = bytes.take(if version == 1 { 3 } else { 5 })[2];
        let mut content = Bytes(bytes.counted());
        let _checksum = bytes.take(4);
        let parts: Vec<&[u8]> = (0..content.size())
            .map(|_| (bytes.take(content.size()), content.take(4)).0)
            .collect();
        if kind == 2 && content.size() == arrays.len() {
            let id = content.byte();
            let method = content.byte();
            along = method / 64;
            header = [id, 0, 0, 0, 0, 0, 0, 0, 0];
            header[1..].fill_with(|| content.size());
            let size = if id < 10 {
                Type(id).size()
            } else {
                2 * Type([3, 5, 8, 9][id - 10]).size()
            };
            patterns = shared_patterns(&mut content, header, along);
            arrays.push(
                (method.is_multiple_of(64))
                    .then(|| vec![0; header[1] * header[2] * header[3] * size]),
            );
        }
        let (3, Some(Some(array))) = (kind, arrays.last_mut()) else {
            continue;
        };
        let [
            id,
            width,
            height,
            channels,
            tile_width,
            tile_height,
            group,
            levels,
            streams,
        ] = header;
        let number = (content.size(), content.size()).1;
        let groups = channels.div_ceil(group);
        let across = width.div_ceil(tile_width);
        let left = number / groups % across * tile_width;
        let top = number / groups / across * tile_height;
        let first = number % groups * group;
        let (real, halves) = if id < 10 {
            (Type(id), 1)
        } else {
            (Type([3, 5, 8, 9][id - 10]), 2)
        };
        let [w, h, count] = [
            tile_width.min(width - left),
            tile_height.min(height - top),
            group.min(channels - first) * halves,
        ];
        let line = [0, left / tile_width, top / tile_height][along];
        let shared = patterns
            .get(line * groups + number % groups)
            .copied()
            .unwrap_or_default();
        let ordinals = tile(
            &parts,
            real,
            [w, h, count],
            [levels, streams],
            version,
            shared,
        );
        for (at, ordinal) in ordinals.into_iter().enumerate() {
            let channel = at / (w * h);
            let y = at / w % h;
            let x = at % w;
            let to = (((first + channel / halves) * height + top + y) * width + left + x) * halves
                + channel % halves;
            array[to * real.size()..][..real.size()].copy_from_slice(&real.bytes(ordinal));
        }
    }
    arrays
}
