//! Each kernel on each instruction set and adapter, and each entropy coder, on one synthetic tile.
//!
//! A GPU's time is its own timestamps where it has them, without transfers. An adapter named as
//! software runs on the CPU and says nothing of a GPU's speed.

use std::time::Duration;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use hsc::Effort;
use hsc::internals::coders::bilevel::Bilevel;
use hsc::internals::coders::binary::{Decoder, Encoder};
use hsc::internals::coders::bit_planes::BitPlanes;
use hsc::internals::coders::{two_stream, zscan};
use hsc::internals::dct::job::{DctJob, Filtering};
use hsc::internals::dct::model::GroupModel;
use hsc::internals::dct::{DctLayout, Quantizer, basis, denoise, forward, klt};
use hsc::internals::{Isa, Planes, Window, hgi, render};

const SIDE: usize = 128;
const CHANNELS: usize = 64;
const LAYOUT: DctLayout = DctLayout {
    width: SIDE,
    height: SIDE,
};

fn tile() -> Planes<i16> {
    Planes {
        data: render(
            Window {
                x: 0,
                y: 0,
                width: SIDE,
                height: SIDE,
            },
            CHANNELS,
        )
        .samples()
        .into(),
        len: SIDE * SIDE,
    }
}

fn hgi_job(max_error: u16) -> hgi::HgiJob {
    let mut job = hgi::published_job(&tile(), SIDE, 5, max_error);
    hgi::fit(Isa::best(), &mut job, Effort::Default, false);
    job
}

fn dct_job() -> DctJob {
    let samples = tile();
    let group = GroupModel::new(vec![
        basis::Eigenbasis::new(basis::Covariance::of(
            Isa::best(),
            LAYOUT,
            &samples,
            0..CHANNELS,
        ))
        .rounded(12.0, 1e6)
        .0,
    ]);
    let filters = vec![
        Filtering {
            pre: false,
            post: true
        };
        group.filters().len()
    ];
    DctJob {
        layout: LAYOUT,
        channels: CHANNELS,
        klts: group.klts(),
        filters,
        quantizer: Quantizer {
            step: 12 * 16,
            dead_zone: 160,
            pulls: [0, 0],
        },
        samples,
        ..DctJob::default()
    }
}

fn kernels(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("kernels");
    group.throughput(Throughput::Elements((SIDE * SIDE * CHANNELS) as u64));
    let hgi_job = hgi_job(2);
    let dct_job = dct_job();
    let mut components = Planes::zeroed(dct_job.filters.len(), SIDE * SIDE);
    klt::forward(
        Isa::best(),
        &dct_job.klts[0],
        &dct_job.samples,
        &mut components,
    );
    for isa in Isa::available() {
        for (name, run) in [
            ("hgi encode", hgi::encode as fn(Isa, &mut hgi::HgiJob)),
            ("hgi decode", hgi::decode),
        ] {
            group.bench_function(format!("{name}/{}", isa.name()), |b| {
                b.iter_batched_ref(
                    || hgi_job.clone(),
                    |job| run(isa, job),
                    BatchSize::LargeInput,
                )
            });
        }
        let mut on_planes = |name: &str, run: &dyn Fn(&mut Planes<i32>)| {
            group.bench_function(format!("{name}/{}", isa.name()), |b| {
                b.iter_batched_ref(|| components.clone(), run, BatchSize::LargeInput)
            });
        };
        on_planes("klt", &|out| {
            klt::forward(isa, &dct_job.klts[0], &dct_job.samples, out)
        });
        on_planes("dct", &|out| {
            components
                .iter()
                .zip(out.iter_mut())
                .for_each(|(plane, out)| forward(isa, LAYOUT, plane, out))
        });
        on_planes("quantize", &|planes| {
            dct_job.quantizer.quantize(isa, &mut planes.data)
        });
        on_planes("denoise", &|planes| {
            planes
                .iter_mut()
                .for_each(|plane| denoise::denoise(isa, LAYOUT, 6, plane))
        });
    }
}

fn coders(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("coders");
    let isa = Isa::best();
    group.throughput(Throughput::Elements((SIDE * SIDE * CHANNELS) as u64));
    for max_error in [0, 16] {
        let mut job = hgi_job(max_error);
        hgi::encode(isa, &mut job);
        let skip = &job.grid.padding[..];
        let mut codes = job.codes.clone();
        let rows: Vec<_> = job
            .codes
            .iter()
            .map(|values| zscan::Row { values, skip })
            .collect();
        let cuts = Vec::from_iter(
            (0..rows.len())
                .step_by(32)
                .map(|first| first..rows.len().min(first + 32)),
        );
        let by_zscan = || zscan::encode(isa, &rows, Some(&cuts), zscan::Tuning::Stream, &[]);
        let by_two_streams = || Vec::from_iter(job.codes.iter().map(two_stream::encode));
        let stream = by_zscan();
        let blocks = by_two_streams();
        group.bench_function(format!("zscan encode/error {max_error}"), |b| {
            b.iter(by_zscan)
        });
        group.bench_function(format!("zscan decode/error {max_error}"), |b| {
            b.iter(|| {
                zscan::decode(
                    isa,
                    &Vec::from_iter(stream.iter().map(Vec::as_slice)),
                    &cuts,
                    &mut Vec::from_iter(codes.iter_mut().map(|row| (row, skip))),
                )
                .unwrap()
            })
        });
        group.bench_function(format!("two-stream encode/error {max_error}"), |b| {
            b.iter(by_two_streams)
        });
        group.bench_function(format!("two-stream decode/error {max_error}"), |b| {
            b.iter(|| {
                blocks
                    .iter()
                    .zip(codes.iter_mut())
                    .for_each(|(block, row)| two_stream::decode(block, row).unwrap())
            })
        });
    }
    let mut job = dct_job();
    job.encode(isa);
    let mut map: Vec<u8> = tile()
        .data
        .iter()
        .map(|&value| u8::from(value > 1500))
        .collect();
    let count = job.levels.data.len();
    let pixels = map.len();
    let mut write = |is_map: bool| {
        let mut encoder = Encoder::default();
        if is_map {
            Bilevel::default().code(&mut encoder, &mut map, SIDE)
        } else {
            BitPlanes::new(LAYOUT)
                .code(&mut encoder, &mut job.levels.data)
                .unwrap()
        }
        encoder.finish()
    };
    let planes = write(false);
    let bilevel = write(true);
    group.bench_function("bit planes encode", |b| b.iter(|| write(false)));
    group.bench_function("bit planes decode", |b| {
        b.iter(|| {
            BitPlanes::new(LAYOUT)
                .code(&mut Decoder::new(&planes), &mut vec![0; count])
                .unwrap()
        })
    });
    group.bench_function("bilevel encode", |b| b.iter(|| write(true)));
    group.bench_function("bilevel decode", |b| {
        b.iter(|| Bilevel::default().code(&mut Decoder::new(&bilevel), &mut vec![0; pixels], SIDE))
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    targets = kernels, coders
}
criterion_main!(benches);
