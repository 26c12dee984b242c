//! Each shader against its Rust twin.

use crate::fixtures::*;
use hsc::internals::gpu::self_test;
use hsc::internals::{Isa, hgi};

/// Widths, heights and channels: the extreme ones, and then `count` random ones.
fn job_shapes(
    random: &mut fastrand::Rng,
    count: usize,
    channel_limit: usize,
) -> Vec<(usize, usize, usize)> {
    let mut shapes = vec![(1, 1, 1), (1, 70, 3), (7, 5, 2500), (300, 290, 9)];
    shapes.extend((0..count).map(|_| {
        (
            random.usize(1..70),
            random.usize(1..70),
            random.usize(1..channel_limit),
        )
    }));
    shapes
}

#[test]
fn the_hgi_kernels_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(20);
    for (width, height, count) in job_shapes(&mut random, 12, 40) {
        let job = self_test::random_hgi_job(&mut random, width, height, count);
        let mut placed = hgi::HgiJob {
            samples: hsc::internals::Planes::zeroed(count, job.grid.len()),
            ..job.clone()
        };
        for (from, to) in job.samples.iter().zip(placed.samples.iter_mut()) {
            hgi::gather(from, &job.grid.pixels, to);
        }
        let outcomes = Vec::from_iter(Isa::available().into_iter().map(|isa| {
            let mut twin = placed.clone();
            hgi::encode(isa, &mut twin);
            (twin.codes, twin.samples)
        }));
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
        for (index, channel) in job.channels.iter().enumerate() {
            let moves = placed.samples[index]
                .iter()
                .zip(&outcomes[0].1[index])
                .zip(channel.skip.iter());
            assert!(
                moves
                    .filter(|(_, skip)| **skip == 0)
                    .all(|((x, y), _)| x.abs_diff(*y) <= channel.max_error)
            );
        }
        let outcome = pollster::block_on(self_test::check_hgi(gpu_of(&ON_GPU), job, &mut random));
        assert!(outcome.is_ok(), "{width}x{height}x{count}: {outcome:?}");
    }
}

#[test]
fn the_cells_of_floats_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(26);
    for (width, height, count) in job_shapes(&mut random, 40, 20) {
        let is_flawed = random.bool();
        let job = self_test::random_cells_job(&mut random, width, height, count, is_flawed);
        let outcome = pollster::block_on(self_test::check_cells(gpu_of(&ON_GPU), job));
        assert!(outcome.is_ok(), "{width}x{height}x{count}: {outcome:?}");
    }
}

#[test]
fn the_klt_dct_quantizer_and_filters_agree_in_both_directions() {
    let mut random = fastrand::Rng::with_seed(21);
    for case in 0..24 {
        let [width, height] = [(); 2].map(|()| random.usize(1..75));
        let mut job = self_test::random_dct_job(
            &mut random,
            width,
            height,
            if case == 0 { 300 } else { case },
        );
        job.quantizer.step = 32 << random.u32(..15) | random.u32(..32);
        job.quantizer.dead_zone = random.u32(128..200);
        let outcomes = Vec::from_iter(Isa::available().into_iter().map(|isa| {
            let mut twin = job.clone();
            twin.encode(isa);
            (twin.levels, twin.samples)
        }));
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
        let outcome = pollster::block_on(self_test::check_dct(gpu_of(&ON_GPU), job));
        assert!(outcome.is_ok(), "case {case}: {outcome:?}");
    }
}
