//! Section 10: a tile's levels, from bit planes and a scan.

use super::fields::{Arithmetic, Bytes};
use super::streams::z_scan;

/// A block's numbers, by `u` and then `v`.
pub type Square = [[i64; 32]; 32];

/// Each block's left, top, width and height.
pub fn blocks(w: usize, h: usize) -> Vec<[usize; 4]> {
    let row = |y: usize| {
        (0..w)
            .step_by(32)
            .map(move |x| [x, y, 32.min(w - x), 32.min(h - y)])
    };
    (0..h).step_by(32).flat_map(row).collect()
}

fn frequencies(w: usize, h: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..w).flat_map(move |u| (0..h).map(move |v| (u, v)))
}

/// The magnitudes under a window whose middle is at `(u, v)`.
fn under<const N: usize>(window: [[i64; N]; N], levels: &Square, u: usize, v: usize) -> i64 {
    let term = |(i, j): (usize, usize)| {
        let level = levels
            .get((u + i).checked_sub(N / 2)?)?
            .get((v + j).checked_sub(N / 2)?)?;
        Some(window[i][j] * level.abs())
    };
    frequencies(N, N).filter_map(term).sum()
}

const SPREAD: [[i64; 5]; 5] = [
    [0, 1, 2, 1, 0],
    [1, 3, 6, 3, 1],
    [2, 6, 0, 6, 2],
    [1, 3, 6, 3, 1],
    [0, 1, 2, 1, 0],
];
const SMOOTH: [[i64; 3]; 3] = [[1, 2, 1], [2, 4, 2], [1, 2, 1]];
const NEAR: [i64; 15] = [1, 2, 4, 6, 9, 12, 16, 21, 27, 35, 46, 62, 86, 125, 200];
const FAR: [i64; 7] = [1, 4, 8, 14, 24, 42, 80];
const BAND: [i64; 3] = [3, 9, 22];

fn class(x: i64, list: &[i64]) -> usize {
    list.iter().filter(|&&limit| limit <= x).count()
}

fn block(
    coder: &mut Arithmetic,
    [w, h]: [usize; 2],
    planes: i64,
    beside: &Square,
    before: &Square,
) -> Square {
    let mut levels = [[0i64; 32]; 32];
    for plane in (0..planes).rev() {
        for (u, v) in frequencies(w, h) {
            let near = class(under(SPREAD, &levels, u, v) >> plane, &NEAR);
            let known = levels[u][v].abs() >> (plane + 1);
            if known > 0 {
                let index = 2 * near + usize::from(known == 1);
                coder
                    .models
                    .entry(("refinement", index))
                    .or_insert((28672, 8));
                let bit = i64::from(coder.bit("refinement", index));
                levels[u][v] += levels[u][v].signum() * (bit << plane);
                continue;
            }
            let spatial =
                2 * class(beside[u][v] >> (plane + 1), &FAR) + usize::from(plane == planes - 1);
            let spectral = 4 * class(before[u][v] >> plane, &FAR) + class((u + v) as i64, &BAND);
            let models = [
                ("spatial", 32 * near + spatial),
                ("spectral", 32 * near + spectral),
            ];
            let first = (65536 * (near * near + 1) as u64 / 340, 3);
            let [p1, p2] = models.map(|model| coder.models.entry(model).or_insert(first).0);
            let bit = coder.fixed((p1 + p2) / 2);
            for (name, index) in models {
                coder.learn(name, index, bit);
            }
            if bit {
                levels[u][v] = (1 - 2 * coder.raw(1) as i64) << plane;
            }
        }
    }
    levels
}

/// One stream's components.
fn bit_planes(stream: &[u8], w: usize, h: usize, count: usize) -> Vec<Vec<Square>> {
    let mut coder = Arithmetic::new(stream);
    let blocks = blocks(w, h);
    let across = w.div_ceil(32);
    // The latest component's planes and smooth magnitudes.
    let mut kept = vec![(0, [[0; 32]; 32]); blocks.len()];
    let mut next_block = |at: usize| {
        let left = (!at.is_multiple_of(across)).then(|| at - 1);
        let above = at.checked_sub(across);
        let neighbours = left.or(above).zip(above.or(left));
        let planes = coder.change("counts", 0, kept[neighbours.map_or(at, |both| both.0)].0);
        let beside =
            square(|u, v| neighbours.map_or(0, |(a, b)| kept[a].1[u][v] + kept[b].1[u][v]));
        let [_, _, w, h] = blocks[at];
        let levels = block(&mut coder, [w, h], planes, &beside, &kept[at].1);
        kept[at] = (planes, square(|u, v| under(SMOOTH, &levels, u, v)));
        levels
    };
    (0..count)
        .map(|_| (0..blocks.len()).map(&mut next_block).collect())
        .collect()
}

fn square(entry: impl Fn(usize, usize) -> i64) -> Square {
    std::array::from_fn(|u| std::array::from_fn(|v| entry(u, v)))
}

fn hilbert(mut u: usize, mut v: usize) -> usize {
    let mut d = 0;
    for s in [16, 8, 4, 2, 1] {
        if u < s && v < s {
            (u, v) = (v, u);
        } else if v >= s {
            d += if u < s { 1 } else { 2 } * s * s;
            (u, v) = (u % s, v % s);
        } else {
            d += 3 * s * s;
            (u, v) = (s - 1 - v, 2 * s - 1 - u);
        }
    }
    d
}

fn scan(stream: &[u8], w: usize, h: usize, count: usize) -> Vec<Vec<Square>> {
    let blocks = blocks(w, h);
    let n = blocks.len();
    let place = |b: usize, u: usize, v: usize| {
        let i = 1024 * b + hilbert(u, v);
        16 * (i % (64 * n)) + i / (64 * n)
    };
    let mut skip = vec![true; 1024 * n];
    for (b, &[_, _, w, h]) in blocks.iter().enumerate() {
        frequencies(w, h).for_each(|(u, v)| skip[place(b, u, v)] = false);
    }
    let component = |codes: Vec<i64>| {
        (0..n)
            .map(|b| square(|u, v| codes[place(b, u, v)]))
            .collect()
    };
    z_scan(vec![(Bytes(stream), count)], &vec![&skip[..]; count])
        .into_iter()
        .map(component)
        .collect()
}

/// The blocks of each of `count` components.
pub fn levels(
    parts: &[&[u8]],
    has_scans: bool,
    w: usize,
    h: usize,
    count: usize,
) -> Vec<Vec<Square>> {
    let (mut planar, mut streams) = (count, parts.to_vec());
    if has_scans {
        let mut first = Bytes(parts[0]);
        planar = first.size();
        streams = (0..planar.div_ceil(64)).map(|_| first.counted()).collect();
    }
    let mut components = Vec::new();
    for stream in streams {
        components.extend(bit_planes(stream, w, h, 64.min(planar - components.len())));
    }
    if planar < count {
        components.extend(scan(parts[1], w, h, count - planar));
    }
    components
}
