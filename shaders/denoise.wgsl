// The pre- and post-filter: the twin of compute/kernels/denoise.rs. A dispatch covers a component with
// one grid of 8x8 windows, which do not overlap, and adds what it takes for noise to a plane of
// sums. The last grid's dispatch is followed by one that subtracts their mean.

// Must match `DenoiseTask` in compute/gpu/tasks.rs.
struct Task {
    plane: u32,
    noise: u32,
    // The transform, then its inverse.
    weights: u32,
    width: i32,
    height: i32,
    stride: i32,
    left: i32,
    up: i32,
    dropped_bits: u32,
    threshold: i32,
    subtracts: u32,
}

var<workgroup> square: array<i32, 64>;

// One side of the separable transform: along a column, or along a row.
fn transformed(value: i32, local: u32, weights: u32, along_row: bool) -> i32 {
    workgroupBarrier();
    square[local] = value;
    workgroupBarrier();
    let output = select(local / 8u, local % 8u, along_row);
    var sum = 2048;
    for (var index = 0u; index < 8u; index++) {
        let place = select(8u * index + local % 8u, local / 8u * 8u + index, along_row);
        sum += memory[weights + 8u * output + index] * square[place];
    }
    return sum >> 12u;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    if is_spare(workgroup) {
        return;
    }
    let plane = task.plane;
    let noise = task.noise;
    let forward = task.weights;
    let inverse = forward + 64u;
    let tile = vec2(task.width, task.height);
    let stride = task.stride;
    let shift = vec2(task.left, task.up);
    let dropped = task.dropped_bits;
    let threshold = task.threshold >> dropped;
    let subtracts = task.subtracts == 1u;

    let across = (tile.x + shift.x + 7) / 8;
    let corner = 8 * vec2(i32(number) % across, i32(number) / across) - shift;
    let pixel = corner + vec2(i32(local % 8u), i32(local / 8u));
    let nearest = clamp(pixel, vec2(0), tile - 1);
    let at = u32(nearest.y * stride + nearest.x);
    let is_inside = all(pixel == nearest);
    if subtracts {
        if is_inside {
            memory[plane + at] -= ((memory[noise + at] << dropped) + 4) >> 3u;
        }
        return;
    }

    let origin = max(corner, vec2(0));
    let first = memory[plane + u32(origin.y * stride + origin.x)] >> dropped;
    var value = clamp((memory[plane + at] >> dropped) - first, -32767, 32767);
    value = transformed(transformed(value, local, forward, false), local, forward, true);
    value = select(0, value, abs(value) < threshold && local != 0u);
    value = transformed(transformed(value, local, inverse, false), local, inverse, true);
    if is_inside {
        // The unshifted grid comes first and covers every pixel, so it also clears the sums.
        memory[noise + at] = value + select(memory[noise + at], 0, all(shift == vec2(0)));
    }
}
