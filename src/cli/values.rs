//! Parsers for the values that options take.

use std::time::Duration;

use crate::base::{DeadZone, Fidelity, Options, Shape, Window};

pub fn count_up_to(limit: usize) -> impl Fn(&str) -> Result<usize, String> + Clone {
    move |text| match text.parse() {
        Ok(count) if count > limit => Err(format!("the most is {limit}")),
        Ok(count @ 1..) => Ok(count),
        _ => Err("give a whole number of at least 1".into()),
    }
}

pub fn fidelity(option: &'static str) -> impl Fn(&str) -> Result<Fidelity, String> + Clone {
    let hint = if option == "max-error" {
        "give a number of at least 0, such as 2, 0.001 or 0.5sigma, or a share below 100%, such as 0.1%"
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
        _ => text
            .parse()
            .map(DeadZone::Width)
            .map_err(|_| "give auto, off, or a number such as 0.62".into()),
    }
}

fn numbers<const N: usize>(text: &str, separator: char) -> Option<[usize; N]> {
    text.split(separator)
        .map(|item| item.trim().parse().ok())
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()
}

pub fn window(text: &str) -> Result<Window, &'static str> {
    numbers(text, ',')
        .map(|[x, y, width, height]| Window::new(x, y, width, height))
        .ok_or("give four whole numbers, such as 0,0,256,256")
}

pub fn shape(text: &str) -> Result<Shape, &'static str> {
    numbers(text, 'x')
        .map(|[width, height, channels]| Shape::new(width, height, channels))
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

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or("give seconds, or a time such as 30min, 2h or 1day")
}

/// Parses a percentage, with or without its sign.
pub fn percent(text: &str) -> Result<f64, &'static str> {
    let share = text.trim_end_matches('%').trim().parse().ok();
    share
        .filter(|share| (0.0..=100.0).contains(share))
        .ok_or("give a share from 0% to 100%, such as 5%")
}

/// A pack is made in memory, which limits the files that can go into one.
pub fn pack_size(text: &str) -> Result<u64, &'static str> {
    let size = parse_size::parse_size(text).ok();
    size.filter(|&size| size <= 256 << 20)
        .ok_or("give a size of at most 256MiB, such as 1MiB, or 0 for no packs")
}
