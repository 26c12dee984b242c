//! The published methods' claims, checked on folders of images. Prints Markdown tables.
//!
//! Grey 8-bit images serve the HGI and DCT claims, PBM files the bilevel ones, and 16-bit cubes are
//! added to the comparison of scans.

mod bilevel;
mod dct;
mod hgi;

use std::path::Path;

use hsc::Shape;
use hsc::internals::Planes;

pub struct Image {
    name: String,
    shape: Shape,
    planes: Planes<i16>,
}

impl Image {
    fn bytes(&self) -> Vec<u8> {
        self.planes.data.iter().map(|&value| value as u8).collect()
    }
}

fn read_pbm(path: &Path) -> Option<(Shape, Vec<i16>)> {
    let bytes = std::fs::read(path).ok()?;
    let lines = bytes
        .strip_prefix(b"P4")?
        .split(|&byte| byte == b'\n')
        .map_while(|line| std::str::from_utf8(line).ok());
    let mut numbers = lines
        .filter(|line| !line.starts_with('#'))
        .flat_map(str::split_whitespace)
        .map(str::parse::<usize>);
    let (width, height) = (numbers.next()?.ok()?, numbers.next()?.ok()?);
    let rows =
        bytes[bytes.len().checked_sub(width.div_ceil(8) * height)?..].chunks(width.div_ceil(8));
    Some((
        Shape {
            width,
            height,
            channels: 1,
        },
        rows.flat_map(|row| (0..width).map(|x| i16::from(row[x / 8] >> (7 - x % 8) & 1)))
            .collect(),
    ))
}

fn read_raster(path: &Path) -> Option<(Shape, Vec<i16>)> {
    let dataset = gdal::Dataset::open(path).ok()?;
    let (width, height) = dataset.raster_size();
    let bands = dataset.rasterbands().map(|band| {
        band.ok()
            .filter(|band| band.band_type().is_integer())?
            .read_band_as::<i32>()
            .ok()
    });
    let samples: Vec<i32> = bands
        .collect::<Option<Vec<_>>>()?
        .iter()
        .flat_map(|band| band.data())
        .copied()
        .collect();
    let shift = (samples.iter().max()? - 32767).max(0);
    Some((
        Shape {
            width,
            height,
            channels: dataset.raster_count(),
        },
        samples.iter().map(|value| (value - shift) as i16).collect(),
    ))
}

fn table(title: &str, heads: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
    println!(
        "\n### {title}\n\n| {} |\n|{}",
        heads.join(" | "),
        " --- |".repeat(heads.len())
    );
    rows.into_iter()
        .for_each(|row| println!("| {} |", row.join(" | ")));
}

fn row(label: impl ToString, digits: usize, values: impl IntoIterator<Item = f64>) -> Vec<String> {
    [label.to_string()]
        .into_iter()
        .chain(values.into_iter().map(|value| format!("{value:.digits$}")))
        .collect()
}

fn main() {
    gdal::config::set_error_handler(|_, _, _| {});
    let folders = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'));
    let mut paths: Vec<_> = folders
        .flat_map(|folder| std::fs::read_dir(folder).unwrap())
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    let mut pages = Vec::new();
    let mut greys = Vec::new();
    let mut cubes = Vec::new();
    for path in paths {
        let Some((shape, data)) = read_pbm(&path).or_else(|| read_raster(&path)) else {
            continue;
        };
        let list = match (data.iter().min(), data.iter().max()) {
            _ if shape.channels > 3 => &mut cubes,
            (Some(0..), Some(..=1)) if shape.channels == 1 => &mut pages,
            (Some(0..), Some(..=255)) if shape.channels == 1 => &mut greys,
            _ => continue,
        };
        list.push(Image {
            name: path.file_stem().unwrap().display().to_string(),
            shape,
            planes: Planes {
                data: data[..].into(),
                len: shape.width * shape.height,
            },
        });
    }
    for (kind, images) in [
        ("Grey images", &greys),
        ("Bilevel images", &pages),
        ("Cubes", &cubes),
    ] {
        println!(
            "{kind}: {}",
            images
                .iter()
                .map(|image| image.name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        );
    }
    hgi::run_branches();
    if !greys.is_empty() {
        hgi::coders(&greys);
        hgi::against_jpeg(&greys);
        hgi::scans("grey images", &greys);
        dct::quantizers(&greys);
        dct::filters(&greys);
    }
    if !cubes.is_empty() {
        hgi::scans("cubes", &cubes);
    }
    if !pages.is_empty() {
        bilevel::block_sizes(&pages);
    }
}
