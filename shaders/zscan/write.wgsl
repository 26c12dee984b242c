// The rANS lanes of four lane groups, backwards through some channels of one cut: the twin of `write_symbols`
// in compute/kernels/zscan/write.rs. Words that do not fit a group's buffer are counted, and left out.

// The slot of a symbol that is certain, and so changes no state.
const NO_SAMPLE = 4096u;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if is_spare(workgroup) {
        return;
    }
    let task = task_of(workgroup);
    let lane = lane_of(task, workgroup, local);
    let word_count = u32(memory[lane.record + WORD_COUNT]);
    let end = task.words + u32(memory[lane.record + FIRST_WORD]) + word_count;
    var state = 65536u;
    var written = 0u;
    if lane.is_used {
        state = u32(memory[lane.record + lane.number]);
        written = u32(memory[lane.record + USED]);
    }
    var turn = 0u;
    for (var number = task.end_model; number > task.first_model; number--) {
        let row = 2u * model_at(task, number - 1u).channel * task.plane_words + task.first_place;
        for (var round = rounds_of(task); round > 0u; round--) {
            let index = lane.first_place + 16u * (round - 1u) + lane.number;
            var slot = NO_SAMPLE;
            if index < lane.end_place {
                slot = u32(memory[task.slots + row + index]);
            }

            let plain_bits = slot >> 25u;
            let before_plain = state;
            var spills_plain = false;
            if plain_bits > 0u {
                spills_plain = (state >> (32u - plain_bits)) != 0u;
                let plain = folded(half_word(task.codes, row + index)) & ((1u << plain_bits) - 1u);
                state = (select(state, state >> 16u, spills_plain) << plain_bits) | plain;
            }

            let frequency = slot & 8191u;
            let before_symbol = state;
            let spills_symbol = (state >> 20u) >= frequency;
            state = select(state, state >> 16u, spills_symbol);
            state += state / frequency * (4096u - frequency) + ((slot >> 13u) & 4095u);

            // A decoder meets the symbols' words first, and each kind in the order of the lanes.
            let spills = ballot(&turn, lane, u32(spills_symbol) | (u32(spills_plain) << 16u));
            written += countOneBits(spills);
            if spills_symbol && written <= word_count {
                memory[end - written + count_below(spills, lane.number)] = i32(before_symbol);
            }
            if spills_plain && written <= word_count {
                memory[end - written + count_below(spills, 16u + lane.number)] = i32(before_plain);
            }
        }
    }
    save(lane, state, written);
}
