//! Sections 7 and 9: prediction, and a whole tile.

use super::dct_model::Model;
use super::dct_samples::approximation;
use super::fields::Arithmetic;
use super::fields::Bytes;
use super::head::Channel;
use super::head::mappings;
use super::head::masks;
use super::head::outliers;
use super::head::predicted_in;
use super::head::predictors;
use super::head::range;
use super::places::groups;
use super::places::places;
use super::samples::Type;
use super::streams::Bits;
use super::streams::two_stream;
use super::streams::z_scan;

/// Returns whether its elements are rows.
pub fn pattern(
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
    let offsets = tile(
        &parts,
        kind,
        [n, 1, channels.len()],
        [5, 1, channels.len()],
        1,
        &[],
        None,
    );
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

/// What a tile of the DCT method needs of its array's header.
#[derive(Clone, Copy)]
pub struct Dct<'a> {
    pub model: &'a Model,
    pub group: usize,
    pub bounds: &'a [f64],
}

/// Step 5 of the reconstruction in section 10.
fn approximate(
    doubles: Vec<Vec<f64>>,
    kind: Type,
    channels: &mut [Channel],
    [w, h]: [usize; 2],
    shared: &[u8],
) {
    let is_of_rows =
        (!shared.is_empty()).then(|| pattern(&mut Arithmetic::new(shared), kind, channels, w, h));
    for (channel, doubles) in channels.iter_mut().zip(doubles) {
        let elements = channel.elements.iter();
        let elements = Vec::from_iter(
            elements.map(|&(offset, gain)| [kind.double(offset), (256 + gain) as f64]),
        );
        let [m, f] = [0, 1].map(|i| {
            elements.iter().map(|element| element[i]).sum::<f64>() / elements.len() as f64
        });
        let sample = |(pixel, x): (usize, f64)| {
            kind.ordinal(is_of_rows.map_or(x, |is_of_rows| {
                let [offset, factor] = elements[if is_of_rows { pixel / w } else { pixel % w }];
                offset + (x - m) * (f / factor)
            }))
        };
        channel.approximation = doubles.into_iter().enumerate().map(sample).collect();
    }
}

/// Sections 4 to 9: the ordinals. `shared` is the header's pattern for the tile.
pub fn tile(
    parts: &[&[u8]],
    kind: Type,
    [w, h, count]: [usize; 3],
    [levels, streams, cut]: [usize; 3],
    version: usize,
    shared: &[u8],
    dct: Option<Dct>,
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
    if let Some(dct) = dct.filter(|_| channels.iter().any(|channel| channel.constant.is_none())) {
        for (channel, bound) in channels.iter_mut().zip(dct.bounds) {
            channel.is_unbounded = bound.is_infinite();
        }
        let level_streams = if predicted_in(&mut channels).is_empty() {
            0
        } else {
            streams
        };
        let doubles = approximation(dct.model, dct.group, &parts[1 + level_streams..], w, h);
        approximate(doubles, kind, &mut channels, [w, h], shared);
    }
    let mut planes: Vec<Vec<i128>> = Vec::new();
    let is_predicted = |c: &usize| !predicted_in(&mut channels[*c..*c + 1]).is_empty();
    let cut_of = Vec::from_iter((0..count).filter(is_predicted).map(|c| c / cut));
    if !cut_of.is_empty() {
        let mut predicted = predicted_in(&mut channels);
        let groups = groups(&mut head, w, h, &predicted);
        mappings(&mut head, &mut predicted);
        let first_range = range(&mut head);
        let is_of_rows =
            (version > 1 && dct.is_none() && head.raw(1) == 1).then(|| match head.raw(1) {
                1 => pattern(&mut Arithmetic::new(shared), kind, &mut channels, w, h),
                _ => pattern(&mut head, kind, &mut channels, w, h),
            });
        let mut predicted = predicted_in(&mut channels);
        let [low, high] = if is_of_rows.is_some() || dct.is_some() {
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
            let has_remainders = predicted
                .iter()
                .any(|channel| [2, 5].contains(&channel.mapping[0]) || channel.mapping[3] > 0);
            let (mut remainders, mut cuts) = (Vec::new(), Vec::new());
            for number in 0..count.div_ceil(cut) {
                let mut bytes = Bytes(parts[1 + number * streams + stream]);
                remainders.push(Bits(if has_remainders { bytes.counted() } else { &[] }, 0));
                cuts.push((bytes, cut_of.iter().filter(|&&own| own == number).count()));
            }
            let spans: Vec<&[bool]> = skips.iter().map(|skip| &skip[start..end]).collect();
            let codes = if cuts[0].0.byte() == 1 {
                z_scan(cuts, &spans)
            } else {
                spans
                    .iter()
                    .zip(&cut_of)
                    .map(|(skip, &own)| two_stream(cuts[own].0.counted(), skip))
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
                    let mut value = is_of_rows.map_or(values[c][at], |is_of_rows| {
                        let (offset, gain) =
                            channel.elements[if is_of_rows { pixel / w } else { pixel % w }];
                        let centred = (256 * values[c][at]) as f64 / (256 + gain) as f64;
                        (centred.round_ties_even() as i64 + kind.base(channel.mapping, offset))
                            .clamp(first_range[0], first_range[1])
                    });
                    if dct.is_some() {
                        let base = kind.base(channel.mapping, channel.approximation[pixel]);
                        value = (value + base).clamp(first_range[0], first_range[1]);
                    }
                    samples[c][at] =
                        kind.sample(channel.mapping, value, &mut remainders[cut_of[c]]);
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
        let mut plane = match channel.constant {
            Some(constant) => vec![constant.into(); w * h],
            None if channel.is_unbounded => channel.approximation,
            None => planes.pop().unwrap(),
        };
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
