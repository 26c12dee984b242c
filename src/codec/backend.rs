//! The codec's one view of the hardware that runs its kernels.
//!
//! The codec prepares a tile and hands the bulk of the work to a [`Backend`]. [`Cpu`] is one
//! implementation, and the `offload` layer has the other. Both must give the same bytes.

use std::future::ready;
use std::pin::Pin;

use super::dct::coding::{DctDecoded, DctDecoder, DctEncoded, DctEncoder};
use super::hgi::decode::{Decoded, HgiDecoder};
use super::hgi::encode::{Encoded, HgiEncoder};
use crate::base::Result;
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::HgiJob;

/// The result of work that may have to wait for a device. It holds no thread meanwhile.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// Runs the two methods' kernels, and the entropy coding that follows them.
pub trait Backend: Sync {
    /// Whether it puts values from row order into coding order, and back, by itself.
    fn reorders(&self) -> bool;

    /// Whether it splits this many channels of lossless float32 into values and remainders by itself.
    fn splits_floats(&self, grid: &Grid, channels: usize) -> bool;

    /// Fits the job's predictors, predicts and quantizes its values, and codes the residuals.
    fn encode_hgi<'a>(&'a self, encoder: HgiEncoder<'a>, job: HgiJob) -> Pending<'a, Encoded>;

    /// Decodes the residuals, and adds the predictions back.
    fn decode_hgi<'a>(&'a self, decoder: HgiDecoder<'a>) -> Pending<'a, Decoded>;

    /// Transforms and quantizes the job's samples, and codes the levels.
    fn encode_dct<'a>(&'a self, encoder: DctEncoder<'a>) -> Pending<'a, DctEncoded>;

    /// Decodes the levels, and transforms them back.
    fn decode_dct<'a>(&'a self, decoder: DctDecoder<'a>) -> Pending<'a, DctDecoded>;
}

/// The back end of vector code. Its work is done by the time that a call returns.
pub struct Cpu;

impl Backend for Cpu {
    fn reorders(&self) -> bool {
        false
    }

    fn splits_floats(&self, _: &Grid, _: usize) -> bool {
        false
    }

    fn encode_hgi<'a>(&'a self, encoder: HgiEncoder<'a>, job: HgiJob) -> Pending<'a, Encoded> {
        Box::pin(ready(Ok(encoder.run(job))))
    }

    fn decode_hgi<'a>(&'a self, decoder: HgiDecoder<'a>) -> Pending<'a, Decoded> {
        Box::pin(ready(decoder.run()))
    }

    fn encode_dct<'a>(&'a self, encoder: DctEncoder<'a>) -> Pending<'a, DctEncoded> {
        Box::pin(ready(encoder.run()))
    }

    fn decode_dct<'a>(&'a self, decoder: DctDecoder<'a>) -> Pending<'a, DctDecoded> {
        Box::pin(ready(decoder.run()))
    }
}
