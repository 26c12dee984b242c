//! Planes of 16-bit values that a kernel has finished with.

use std::ops::Deref;

use crate::base::Planes;

/// Read-only planes of 16-bit values. They stay in whatever memory their kernel left them in, so
/// that results from a device need no copy.
pub struct ValuePlanes {
    data: Box<dyn Deref<Target = [i16]> + Send + Sync>,
    plane_len: usize,
}

impl ValuePlanes {
    pub fn new(data: impl Deref<Target = [i16]> + Send + Sync + 'static, plane_len: usize) -> Self {
        let data = Box::new(data);
        Self { data, plane_len }
    }

    pub fn plane(&self, index: usize) -> &[i16] {
        &self.data[index * self.plane_len..][..self.plane_len]
    }
}

impl From<Planes<i16>> for ValuePlanes {
    fn from(planes: Planes<i16>) -> Self {
        Self::new(planes.data, planes.len)
    }
}

impl Default for ValuePlanes {
    fn default() -> Self {
        Self::new(Vec::new(), 0)
    }
}
