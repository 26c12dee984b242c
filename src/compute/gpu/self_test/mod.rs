//! Gives each kernel a small job whose answer the CPU knows, before the device gets any real one.
//!
//! The jobs are random but seeded, with masks, every kind of predictor and extreme values.

mod cells;
mod dct;
mod hgi;
mod verdict;

use fastrand::Rng;

pub use self::cells::{check_cells, random_cells_job};
pub use self::dct::{check_dct, random_dct_job};
pub use self::hgi::{check_hgi, random_hgi_job};
use super::device::Gpu;
use crate::base::Result;

pub async fn run(gpu: &Gpu) -> Result<()> {
    let mut random = Rng::with_seed(17);
    check_hgi(gpu, random_hgi_job(&mut random, 45, 23, 36), &mut random).await?;
    check_dct(gpu, random_dct_job(&mut random, 41, 35, 5)).await?;
    for is_flawed in [false, true] {
        check_cells(gpu, random_cells_job(&mut random, 29, 23, 8, is_flawed)).await?;
    }
    Ok(())
}
