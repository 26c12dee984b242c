//! Section 12, predicted Deflate streams: the hash chains and the tokens.

use std::collections::HashMap;

use super::deflate_symbols::{Symbol, Token};
use super::fields::Arithmetic;

/// The first fields of a segment's corrections.
struct Settings {
    factor: u32,
    hash_bits: usize,
    max_distance: usize,
    depth: usize,
    reduced_depth: usize,
    good: usize,
    lazy: usize,
    nice: usize,
    insert: usize,
    too_far: usize,
    weighs: bool,
}

impl Settings {
    fn read(coder: &mut Arithmetic) -> Self {
        let mut raw = |bits| coder.raw(bits) as usize;
        Self {
            factor: if raw(1) == 1 { raw(32) as u32 } else { 0 },
            hash_bits: raw(5),
            max_distance: raw(16),
            depth: raw(13),
            reduced_depth: raw(13),
            good: raw(9),
            lazy: raw(9),
            nice: raw(9),
            insert: raw(9),
            too_far: raw(16),
            weighs: raw(1) == 1,
        }
    }

    fn hash_len(&self) -> usize {
        if self.factor == 0 { 3 } else { 4 }
    }

    /// Returns the hash of the first bytes, with whether it is the short one.
    fn hash(&self, b: &[u8], is_short: bool) -> Option<(bool, u32)> {
        let b = b.get(..self.hash_len())?;
        let b = if is_short { &b[..3] } else { b };
        let number = b.iter().rev().fold(0, |sum, &x| sum << 8 | u32::from(x));
        let s = self.hash_bits.div_ceil(3);
        let hash = match (self.factor, is_short) {
            (0, true) => return None,
            (0, false) => {
                b.iter().fold(0, |hash, &x| hash << s ^ u32::from(x)) % (1 << self.hash_bits)
            }
            (factor, true) => number.wrapping_mul(factor) >> 17,
            (factor, false) => number.wrapping_mul(factor) >> (32 - self.hash_bits),
        };
        Some((is_short, hash))
    }
}

fn bits(token: Token) -> i64 {
    token.distance.max(1).ilog2().into()
}

/// Reads a bit whose model starts by expecting a 0.
fn rare_bit(coder: &mut Arithmetic, name: &'static str, index: usize) -> bool {
    coder.models.entry((name, index)).or_insert((1024, 2));
    coder.bit(name, index)
}

pub struct Tokens<'a> {
    settings: Settings,
    text: &'a [u8],
    place: usize,
    places_by_hash: HashMap<(bool, u32), Vec<usize>>,
    is_left_out: Vec<bool>,
    was_searched: Vec<bool>,
    pending: Token,
    surprise: bool,
}

impl<'a> Tokens<'a> {
    /// The segment's own bytes start at `place`.
    pub fn new(coder: &mut Arithmetic, text: &'a [u8], place: usize) -> Self {
        let settings = Settings::read(coder);
        let mut places_by_hash: HashMap<_, Vec<usize>> = HashMap::new();
        for at in 0..text.len() {
            let hashes = [false, true].map(|is_short| settings.hash(&text[at..], is_short));
            for hash in hashes.into_iter().flatten() {
                places_by_hash.entry(hash).or_default().push(at);
            }
        }
        Self {
            settings,
            text,
            place,
            places_by_hash,
            is_left_out: vec![false; text.len()],
            was_searched: vec![false; text.len() + 1],
            pending: Token::default(),
            surprise: false,
        }
    }

    /// Returns the match with each place of the chain that is at most `reach` back.
    fn chain(&self, place: usize, is_short: bool, reach: usize) -> impl Iterator<Item = Token> {
        let hash = self.settings.hash(&self.text[place..], is_short);
        let places = hash.map_or(&[][..], |hash| &self.places_by_hash[&hash]);
        let earlier = places[..places.partition_point(|&at| at < place)].iter();
        let equal_bytes = move |at: usize| {
            let pairs = self.text[place..].iter().zip(&self.text[at..]);
            pairs.take(258).take_while(|(a, b)| a == b).count()
        };
        earlier
            .rev()
            .take_while(move |&&at| place - at <= reach)
            .filter(|&&at| !self.is_left_out[at])
            .map(move |&at| Token {
                length: equal_bytes(at),
                distance: place - at,
            })
    }

