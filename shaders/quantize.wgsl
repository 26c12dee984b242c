// The dead-zone quantizer and its inverse: the twin of compute/kernels/quantize.rs. Levels cross the
// bus packed into 8, 16 or 32 bits, and each invocation handles one word of them.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    if number >= task.workgroups {
        return;
    }
    let word = number * 64u + local;
    let bits = task.args[2];
    let coefficients = task.base + task.args[0] + word * (32u / bits);
    let levels = task.base + task.args[1] + word;
    let step = task.args[3];
    let dead_zone = task.args[4];
    let pulls = vec2(i32(task.args[5]), i32(task.args[6]));
    let encodes = task.args[7] == 1u;
    let largest = i32((1u << (bits - 1u)) - 1u);

    var packed = memory[levels];
    for (var index = 0u; index < 32u / bits; index++) {
        var level = extractBits(packed, index * bits, bits);
        if encodes {
            let coefficient = memory[coefficients + index];
            let magnitude = min(u32(abs(coefficient)), u32(LARGEST_INPUT)) << 4u;
            let nearest = sign(coefficient) * i32((magnitude + step / 2u) / step);
            level = select(nearest, 0, magnitude < dead_zone);
            // The most negative value says that a level did not fit.
            let stored = select(level, -largest - 1, abs(level) > largest);
            packed = insertBits(packed, stored, index * bits, bits);
        }
        let centre = abs(level) * i32(step) - select(pulls.y, pulls.x, abs(level) == 1);
        memory[coefficients + index] = ((centre + 8) >> 4u) * sign(level);
    }
    memory[levels] = packed;
}
