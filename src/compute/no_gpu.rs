//! Stands in for `gpu` in a build without that feature.

/// The type of a device in a build that can have none, so no value of it can exist.
pub enum Gpu {}

impl Gpu {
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
