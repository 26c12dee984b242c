// Decodes some channels of one stream into their slots: the twin of `read_symbols` in
// compute/kernels/zscan/symbols.rs. Words beyond the stream's end are zeros.

fn refilled(task: Task, state: u32, lane: u32, used: ptr<function, u32>, needs: u32) -> u32 {
    let index = *used + count_below(needs, lane);
    *used += countOneBits(needs);
    if state >= 65536u {
        return state;
    }
    let word = u32(half_word(task.words, min(index, task.word_count))) & 0xffffu;
    return (state << 16u) | select(0u, word, index < task.word_count);
}

@compute @workgroup_size(16)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    var state = u32(memory[task.state + local]);
    var used = u32(memory[task.state + 16u]);
    var turn = 0u;
    for (var number = task.first_model; number < task.end_model; number++) {
        let model = model_at(task, number);
        let bits = skip_bits(task.skips, model.channel);
        let row = task.slots + 2u * model.channel * task.plane_words + task.first_place;
        var recirculator = model.expected;
        for (var start = 0u; start < task.places; start += 16u) {
            let index = start + local;
            let kept = task.activities + 2u * index;
            let stored = vec2(memory[kept], memory[kept + 1u]);
            var activity = select(stored, vec2(TYPICAL), number == 0u);
            let is_masked = is_skipped(bits, task.first_place + index);
            let steady = steady_term(model, activity);
            let choice = table_and_shift(model, recirculator, steady, is_masked);
            let table = DECODING_TABLES + (model.shape * TABLES + choice.x) * 4096u;
            let entry = u32(tables[table + (state & 4095u)]);
            state = (state >> 12u) * ((entry & 4095u) + 1u) + ((entry >> 12u) & 4095u);
            state = refilled(task, state, local, &used, ballot(&turn, local, u32(state < 65536u)));

            let symbol = entry >> 24u;
            let plain_bits = select(choice.y, 16u, symbol == ESCAPE);
            let plain = state & ((1u << plain_bits) - 1u);
            let zigzag = i32(((symbol << plain_bits) | plain) & 0xffffu);
            state >>= plain_bits;
            state = refilled(task, state, local, &used, ballot(&turn, local, u32(state < 65536u)));

            let code = (zigzag >> 1u) ^ -(zigzag & 1);
            memory[row + index] = code;
            if !is_masked {
                let magnitude = normalized(model, code);
                recirculator += (magnitude - recirculator) >> task.recirculator_memory;
                activity = learned(model, activity, magnitude);
            }
            memory[kept] = activity.x;
            memory[kept + 1u] = activity.y;
        }
        if local == 0u {
            memory[task.state + 17u + number] = i32(used);
        }
    }
    storageBarrier();
    memory[task.state + local] = i32(state);
    if local == 0u {
        memory[task.state + 16u] = i32(used);
    }
}
