//! Stands in for the device in a build without one. No value of these types can exist.

use std::sync::Arc;

use super::program::{Portion, Program};
use crate::base::Result;
use crate::compute::counters::Counters;

pub enum NoGpu {}
pub enum NoLease {}
pub enum NoDownload {}

impl NoGpu {
    pub async fn lease(&self, _words: usize, _: &Arc<Counters>) -> Result<NoLease> {
        match *self {}
    }

    pub fn largest_lease(&self) -> usize {
        match *self {}
    }

    pub fn depth(&self) -> usize {
        match *self {}
    }

    pub fn name(&self) -> String {
        match *self {}
    }

    pub fn is_software(&self) -> bool {
        match *self {}
    }

    pub fn has_timestamps(&self) -> bool {
        match *self {}
    }

    pub fn failure(&self) -> Option<String> {
        match *self {}
    }

    pub fn fail(&self, _why: String) {
        match *self {}
    }
}

impl NoLease {
    pub async fn run(&self, _: Program<'_>) -> Result<NoDownload> {
        match *self {}
    }
}

impl NoDownload {
    pub fn get<T>(&self, _: &Portion) -> &[T] {
        match *self {}
    }
}
