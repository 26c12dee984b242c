// Decodes some channels of four lane groups into their slots: the twin of `read_symbols` in
// compute/kernels/zscan/read.rs. Words beyond a group's end are zeros.

// `words` has the group's first word among the task's, and their number.
fn refilled(task: Task, words: vec2<u32>, state: u32, lane: Lane, used: ptr<function, u32>, needs: u32) -> u32 {
    let index = *used + count_below(needs, lane.number);
    *used += countOneBits(needs);
    if state >= 65536u {
        return state;
    }
    let word = u32(half_word(task.words, words.x + min(index, words.y))) & 0xffffu;
    return (state << 16u) | select(0u, word, index < words.y);
}

// The entry of the symbol that has a slot. `compact_for_decoding` in compute/kernels/zscan/tables.rs has the layout.
fn entry_at(table: u32, slot: u32) -> u32 {
    let bucket = u32(tables[table + slot / 16u]);
    let number = (bucket >> 16u) + countOneBits(bucket & ((2u << (slot % 16u)) - 1u));
    return u32(tables[table + 256u + number]);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if is_spare(workgroup) {
        return;
    }
    let task = task_of(workgroup);
    let lane = lane_of(task, workgroup, local);
    let words = vec2(u32(memory[lane.record + FIRST_WORD]), u32(memory[lane.record + WORD_COUNT]));
    var state = 65536u;
    var used = 0u;
    if lane.is_used {
        state = u32(memory[lane.record + lane.number]);
        used = u32(memory[lane.record + USED]);
    }
    var turn = 0u;
    for (var number = task.first_model; number < task.end_model; number++) {
        let model = model_at(task, number);
        let bits = skip_bits(task.skips, model.channel);
        let row = task.slots + 2u * model.channel * task.plane_words + task.first_place;
        var recirculator = model.expected;
        for (var round = 0u; round < rounds_of(task); round++) {
            let index = lane.first_place + 16u * round + lane.number;
            let has_place = index < lane.end_place;
            let slow = task.activities + index;
            let quick = slow + task.places;
            var activity = vec2(TYPICAL);
            if has_place && number > 0u {
                activity = vec2(memory[slow], memory[quick]);
            }
            let is_masked = !has_place || is_skipped(bits, task.first_place + index);
            let choice = table_and_shift(model, recirculator, steady_term(model, activity), is_masked);

            let slot = state & 4095u;
            let entry = entry_at(DECODING_TABLES + (model.shape * TABLES + choice.x) * 512u, slot);
            state = (state >> 12u) * ((entry & 4095u) + 1u) + slot - ((entry >> 12u) & 4095u);
            let needs_word = ballot(&turn, lane, u32(has_place && state < 65536u));
            state = select(state, refilled(task, words, state, lane, &used, needs_word), has_place);

            let symbol = entry >> 24u;
            let plain_bits = select(choice.y, 16u, symbol == ESCAPE);
            let plain = state & ((1u << plain_bits) - 1u);
            let zigzag = i32(((symbol << plain_bits) | plain) & 0xffffu);
            state >>= plain_bits;
            let needs_another = ballot(&turn, lane, u32(has_place && state < 65536u));
            state = select(state, refilled(task, words, state, lane, &used, needs_another), has_place);

            let code = (zigzag >> 1u) ^ -(zigzag & 1);
            if !is_masked {
                let magnitude = normalized(model, code);
                recirculator += (magnitude - recirculator) >> task.recirculator_memory;
                activity = learned(model, activity, magnitude);
            }
            if has_place {
                memory[row + index] = code;
                memory[slow] = activity.x;
                memory[quick] = activity.y;
            }
        }
    }
    save(lane, state, used);
}
