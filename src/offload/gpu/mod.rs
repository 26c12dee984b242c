//! The codec's back end on a GPU. It joins the steps of `compute::gpu` to the CPU's decisions.

mod dct;
mod hgi_decode;
mod hgi_encode;
mod zscan;

use crate::codec::backend::{Backend, Pending};
use crate::codec::dct::coding::{DctDecoded, DctDecoder, DctEncoded, DctEncoder};
use crate::codec::hgi::decode::{Decoded, HgiDecoder};
use crate::codec::hgi::encode::{Encoded, HgiEncoder};
use crate::compute::gpu::{Gpu, cells};
use crate::compute::kernels::grid::Grid;
use crate::compute::kernels::hgi::HgiJob;

impl Backend for Gpu {
    fn reorders(&self) -> bool {
        true
    }

    fn splits_floats(&self, grid: &Grid, channels: usize) -> bool {
        cells::memory::fits(self, grid, channels)
    }

    fn encode_hgi<'a>(&'a self, encoder: HgiEncoder<'a>, job: HgiJob) -> Pending<'a, Encoded> {
        Box::pin(hgi_encode::encode(self, encoder, job))
    }

    fn decode_hgi<'a>(&'a self, decoder: HgiDecoder<'a>) -> Pending<'a, Decoded> {
        Box::pin(hgi_decode::decode(self, decoder))
    }

    fn encode_dct<'a>(&'a self, encoder: DctEncoder<'a>) -> Pending<'a, DctEncoded> {
        Box::pin(dct::encode(self, encoder))
    }

    fn decode_dct<'a>(&'a self, decoder: DctDecoder<'a>) -> Pending<'a, DctDecoded> {
        Box::pin(dct::decode(self, decoder))
    }
}
