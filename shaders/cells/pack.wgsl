// Writes the remainders. A segment's note says at which bit of the stream they start.
//
// Only the segment that holds a word's first bit writes that word. What a later one has for it goes
// into that one's note, and the CPU joins them.

fn work_on(task: Task, segment: Segment) {
    let start = u32(memory[segment.note]);
    memory[segment.note] = 0;
    var word = task.words + start / 32u;
    var filled = start % 32u;
    var destination = select(segment.note, word, filled == 0u);
    var pending = 0u;
    for (var place = segment.first_place; place < segment.end_place; place++) {
        if is_skipped(segment.skips, place) {
            continue;
        }
        let value = half_word(segment.values, place);
        let remainder = remainder_of(segment, sample_at(task, segment, place), value);
        pending |= remainder.bits << filled;
        if filled + remainder.width >= 32u {
            memory[destination] = i32(pending);
            word++;
            destination = word;
            // In two steps, since a shift by 32 is one by nothing.
            pending = (remainder.bits >> 1u) >> (31u - filled);
        }
        filled = (filled + remainder.width) % 32u;
    }
    if filled > 0u {
        memory[destination] = i32(pending);
    }
}
