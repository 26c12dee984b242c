// The transform across one basis's channels, and its inverse: the twin of compute/kernels/klt.rs.
// Each invocation makes two neighbouring pixels of one output plane.

// Must match `KltTask` in compute/gpu/tasks.rs.
struct Task {
    samples: u32,
    components: u32,
    // A row for each component.
    matrix: u32,
    means: u32,
    plane_words: u32,
    channel_count: u32,
    component_count: u32,
    is_inverse: u32,
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let is_inverse = task.is_inverse == 1u;
    let index = number_of(workgroup) * 64u + local;
    let plane = index / task.plane_words;
    let word = index % task.plane_words;
    if plane >= select(task.component_count, task.channel_count, is_inverse) {
        return;
    }

    var first = EMPTY_SUM;
    var second = EMPTY_SUM;
    if is_inverse {
        for (var component = 0u; component < task.component_count; component++) {
            let weight = weight_at(task.matrix, task.channel_count, component, plane);
            let at = task.components + 2u * (component * task.plane_words + word);
            first += term(weight, memory[at]);
            second += term(weight, memory[at + 1u]);
        }
        let results = vec2(result_of(first), result_of(second));
        let samples = saturate16(results + half_word(task.means, plane));
        memory[task.samples + index] = pack(samples);
    } else {
        for (var channel = 0u; channel < task.channel_count; channel++) {
            let weight = weight_at(task.matrix, task.channel_count, plane, channel);
            let pair = unpack(memory[task.samples + channel * task.plane_words + word]);
            let centred = pair - half_word(task.means, channel);
            first += term(weight, centred.x);
            second += term(weight, centred.y);
        }
        memory[task.components + 2u * index] = result_of(first);
        memory[task.components + 2u * index + 1u] = result_of(second);
    }
}
