// What every kernel shares. A batch's tiles all live in `memory`, and one dispatch runs the same
// step for each of them: the workgroup's z picks the task.

// Must match `Task` in compute/gpu/program.rs.
struct Task {
    // Where the tile's words start in `memory`; addresses in `args` count from here.
    base: u32,
    workgroups: u32,
    args: array<u32, 14>,
}

@group(0) @binding(0) var<storage, read_write> memory: array<i32>;
@group(0) @binding(1) var<storage, read> tasks: array<Task>;
@group(0) @binding(2) var<uniform> first_task: vec4<u32>;

// Must match `WORKGROUPS_PER_ROW` in compute/gpu/batch.rs.
const WORKGROUPS_PER_ROW = 32768u;

fn task_of(workgroup: vec3<u32>) -> Task {
    return tasks[first_task.x + workgroup.z];
}

fn number_of(workgroup: vec3<u32>) -> u32 {
    return workgroup.y * WORKGROUPS_PER_ROW + workgroup.x;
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
