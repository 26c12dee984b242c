// Packs numbers that have a word each into 16 bits: the twin of `Lanes::narrow` for values that fit.

// Must match `NarrowTask` in compute/gpu/tasks.rs.
struct Task {
    sources: u32,
    results: u32,
    result_words: u32,
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let word = number_of(workgroup) * 64u + local;
    if word < task.result_words {
        let pair = task.sources + 2u * word;
        memory[task.results + word] = pack(vec2(memory[pair], memory[pair + 1u]));
    }
}
