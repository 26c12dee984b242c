//! What a wrong answer tells the user.

use crate::base::{Error, Result};

pub fn agrees(is_same: bool, work: &str) -> Result<()> {
    let fault = || {
        Error::Device(format!(
            "it gives wrong answers in {work}; its driver may be faulty"
        ))
    };
    is_same.then_some(()).ok_or_else(fault)
}
