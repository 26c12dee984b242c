//! A pattern, and how it is stored.

use crate::base::{Block, Result, SampleType, Scalar, Shape, Window, intact, with_scalar};
use crate::codec::entropy::binary::{BinaryCoder, Bit, Number};

/// An element's samples are multiplied by `1 + gain / UNIT_GAIN_STEPS`.
pub const UNIT_GAIN_STEPS: i32 = 256;
pub const MAX_PATTERN_GAIN: u8 = 63;

/// Whether a detector element is a column or a row of the scene.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Along {
    Columns,
    Rows,
}

impl Along {
    pub const ALL: [Self; 2] = [Self::Columns, Self::Rows];

    /// Returns the argument that belongs to this direction.
    #[inline(always)]
    pub fn pick<T>(self, of_columns: T, of_rows: T) -> T {
        match self {
            Self::Columns => of_columns,
            Self::Rows => of_rows,
        }
    }

    pub fn elements(self, shape: Shape) -> usize {
        self.pick(shape.width, shape.height)
    }

    /// Returns how many pixels each element has.
    pub fn length(self, shape: Shape) -> usize {
        self.pick(shape.height, shape.width)
    }
}

/// The patterns that an array stores once, each for a whole column or row of tiles.
#[derive(Clone, Debug)]
pub struct SharedPatterns {
    pub along: Along,
    /// By column or row of tiles, then by band group. An empty one stands for no pattern.
    pub coded: Vec<Vec<u8>>,
}

impl SharedPatterns {
    /// The elements of all channels together.
    pub const MAX_ELEMENTS: usize = 1 << 24;

    pub fn size(&self) -> usize {
        self.coded.iter().map(Vec::len).sum()
    }
}

/// An offset, and perhaps a gain, for each detector element of a tile.
#[derive(Clone)]
pub struct Pattern {
    pub along: Along,
    /// Samples in one row: an element for each pixel, and the tile's channels.
    pub offsets: Block,
    /// The parts of that row as a tile, which is how the offsets are stored.
    pub coded_offsets: Vec<Vec<u8>>,
    /// For each channel, one for each element or none.
    pub gains: Vec<Vec<u8>>,
}

/// Takes one element's pattern out of its samples, and leaves the channel's mean and contrast.
#[derive(Clone, Copy)]
pub struct Correction {
    offset: f64,
    centre: f64,
    shrinkage: f64,
}

impl Correction {
    #[inline(always)]
    pub fn remove(self, sample: f64) -> f64 {
        self.centre + (sample - self.offset) / self.shrinkage
    }

    #[inline(always)]
    pub fn put_back(self, corrected: f64) -> f64 {
        self.offset + (corrected - self.centre) * self.shrinkage
    }
}

impl Pattern {
    pub fn blank(along: Along, sample_type: SampleType, shape: Shape) -> Self {
        let row = Shape {
            width: along.elements(shape),
            height: 1,
            ..shape
        };
        Self {
            along,
            offsets: Block::zeroed(sample_type, row),
            coded_offsets: Vec::new(),
            gains: vec![Vec::new(); shape.channels],
        }
    }

    /// About the bytes that it takes. A gain takes some four bits.
    pub fn size(&self) -> usize {
        let gains = self.gains.iter().map(|gains| gains.len() / 2);
        self.coded_offsets.iter().map(Vec::len).chain(gains).sum()
    }

    /// Returns the factor that multiplies an element's samples, in 256ths.
    #[inline(always)]
    pub fn factor(&self, channel: usize, element: usize) -> i32 {
        let gain = self.gains[channel].get(element).copied().unwrap_or(0);
        UNIT_GAIN_STEPS + i32::from(gain)
    }

    /// Returns the correction for each element of a channel.
    pub fn corrections(&self, channel: usize) -> Vec<Correction> {
        let offsets: Vec<f64> = with_scalar!(self.offsets.sample_type, T => {
            self.offsets.plane::<T>(channel).iter().map(|x| x.to_f64()).collect()
        });
        let count = offsets.len() as f64;
        let factor = |element: usize| f64::from(self.factor(channel, element));
        let centre = offsets.iter().fold(0.0, |sum, offset| sum + offset) / count;
        let usual_factor = (0..offsets.len()).map(factor).sum::<f64>() / count;
        let correction = |(element, &offset): (usize, &f64)| Correction {
            offset,
            centre,
            shrinkage: usual_factor / factor(element),
        };
        offsets.iter().enumerate().map(correction).collect()
    }

    /// Corrects a part of a tile, which is at `window` in it. It rounds, so it is only for a sample
    /// that settings are tried on. Samples outside `range` are flags, and stay.
    pub fn remove_roughly(&self, part: &mut Block, window: Window, range: [f64; 2]) {
        for channel in 0..part.shape.channels {
            let corrections = self.corrections(channel);
            with_scalar!(part.sample_type, T => {
                let rows = part.plane_mut::<T>(channel).chunks_exact_mut(window.width);
                for (row, y) in rows.zip(window.rows()) {
                    for (sample, x) in row.iter_mut().zip(window.columns()) {
                        if (range[0]..=range[1]).contains(&sample.to_f64()) {
                            let correction = corrections[self.along.pick(x, y)];
                            *sample = T::from_f64(correction.remove(sample.to_f64()));
                        }
                    }
                }
            });
        }
    }

    /// A decoder passes `None`, and gets the offsets only as their parts.
    pub fn code(
        pattern: Option<Self>,
        coder: &mut impl BinaryCoder,
        sample_type: SampleType,
        shape: Shape,
    ) -> Result<Self> {
        let is_of_rows = |pattern: &Self| pattern.along == Along::Rows;
        let along = Along::ALL[usize::from(coder.flag(pattern.as_ref().is_some_and(is_of_rows)))];
        let mut pattern = pattern.unwrap_or_else(|| Self::blank(along, sample_type, shape));
        pattern.code_offsets(coder)?;
        pattern.code_gains(coder)?;
        Ok(pattern)
    }

    fn code_offsets(&mut self, coder: &mut impl BinaryCoder) -> Result<()> {
        let mut lengths = Number::default();
        let count = 1 + usize::from(coder.flag(self.coded_offsets.len() == 2));
        self.coded_offsets.resize(count, Vec::new());
        for part in &mut self.coded_offsets {
            let len = coder.count(&mut lengths, part.len());
            // A tile that would outgrow its samples is stored as they are.
            intact(
                len <= 64 + self.offsets.bytes().len(),
                "a pattern claims an absurd size",
            )?;
            part.resize(len, 0);
            for byte in part {
                *byte = coder.raw(8, (*byte).into()) as u8;
            }
        }
        Ok(())
    }

    fn code_gains(&mut self, coder: &mut impl BinaryCoder) -> Result<()> {
        let [mut middles, mut gains] = <[Number; 2]>::default();
        let mut has_gains = Bit::default();
        for own in &mut self.gains {
            if !coder.bit(&mut has_gains, !own.is_empty()) {
                continue;
            }
            own.resize(self.offsets.shape.width, 0);
            let mean = own.iter().map(|&gain| usize::from(gain)).sum::<usize>() / own.len();
            let middle = coder.count(&mut middles, mean) as i64;
            for gain in own {
                let read = coder.change(&mut gains, middle, (*gain).into());
                intact(
                    (0..=MAX_PATTERN_GAIN.into()).contains(&read),
                    "a pattern's gain is out of range",
                )?;
                *gain = read as u8;
            }
        }
        Ok(())
    }
}
