// The rANS lanes of one stream, backwards through some of its channels: the twin of `write_symbols`
// in compute/kernels/zscan/symbols.rs. Words that do not fit the buffer are counted, and left out.

@compute @workgroup_size(16)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    var state = u32(memory[task.state + local]);
    var written = u32(memory[task.state + 16u]);
    var turn = 0u;
    for (var number = task.end_model; number > task.first_model; number--) {
        let channel = model_at(task, number - 1u).channel;
        let row = 2u * channel * task.plane_words + task.first_place + local;
        for (var vector = task.places / 16u; vector > 0u; vector--) {
            let sample = row + 16u * (vector - 1u);
            let slot = u32(memory[task.slots + sample]);
            let plain_bits = slot >> 25u;
            let before_plain = state;
            var spills_plain = false;
            if plain_bits > 0u {
                spills_plain = (state >> (32u - plain_bits)) != 0u;
                let plain = folded(half_word(task.codes, sample)) & ((1u << plain_bits) - 1u);
                state = (select(state, state >> 16u, spills_plain) << plain_bits) | plain;
            }
            let frequency = slot & 8191u;
            let before_symbol = state;
            let spills_symbol = (state >> 20u) >= frequency;
            state = select(state, state >> 16u, spills_symbol);
            state += state / frequency * (4096u - frequency) + ((slot >> 13u) & 4095u);

            // A decoder meets the symbols' words first, and each kind in the order of the lanes.
            let spills = ballot(&turn, local, u32(spills_symbol) | (u32(spills_plain) << 16u));
            written += countOneBits(spills);
            let start = task.words + task.word_count - written;
            if spills_symbol && written <= task.word_count {
                memory[start + count_below(spills, local)] = i32(before_symbol);
            }
            if spills_plain && written <= task.word_count {
                memory[start + count_below(spills, 16u + local)] = i32(before_plain);
            }
        }
    }
    storageBarrier();
    memory[task.state + local] = i32(state);
    if local == 0u {
        memory[task.state + 16u] = i32(written);
    }
}
