//! A caller's function that gives some rows at a time, as a source of samples.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::base::{
    Access, Interleave, RawLayout, Result, Sample, SampleType, Shape, Source, TileRow, Window, Y,
    try_zeroed,
};

/// An array whose rows come from a function, which is asked for whole rows only.
pub struct RowSource<T, F> {
    layout: RawLayout,
    latest: Mutex<LatestRows<T, F>>,
}

/// The function, and the rows that it gave last. They serve every strip across them.
struct LatestRows<T, F> {
    fill: F,
    rows: Range<usize>,
    samples: Vec<T>,
}

impl<T: Sample, F> RowSource<T, F> {
    pub fn new(shape: Shape, interleave: Interleave, fill: F) -> Self {
        let (rows, samples) = (0..0, Vec::new());
        Self {
            layout: RawLayout::plain(T::TYPE, shape, interleave),
            latest: Mutex::new(LatestRows {
                fill,
                rows,
                samples,
            }),
        }
    }
}

impl<T: Sample, F: FnMut(Range<usize>, &mut [T]) -> Result<()> + Send> Source for RowSource<T, F> {
    fn layout(&self) -> (SampleType, Shape) {
        (T::TYPE, self.layout.shape)
    }

    fn access(&self) -> Access {
        Access::Sequential
    }

    fn fill(&self, part: Window, blocks: &TileRow) -> Result<()> {
        let latest = &mut *self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let mut layout = self.layout;
        layout.shape.height = part.height;
        if latest.rows != part.rows() {
            let len = layout.shape.samples();
            if latest.samples.len() < len {
                latest.samples = try_zeroed(len)?;
            }
            (latest.fill)(part.rows(), &mut latest.samples[..len])?;
            latest.rows = part.rows();
        }
        let mut rows = layout.placement();
        rows.origin[Y] = part.y;
        let bytes = bytemuck::cast_slice(&latest.samples);
        rows.scatter_among(bytes, &layout.shape.all_channels(), blocks);
        Ok(())
    }
}
