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
    // The coded words of all lane groups. An encoder fills each group's from the end, with 32 bits for each word.
    words: u32,
    // A record for each lane group of this cut.
    groups: u32,
    // For a decoder: the slow average of each of the stream's places, and then the quick one.
    activities: u32,
    plane_words: u32,
    first_place: u32,
    places: u32,
    group_count: u32,
    first_model: u32,
    end_model: u32,
    recirculator_memory: u32,
}

// A lane group's record, after its sixteen states: must match `GroupRecord` in compute/gpu/zscan.rs.
const RECORD_WORDS = 19u;
const USED = 16u;
const FIRST_WORD = 17u;
const WORD_COUNT = 18u;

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
    return model.base + model.weights.y * features.x + model.weights.z * features.y;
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

// A lane group's first place and its end, from the stream's first: the twin of `group_vectors`.
fn places_of(task: Task, group: u32) -> vec2<u32> {
    return vec2(group, group + 1u) * (task.places / 16u) / task.group_count * 16u;
}

// One of the 64 lanes of a workgroup, which has four lane groups.
struct Lane {
    // Its number in its group, and that group's in the workgroup.
    number: u32,
    quarter: u32,
    // The last workgroup may have groups that the stream lacks. Those have no places, and the last one's record.
    is_used: bool,
    record: u32,
    first_place: u32,
    end_place: u32,
}

fn lane_of(task: Task, workgroup: vec3<u32>, local: u32) -> Lane {
    let group = 4u * number_of(workgroup) + local / 16u;
    let is_used = group < task.group_count;
    let places = select(vec2(0u), places_of(task, group), is_used);
    let record = task.groups + min(group, task.group_count - 1u) * RECORD_WORDS;
    return Lane(local % 16u, local / 16u, is_used, record, places.x, places.y);
}

// The rounds that the longest group has for each channel. All lanes take them, to meet at each barrier.
fn rounds_of(task: Task) -> u32 {
    return (task.places / 16u + task.group_count - 1u) / task.group_count;
}

// Leaves a lane's state, and its group's count of words, for the next dispatch.
fn save(lane: Lane, state: u32, used: u32) {
    // Every lane has read the count before any writes it.
    storageBarrier();
    if lane.is_used {
        memory[lane.record + lane.number] = i32(state);
    }
    if lane.is_used && lane.number == 0u {
        memory[lane.record + USED] = i32(used);
    }
}

// The sixteen lanes of a group learn each other's bits. Three words take turns, so that one
// barrier is enough: while one is filled and one may still be read, the third is cleared.
var<workgroup> ballots: array<array<atomic<u32>, 4>, 3>;

fn ballot(turn: ptr<function, u32>, lane: Lane, bits: u32) -> u32 {
    atomicOr(&ballots[*turn][lane.quarter], bits << lane.number);
    workgroupBarrier();
    let everyone = atomicLoad(&ballots[*turn][lane.quarter]);
    if lane.number == 0u {
        atomicStore(&ballots[(*turn + 2u) % 3u][lane.quarter], 0u);
    }
    *turn = (*turn + 1u) % 3u;
    return everyone;
}

fn count_below(bits: u32, lane: u32) -> u32 {
    return countOneBits(bits & ((1u << lane) - 1u));
}
