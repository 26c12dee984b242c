// Takes each channel's mean out of its sampled rows, and adds the row of their differences: the
// twin of `centre` in compute/kernels/moments.rs, for pixels that count fully. A workgroup has a
// channel.

// Must match `CentreTask` in compute/gpu/tasks.rs.
struct Task {
    rows: u32,
    // For each sampled pixel; zero for padding.
    weights: u32,
    // For each channel.
    sums: u32,
    row_words: u32,
    // The sampled pixels, or 1 if there are none.
    count: i32,
}

var<workgroup> total: atomic<i32>;

fn counts(weights: u32, word: u32) -> vec2<i32> {
    return min(vec2(memory[weights + 2u * word], memory[weights + 2u * word + 1u]), vec2(1));
}

fn limited(values: vec2<i32>) -> i32 {
    return pack(clamp(values, vec2(-32767), vec2(32767)));
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if is_spare(workgroup) {
        return;
    }
    let task = task_of(workgroup);
    let channel = number_of(workgroup);
    let own_row = task.rows + 3u * channel * task.row_words;
    var share = 0;
    for (var word = local; word < task.row_words; word += 64u) {
        let counted = unpack(memory[own_row + word]) * counts(task.weights, word);
        share += counted.x + counted.y;
    }
    atomicAdd(&total, share);
    workgroupBarrier();
    let sum = atomicLoad(&total);
    if local == 0u {
        memory[task.sums + channel] = sum;
    }
    // Rounded half away from zero.
    let mean = sign(sum) * ((2 * abs(sum) + task.count) / (2 * task.count));
    for (var word = local; word < task.row_words; word += 64u) {
        let at = own_row + word;
        let weights = counts(task.weights, word);
        let own = (unpack(memory[at]) - mean) * weights;
        let interpolated = (unpack(memory[at + task.row_words]) - mean) * weights;
        memory[at] = limited(own);
        memory[at + task.row_words] = limited(interpolated);
        memory[at + 2u * task.row_words] = limited(own - interpolated);
    }
}
