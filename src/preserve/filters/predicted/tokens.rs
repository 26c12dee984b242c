//! Codes a block's tokens as their differences from what the match finder expects.

use super::matcher::{Match, Matcher, Settings};
use super::symbols::{MAX_MATCH, MIN_MATCH, Token};
use crate::api::{BinaryCoder, Bit, Number};
use crate::base::{Result, intact};

/// The lengths and the distances of matches fall into this many classes.
const LEN_CLASSES: usize = 8;
const DISTANCE_CLASSES: usize = 8;
/// The ways in which the match at the next byte can compare with this one.
const GAIN_CLASSES: usize = 8;

/// What the match finder makes of one place.
struct Expectation {
    /// The best match there, whether it is worth taking or not.
    found: Match,
    is_literal: bool,
    /// The better match at the next byte, for which `found` is put off.
    next: Option<Match>,
    len_class: usize,
    gain_class: usize,
}

/// The adaptive models of a segment's tokens.
pub struct TokenModel<'a> {
    pub matcher: Matcher<'a>,
    /// The place of the next token in the matcher's text.
    pub at: usize,
    /// The match there, if it was found while looking ahead from the literal before it.
    pending: Option<Match>,
    /// Whether the last token was not the expected one. Surprises come in runs.
    was_surprise: bool,
    is_other_kind: Box<[[[[Bit; 2]; GAIN_CLASSES]; DISTANCE_CLASSES]; LEN_CLASSES]>,
    is_other_match: [[Bit; 2]; LEN_CLASSES],
    lens: [Number; LEN_CLASSES],
    ranks: [Number; 3],
    is_other_258: Bit,
}

fn distance_bits(found: Match) -> i32 {
    found.distance.max(1).ilog2() as i32
}

impl<'a> TokenModel<'a> {
    /// The first token is at `start` in the matcher's text.
    pub fn new(matcher: Matcher<'a>, start: usize) -> Self {
        let rare = Bit::expecting(1024, 2);
        Self {
            matcher,
            at: start,
            pending: None,
            was_surprise: false,
            is_other_kind: Box::new([[[[rare; 2]; GAIN_CLASSES]; DISTANCE_CLASSES]; LEN_CLASSES]),
            is_other_match: [[rare; 2]; LEN_CLASSES],
            lens: Default::default(),
            ranks: Default::default(),
            is_other_258: rare,
        }
    }

    /// Moves past the bytes of a stored block.
    pub fn skip(&mut self, len: usize) {
        self.at += len;
        self.pending = None;
    }

    /// This is the lazy evaluation of zlib's `deflate_slow`, or with a `lazy_len` of 0, `deflate_fast`.
    #[inline(always)]
    fn expect(&mut self) -> Expectation {
        let Settings {
            depth,
            reduced_depth,
            good_len,
            lazy_len,
            short_distance,
            weighs_distances,
            ..
        } = self.matcher.settings;
        let found = match self.pending {
            Some(found) => found,
            None => self.matcher.search(self.at, MIN_MATCH - 1, depth),
        };
        let len = usize::from(found.len);
        let mut expected = Expectation {
            found,
            is_literal: len == 0
                || (len == MIN_MATCH && u32::from(found.distance) > short_distance),
            next: None,
            len_class: len.saturating_sub(2).min(LEN_CLASSES - 1),
            gain_class: 0,
        };
        if expected.is_literal || len >= lazy_len as usize {
            return expected;
        }
        let depth = if len >= good_len as usize {
            reduced_depth
        } else {
            depth
        };
        let next = self
            .matcher
            .search(self.at + 1, len - usize::from(weighs_distances), depth);
        if next.len > 0 {
            // A byte more of a match saves about as much as four bits less of its distance.
            let gain =
                4 * i32::from(next.len - found.len) + distance_bits(found) - distance_bits(next);
            expected.gain_class = ((gain + 5) / 2).clamp(1, GAIN_CLASSES as i32 - 1) as usize;
            expected.is_literal = !weighs_distances || gain > 2;
            expected.next = expected.is_literal.then_some(next);
        }
        expected
    }

    /// Codes a match other than the one that was found: its length, and then which of the matches
    /// of that length it is.
    fn other_match<C: BinaryCoder>(
        &mut self,
        coder: &mut C,
        expected: &Expectation,
        given: Match,
    ) -> Result<Match> {
        let found_len = i64::from(expected.found.len);
        let len = coder.change(
            &mut self.lens[expected.len_class],
            found_len.max(MIN_MATCH as i64),
            given.len.into(),
        );
        let limit = (self.matcher.text.len() - self.at).min(MAX_MATCH);
        intact((MIN_MATCH as i64..=limit as i64).contains(&len), MISFIT)?;

        self.matcher.reach(self.at);
        let distances = || self.matcher.distances(self.at, len as usize);
        let given_distance = usize::from(given.distance);
        let nearer = || distances().take_while(|&distance| distance <= given_distance);
        let rank = (!C::DECODES)
            .then(|| nearer().position(|distance| distance == given_distance))
            .flatten();
        let model = &mut self.ranks[((len - found_len).signum() + 1) as usize];
        let distance = match coder.count(model, rank.map_or(0, |rank| rank + 1)) {
            0 => 1 + coder.raw(15, given.distance.wrapping_sub(1).into()) as usize,
            _ if !C::DECODES => given_distance,
            rank => distances().nth(rank - 1).unwrap_or(usize::MAX),
        };
        intact(distance <= self.at, MISFIT)?;
        Ok(Match {
            len: len as u16,
            distance: distance as u16,
        })
    }

    /// Codes the next token. A decoder ignores the one that it is given.
    #[inline(always)]
    pub fn token<C: BinaryCoder>(&mut self, coder: &mut C, given: Token) -> Result<Token> {
        intact(self.at < self.matcher.text.len(), MISFIT)?;
        let expected = self.expect();
        let Expectation {
            found,
            len_class,
            gain_class,
            ..
        } = expected;
        let distance_class = (distance_bits(found) as usize)
            .saturating_sub(7)
            .min(DISTANCE_CLASSES - 1);
        let model = &mut self.is_other_kind[len_class][distance_class][gain_class]
            [usize::from(self.was_surprise)];
        self.was_surprise = coder.bit(model, (given == Token::LITERAL) != expected.is_literal);
        if expected.is_literal != self.was_surprise {
            self.pending = expected.next;
            self.at += 1;
            return Ok(Token::LITERAL);
        }

        let given_match = Match {
            len: given.plain_len() as u16,
            distance: given.distance,
        };
        let model = &mut self.is_other_match[len_class][usize::from(expected.is_literal)];
        let is_other = found.len == 0 || coder.bit(model, given_match != found);
        let Match { len, distance } = if is_other {
            self.other_match(coder, &expected, given_match)?
        } else {
            found
        };
        self.was_surprise |= is_other;
        self.pending = None;
        self.matcher.pass(self.at, len.into());
        self.at += usize::from(len);
        let is_other_258 = usize::from(len) == MAX_MATCH
            && coder.bit(&mut self.is_other_258, given.len == Token::OTHER_258);
        Ok(Token {
            len: if is_other_258 { Token::OTHER_258 } else { len },
            distance,
        })
    }
}

pub const MISFIT: &str = "a Deflate stream's recipe does not fit its bytes";
