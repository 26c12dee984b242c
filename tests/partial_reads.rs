//! A read costs what its channels need: in bytes, in requests, in decodes and in damage.

mod common;

use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};

use common::*;
use hsc::{Archive, Error, Fidelity, Options, Region, Sample, Shape};

/// Two tiles of five cuts.
static SHAPE: LazyLock<Shape> = LazyLock::new(|| shape(256, 128, 160));
const PLANE: usize = 256 * 128;
static SAMPLES: LazyLock<Vec<u16>> = LazyLock::new(|| scene(*SHAPE, 1));
static BYTES: LazyLock<Vec<u8>> =
    LazyLock::new(|| hsc::compress(&SAMPLES, *SHAPE, &Options::new()).unwrap());

struct Counting(Cursor<Vec<u8>>, Arc<AtomicUsize>);

impl Read for Counting {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&count| _ = self.1.fetch_add(count, Relaxed))
    }
}

impl Seek for Counting {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

/// Opens an archive, with a function that gives the share of it that was read since the last call.
fn counted(bytes: &[u8]) -> (Archive, impl Fn() -> f64 + use<>) {
    let (count, len) = (Arc::new(AtomicUsize::new(0)), bytes.len());
    let archive =
        Archive::from_reader(Counting(Cursor::new(bytes.to_vec()), count.clone())).unwrap();
    (archive, move || count.swap(0, Relaxed) as f64 / len as f64)
}

fn channel(archive: &Archive, number: usize) -> Result<Vec<u16>, Error> {
    archive.read(&Region::new().channels([number]))
}

#[test]
fn any_channels_at_any_level_are_those_of_the_whole() {
    fn check<T: Sample>(samples: &[T], options: Options) {
        let (archive, share_read) = counted(&hsc::compress(samples, *SHAPE, &options).unwrap());
        let whole: Vec<T> = archive.read(&Region::new()).unwrap();
        let mut random = fastrand::Rng::with_seed(5);
        for last in [0, 31, 32, 70, 99, 159] {
            let (channels, level) = ([last, random.usize(..=last)], random.u32(..3));
            share_read();
            let part: Vec<T> = archive
                .read(&Region::new().channels(channels).level(level))
                .unwrap();
            assert!(last > 31 || share_read() < 0.5, "{options:?}");
            let rows = channels.iter().flat_map(|channel| {
                whole[channel * PLANE..][..PLANE]
                    .chunks(256)
                    .step_by(1 << level)
            });
            let expected =
                Vec::from_iter(rows.flat_map(|row| row.iter().copied().step_by(1 << level)));
            assert!(
                bytemuck::cast_slice::<T, u8>(&part) == bytemuck::cast_slice::<T, u8>(&expected),
                "{channels:?}, {level}, {options:?}"
            );
        }
    }
    let flawed = |(at, value): (usize, f64)| match at / PLANE {
        // A constant first channel, a constant cut, and a mask.
        0 | 64..96 => 5.0,
        _ if at % 256 < 9 => f32::NAN,
        _ if at % 50_021 == 0 => 1e30,
        _ => value as f32,
    };
    let floats = Vec::from_iter(
        scene_with(*SHAPE, 2, |_| 3.0)
            .into_iter()
            .enumerate()
            .map(flawed),
    );
    for options in [
        Options::new(),
        Options::new().fidelity(Fidelity::MaxError(2.0)),
    ] {
        check(&SAMPLES, options.clone());
        check(&floats, options);
    }
    check(&SAMPLES, Options::new().band_group(100));
}

#[test]
fn damage_to_a_later_cut_spares_the_earlier_channels() {
    let mut bytes = BYTES.clone();
    // Four fifths into the second tile.
    let at = bytes.len() * 87 / 100;
    bytes[at] ^= 1;
    let archive = Archive::from_bytes(bytes).unwrap();
    assert!(channel(&archive, 95).unwrap() == SAMPLES[95 * PLANE..][..PLANE]);
    assert!(matches!(channel(&archive, 159), Err(Error::Damaged(_))));
}

#[test]
fn a_loop_over_the_channels_costs_a_few_decodes_within_its_limit() {
    let len = 2 * SAMPLES.len() as u64;
    for (limit, most) in [(2 * len, 3.0), (len / 2, 5.0)] {
        let (mut archive, share_read) = counted(&BYTES);
        archive.set_temporary_limit(limit);
        for (number, expected) in SAMPLES.chunks(PLANE).enumerate() {
            assert!(channel(&archive, number).unwrap() == expected);
        }
        let decodes = share_read();
        assert!(
            (1.0..most).contains(&decodes),
            "{decodes} with {limit} bytes"
        );
        assert!(channel(&archive, 7).unwrap() == SAMPLES[7 * PLANE..][..PLANE]);
        // Only the larger limit still has the first channels.
        assert_eq!(share_read() == 0.0, limit > len);
    }
}

#[test]
fn a_remote_archives_ranges_are_merged_and_asked_for_together() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let log = calls.clone();
    let fetch = move |ranges: &[Range<u64>]| {
        log.lock().unwrap().push(ranges.len());
        Ok(ranges
            .iter()
            .map(|range| BYTES[range.start as usize..range.end as usize].to_vec())
            .collect())
    };
    let archive = Archive::from_ranges(BYTES.len() as u64, fetch).unwrap();
    let taken = || std::mem::take(&mut *calls.lock().unwrap());
    assert_eq!(taken(), [2], "both ends");
    assert!(channel(&archive, 40).unwrap() == SAMPLES[40 * PLANE..][..PLANE]);
    assert_eq!(
        taken(),
        [1, 2],
        "the second tile's frame, and then each tile's first cuts"
    );
    assert!(archive.read::<u16>(&Region::new()).unwrap() == *SAMPLES);
    assert_eq!(taken(), [1]);

    let short = Archive::from_ranges(BYTES.len() as u64, |ranges| {
        Ok(vec![vec![0; 3]; ranges.len()])
    });
    assert!(short.err().unwrap().to_string().contains("other lengths"));
}
