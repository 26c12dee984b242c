//! The small scene that most of these tests start from.

use crate::common::*;

pub const WAVELENGTHS: &str = "wavelength units = Micrometers\n\
    wavelength = {0.46, 0.55, 0.64, 0.86, 1.4, 2.2}\n\
    bbl = {1, 1, 1, 1, 0, 1}\n";

pub fn small() -> (Sandbox, Vec<u16>) {
    let sandbox = Sandbox::new();
    let samples = sandbox.envi("x.img", shape(50, 40, 6), 1, WAVELENGTHS);
    (sandbox, samples)
}
