// How the Z-scan coder chooses each sample's code: the twin of compute/kernels/zscan/context.rs,
// which derives it. The coder's four kernels share this, and one task.

// Must match `ScanTask` in compute/gpu/tasks.rs.
struct Task {
    codes: u32,
    skips: u32,
    // One for each channel that is coded.
    models: u32,
    // A word for each sample, in planes like the codes.
    slots: u32,
    // The coded stream. An encoder fills it from the end, with 32 bits for each of its words.
    words: u32,
    // The lanes' states, the words so far, and for a decoder those after each model.
    state: u32,
    // For a decoder: two for each of the stream's places.
    activities: u32,
    plane_words: u32,
    first_place: u32,
    places: u32,
    first_model: u32,
    end_model: u32,
    recirculator_memory: u32,
    // The words that a decoder has, or that an encoder may write.
    word_count: u32,
}

// Must match `ScanModel` in compute/gpu/zscan.rs.
struct Model {
    channel: u32,
    shape: u32,
    normalizer: i32,
    ceiling: i32,
    expected: i32,
    base: i32,
    weights: vec3<i32>,
}
const MODEL_WORDS = 9u;

const TYPICAL = 4096;
const DIRECT = 48u;
const MASKED = 52u;
const TABLES = 53u;
const ESCAPE = 255u;
// In `tables`, after those of all four shapes for encoding.
const DECODING_TABLES = 4u * TABLES * 256u;

fn model_at(task: Task, index: u32) -> Model {
    let at = task.models + MODEL_WORDS * index;
    let weights = vec3(memory[at + 6u], memory[at + 7u], memory[at + 8u]);
    return Model(
        u32(memory[at]),
        u32(memory[at + 1u]),
        memory[at + 2u],
        memory[at + 3u],
        memory[at + 4u],
        memory[at + 5u],
        weights,
    );
}

// The bits of the nearest float from the 15th up, which for these values is exact.
fn rough_log(value: i32) -> i32 {
    let exponent = u32(firstLeadingBit(value));
    return ((126 + i32(exponent)) << 8u) + ((value << 8u) >> exponent);
}

fn normalized(model: Model, code: i32) -> i32 {
    return i32(u32(min(abs(code), model.ceiling) * model.normalizer) >> 8u);
}

// The part of a context that does not depend on the scan.
fn steady_term(model: Model, activity: vec2<i32>) -> i32 {
    let features = vec2(rough_log(activity.x + 256), rough_log(activity.y + 1024));
    return model.base + dot(model.weights.yz, features);
}

fn learned(model: Model, activity: vec2<i32>, magnitude: i32) -> vec2<i32> {
    let surprise = magnitude - ((activity * model.expected) >> vec2(12u));
    return clamp(activity + (surprise >> vec2(5u, 2u)), vec2(0), vec2(131072));
}

// The table, and how many low bits go plain.
fn table_and_shift(model: Model, recirculator: i32, steady: i32, is_masked: bool) -> vec2<u32> {
    let sum = model.weights.x * rough_log(recirculator + 256) + steady;
    let context = u32(clamp(sum >> 14u, 0, 95));
    let large = vec2(DIRECT + context % 4u, context / 4u - 10u);
    return select(select(vec2(context, 0u), large, context >= DIRECT), vec2(MASKED, 0u), is_masked);
}

fn folded(code: i32) -> u32 {
    return u32((code << 1u) ^ (code >> 31u));
}

// The sixteen lanes of a workgroup learn each other's bits. Three words take turns, so that one
// barrier is enough: while one is filled and one may still be read, the third is cleared.
var<workgroup> ballots: array<atomic<u32>, 3>;

fn ballot(turn: ptr<function, u32>, lane: u32, bits: u32) -> u32 {
    atomicOr(&ballots[*turn], bits << lane);
    workgroupBarrier();
    let everyone = atomicLoad(&ballots[*turn]);
    if lane == 0u {
        atomicStore(&ballots[(*turn + 2u) % 3u], 0u);
    }
    *turn = (*turn + 1u) % 3u;
    return everyone;
}

fn count_below(bits: u32, lane: u32) -> u32 {
    return countOneBits(bits & ((1u << lane) - 1u));
}
