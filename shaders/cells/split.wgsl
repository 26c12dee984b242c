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

var<workgroup> values: array<i32, SEGMENT_PLACES>;

fn work_on(task: Task, segment: Segment, local: u32) {
    let place = segment.first_place + local;
    var remainder = Remainder(0u, 0u, true);
    if place < segment.end_place {
        let sample = sample_at(task, segment, place);
        let value = value_of(segment, sample);
        values[local] = value;
        if is_coded(segment, place) {
            remainder = remainder_of(segment, sample, value);
        }
    }
    // This has a barrier, after which the neighbour's value is there too.
    write_note(segment, local, remainder.width, !remainder.is_exact);
    if place < segment.end_place && local % 2u == 0u {
        memory[segment.values + place / 2u] = pack(vec2(values[local], values[local + 1u]));
    }
}
