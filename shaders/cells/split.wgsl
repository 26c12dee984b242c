// Makes the 16-bit values, in coding order. A segment's note becomes the bits that its remainders
// will take, with the flag if some sample would not come back.

// `floor(sample / 2^exponent) - first`, limited to 16 bits.
fn value_of(segment: Segment, sample: i32) -> i32 {
    // The sample's magnitude is `mantissa * 2^(max(biased, 1) - 150)`.
    let biased = (sample >> 23u) & 0xff;
    let mantissa = (sample & 0x7fffff) | select(0x800000, 0, biased == 0);
    // Twice the mantissa is already beyond every cell, so no shift to the left is needed.
    let doubled = 2 * select(mantissa, -mantissa, sample < 0);
    let number = doubled >> u32(clamp(segment.exponent + 151 - max(biased, 1), 0, 31));
    // -0 belongs below zero.
    let below = select(number, min(number, -1), sample < 0);
    return clamp(below - segment.first, -32768, 32767);
}

fn work_on(task: Task, segment: Segment) {
    var note = 0u;
    var previous = 0;
    for (var place = segment.first_place; place < segment.end_place; place++) {
        let sample = sample_at(task, segment, place);
        let value = value_of(segment, sample);
        if !is_skipped(segment.skips, place) {
            let remainder = remainder_of(segment, sample, value);
            note = (note + remainder.width) | select(FLAG, 0u, remainder.is_exact);
        }
        if place % 2u == 1u {
            memory[segment.values + place / 2u] = pack(vec2(previous, value));
        }
        previous = value;
    }
    memory[segment.note] = i32(note);
}
