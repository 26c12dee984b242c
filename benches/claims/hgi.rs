//! HGI, the two-stream coder and the three scans of a recirculator.

use std::io::Write;

use gdal::raster::{Buffer, RasterCreationOptions};
use gdal::{Dataset, DriverManager};
use hsc::internals::coders::two_stream::{self, Branch};
use hsc::internals::hgi::{self, HgiJob};
use hsc::internals::{DeadZone, Filter, Isa, entropy, tuned};
use hsc::{Effort, Fidelity, Options};

use crate::{Image, row, table};

/// Gives the bytes of some codes.
type Coder<'a> = &'a dyn Fn(&[i16]) -> usize;

fn residuals(image: &Image, max_error: u16) -> HgiJob {
    let mut job = hgi::published_job(&image.planes, image.shape.width, 6, max_error);
    if image.shape.channels > 1 {
        hgi::fit(Isa::best(), &mut job, Effort::Default, false);
    }
    hgi::encode(Isa::best(), &mut job);
    job
}

fn bits_per_pixel(images: &[Image], bytes: impl Fn(&Image) -> usize) -> f64 {
    8.0 * images.iter().map(bytes).sum::<usize>() as f64
        / images
            .iter()
            .map(|image| image.planes.data.len())
            .sum::<usize>() as f64
}

/// Where fixed-width runs overtake coded ones, which the publication leaves open.
pub fn run_branches() {
    let rows = [0.9, 0.95, 0.98, 0.99, 0.995, 0.998].map(|zeros| {
        let mut random = fastrand::Rng::with_seed(1);
        let ratios = [1024, 4096, 16_384].map(|count| {
            let blocks: Vec<Vec<i16>> = (0..100)
                .map(|_| {
                    (0..count)
                        .map(|_| {
                            if random.f64() < zeros {
                                0
                            } else {
                                [1, -1][random.usize(..2)]
                            }
                        })
                        .collect()
                })
                .collect();
            let size = |branch: Branch| {
                blocks
                    .iter()
                    .map(|block| {
                        two_stream::encode_as(
                            branch,
                            block,
                            block.iter().filter(|&&code| code == 0).count(),
                        )
                        .len()
                    })
                    .sum::<usize>() as f64
            };
            size(Branch::FixedRuns) / size(Branch::CodedRuns)
        });
        row(zeros, 3, ratios)
    });
    table(
        "Fixed-width runs against coded runs: size, on independent codes",
        &["Share of zeros", "1,024 codes", "4,096", "16,384"],
        rows,
    );
}

pub fn coders(images: &[Image]) {
    let deflate = |codes: &[i16]| {
        let mut encoder =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::best());
        encoder
            .write_all(&Vec::from_iter(codes.iter().map(|&code| code as u8)))
            .unwrap();
        encoder.finish().unwrap().len()
    };
    let coders: [Coder; 3] = [
        &|codes| two_stream::encode(codes).len(),
        &|codes| two_stream::encode_as(Branch::Huffman, codes, 0).len(),
        &deflate,
    ];
    let rows = [0, 2, 4, 8, 16, 32].map(|max_error| {
        let by_level = |coder: Coder, image: &Image| {
            let job = residuals(image, max_error);
            let along_scan = |places: std::ops::Range<usize>| {
                Vec::from_iter(
                    (0..16)
                        .flat_map(|lane| places.clone().skip(lane).step_by(16))
                        .map(|place| job.codes[0][place]),
                )
            };
            [2..6, 1..2, 0..1]
                .map(|levels| coder(&along_scan(job.grid.places_of(levels))))
                .iter()
                .sum()
        };
        row(
            max_error,
            3,
            coders.map(|coder| bits_per_pixel(images, |image| by_level(coder, image))),
        )
    });
    table(
        "Coders on HGI residuals: bits per pixel",
        &["Maximum error", "Two-stream", "Huffman", "DEFLATE"],
        rows,
    );
}

/// The smallest file that keeps the bound, over a range of the codec's qualities.
fn smallest_within(trials: &[(usize, u8)], max_error: u16) -> Option<usize> {
    trials
        .iter()
        .filter(|trial| u16::from(trial.1) <= max_error)
        .map(|trial| trial.0)
        .min()
}

/// Each quality's size and largest error.
fn trials(image: &Image, driver: &str, qualities: &[f64]) -> Vec<(usize, u8)> {
    let size = (image.shape.width, image.shape.height);
    let source = image.bytes();
    let memory = DriverManager::get_driver_by_name("MEM")
        .unwrap()
        .create("", size.0, size.1, 1)
        .unwrap();
    memory
        .rasterband(1)
        .unwrap()
        .write((0, 0), size, &mut Buffer::new(size, source.clone()))
        .unwrap();
    let trial = |quality: &f64| {
        let path = "/vsimem/trial.j2k";
        let options = RasterCreationOptions::from_iter([format!("QUALITY={quality}").as_str()]);
        drop(
            memory
                .create_copy(
                    &DriverManager::get_driver_by_name(driver).unwrap(),
                    path,
                    &options,
                )
                .unwrap(),
        );
        let back = Dataset::open(path)
            .unwrap()
            .rasterband(1)
            .unwrap()
            .read_band_as::<u8>()
            .unwrap();
        (
            gdal::vsi::get_vsi_mem_file_bytes_owned(path).unwrap().len(),
            source
                .iter()
                .zip(back.data())
                .map(|(x, y)| x.abs_diff(*y))
                .max()
                .unwrap(),
        )
    };
    qualities.iter().map(trial).collect()
}

