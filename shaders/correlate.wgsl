// Exact dot products of each channel's sampled rows with the earlier channels': the twin of
// compute/kernels/correlate.rs. A workgroup has one row of one channel, and four distances.
// An invocation takes every 64th word of it.

// Must match `CorrelateTask` in compute/gpu/tasks.rs.
struct Task {
    rows: u32,
    // By row and group of distances: four wrapped sums, then the sums of the high halves.
    products: u32,
    row_words: u32,
    // The part of each row that belongs to this class of pixels.
    first_word: u32,
    end_word: u32,
    groups: u32,
}

var<workgroup> totals: array<atomic<i32>, 8>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if is_spare(workgroup) {
        return;
    }
    let task = task_of(workgroup);
    let index = number_of(workgroup);
    let row = index / task.groups;
    // A distance beyond the first channel gives a product that nobody reads.
    let distances = min(4u * (index % task.groups) + vec4(0u, 1u, 2u, 3u), vec4(row / 3u));
    let own_row = task.rows + row * task.row_words;
    let other_rows = own_row - 3u * distances * task.row_words;
    var wrapped = vec4(0);
    var high = vec4(0);
    for (var word = task.first_word + local; word < task.end_word; word += 64u) {
        let own = unpack(memory[own_row + word]);
        let at = other_rows + word;
        let others = vec4(memory[at.x], memory[at.y], memory[at.z], memory[at.w]);
        let products = own.x * ((others << vec4(16u)) >> vec4(16u)) + own.y * (others >> vec4(16u));
        wrapped += products;
        high += products >> vec4(16u);
    }
    for (var distance = 0u; distance < 4u; distance++) {
        atomicAdd(&totals[distance], wrapped[distance]);
        atomicAdd(&totals[4u + distance], high[distance]);
    }
    workgroupBarrier();
    if local < 8u {
        memory[task.products + 8u * index + local] = atomicLoad(&totals[local]);
    }
}
