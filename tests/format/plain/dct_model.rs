//! Section 10: the DCT method's model.

use super::fields::{Arithmetic, Bytes};

pub struct Model {
    pub low: f64,
    pub high: f64,
    pub step: i64,
    pub pulls: [i64; 2],
    pub has_scans: bool,
    /// Those of each band group.
    pub bases: Vec<Vec<Basis>>,
}

pub struct Basis {
    pub means: Vec<i64>,
    pub components: Vec<Component>,
}

pub struct Component {
    pub weights: Vec<i64>,
    pub post: bool,
}

pub fn weight(entry: f64) -> i64 {
    ((entry * 32768.0).round_ties_even() as i64).clamp(-32767, 32767)
}

fn vector(coder: &mut Arithmetic, channels: usize) -> Vec<i64> {
    let way = coder.raw(2) as usize;
    let (mut recent, mut a, mut b) = (16i64, 0i64, 0i64);
    let entry = |_| {
        let guess = [0, a, (3 * a - b) >> 1, (a + b) >> 1][way];
        let model = recent.max(1).ilog2().min(11) as usize;
        let entry = i64::from(coder.change("entries", model, guess) as i32);
        recent = recent / 2 + 2 * (entry - guess).abs();
        (a, b) = (entry, a);
        entry
    };
    (0..channels).map(entry).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

fn orthonormal(direction: &[i64], earlier: &[Vec<f64>]) -> Vec<f64> {
    let mut v = Vec::from_iter(direction.iter().map(|&entry| entry as f64));
    for u in earlier {
        let along = dot(&v, u);
        v.iter_mut().zip(u).for_each(|(v, u)| *v -= along * u);
    }
    let length = dot(&v, &v).sqrt();
    let scaled = |v: &f64| if length <= 0.001 { 0.0 } else { v / length };
    v.iter().map(scaled).collect()
}

fn basis(coder: &mut Arithmetic) -> Basis {
    let [channels, count, shift] =
        ["sizes", "counts", "shifts"].map(|name| coder.number(name, 0) as usize);
    let shifted = |mean: i64| i64::from((mean << shift) as i16);
    let means = vector(coder, channels).into_iter().map(shifted).collect();
    let mut results = Vec::new();
    let component = |index: usize| {
        let direction = if channels == 1 {
            vec![1]
        } else {
            vector(coder, channels)
        };
        results.push(orthonormal(&direction, &results));
        let _pre = coder.bit("pre", 0);
        Component {
            weights: results[index].iter().copied().map(weight).collect(),
            post: coder.bit("post", 0),
        }
    };
    Basis {
        means,
        components: (0..count).map(component).collect(),
    }
}

pub fn model(content: &mut Bytes, channels: usize, group: usize, has_scans: bool) -> Model {
    let [low, high] = [0; 2].map(|_| content.double());
    let step = content.varint() as i64;
    let _dead_zone = content.varint();
    let pulls = [0; 2].map(|_| i64::from(content.byte() as i8));
    let mut coder = Arithmetic::new(content.counted());
    let bases_of_group = |first: usize| {
        let mut left = group.min(channels - first);
        let mut bases: Vec<Basis> = Vec::new();
        while left > 0 {
            bases.push(basis(&mut coder));
            left -= bases.last().unwrap().means.len();
        }
        bases
    };
    Model {
        low,
        high,
        step,
        pulls,
        has_scans,
        bases: (0..channels).step_by(group).map(bases_of_group).collect(),
    }
}
