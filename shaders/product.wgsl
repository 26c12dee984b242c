// `(sum of weight * value + 2^14) >> 15` without 64-bit integers: the twin of
// compute/kernels/product.rs. A sum is a pair, for the values' parts above and below bit 12.

const MAX_INPUT = 67108864;
const EMPTY_SUM = vec2(0, 16384);

fn term(weight: i32, value: i32) -> vec2<i32> {
    let limited = clamp(value, -MAX_INPUT, MAX_INPUT);
    let high = (limited + 2048) >> 12u;
    return weight * vec2(high, limited - (high << 12u));
}

fn result_of(sum: vec2<i32>) -> i32 {
    return (sum.x + (sum.y >> 12u)) >> 3u;
}

// A matrix has two weights to a word, and each row starts a new word.
fn weight_at(matrix: u32, columns: u32, row: u32, column: u32) -> i32 {
    return half_word(matrix + row * ((columns + 1u) / 2u), column);
}
