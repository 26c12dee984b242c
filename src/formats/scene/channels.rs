//! The `--channels` option: numbers, wavelengths, or the good channels.

use std::str::FromStr;

use super::spectral::to_nanometres;
use crate::api::metadata::Raster;
use crate::base::{Advise, Result, invalid};

/// One entry of the list, between commas.
#[derive(Clone, Debug, PartialEq)]
enum Item {
    All,
    Good,
    /// A range of channels that are counted from 1, with both ends included.
    Numbers(usize, usize),
    /// A range of wavelengths in nanometres.
    Between(f64, f64),
    Nearest(f64),
}

/// A parsed `--channels` option, which is resolved once a scene is known.
#[derive(Clone, Debug, PartialEq)]
pub struct Channels {
    items: Vec<Item>,
    text: String,
}

impl Default for Channels {
    fn default() -> Self {
        Self {
            items: vec![Item::All],
            text: "all".into(),
        }
    }
}

impl From<&[usize]> for Channels {
    /// Lists channels that are counted from 0.
    fn from(channels: &[usize]) -> Self {
        let numbers = channels.iter().map(|channel| channel.saturating_add(1));
        Self {
            items: numbers
                .clone()
                .map(|number| Item::Numbers(number, number))
                .collect(),
            text: numbers
                .map(|number| number.to_string())
                .collect::<Vec<_>>()
                .join(","),
        }
    }
}

impl std::fmt::Display for Channels {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.text)
    }
}

fn parse_item(item: &str) -> Option<Item> {
    match item {
        "all" => return Some(Item::All),
        "good" => return Some(Item::Good),
        _ => {}
    }
    let (first, last) = item.split_once(['-', '–']).unwrap_or((item, item));
    let [(first, first_unit), (last, unit)] =
        [first, last].map(|end| end.split_at(end.find(char::is_alphabetic).unwrap_or(end.len())));
    if unit.is_empty() && first_unit.is_empty() {
        let (first, last) = (first.parse().ok()?, last.parse().ok()?);
        return (first <= last).then_some(Item::Numbers(first, last));
    }
    let length = |number: &str, unit: &str| {
        Some(to_nanometres(
            Some(unit).filter(|unit| !unit.is_empty())?,
            &[],
        )?(number.parse().ok()?))
    };
    let low = length(
        first,
        if first_unit.is_empty() {
            unit
        } else {
            first_unit
        },
    )?;
    let high = length(last, unit)?;
    (low <= high).then_some(if item.contains(['-', '–']) {
        Item::Between(low, high)
    } else {
        Item::Nearest(low)
    })
}

impl FromStr for Channels {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text: String = text.to_lowercase().split_whitespace().collect();
        let parse = |item: &str| {
            parse_item(item).ok_or_else(|| {
                format!(
                    "'{item}' is not all, good, a number, a rising range such as 1-10, \
                     or one such as 400-1000nm"
                )
            })
        };
        Ok(Self {
            items: text.split(',').map(parse).collect::<Result<_, _>>()?,
            text,
        })
    }
}

impl Channels {
    pub fn is_all(&self) -> bool {
        self.items == [Item::All]
    }

    /// Channels counted from 0, each once, in the order given.
    pub fn resolve(&self, raster: &Raster, count: usize) -> Result<Vec<usize>> {
        let mut seen = vec![false; count];
        let mut chosen = self.resolve_with_repeats(raster, count)?;
        chosen.retain(|&channel| !std::mem::replace(&mut seen[channel], true));
        Ok(chosen)
    }

    pub fn resolve_with_repeats(&self, raster: &Raster, count: usize) -> Result<Vec<usize>> {
        let mut chosen = Vec::new();
        let wavelengths = &raster.wavelengths;
        for item in &self.items {
            match *item {
                Item::All => chosen.extend(0..count),
                Item::Good => chosen
                    .extend((0..count).filter(|channel| !raster.bad_channels.contains(channel))),
                Item::Numbers(first, last) if first == 0 || last > count => {
                    return invalid(format!(
                        "channel {} is out of range",
                        if first == 0 { 0 } else { last }
                    ))
                    .advise(format!("the scene has channels 1 to {count}"));
                }
                Item::Numbers(first, last) => chosen.extend(first - 1..last),
                _ if wavelengths.len() != count => {
                    return invalid("the scene has no wavelengths")
                        .advise("choose channels by number");
                }
                Item::Between(low, high) => chosen.extend(
                    (0..count).filter(|&channel| (low..=high).contains(&wavelengths[channel])),
                ),
                Item::Nearest(wanted) => chosen.extend(nearest(wavelengths, wanted)),
            }
        }
        if chosen.is_empty() {
            invalid(format!("no channel matches '{self}'"))
                .advise("`hsc info` shows an archive's wavelengths")
        } else {
            Ok(chosen)
        }
    }
}

pub fn nearest(wavelengths: &[f64], wanted: f64) -> Option<usize> {
    (0..wavelengths.len()).min_by(|&a, &b| {
        (wavelengths[a] - wanted)
            .abs()
            .total_cmp(&(wavelengths[b] - wanted).abs())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn understands_each_form() {
        let raster = Raster {
            wavelengths: vec![400.0, 410.0, 900.0, 2100.0],
            bad_channels: vec![2],
            ..Raster::default()
        };
        let resolve = |text: &str| text.parse::<Channels>().ok()?.resolve(&raster, 4).ok();
        assert_eq!(resolve("ALL"), Some(vec![0, 1, 2, 3]));
        assert_eq!(resolve("4, 1-2, 2"), Some(vec![3, 0, 1]));
        assert_eq!(resolve("good"), Some(vec![0, 1, 3]));
        assert_eq!(resolve("400-410 nm,2um-2500nm"), Some(vec![0, 1, 3]));
        assert_eq!(resolve("0.41-0.9µm"), Some(vec![1, 2]));
        assert_eq!(resolve("880nm"), Some(vec![2]));
        for wrong in [
            "",
            "0",
            "5",
            "3-1",
            "1-",
            "1.5",
            "500-600nm",
            "400nm-500",
            "1-2kg",
        ] {
            assert_eq!(resolve(wrong), None, "{wrong}");
        }
    }
}
