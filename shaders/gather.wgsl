// Puts the 16-bit values of each plane into another order: the twin of compute/kernels/gather.rs.
// An invocation makes one word in each of a few planes.

// Must match `GatherTask` in compute/gpu/tasks.rs.
struct Task {
    sources: u32,
    results: u32,
    // For each result, its place in the source.
    indices: u32,
    // For each plane, if it has samples and not yet values.
    origins: u32,
    source_words: u32,
    result_words: u32,
    planes: u32,
    is_unmapped: u32,
    sign_bit: i32,
}

// Must match `PLANES_PER_INVOCATION` in compute/gpu/tile.rs.
const PLANES_PER_INVOCATION = 16u;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let index = number_of(workgroup) * 64u + local;
    let word = index % task.result_words;
    let first = index / task.result_words * PLANES_PER_INVOCATION;
    let pair = task.indices + 2u * word;
    let places = vec2<u32>(vec2(memory[pair], memory[pair + 1u]));
    for (var plane = first; plane < min(first + PLANES_PER_INVOCATION, task.planes); plane++) {
        let source = task.sources + plane * task.source_words;
        var values = vec2(half_word(source, places.x), half_word(source, places.y));
        if task.is_unmapped != 0u {
            let ordinals = (values & vec2(0xffff)) ^ vec2(task.sign_bit);
            values = saturate16(ordinals - memory[task.origins + plane]);
        }
        memory[task.results + plane * task.result_words + word] = pack(values);
    }
}
