// The transform across one basis's channels, and its inverse: the twin of compute/kernels/klt.rs.
// Each invocation makes two neighbouring pixels of one output plane.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let samples = task.base + task.args[0];
    let components = task.base + task.args[1];
    // A row for each component.
    let matrix = task.base + task.args[2];
    let means = task.base + task.args[3];
    let plane_words = task.args[4];
    let channel_count = task.args[5];
    let component_count = task.args[6];
    let is_inverse = task.args[7] == 1u;
    let index = number_of(workgroup) * 64u + local;
    let plane = index / plane_words;
    let word = index % plane_words;
    if plane >= select(component_count, channel_count, is_inverse) {
        return;
    }

    var first = EMPTY_SUM;
    var second = EMPTY_SUM;
    if is_inverse {
        for (var component = 0u; component < component_count; component++) {
            let weight = weight_at(matrix, channel_count, component, plane);
            let at = components + 2u * (component * plane_words + word);
            first += term(weight, memory[at]);
            second += term(weight, memory[at + 1u]);
        }
        let results = vec2(result_of(first), result_of(second));
        memory[samples + index] = pack(saturate16(results + half_word(means, plane)));
    } else {
        for (var channel = 0u; channel < channel_count; channel++) {
            let weight = weight_at(matrix, channel_count, plane, channel);
            let pair = unpack(memory[samples + channel * plane_words + word]);
            let centred = pair - half_word(means, channel);
            first += term(weight, centred.x);
            second += term(weight, centred.y);
        }
        memory[components + 2u * index] = result_of(first);
        memory[components + 2u * index + 1u] = result_of(second);
    }
}
