// Looks up the sampled pixels of every channel, and the means of their neighbours: the twin of
// `look_up` in compute/kernels/moments.rs. An invocation walks the channels for two of them.

// Must match `SampleTask` in compute/gpu/tasks.rs.
struct Task {
    samples: u32,
    skips: u32,
    // For each sampled pixel, its place and then its four neighbours'.
    places: u32,
    // For each channel, one for each term.
    rows: u32,
    plane_words: u32,
    row_words: u32,
    channels: u32,
}

// A skipped place keeps the previous channel's value, and a missing one stays zero.
fn latest(plane: u32, bits: u32, len: u32, place: u32, kept: i32) -> i32 {
    let within = min(place, len - 1u);
    return select(half_word(plane, within), kept, place == len || is_skipped(bits, within));
}

fn latest_four(plane: u32, bits: u32, len: u32, places: vec4<u32>, kept: vec4<i32>) -> vec4<i32> {
    return vec4(
        latest(plane, bits, len, places.x, kept.x),
        latest(plane, bits, len, places.y, kept.y),
        latest(plane, bits, len, places.z, kept.z),
        latest(plane, bits, len, places.w, kept.w),
    );
}

fn four_at(at: u32) -> vec4<u32> {
    return vec4<u32>(vec4(memory[at], memory[at + 1u], memory[at + 2u], memory[at + 3u]));
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let word = number_of(workgroup) * 64u + local;
    if word >= task.row_words {
        return;
    }
    let entry = task.places + 10u * word;
    let own_places = vec2<u32>(vec2(memory[entry], memory[entry + 5u]));
    let first_places = four_at(entry + 1u);
    let second_places = four_at(entry + 6u);
    let len = 2u * task.plane_words;
    var own = vec2(0);
    var around_first = vec4(0);
    var around_second = vec4(0);
    for (var channel = 0u; channel < task.channels; channel++) {
        let plane = task.samples + channel * task.plane_words;
        let bits = skip_bits(task.skips, channel);
        own.x = latest(plane, bits, len, own_places.x, own.x);
        own.y = latest(plane, bits, len, own_places.y, own.y);
        around_first = latest_four(plane, bits, len, first_places, around_first);
        around_second = latest_four(plane, bits, len, second_places, around_second);
        let sums = vec2(wrapping_dot(around_first, vec4(1)), wrapping_dot(around_second, vec4(1)));
        let at = task.rows + 3u * channel * task.row_words + word;
        memory[at] = pack(own);
        memory[at + task.row_words] = pack((sums + 2) >> vec2(2u));
    }
}
