//! What the report shows of a scene, gathered while the comparison streams past.

use crate::base::{Block, Shape, Window};
use crate::inspect::compare::{BlockPair, PixelErrors, values};
use crate::inspect::picture::Picture;

/// The most pixels along a picture's longer side.
const MAX_PICTURE_SIDE: usize = 720;

/// One pixel's spectrum in both rasters.
#[derive(Clone, Default)]
pub struct PixelSpectrum {
    pub pixel: (usize, usize),
    pub values: [Vec<f64>; 2],
    /// What it was chosen by; higher is better.
    score: f64,
}

/// Collects small pictures and a few spectra from the blocks that the comparison reads.
pub struct ReportSampler {
    stride: usize,
    channels: [usize; 3],
    pub pictures: [Picture; 2],
    /// The largest error among the pixels that each picture pixel stands for.
    pub errors: Vec<f64>,
    targets: [(usize, usize); 3],
    /// The pixel with the largest error, then the valid ones nearest to the targets.
    pub spectra: [Option<PixelSpectrum>; 4],
}

impl ReportSampler {
    pub fn new(shape: Shape, channels: [usize; 3]) -> Self {
        let stride = shape.width.max(shape.height).div_ceil(MAX_PICTURE_SIDE);
        let (width, height) = (shape.width.div_ceil(stride), shape.height.div_ceil(stride));
        let blank = vec![f64::NAN; width * height];
        Self {
            stride,
            channels,
            pictures: std::array::from_fn(|_| Picture {
                width,
                planes: std::array::from_fn(|_| blank.clone()),
            }),
            errors: blank,
            targets: [(1, 1), (2, 2), (3, 3)]
                .map(|(across, down)| (shape.width * across / 4, shape.height * down / 4)),
            spectra: Default::default(),
        }
    }

    pub fn observe(&mut self, window: Window, pair: BlockPair, errors: &PixelErrors) {
        let pixels = || {
            window
                .rows()
                .flat_map(|y| window.columns().map(move |x| (x, y)))
                .enumerate()
        };
        let stride = self.stride;
        let width = self.pictures[0].width;
        let place = |(x, y): (usize, usize)| y / stride * width + x / stride;
        for (picture, (block, nodata)) in self.pictures.iter_mut().zip(pair) {
            for (plane, channel) in picture.planes.iter_mut().zip(self.channels) {
                let values = values(block, channel, nodata[channel]);
                pixels()
                    .filter(|(_, (x, y))| x % stride == 0 && y % stride == 0)
                    .for_each(|(at, pixel)| plane[place(pixel)] = values[at]);
            }
        }
        pixels().for_each(|(at, pixel)| {
            self.errors[place(pixel)] = self.errors[place(pixel)].max(errors.max[at])
        });
        for (slot, spectrum) in self.spectra.iter_mut().enumerate() {
            let score = |&(at, (x, y)): &(usize, (usize, usize))| match slot
                .checked_sub(1)
                .map(|target| self.targets[target])
            {
                Some(target) => -((x.abs_diff(target.0) + y.abs_diff(target.1)) as f64),
                // Under a bound most pixels reach it, and the angle tells them apart.
                None => errors.max[at] * (1.0 + 1e-9 * errors.angle[at].max(0.0)),
            };
            let best = pixels()
                .filter(|(at, _)| !errors.max[*at].is_nan())
                .max_by(|a, b| score(a).total_cmp(&score(b)));
            if let Some(best @ (_, pixel)) = best.filter(|best| {
                spectrum
                    .as_ref()
                    .is_none_or(|known| score(best) > known.score)
            }) {
                let alone = Window::new(pixel.0, pixel.1, 1, 1).within(window);
                let read = |(block, nodata): (&Block, &[Option<u64>])| {
                    let column = block.crop(alone, 0..block.shape.channels);
                    (0..nodata.len())
                        .map(|channel| values(&column, channel, nodata[channel])[0])
                        .collect()
                };
                *spectrum = Some(PixelSpectrum {
                    pixel,
                    values: pair.map(read),
                    score: score(&best),
                });
            }
        }
    }
}
