//! Raw cubes with other bytes around their lines or planes.

use crate::base::Placement;

/// Spreads a cube out, so that each frame has some bytes before and after it. Also returns the
/// address at which the last frame ends.
///
/// `order` names the axes, innermost first. The first of the `frames` surrounds each run along the
/// innermost axis, and the second each plane of such runs.
pub fn framed(mut cube: Placement, order: [usize; 3], frames: [[u64; 2]; 2]) -> (Placement, u64) {
    let start = cube.address;
    let mut stride = cube.sample_type.size() as u64;
    for (axis, [before, after]) in order.into_iter().zip([frames[0], frames[1], [0, 0]]) {
        cube.strides[axis] = stride;
        cube.address = cube.address.saturating_add(before);
        stride = stride
            .saturating_mul(cube.size[axis] as u64)
            .saturating_add(before)
            .saturating_add(after);
    }
    (cube, start.saturating_add(stride))
}
