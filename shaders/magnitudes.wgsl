// Adds up the magnitudes of a stream's codes: the twin of `total_magnitude` in
// compute/kernels/zscan/context.rs. An invocation takes every 64th word of a segment of a channel.

// Must match `MagnitudesTask` in compute/gpu/tasks.rs.
struct Task {
    // The stream's first in the first channel.
    codes: u32,
    // For each channel, one for each segment.
    totals: u32,
    plane_words: u32,
    stream_words: u32,
    segments: u32,
}

// Must match `SEGMENT_WORDS` in compute/gpu/zscan.rs. A segment's total fits 31 bits.
const SEGMENT_WORDS = 16384u;

var<workgroup> total: atomic<i32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if is_spare(workgroup) {
        return;
    }
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    let row = task.codes + number / task.segments * task.plane_words;
    let first = number % task.segments * SEGMENT_WORDS;
    let end = min(first + SEGMENT_WORDS, task.stream_words);
    var share = vec2(0);
    for (var word = first + local; word < end; word += 64u) {
        share += abs(unpack(memory[row + word]));
    }
    atomicAdd(&total, share.x + share.y);
    workgroupBarrier();
    if local == 0u {
        memory[task.totals + number] = atomicLoad(&total);
    }
}
