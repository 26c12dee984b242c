//! The values that options take, and what the encoding options come to.

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::args::Encoding;
use crate::block::{Shape, Window};
use crate::files::open::Request;
use crate::jobs::batch::manifest::Settings;
use crate::options::{Coder, DeadZone, Device, Effort, Fidelity, Filter, Method, Options};

/// In each list the default comes first.
pub const DEVICES: [(&str, Device); 3] = [("auto", Device::Auto), ("cpu", Device::Cpu), ("gpu", Device::Gpu)];
pub const METHODS: [(&str, Method); 3] = [("auto", Method::Auto), ("hgi", Method::Hgi), ("dct", Method::Dct)];
pub const EFFORTS: [(&str, Effort); 3] = [("default", Effort::Default), ("fast", Effort::Fast), ("max", Effort::Max)];
pub const CODERS: [(&str, Coder); 3] =
    [("auto", Coder::Auto), ("two-stream", Coder::TwoStream), ("zscan", Coder::ZScan)];
pub const SWITCH: [(&str, bool); 2] = [("on", true), ("off", false)];
pub const FILTERS: [(&str, Filter); 5] = [
    ("auto", Filter::Auto),
    ("none", Filter::None),
    ("pre", Filter::Pre),
    ("post", Filter::Post),
    ("both", Filter::Both),
];

pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let names = PossibleValuesParser::new(choices.iter().map(|choice| choice.0));
    names.map(|name| choices.iter().find(|choice| choice.0 == name).unwrap_or(&choices[0]).1)
}

pub fn count_up_to(most: usize) -> impl Fn(&str) -> Result<usize, String> + Clone {
    move |text| match text.parse() {
        Ok(count) if count > most => Err(format!("the most is {most}")),
        Ok(count @ 1..) => Ok(count),
        _ => Err("give a whole number of at least 1".into()),
    }
}

pub fn fidelity(option: &'static str) -> impl Fn(&str) -> Result<Fidelity, String> + Clone {
    let hint = if option == "max-error" {
        "give a number of at least 0, such as 2, 0.001 or 0.5sigma"
    } else {
        "give a positive number"
    };
    move |text| {
        Fidelity::from_option(option, text)
            .filter(|&fidelity| Options::new().fidelity(fidelity).check().is_ok())
            .ok_or_else(|| hint.into())
    }
}

pub fn size(text: &str) -> Result<usize, String> {
    match parse_size::parse_size(text) {
        Ok(bytes) if bytes >= 1_000_000 => Ok(usize::try_from(bytes).unwrap_or(usize::MAX)),
        _ => Err("give a size of at least 1MB with its unit, such as 500MiB or 2GiB".into()),
    }
}

pub fn dead_zone(text: &str) -> Result<DeadZone, String> {
    match text {
        "auto" => Ok(DeadZone::Auto),
        "off" => Ok(DeadZone::Width(0.5)),
        _ => text.parse().map(DeadZone::Width).map_err(|_| "give auto, off, or a number such as 0.62".into()),
    }
}

fn numbers<const N: usize>(text: &str, separator: char) -> Option<[usize; N]> {
    text.split(separator).map(|item| item.trim().parse().ok()).collect::<Option<Vec<_>>>()?.try_into().ok()
}

pub fn window(text: &str) -> Result<Window, &'static str> {
    numbers(text, ',')
        .map(|[x, y, width, height]| Window { x, y, width, height })
        .ok_or("give four whole numbers, such as 0,0,256,256")
}

pub fn shape(text: &str) -> Result<Shape, &'static str> {
    numbers(text, 'x')
        .map(|[width, height, channels]| Shape { width, height, channels })
        .ok_or("give three whole numbers, such as 640x512x224")
}

pub fn shard(text: &str) -> Result<(u64, u64), &'static str> {
    numbers(text, '/')
        .filter(|[index, count]| index < count)
        .map(|[index, count]| (index as u64, count as u64))
        .ok_or("give I/N with I from 0 to N-1, such as 0/4")
}

pub fn glob(text: &str) -> Result<globset::Glob, globset::Error> {
    globset::Glob::new(text.trim_start_matches("./").trim_end_matches('/'))
}

impl Encoding {
    pub fn options(&self) -> Options {
        Options {
            fidelity: self.max_error.or(self.psnr).or(self.bpp).or(self.step).unwrap_or_default(),
            method: self.method,
            effort: self.effort,
            coder: self.coder,
            channels_alone: !self.spectral,
            band_group: self.band_group,
            dead_zone: self.dead_zone,
            filter: self.filter,
            ..Options::default()
        }
    }

    pub fn request(&self, scratch: &std::path::Path) -> Request {
        Request {
            channels: self.channels.clone(),
            subdataset: self.subdataset.clone(),
            spectral_axis: self.spectral_axis.clone(),
            scratch: scratch.to_owned(),
        }
    }

    /// The options that are not at their defaults.
    pub fn settings(&self) -> Settings {
        fn unusual<T: PartialEq>(choices: &[(&str, T)], value: T) -> Option<String> {
            choices[1..].iter().find(|choice| choice.1 == value).map(|choice| choice.0.to_owned())
        }
        let others = [
            ("channels", (!self.channels.is_all()).then(|| self.channels.to_string())),
            ("subdataset", self.subdataset.clone()),
            ("spectral-axis", self.spectral_axis.clone()),
            ("method", unusual(&METHODS, self.method)),
            ("effort", unusual(&EFFORTS, self.effort)),
            ("coder", unusual(&CODERS, self.coder)),
            ("spectral", unusual(&SWITCH, self.spectral)),
            ("band-group", self.band_group.map(|group| group.to_string())),
            ("dead-zone", if let DeadZone::Width(width) = self.dead_zone { Some(width.to_string()) } else { None }),
            ("filter", unusual(&FILTERS, self.filter)),
        ];
        let given = others.into_iter().filter_map(|(name, value)| Some((name, value?)));
        given.chain(self.options().fidelity.to_option()).map(|(name, value)| (name.to_owned(), value)).collect()
    }
}
