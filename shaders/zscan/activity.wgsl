// The averages along the channels: the twin of that half of `find_contexts` in
// compute/kernels/zscan/write.rs. An invocation walks the channels for one place, and leaves each
// sample's steady term in its slot.

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let index = number_of(workgroup) * 64u + local;
    if index >= task.places {
        return;
    }
    let place = task.first_place + index;
    var activity = vec2(TYPICAL);
    for (var number = task.first_model; number < task.end_model; number++) {
        let model = model_at(task, number);
        let sample = 2u * model.channel * task.plane_words + place;
        memory[task.slots + sample] = steady_term(model, activity);
        if !is_skipped(skip_bits(task.skips, model.channel), place) {
            activity = learned(model, activity, normalized(model, half_word(task.codes, sample)));
        }
    }
}
