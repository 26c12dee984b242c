//! What RFC 1951 says of a Deflate stream's symbols and bits.

/// A literal if its length is 0, and otherwise a match of earlier bytes.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Token {
    pub length: usize,
    pub distance: usize,
}

/// A symbol of code 0 (literals and lengths), 1 (distances) or 2 (the header's), and its extra bits.
#[derive(Clone, Copy)]
pub struct Symbol {
    pub code: usize,
    pub value: usize,
    pub extra: usize,
    pub extra_bits: usize,
}

impl Symbol {
    pub fn bare(code: usize, value: usize) -> Self {
        Self {
            code,
            value,
            extra: 0,
            extra_bits: 0,
        }
    }

    /// Lengths and distances come in ranges whose width doubles after every `per_width` symbols.
    fn in_range(code: usize, first: usize, per_width: usize, offset: usize) -> Self {
        let extra_bits = (offset / per_width).max(1).ilog2() as usize;
        Self {
            code,
            value: first + per_width * extra_bits + (offset >> extra_bits),
            extra: offset % (1 << extra_bits),
            extra_bits,
        }
    }

    pub fn of_match(token: Token, is_other_258: bool) -> [Self; 2] {
        let length = if token.length == 258 && !is_other_258 {
            Self::bare(0, 285)
        } else {
            Self::in_range(0, 257, 4, token.length - 3)
        };
        [length, Self::in_range(1, 0, 2, token.distance - 1)]
    }
}

/// The order in which a header lists the lengths of code 2.
pub const HEADER_ORDER: [usize; 19] = [
    16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
];

/// The lengths of the fixed codes 0 and 1.
pub fn fixed_lengths() -> Vec<Vec<usize>> {
    let runs = [vec![8; 144], vec![9; 112], vec![7; 24], vec![8; 8]];
    vec![runs.concat(), vec![5; 32]]
}

/// Each symbol's canonical Huffman code word.
fn code_words(lengths: &[usize]) -> Vec<usize> {
    let mut words = vec![0; lengths.len()];
    let mut next = 0;
    for length in 1..=15 {
        next *= 2;
        for symbol in (0..lengths.len()).filter(|&symbol| lengths[symbol] == length) {
            words[symbol] = next;
            next += 1;
        }
    }
    words
}

#[derive(Default)]
pub struct BitWriter(Vec<u8>);

impl BitWriter {
    /// Writes a number, its lowest bit first.
    pub fn put(&mut self, value: usize, bits: usize) {
        self.0.extend((0..bits).map(|bit| (value >> bit & 1) as u8));
    }

    pub fn fill_byte(&mut self, padding: usize) {
        self.put(padding, self.0.len().wrapping_neg() % 8);
    }

    /// `lengths` has each code's. A code word goes highest bit first.
    pub fn put_symbols(&mut self, symbols: &[Symbol], lengths: &[Vec<usize>]) {
        let words = Vec::from_iter(lengths.iter().map(|lengths| code_words(lengths)));
        for symbol in symbols {
            for bit in (0..lengths[symbol.code][symbol.value]).rev() {
                self.put(words[symbol.code][symbol.value] >> bit, 1);
            }
            self.put(symbol.extra, symbol.extra_bits);
        }
    }

    pub fn whole_bytes(&self) -> Vec<u8> {
        let byte = |bits: &[u8; 8]| bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit);
        self.0.as_chunks().0.iter().map(byte).collect()
    }
}
