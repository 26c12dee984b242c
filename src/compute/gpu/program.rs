//! A tile's work as the GPU sees it: words to upload, steps to dispatch, and words to read back.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::compute::kernels::direction::Direction;
use crate::compute::simd::Isa;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kernel {
    Hgi,
    Klt,
    Dct,
    Quantize,
    Denoise,
}

impl Kernel {
    pub const ALL: [Self; 5] = [
        Self::Hgi,
        Self::Klt,
        Self::Dct,
        Self::Quantize,
        Self::Denoise,
    ];

    pub fn source(self) -> String {
        let own = match self {
            Self::Hgi => include_str!("../../../shaders/hgi.wgsl"),
            Self::Klt => include_str!("../../../shaders/klt.wgsl"),
            Self::Dct => include_str!("../../../shaders/dct.wgsl"),
            Self::Quantize => include_str!("../../../shaders/quantize.wgsl"),
            Self::Denoise => include_str!("../../../shaders/denoise.wgsl"),
        };
        [
            include_str!("../../../shaders/common.wgsl"),
            include_str!("../../../shaders/product.wgsl"),
            own,
        ]
        .concat()
    }
}

/// Must match `Task` in `shaders/common.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Task {
    pub base: u32,
    pub workgroups: u32,
    pub args: [u32; 14],
}

/// Steps of one stage and kernel must not depend on each other: a batch runs them, for all of its
/// tiles, as one dispatch.
pub struct Step {
    pub stage: usize,
    pub kernel: Kernel,
    pub task: Task,
}

/// Addresses count 32-bit words. The upload comes first, and the rest starts as zeros.
#[derive(Default)]
pub struct Program {
    pub upload: Vec<u32>,
    pub words: usize,
    pub steps: Vec<Step>,
    pub download: Vec<Range<usize>>,
}

impl Program {
    /// Returns the address. All uploads come before any [`Program::reserve`].
    pub fn put<T: Pod>(&mut self, values: &[T]) -> usize {
        let address = self.words;
        let bytes = bytemuck::cast_slice::<T, u8>(values);
        assert_eq!(address, self.upload.len());
        self.words += bytes.len().div_ceil(4);
        self.upload.resize(self.words, 0);
        bytemuck::cast_slice_mut(&mut self.upload[address..])[..bytes.len()].copy_from_slice(bytes);
        address
    }

    pub fn reserve(&mut self, words: usize) -> usize {
        self.words += words;
        self.words - words
    }

    pub fn step(&mut self, stage: usize, kernel: Kernel, workgroups: usize, args: &[usize]) {
        let mut task = Task {
            base: 0,
            workgroups: workgroups as u32,
            args: [0; 14],
        };
        task.args
            .iter_mut()
            .zip(args)
            .for_each(|(to, &from)| *to = from as u32);
        if workgroups > 0 {
            self.steps.push(Step {
                stage,
                kernel,
                task,
            });
        }
    }

    pub fn download_words(&self) -> usize {
        self.download.iter().map(Range::len).sum()
    }
}

pub trait Job {
    /// What [`Job::finish`] needs to know of the program.
    type Plan;

    fn program(&self, direction: Direction) -> (Program, Self::Plan);
    /// Takes in the downloaded words. `false` asks for the job to be programmed and run again.
    fn finish(&mut self, isa: Isa, plan: Self::Plan, words: &[u32]) -> bool;
}
