//! The fit's sums of products, as steps on a GPU.

use super::program::{Addresses, DownloadRange, Kernel, Program};
use super::tasks::{CentreTask, CorrelateTask, SampleTask};
use super::tile::{TileMemory, stage};
use super::transfer::Download;
use crate::compute::kernels::correlate::exact_sum;
use crate::compute::kernels::grid::GAIN_CLASSES;
use crate::compute::kernels::moments::{Moments, TERMS};

/// Where the results will be in the program's download.
pub struct MeasuredMoments {
    sums: DownloadRange,
    products: [DownloadRange; GAIN_CLASSES],
    /// The number of groups of four lags.
    groups: usize,
}

impl MeasuredMoments {
    /// The sampled pixels must all count fully.
    pub fn plan<'a>(
        addresses: &mut Addresses,
        program: &mut Program<'a>,
        tile: &TileMemory,
        moments: &'a Moments,
    ) -> Self {
        let channels = tile.planes.channels;
        let row_words = moments.weights.len() / 2;
        let rows = addresses.reserve(TERMS * channels * row_words);
        let places = program.put(addresses, &moments.places);
        let sample = SampleTask {
            samples: tile.planes.samples,
            skips: tile.planes.skips,
            places,
            rows,
            plane_words: tile.planes.plane_words,
            row_words,
            channels,
        };
        program.step(stage::MOMENTS, Kernel::Sample, row_words, sample);

        let weights = program.put(addresses, &moments.weights);
        let sums = addresses.reserve(channels);
        let centre = CentreTask {
            rows,
            weights,
            sums,
            row_words,
            count: moments.sampled.max(1) as i32,
        };
        program.step(
            stage::MOMENTS + 1,
            Kernel::Centre,
            channels * Kernel::Centre.workgroup_size(),
            centre,
        );

        let groups = (moments.taps + 1).div_ceil(4);
        let workgroups = TERMS * channels * groups;
        let products = moments.classes.each_ref().map(|class| {
            let products = addresses.reserve(8 * workgroups);
            let task = CorrelateTask {
                rows,
                products,
                row_words,
                first_word: class.start / 2,
                end_word: class.end / 2,
                groups,
            };
            program.step(
                stage::MOMENTS + 2,
                Kernel::Correlate,
                workgroups * Kernel::Correlate.workgroup_size(),
                task,
            );
            program.download(products, 8 * workgroups)
        });
        Self {
            sums: program.download(sums, channels),
            products,
            groups,
        }
    }

    pub fn give(&self, download: &Download, moments: &mut Moments, channel: usize) {
        let mean =
            f64::from(download.get::<i32>(&self.sums)[channel]) / moments.sampled.max(1) as f64;
        let products = self
            .products
            .each_ref()
            .map(|part| download.get::<[i32; 8]>(part));
        moments.set(channel, mean, |class, term, lag| {
            let sums = &products[class][(TERMS * channel + term) * self.groups + lag / 4];
            exact_sum(sums[lag % 4], sums[4 + lag % 4])
        });
    }
}
