// What every kernel shares. A batch's tiles all live in `memory`, and one dispatch runs the same
// step for each of them: the workgroup's z picks the task. Each kernel declares its own `Task`.
//
// Within a dispatch, no invocation reads what another has written to `memory`. naga does not declare it
// coherent, so even a barrier would not make that visible on every device.

// Must match `Slot` in compute/gpu/program.rs.
struct Slot {
    workgroups: u32,
    @size(76) task: Task,
}

@group(0) @binding(0) var<storage, read_write> memory: array<i32>;
@group(0) @binding(1) var<storage, read> slots: array<Slot>;
@group(0) @binding(2) var<uniform> first_slot: vec4<u32>;
// The Z-scan coder's, as compute/gpu/connection.rs lays them out.
@group(0) @binding(3) var<storage, read> tables: array<i32>;

// Must match `WORKGROUPS_PER_ROW` in compute/gpu/batch.rs.
const WORKGROUPS_PER_ROW = 32768u;

fn task_of(workgroup: vec3<u32>) -> Task {
    return slots[first_slot.x + workgroup.z].task;
}

fn number_of(workgroup: vec3<u32>) -> u32 {
    return workgroup.y * WORKGROUPS_PER_ROW + workgroup.x;
}

// A dispatch has as many workgroups for every task as its largest needs.
fn is_spare(workgroup: vec3<u32>) -> bool {
    return number_of(workgroup) >= slots[first_slot.x + workgroup.z].workgroups;
}

// Two 16-bit values to a word, the first in the low half.
fn unpack(word: i32) -> vec2<i32> {
    return vec2((word << 16u) >> 16u, word >> 16u);
}

fn pack(values: vec2<i32>) -> i32 {
    return (values.x & 0xffff) | (values.y << 16u);
}

fn saturate16(values: vec2<i32>) -> vec2<i32> {
    return clamp(values, vec2(-32768), vec2(32767));
}

fn half_word(start: u32, index: u32) -> i32 {
    let both = unpack(memory[start + index / 2u]);
    return select(both.x, both.y, index % 2u == 1u);
}

// A dot product that wraps around. For Metal, `dot` becomes signed arithmetic, which need not wrap there.
fn wrapping_dot(first: vec4<i32>, second: vec4<i32>) -> i32 {
    let products = bitcast<vec4<u32>>(first) * bitcast<vec4<u32>>(second);
    return bitcast<i32>(products.x + products.y + products.z + products.w);
}

// `skips` starts with a word for each channel, which says how far on its bit for each place is.
fn skip_bits(skips: u32, channel: u32) -> u32 {
    return skips + u32(memory[skips + channel]);
}

fn is_skipped(bits: u32, place: u32) -> bool {
    return ((memory[bits + place / 32u] >> (place % 32u)) & 1) == 1;
}
