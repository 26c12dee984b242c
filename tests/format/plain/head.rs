//! Section 4: a tile's head.

use std::collections::HashMap;

use super::fields::Arithmetic;

#[derive(Clone, Default)]
pub struct Channel {
    pub constant: Option<i64>,
    pub layers: Vec<(i64, Vec<bool>)>,
    /// Its bound is infinite.
    pub is_unbounded: bool,
    /// The DCT's ordinals.
    pub approximation: Vec<i128>,
    pub outliers: HashMap<usize, i64>,
    /// The pattern's offset and gain for each column or row.
    pub elements: Vec<(i128, i64)>,
    pub mapping: [i64; 5],
    pub gains: [i64; 3],
    pub weights: Vec<i64>,
    pub offset: i64,
}

impl Channel {
    pub fn covers(&self, pixel: usize) -> bool {
        self.layers.iter().any(|layer| layer.1[pixel])
    }
}

pub fn masks(head: &mut Arithmetic, w: usize, h: usize, count: usize) -> Vec<Channel> {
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

pub fn outliers(head: &mut Arithmetic, channels: &mut [Channel]) {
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

pub fn predicted_in(channels: &mut [Channel]) -> Vec<&mut Channel> {
    channels
        .iter_mut()
        .filter(|channel| channel.constant.is_none() && !channel.is_unbounded)
        .collect()
}

pub fn range(head: &mut Arithmetic) -> [i64; 2] {
    head.models.clear();
    [0; 2].map(|_| head.change("ends", 0, 0))
}

pub fn mappings(head: &mut Arithmetic, predicted: &mut [&mut Channel]) {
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

pub fn predictors(head: &mut Arithmetic, predicted: &mut [&mut Channel]) {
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
