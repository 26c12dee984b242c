// Spectral prediction, interpolation, quantization and reconstruction: the twin of
// compute/kernels/hgi.rs. A pass's pixels depend only on earlier passes, so each invocation takes
// two of them and walks the channels. Each pass is a dispatch of its own.

// Must match `HgiTask` in compute/gpu/tasks.rs.
struct Task {
    // They become the reconstruction. A decoder starts with the codes here.
    samples: u32,
    codes: u32,
    residuals: u32,
    neighbours: u32,
    skips: u32,
    records: u32,
    // The words that the pass has in each plane.
    first_word: u32,
    end_word: u32,
    gain_class: u32,
    plane_words: u32,
    channels: u32,
    low: i32,
    high: i32,
    encodes: u32,
}

// A channel's record: must match `ChannelRecord` in compute/gpu/hgi.rs.
const RECORD_WORDS = 20u;
const OFFSET = 0u;
const TAPS = 1u;
const GAINS = 2u;
const MAX_ERROR = 3u;
const WEIGHTS = 4u;

fn quantize(difference: vec2<i32>, max_error: i32) -> vec2<i32> {
    if max_error == 0 {
        return unpack(pack(difference));
    }
    return sign(difference) * ((abs(difference) + max_error) / (2 * max_error + 1));
}

fn reconstruct(
    prediction: vec2<i32>,
    code: vec2<i32>,
    max_error: i32,
    range: vec2<i32>,
) -> vec2<i32> {
    if max_error == 0 {
        return unpack(pack(prediction + code));
    }
    return clamp(prediction + code * (2 * max_error + 1), range.xx, range.yy);
}

// A missing neighbour has the place `len`.
fn sum_of(plane: u32, len: u32, places: vec4<u32>) -> i32 {
    let within = min(places, vec4(len - 1u));
    let near = vec2(half_word(plane, within.x), half_word(plane, within.y));
    let far = vec2(half_word(plane, within.z), half_word(plane, within.w));
    return wrapping_dot(vec4(near, far), vec4<i32>(places != vec4(len)));
}

fn neighbours_of(lists: u32, len: u32, place: u32) -> vec4<u32> {
    let at = lists + place;
    let places = vec4(memory[at], memory[at + len], memory[at + 2u * len], memory[at + 3u * len]);
    return vec4<u32>(places);
}

// Four taps, for both pixels.
fn weighted(at: u32, earlier: vec4<i32>) -> vec2<i32> {
    let weights = vec4(unpack(memory[at]), unpack(memory[at + 1u]));
    let firsts = (earlier << vec4(16u)) >> vec4(16u);
    return vec2(wrapping_dot(weights, firsts), wrapping_dot(weights, earlier >> vec4(16u)));
}

// Both pixels in the last sixteen channels, nearest first. Only constants index it, so it can stay
// in registers.
alias History = array<vec4<i32>, 4>;

fn pushed(history: History, latest: i32) -> History {
    return History(
        vec4(latest, history[0].xyz),
        vec4(history[0].w, history[1].xyz),
        vec4(history[1].w, history[2].xyz),
        vec4(history[2].w, history[3].xyz),
    );
}

fn sixteen_taps(at: u32, history: History) -> vec2<i32> {
    return weighted(at, history[0]) + weighted(at + 2u, history[1])
        + weighted(at + 4u, history[2]) + weighted(at + 6u, history[3]);
}

fn walk(task: Task, word: u32) {
    let len = 2u * task.plane_words;
    let range = vec2(task.low, task.high);
    let around_first = neighbours_of(task.neighbours, len, 2u * word);
    let around_second = neighbours_of(task.neighbours, len, 2u * word + 1u);
    var near = History();
    var far = History();
    for (var channel = 0u; channel < task.channels; channel++) {
        let record = task.records + channel * RECORD_WORDS;
        var spectral = memory[record + OFFSET] + 2048 + sixteen_taps(record + WEIGHTS, near);
        if memory[record + TAPS] > 16 {
            spectral += sixteen_taps(record + WEIGHTS + 8u, far);
        }
        let plane = task.residuals + channel * task.plane_words;
        let gain = (memory[record + GAINS] >> (8u * task.gain_class)) & 0xff;
        var interpolated = vec2(0);
        if gain != 0 {
            let sums = vec2(sum_of(plane, len, around_first), sum_of(plane, len, around_second));
            interpolated = gain * 64 * sums;
        }
        let prediction = clamp((spectral + interpolated) >> vec2(12u), range.xx, range.yy);
        let max_error = memory[record + MAX_ERROR];
        let at = channel * task.plane_words + word;
        var code = unpack(memory[task.samples + at]);
        if task.encodes == 1u {
            let skips = memory[skip_bits(task.skips, channel) + word / 16u] >> (2u * (word % 16u));
            let is_skipped = (vec2(skips) & vec2(1, 2)) != vec2(0);
            code = select(quantize(code - prediction, max_error), vec2(0), is_skipped);
            memory[task.codes + at] = pack(code);
        }
        let sample = reconstruct(prediction, code, max_error, range);
        memory[task.samples + at] = pack(sample);
        memory[plane + word] = pack(saturate16(sample - (spectral >> vec2(12u))));
        far = pushed(far, near[3].w);
        near = pushed(near, pack(sample));
    }
}

@compute @workgroup_size(128)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let word = task.first_word + number_of(workgroup) * 128u + local;
    if word < task.end_word {
        walk(task, word);
    }
}
