// The dead-zone quantizer and its inverse: the twin of compute/kernels/quantize.rs. Levels cross the
// bus packed into 8, 16 or 32 bits, and each invocation handles one word of them.

// Must match `QuantizeTask` in compute/gpu/tasks.rs.
struct Task {
    coefficients: u32,
    levels: u32,
    // Becomes 1 if a level does not fit.
    overflow: u32,
    bits: u32,
    step: u32,
    dead_zone: u32,
    first_pull: i32,
    later_pull: i32,
    encodes: u32,
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    if is_spare(workgroup) {
        return;
    }
    let word = number * 64u + local;
    let bits = task.bits;
    let coefficients = task.coefficients + word * (32u / bits);
    let levels = task.levels + word;
    let step = task.step;
    let dead_zone = task.dead_zone;
    let pulls = vec2(task.first_pull, task.later_pull);
    let encodes = task.encodes == 1u;
    let largest = i32((1u << (bits - 1u)) - 1u);

    var packed = memory[levels];
    for (var index = 0u; index < 32u / bits; index++) {
        var level = extractBits(packed, index * bits, bits);
        if encodes {
            let coefficient = memory[coefficients + index];
            let magnitude = min(u32(abs(coefficient)), u32(MAX_INPUT)) << 4u;
            let nearest = sign(coefficient) * i32((magnitude + step / 2u) / step);
            level = select(nearest, 0, magnitude < dead_zone);
            // The most negative value says that a level did not fit.
            let stored = select(level, -largest - 1, abs(level) > largest);
            if abs(level) > largest {
                memory[task.overflow] = 1;
            }
            packed = insertBits(packed, stored, index * bits, bits);
        }
        let centre = abs(level) * i32(step) - select(pulls.y, pulls.x, abs(level) == 1);
        memory[coefficients + index] = ((centre + 8) >> 4u) * sign(level);
    }
    memory[levels] = packed;
}
