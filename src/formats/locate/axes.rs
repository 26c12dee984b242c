//! An array of any number of dimensions, seen as a cube.
//!
//! One dimension may be the channels. Of the others, the last is the columns, and all before it
//! are the rows.

use crate::api::metadata::{Dimension, Group, Variable};
use crate::base::{Interleave, Result, SampleType, Shape, Window};

/// A box of an array: its first index and its size along each dimension.
pub struct Slab {
    pub start: Vec<u64>,
    pub count: Vec<usize>,
}

impl Slab {
    pub fn whole(dimensions: &[Dimension]) -> Self {
        Self {
            start: vec![0; dimensions.len()],
            count: dimensions
                .iter()
                .map(|dimension| dimension.size as usize)
                .collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.count
            .iter()
            .fold(1, |len, &count| count.saturating_mul(len))
    }
}

/// Reads a slab of an array through a format's library, as samples of the given type with the last
/// dimension innermost.
pub type SlabReader = Box<dyn Fn(&Slab, SampleType, &mut [u8]) -> Result<()> + Send>;

/// The roles of an array's dimensions in a cube.
pub struct Axes {
    sizes: Vec<usize>,
    pub channel: Option<usize>,
    /// Outermost first; the last is the columns.
    pub spatial: Vec<usize>,
}

impl Axes {
    pub fn of(variable: &Variable) -> Self {
        let sizes = variable
            .dimensions
            .iter()
            .map(|dimension| dimension.size as usize);
        Self::new(sizes.collect(), variable.channel_axis)
    }

    pub fn new(sizes: Vec<usize>, channel: Option<usize>) -> Self {
        let channel = channel.filter(|&axis| axis < sizes.len());
        Self {
            spatial: (0..sizes.len())
                .filter(|&axis| Some(axis) != channel)
                .collect(),
            sizes,
            channel,
        }
    }

    pub fn shape(&self) -> Shape {
        let mut sizes = self.spatial.iter().map(|&axis| self.sizes[axis]);
        let width = sizes.next_back().unwrap_or(1);
        Shape {
            width,
            height: sizes.fold(1, usize::saturating_mul),
            channels: self.channel.map_or(1, |axis| self.sizes[axis]),
        }
    }

    /// The order of the samples within one slab.
    pub fn interleave(&self) -> Interleave {
        match self
            .channel
            .map(|channel| self.spatial.iter().filter(|&&axis| axis > channel).count())
        {
            Some(0) => Interleave::Bip,
            Some(1) => Interleave::Bil,
            _ => Interleave::Bsq,
        }
    }

    /// The slabs that make up a window, each with its own part of the window.
    pub fn slabs(&self, window: Window, channels: std::ops::Range<usize>) -> Vec<(Window, Slab)> {
        let mut slabs = Vec::new();
        let mut y = window.y;
        while y < window.rows().end {
            let mut slab = Slab {
                start: vec![0; self.sizes.len()],
                count: vec![1; self.sizes.len()],
            };
            let mut place = |axis: usize, start: usize, count: usize| {
                (slab.start[axis], slab.count[axis]) = (start as u64, count)
            };
            self.channel
                .into_iter()
                .for_each(|axis| place(axis, channels.start, channels.len()));
            let mut outer = y;
            let mut height = 1;
            for (depth, &axis) in self.spatial.iter().rev().enumerate() {
                if depth == 0 {
                    place(axis, window.x, window.width);
                    continue;
                }
                if depth == 1 {
                    height = (self.sizes[axis] - y % self.sizes[axis]).min(window.rows().end - y);
                }
                place(
                    axis,
                    outer % self.sizes[axis],
                    if depth == 1 { height } else { 1 },
                );
                outer /= self.sizes[axis];
            }
            slabs.push((Window::new(0, y - window.y, window.width, height), slab));
            y += height;
        }
        slabs
    }
}

/// Finds the variable that is one of an archive's arrays.
pub fn variable_of(group: &Group, array: usize) -> Option<&Variable> {
    let own = group
        .variables
        .iter()
        .find(|variable| variable.array == Some(array));
    own.or_else(|| {
        group
            .groups
            .iter()
            .find_map(|child| variable_of(child, array))
    })
}

pub fn sizes_of(variable: &Variable) -> Vec<u64> {
    variable
        .dimensions
        .iter()
        .map(|dimension| dimension.size)
        .collect()
}
