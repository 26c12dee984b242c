//! The byte fields, and section 3: the arithmetic coder.

use std::collections::HashMap;

pub struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    pub fn take(&mut self, n: usize) -> &'a [u8] {
        self.0.split_off(..n).unwrap()
    }
    pub fn byte(&mut self) -> usize {
        self.take(1)[0].into()
    }
    pub fn u32(&mut self) -> usize {
        u32::from_le_bytes(self.take(4).try_into().unwrap()) as usize
    }
    pub fn varint(&mut self) -> u64 {
        let byte = self.byte() as u64;
        if byte < 128 {
            byte
        } else {
            byte - 128 + (self.varint() << 7)
        }
    }
    pub fn double(&mut self) -> f64 {
        f64::from_bits(self.varint().swap_bytes())
    }
    pub fn size(&mut self) -> usize {
        self.varint() as usize
    }
    pub fn counted(&mut self) -> &'a [u8] {
        let n = self.size();
        self.take(n)
    }
}

pub fn unzigzag(x: u64) -> i64 {
    if x.is_multiple_of(2) {
        (x / 2) as i64
    } else {
        -1 - (x / 2) as i64
    }
}

/// Section 3. Models are found by name, and `models.clear()` starts a new list.
pub struct Arithmetic<'a> {
    bytes: std::slice::Iter<'a, u8>,
    code: u64,
    range: u64,
    pub models: HashMap<(&'static str, usize), (u64, u64)>,
}

impl<'a> Arithmetic<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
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
    pub fn fixed(&mut self, p: u64) -> bool {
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
    pub fn raw(&mut self, n: u64) -> u64 {
        (0..n).fold(0, |value, _| value << 1 | u64::from(self.fixed(32768)))
    }
    pub fn model(&mut self, name: &'static str, index: usize) -> &mut (u64, u64) {
        self.models.entry((name, index)).or_insert((32768, 0))
    }
    pub fn learn(&mut self, name: &'static str, index: usize, bit: bool) {
        let (p, seen) = self.model(name, index);
        let rate = 131072 / (2 * *seen + 3);
        *p = if bit {
            *p + (((65535 - *p) * rate) >> 16)
        } else {
            *p - (((*p - 1) * rate + 65535) >> 16)
        };
        *seen = (*seen + 1).min(255);
    }
    pub fn bit(&mut self, name: &'static str, index: usize) -> bool {
        let p = self.model(name, index).0;
        let bit = self.fixed(p);
        self.learn(name, index, bit);
        bit
    }
    pub fn number(&mut self, name: &'static str, index: usize) -> u64 {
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
    pub fn change(&mut self, name: &'static str, index: usize, from: i64) -> i64 {
        from.wrapping_add(unzigzag(self.number(name, index)))
    }

    pub fn map(&mut self, w: usize, h: usize) -> Vec<bool> {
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
