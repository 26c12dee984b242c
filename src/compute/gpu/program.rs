//! A tile's work as the GPU sees it: words to upload, steps to dispatch, and words to read back.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::tasks::Task;

macro_rules! kernels {
    ($($name:ident: $size:literal, $($file:literal)+;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Kernel {
            $($name,)*
        }

        impl Kernel {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn workgroup_size(self) -> usize {
                match self {
                    $(Self::$name => $size,)*
                }
            }

            pub fn source(self) -> &'static str {
                match self {
                    $(Self::$name => concat!(
                        include_str!("../../../shaders/common.wgsl"),
                        $(include_str!(concat!("../../../shaders/", $file, ".wgsl")),)+
                    ),)*
                }
            }
        }
    };
}

// Each with the size of its workgroups, and its files.
kernels! {
    Gather: 64, "gather";
    Narrow: 64, "narrow";
    SplitCells: 64, "cells/cell" "cells/split";
    PackCells: 64, "cells/cell" "cells/pack";
    CellWidths: 64, "cells/cell" "cells/widths";
    UnpackCells: 64, "cells/cell" "cells/unpack";
    Sample: 64, "sample";
    Centre: 64, "centre";
    Correlate: 64, "correlate";
    Hgi: 128, "hgi";
    Magnitudes: 64, "magnitudes";
    Activity: 64, "zscan/context" "zscan/activity";
    Symbols: 64, "zscan/context" "zscan/symbols";
    WriteScan: 64, "zscan/context" "zscan/write";
    ReadScan: 64, "zscan/context" "zscan/read";
    Klt: 64, "product" "klt";
    Dct: 256, "product" "dct";
    Quantize: 64, "product" "quantize";
    Denoise: 64, "denoise";
}

/// Must match `Slot` in `shaders/common.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    pub workgroups: u32,
    pub task: [u32; 19],
}

/// One kernel's task for one tile. Steps of the same stage and kernel must not depend on each
/// other: a batch runs them, for all of its tiles, as one dispatch.
pub struct Step {
    pub stage: usize,
    pub kernel: Kernel,
    slot: Slot,
    addresses: usize,
}

impl Step {
    /// Returns the step's slot for a tile whose memory starts at `base`.
    pub fn slot_at(&self, base: usize) -> Slot {
        let mut slot = self.slot;
        slot.task[..self.addresses]
            .iter_mut()
            .for_each(|address| *address += base as u32);
        slot
    }
}

/// Hands out addresses in a tile's memory, which count 32-bit words.
#[derive(Default)]
pub struct Addresses {
    pub words: usize,
}

impl Addresses {
    pub fn reserve(&mut self, words: usize) -> usize {
        self.words += words;
        self.words - words
    }
}

/// The position of some words in a program's download.
#[derive(Clone, Default)]
pub struct DownloadRange(pub Range<usize>);

/// The uploads, steps and downloads of one trip to the device. Memory that is neither uploaded nor
/// cleared holds what an earlier program or tile left there.
#[derive(Default)]
pub struct Program<'a> {
    pub uploads: Vec<(usize, Cow<'a, [u8]>)>,
    pub cleared: Vec<Range<usize>>,
    pub steps: Vec<Step>,
    pub downloads: Vec<Range<usize>>,
    /// The most rounds of an entropy coder's lane that each depend on the one before.
    pub longest_chain: usize,
}

impl<'a> Program<'a> {
    pub fn upload<T: Pod>(&mut self, address: usize, values: &'a [T]) {
        self.uploads
            .push((address, Cow::Borrowed(bytemuck::cast_slice(values))));
    }

    /// Uploads a copy of values that will be gone before the program runs.
    pub fn upload_copy<T: Pod>(&mut self, address: usize, values: &[T]) {
        self.uploads
            .push((address, Cow::Owned(bytemuck::cast_slice(values).to_vec())));
    }

    /// Uploads to new addresses, and returns the first.
    pub fn put<T: Pod>(&mut self, addresses: &mut Addresses, values: &'a [T]) -> usize {
        let address = addresses.reserve(size_of_val(values).div_ceil(4));
        self.upload(address, values);
        address
    }

    pub fn step<T: Task>(&mut self, stage: usize, kernel: Kernel, invocations: usize, task: T) {
        let words = task.words();
        let mut slot = Slot {
            workgroups: invocations.div_ceil(kernel.workgroup_size()) as u32,
            task: [0; 19],
        };
        slot.task[..words.len()].copy_from_slice(&words);
        if invocations > 0 {
            self.steps.push(Step {
                stage,
                kernel,
                slot,
                addresses: T::ADDRESSES,
            });
        }
    }

    pub fn download(&mut self, address: usize, words: usize) -> DownloadRange {
        let start = self.download_words();
        self.downloads.push(address..address + words);
        DownloadRange(start..start + words)
    }

    pub fn download_words(&self) -> usize {
        self.downloads.iter().map(Range::len).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compute::gpu::tasks::FIELDS;

    #[test]
    fn each_shader_has_its_tasks_fields_and_its_workgroup_size() {
        for kernel in Kernel::ALL {
            let source = kernel.source();
            let (before, body) = source.split_once("struct Task {").unwrap();
            let name = before.rsplit('`').nth(1).unwrap();
            let lines = body.split_once('}').unwrap().0.lines().map(str::trim);
            let fields = lines
                .filter(|line| !line.starts_with("//"))
                .filter_map(|line| Some(line.split_once(':')?.0));
            let expected = FIELDS.iter().find(|(known, _)| *known == name).unwrap().1;
            assert_eq!(Vec::from_iter(fields), expected, "{kernel:?}");
            assert!(source.contains(&format!("@workgroup_size({})", kernel.workgroup_size())));
        }
    }
}
