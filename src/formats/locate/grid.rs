//! An array of any number of dimensions that a file keeps in equal chunks, or in one.

use std::ops::Range;

use super::axes::{Axes, Slab};
use crate::base::{Placement, SampleType, Scalar, Y, with_scalar};
use crate::preserve::{Chain, Located, MAX_PIECES};

/// One chunk of an array, with the bytes that it takes in the file and the filters that made them.
#[derive(Clone, Debug, Default)]
pub struct StoredChunk {
    /// Its first index along each dimension.
    pub origin: Vec<u64>,
    /// Its size along each dimension, if it is only a box of the grid's one chunk, with that chunk's strides.
    pub size: Option<Vec<u64>>,
    pub bytes: Range<u64>,
    pub chain: Chain,
    /// See [`Located::anchors`].
    pub anchor: Option<Vec<u8>>,
}

/// The chunks of an array, and how the samples lie inside each one.
#[derive(Clone, Debug)]
pub struct ChunkGrid {
    pub sample_type: SampleType,
    pub is_big_endian: bool,
    /// Outermost first.
    pub sizes: Vec<u64>,
    pub chunk: Vec<u64>,
    /// The bytes from one sample to the next along each dimension of a chunk.
    pub strides: Vec<u64>,
    /// Where a chunk's samples start among its plain bytes, and how many of those it has.
    pub lead: u64,
    pub plain_len: u64,
    pub chunks: Vec<StoredChunk>,
    /// See [`Located::fill`].
    pub fill: Vec<u8>,
    /// Only the format's library can get the samples out of the chunks.
    pub is_opaque: bool,
    /// That library can also compress other samples into them, without loss.
    pub is_rewritable: bool,
    /// The file's own type is one for text, truth values or names.
    pub has_label_type: bool,
}

pub fn product(sizes: &[u64]) -> u64 {
    sizes
        .iter()
        .fold(1, |product, &size| product.saturating_mul(size))
}

impl ChunkGrid {
    /// Starts a grid with no chunks yet, whose last dimension is innermost.
    pub fn new(
        sample_type: SampleType,
        is_big_endian: bool,
        sizes: Vec<u64>,
        chunk: Vec<u64>,
    ) -> Self {
        let bytes = |sizes: &[u64]| product(sizes).saturating_mul(sample_type.size() as u64);
        let strides = (0..chunk.len())
            .map(|axis| bytes(&chunk[axis + 1..]))
            .collect();
        Self {
            sample_type,
            is_big_endian,
            sizes,
            strides,
            lead: 0,
            plain_len: bytes(&chunk),
            chunk,
            chunks: Vec::new(),
            fill: Vec::new(),
            is_opaque: false,
            is_rewritable: false,
            has_label_type: false,
        }
    }

    /// Plain samples in one piece.
    pub fn contiguous(
        sample_type: SampleType,
        is_big_endian: bool,
        sizes: Vec<u64>,
        address: u64,
    ) -> Self {
        let mut grid = Self::new(sample_type, is_big_endian, sizes.clone(), sizes);
        let bytes = address..address.saturating_add(grid.plain_len);
        grid.chunks.push(StoredChunk {
            origin: vec![0; grid.sizes.len()],
            bytes,
            ..StoredChunk::default()
        });
        grid
    }

    /// Plain samples in several pieces, each of whole samples. A piece may end anywhere in a row, so it is cut
    /// into the largest boxes that it holds. Returns `None` if those are too many.
    pub fn in_pieces(mut self, pieces: &[Range<u64>]) -> Option<Self> {
        let size = self.sample_type.size() as u64;
        let mut done = 0;
        for piece in pieces {
            let (mut address, end) = (
                piece.start,
                piece.end.min(piece.start + (self.plain_len - done)),
            );
            while address < end && self.chunks.len() < MAX_PIECES {
                // The outermost dimension of which a whole step starts here, and fits.
                let axis = self
                    .strides
                    .iter()
                    .position(|&stride| done % stride == 0 && stride <= end - address)?;
                let origin = indices_of(done / size, &self.sizes);
                let steps =
                    ((end - address) / self.strides[axis]).min(self.sizes[axis] - origin[axis]);
                let len = steps * self.strides[axis];
                let size = Some([&vec![1; axis][..], &[steps], &self.sizes[axis + 1..]].concat());
                self.chunks.push(StoredChunk {
                    origin,
                    size,
                    bytes: address..address + len,
                    ..StoredChunk::default()
                });
                address += len;
                done += len;
            }
        }
        (done == self.plain_len).then_some(self)
    }

    /// Makes the first dimension the innermost, as Fortran and MATLAB have it.
    pub fn by_columns(mut self) -> Self {
        let size = self.sample_type.size() as u64;
        self.strides = (0..self.chunk.len())
            .map(|axis| product(&self.chunk[..axis]).saturating_mul(size))
            .collect();
        self
    }

    /// The origin of every chunk that it could have. `None` if those are too many.
    pub fn origins(&self) -> Option<impl Iterator<Item = Vec<u64>> + use<>> {
        if self.chunk.contains(&0) || self.chunk.len() != self.sizes.len() {
            return None;
        }
        let chunk = self.chunk.clone();
        let counts = Vec::from_iter(
            self.sizes
                .iter()
                .zip(&chunk)
                .map(|(size, &chunk)| size.div_ceil(chunk)),
        );
        let total = Some(product(&counts)).filter(|&total| total <= MAX_PIECES as u64)?;
        Some((0..total).map(move |number| {
            indices_of(number, &counts)
                .iter()
                .zip(&chunk)
                .map(|(index, chunk)| index * chunk)
                .collect()
        }))
    }

