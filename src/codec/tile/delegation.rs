//! Which steps between a tile's samples and its 16-bit values are left to the back end.

use super::head::Head;
use super::spec::TileSpec;
use crate::base::SampleType;
use crate::codec::backend::Backend;
use crate::compute::kernels::cells::CellChannels;
use crate::compute::kernels::gather::Order;
use crate::compute::kernels::grid::Grid;

/// The work that the back end does besides prediction and entropy coding.
pub enum Delegated {
    Nothing,
    /// It puts the values into coding order, and takes them out again.
    Ordering,
    /// It splits these channels of lossless float32 into values and remainders, and joins them again.
    Floats(CellChannels),
}

impl Delegated {
    /// Leaves as much to the back end as it offers to do, and as the tile allows.
    pub fn choose(backend: &dyn Backend, spec: &TileSpec, head: &Head, grid: &Grid) -> Self {
        // The DCT's approximation is subtracted from values that are in coding order.
        if spec.transform.is_some() {
            return Self::Nothing;
        }
        // Remainders are packed in coding order too, so only a tile without them can stay in rows.
        if !head.has_remainders() && backend.reorders() {
            return Self::Ordering;
        }
        let has_floats = spec.sample_type == SampleType::F32 && head.has_remainders();
        if !has_floats || !backend.splits_floats(grid, head.mappings.len()) {
            return Self::Nothing;
        }
        // The channels' remainders share streams, so the back end takes all of them or none.
        let mappings = head.mappings.iter().enumerate();
        let cells = mappings
            .filter(|(_, mapping)| mapping.has_remainders())
            .map(|(index, mapping)| Some((index, mapping.single_cells::<f32>()?)));
        cells
            .collect::<Option<_>>()
            .map_or(Self::Nothing, Self::Floats)
    }

    /// Returns the order in which values pass to and from the back end.
    pub fn order(&self) -> Order {
        match self {
            Self::Ordering => Order::Rows,
            _ => Order::Coding,
        }
    }
}
