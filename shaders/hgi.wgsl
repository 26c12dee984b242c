// Spectral prediction, interpolation, quantization and reconstruction of one pass: the twin of
// compute/kernels/hgi.rs. A pass's pixels depend only on earlier passes, so each invocation takes two
// of them and walks the channels.

// A channel's record, as `channel_record` in compute/gpu/hgi.rs writes it.
const RECORD_WORDS = 21u;
const OFFSET = 0u;
const TAPS = 1u;
const GAINS = 2u;
const MAX_ERROR = 3u;
const SKIP_BITS = 4u;
const WEIGHTS = 5u;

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

fn sum_of(plane: u32, places: vec4<u32>) -> i32 {
    return half_word(plane, places.x) + half_word(plane, places.y)
        + half_word(plane, places.z) + half_word(plane, places.w);
}

fn neighbours_of(lists: u32, len: u32, place: u32) -> vec4<u32> {
    let at = lists + place;
    let places = vec4(memory[at], memory[at + len], memory[at + 2u * len], memory[at + 3u * len]);
    return vec4<u32>(places);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let samples = task.base + task.args[0];
    let differences = task.base + task.args[1];
    let residuals = task.base + task.args[2];
    let neighbours = task.base + task.args[3];
    let records = task.base + task.args[4];
    let plane_words = task.args[5];
    let word = task.args[6] + number_of(workgroup) * 64u + local;
    let end_word = task.args[7];
    let first_channel = task.args[8];
    let end_channel = task.args[9];
    let gain_class = task.args[10];
    let range = unpack(i32(task.args[11]));
    let encodes = task.args[12] == 1u;
    if word >= end_word {
        return;
    }
    let around_first = neighbours_of(neighbours, 2u * plane_words, 2u * word);
    let around_second = neighbours_of(neighbours, 2u * plane_words, 2u * word + 1u);

    for (var channel = first_channel; channel < end_channel; channel++) {
        let record = records + channel * RECORD_WORDS;
        let at = channel * plane_words + word;
        let taps = u32(memory[record + TAPS]);
        var spectral = vec2(memory[record + OFFSET] + 2048);
        for (var tap = 0u; tap < taps; tap++) {
            let earlier = unpack(memory[samples + at - (tap + 1u) * plane_words]);
            spectral += half_word(record + WEIGHTS, tap) * earlier;
        }

        // Each plane of residuals ends in a zero word, which stands for a missing neighbour.
        let plane = residuals + channel * (plane_words + 1u);
        let gain = (memory[record + GAINS] >> (8u * gain_class)) & 0xff;
        var interpolated = vec2(0);
        if gain != 0 {
            let sums = vec2(sum_of(plane, around_first), sum_of(plane, around_second));
            interpolated = gain * 64 * sums;
        }
        let prediction = clamp((spectral + interpolated) >> vec2(12u), range.xx, range.yy);

        let max_error = memory[record + MAX_ERROR];
        var code = unpack(memory[samples + at]);
        if encodes {
            // One word returns both the code and the reconstruction: the CPU knows the sample.
            let difference = code - prediction;
            memory[differences + at] = pack(difference);
            let skip_bits = task.base + u32(memory[record + SKIP_BITS]);
            let skips = memory[skip_bits + word / 16u] >> (2u * (word % 16u));
            let is_skipped = (vec2(skips) & vec2(1, 2)) != vec2(0);
            code = select(quantize(difference, max_error), vec2(0), is_skipped);
        }
        let sample = reconstruct(prediction, code, max_error, range);
        memory[samples + at] = pack(sample);
        memory[plane + word] = pack(saturate16(sample - (spectral >> vec2(12u))));
    }
}