    /// Returns the chunks' bytes, if its format can make those anew.
    pub fn blocks(&self) -> Option<Vec<Range<u64>>> {
        let blocks = self.chunks.iter().map(|chunk| chunk.bytes.clone());
        self.is_rewritable.then(|| blocks.collect())
    }

    /// Returns the value that the file declares for samples that were never written.
    pub fn fill_value(&self) -> Option<f64> {
        sample_value(self.sample_type, &self.fill)
    }

    /// Returns the grid with only the chunks that a slab touches.
    pub fn near(&self, slab: &Slab) -> Self {
        let touches = |chunk: &&StoredChunk| {
            (0..self.sizes.len()).all(|axis| {
                chunk.origin[axis] < slab.start[axis] + slab.count[axis] as u64
                    && slab.start[axis] < chunk.origin[axis].saturating_add(self.chunk[axis])
            })
        };
        Self {
            chunks: self.chunks.iter().filter(touches).cloned().collect(),
            ..self.clone()
        }
    }

    /// Turns the chunks into placements of a cube with these axes. Returns `None` if they are
    /// opaque, or if that would take too many.
    pub fn locate(&self, axes: &Axes) -> Option<Located> {
        let (outer, _) = axes.spatial.split_at(axes.spatial.len().saturating_sub(2));
        let layers = |chunk: &StoredChunk| {
            let size = chunk.size.as_ref().unwrap_or(&self.chunk);
            product(&Vec::from_iter(outer.iter().map(|&axis| size[axis])))
        };
        if self.is_opaque
            || self.chunks.iter().map(layers).fold(0, u64::saturating_add) > MAX_PIECES as u64
            || product(&self.sizes) > 1 << 56
        {
            return None;
        }
        let mut located = Located {
            fill: self.fill.clone(),
            ..Located::default()
        };
        for chunk in &self.chunks {
            located.add(
                chunk.bytes.clone(),
                &chunk.chain,
                [self.plain_len; 2],
                self.boxes(chunk, axes, outer),
            );
            located
                .anchors
                .extend(chunk.anchor.clone().filter(|_| !chunk.chain.is_empty()));
        }
        Some(located)
    }

    /// Returns a chunk's placements. There is one for each combination of the `outer` dimensions,
    /// whose rows are stacked in the cube.
    fn boxes(&self, chunk: &StoredChunk, axes: &Axes, outer: &[usize]) -> Vec<Placement> {
        let size = chunk.size.as_ref().unwrap_or(&self.chunk);
        let count = |axis: usize| size[axis].min(self.sizes[axis] - chunk.origin[axis]);
        let own = [
            axes.spatial.last().copied(),
            axes.spatial.iter().nth_back(1).copied(),
            axes.channel,
        ];
        let first = Placement {
            sample_type: self.sample_type,
            address: self.lead,
            origin: own.map(|axis| axis.map_or(0, |axis| chunk.origin[axis] as usize)),
            size: own.map(|axis| axis.map_or(1, |axis| count(axis) as usize)),
            strides: own
                .map(|axis| axis.map_or(self.sample_type.size() as u64, |axis| self.strides[axis])),
            is_big_endian: self.is_big_endian,
            is_bottom_up: false,
        };
        let height = own[Y].map_or(1, |axis| self.sizes[axis]);
        let counts = Vec::from_iter(outer.iter().map(|&axis| count(axis)));
        let layer = |number: u64| {
            let mut placement = first;
            let mut stacked = 0;
            for (&axis, index) in outer.iter().zip(indices_of(number, &counts)) {
                placement.address = placement
                    .address
                    .saturating_add(self.strides[axis].saturating_mul(index));
                stacked = stacked * self.sizes[axis] + chunk.origin[axis] + index;
            }
            placement.origin[Y] += (stacked * height) as usize;
            placement
        };
        (0..product(&counts)).map(layer).collect()
    }
}

/// The digits of a number, where each has its own base.
pub fn indices_of(mut number: u64, counts: &[u64]) -> Vec<u64> {
    let mut indices = vec![0; counts.len()];
    for (index, count) in indices.iter_mut().zip(counts).rev() {
        *index = number % count;
        number /= count;
    }
    indices
}

/// A value as a little-endian sample, if the type holds it.
pub fn sample_bytes(sample_type: SampleType, value: f64) -> Option<Vec<u8>> {
    let ordinal = sample_type.ordinal_of(value)?;
    Some(with_scalar!(sample_type, T => bytemuck::bytes_of(&T::from_ordinal(ordinal)).to_vec()))
}

/// The inverse of [`sample_bytes`]. Returns `None` unless the bytes are one real sample.
pub fn sample_value(sample_type: SampleType, bytes: &[u8]) -> Option<f64> {
    let is_sample = bytes.len() == sample_type.size() && !sample_type.is_complex();
    is_sample
        .then(|| with_scalar!(sample_type, T => bytemuck::pod_read_unaligned::<T>(bytes).to_f64()))
}