pub fn against_jpeg(images: &[Image]) {
    let sweeps = [
        ("JPEG", Vec::from_iter((10..=100).map(f64::from))),
        (
            "JP2OpenJPEG",
            Vec::from_iter((0..100).map(|step| 100.0 * 0.95f64.powi(step))),
        ),
    ];
    let peers = sweeps.map(|(driver, qualities)| {
        Vec::from_iter(images.iter().map(|image| trials(image, driver, &qualities)))
    });
    let pixels: usize = images.iter().map(|image| image.planes.len).sum();
    let rows = [2, 4, 8, 16, 32].map(|max_error| {
        let options = Options::new().fidelity(Fidelity::MaxError(f64::from(max_error)));
        let published = hsc::internals::with_two_streams(tuned(
            options.clone(),
            true,
            Filter::Auto,
            DeadZone::Auto,
        ));
        let ours = [published, options].map(|options| {
            bits_per_pixel(images, |image| {
                hsc::compress(&image.bytes(), image.shape, &options)
                    .unwrap()
                    .len()
            })
        });
        let total = |trials: &Vec<Vec<_>>| {
            trials
                .iter()
                .map(|trials| smallest_within(trials, max_error))
                .sum::<Option<usize>>()
                .map_or(f64::NAN, |bytes| 8.0 * bytes as f64 / pixels as f64)
        };
        row(
            max_error,
            3,
            ours.into_iter().chain(peers.iter().map(total)),
        )
    });
    table(
        "HGI at equal maximum error: bits per pixel",
        &[
            "Maximum error",
            "HGI as published",
            "hsc's default",
            "JPEG",
            "JPEG 2000",
        ],
        rows,
    );
}

/// The entropy of the finest level's centres, given a recirculator in quarter octaves. `scan` gives
/// each cell in turn, and which recirculator it uses.
fn conditional_bits(
    job: &HgiJob,
    width: usize,
    scan: &[(usize, usize, usize)],
    d: f64,
) -> (f64, usize) {
    let mut counts = vec![vec![0u64; 512]; 96];
    for codes in job.codes.iter() {
        let code = |&(x, y, _): &(usize, usize, usize)| {
            codes[job.grid.places[(2 * y + 1) * width + 2 * x + 1] as usize].clamp(-255, 255)
        };
        let mut recirculators = vec![
            scan.iter()
                .map(|cell| f64::from(code(cell).abs()))
                .sum::<f64>()
                / scan.len() as f64;
            scan.len()
        ];
        for cell in scan {
            counts[(4.0 * (recirculators[cell.2] + 0.002).log2() + 36.0) as usize]
                [(code(cell) + 255) as usize] += 1;
            recirculators[cell.2] += (f64::from(code(cell).abs()) - recirculators[cell.2]) / d;
        }
    }
    (
        counts.into_iter().map(entropy).sum(),
        scan.len() * job.codes.count(),
    )
}

pub fn scans(kind: &str, images: &[Image]) {
    let mut rows = Vec::new();
    for max_error in [0, 8] {
        let jobs: Vec<HgiJob> = images
            .iter()
            .map(|image| residuals(image, max_error))
            .collect();
        for (scan, name) in ["16x16 rectangles", "strips of 16", "Z-order"]
            .into_iter()
            .enumerate()
        {
            let bits = |d: f64| {
                let each = images.iter().zip(&jobs).map(|(image, job)| {
                    let across = image.shape.width / 2;
                    let down = image.shape.height / 2;
                    let mut cells = Vec::new();
                    match scan {
                        2 => hgi::morton_scan(across, down, &mut |x, y| cells.push((x, y, 0))),
                        _ => cells.extend(
                            (0..across * down).map(|at| (at % across, at / across)).map(
                                |(x, y)| {
                                    (x, y, x / 16 + (1 - scan) * (y / 16 * across.div_ceil(16)))
                                },
                            ),
                        ),
                    }
                    conditional_bits(job, image.shape.width, &cells, d)
                });
                let (bits, count) =
                    each.fold((0.0, 0), |sums, one| (sums.0 + one.0, sums.1 + one.1));
                bits / count as f64
            };
            rows.push(row(
                format!("{name}, error {max_error}"),
                4,
                [4.0, 8.0, 16.0, 32.0, 64.0].map(bits),
            ));
        }
    }
    table(
        &format!("Recirculator scans on {kind}: entropy in bits per residual"),
        &["Scan", "D = 4", "8", "16", "32", "64"],
        rows,
    );
}
