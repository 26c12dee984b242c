// The recirculator, and each sample's entry in its table: the twin of the rest of `find_contexts`
// in compute/kernels/zscan/write.rs. An invocation follows one lane of one group and channel. A slot then
// has the frequency in bits 0..13, the first slot in 13..25, and the number of plain bits above.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let index = number_of(workgroup) * 64u + local;
    let number = index / 16u / task.group_count;
    if number >= task.end_model {
        return;
    }
    let model = model_at(task, number);
    let bits = skip_bits(task.skips, model.channel);
    let places = task.first_place + places_of(task, index / 16u % task.group_count);
    var recirculator = model.expected;
    for (var place = places.x + index % 16u; place < places.y; place += 16u) {
        let sample = 2u * model.channel * task.plane_words + place;
        let code = half_word(task.codes, sample);
        let is_masked = is_skipped(bits, place);
        let choice = table_and_shift(model, recirculator, memory[task.slots + sample], is_masked);
        let symbol = min(folded(code) >> choice.y, ESCAPE);
        let entry = tables[(model.shape * TABLES + choice.x) * 256u + symbol];
        let plain_bits = select(i32(choice.y), 16, entry < 0);
        let first_slot = (entry >> 16u) & 4095;
        memory[task.slots + sample] = (entry & 0xffff) | (first_slot << 13u) | (plain_bits << 25u);
        if !is_masked {
            recirculator += (normalized(model, code) - recirculator) >> task.recirculator_memory;
        }
    }
}