    fn search(&mut self, place: usize, beaten: usize, depth: usize) -> Token {
        self.was_searched[place] = true;
        let settings = &self.settings;
        let limit = (self.text.len() - place).min(258);
        let mut best = Token::default();
        for candidate in self.chain(place, false, settings.max_distance).take(depth) {
            if candidate.length > beaten.max(best.length).max(settings.hash_len() - 1) {
                best = candidate;
                if best.length >= settings.nice.min(limit) {
                    break;
                }
            }
        }
        let short = self.chain(place, true, settings.max_distance).next();
        match short {
            Some(short) if best.length == 0 && beaten < 3 && short.length >= 3 => {
                Token { length: 3, ..short }
            }
            _ => best,
        }
    }

    /// Reads a match that the search did not find.
    fn other_match(&self, coder: &mut Arithmetic, found: Token, c: usize) -> Token {
        let length = coder.change("match_lengths", c, found.length.max(3) as i64) as usize;
        let sign = length.cmp(&found.length) as isize + 1;
        let distance = match coder.number("ranks", sign as usize) as usize {
            0 => 1 + coder.raw(15) as usize,
            rank => {
                let is_short = length == 3 && self.settings.factor != 0;
                let chain = self.chain(self.place, is_short, 32768).take(1024);
                let mut long_enough = chain.filter(|candidate| candidate.length >= length);
                long_enough.nth(rank - 1).unwrap().distance
            }
        };
        Token { length, distance }
    }

    fn token(&mut self, coder: &mut Arithmetic) -> Token {
        let Settings { depth, weighs, .. } = self.settings;
        let mut found = std::mem::take(&mut self.pending);
        if found.length == 0 {
            found = self.search(self.place, 2, depth);
        }
        let mut expects_literal =
            found.length == 0 || (found.length == 3 && found.distance > self.settings.too_far);
        let mut gain_class = 0;
        let mut next = Token::default();
        if !expects_literal && found.length < self.settings.lazy {
            let is_good = found.length >= self.settings.good;
            let depth = [depth, self.settings.reduced_depth][usize::from(is_good)];
            next = self.search(self.place + 1, found.length - usize::from(weighs), depth);
            if next.length > 0 {
                let gain =
                    4 * (next.length as i64 - found.length as i64) + bits(found) - bits(next);
                gain_class = ((gain + 5) / 2).clamp(1, 7) as usize;
                expects_literal = !weighs || gain > 2;
            }
        }
        let c = found.length.saturating_sub(2).min(7);
        let distance_class = (bits(found) - 7).clamp(0, 7) as usize;
        let context = ((c * 8 + distance_class) * 8 + gain_class) * 2 + usize::from(self.surprise);
        self.surprise = rare_bit(coder, "other_kind", context);
        if expects_literal != self.surprise {
            if expects_literal {
                self.pending = next;
            }
            return Token::default();
        }
        let context = 2 * c + usize::from(expects_literal);
        if found.length > 0 && !rare_bit(coder, "other_match", context) {
            return found;
        }
        self.surprise = true;
        self.other_match(coder, found, c)
    }

    /// Reads one token, and returns its symbols.
    pub fn symbols(&mut self, coder: &mut Arithmetic) -> Vec<Symbol> {
        let token = self.token(coder);
        let start = self.place;
        self.place += token.length.max(1);
        if token.length == 0 {
            return vec![Symbol::bare(0, self.text[start].into())];
        }
        if token.length > self.settings.insert {
            for at in start + 1..self.place {
                self.is_left_out[at] = !self.was_searched[at];
            }
        }
        let is_other_258 = token.length == 258 && rare_bit(coder, "other_258", 0);
        Symbol::of_match(token, is_other_258).into()
    }

    /// Takes the bytes of a stored block.
    pub fn stored(&mut self, count: usize) -> &'a [u8] {
        self.pending = Token::default();
        self.place += count;
        &self.text[self.place - count..self.place]
    }
}
