// Makes the floats, in coding order. A segment's note says at which bit of the stream its
// remainders start.

// Words beyond the stream's end are zeros.
fn stream_word(task: Task, index: u32) -> u32 {
    let word = u32(memory[task.words + min(index, task.word_count)]);
    return select(0u, word, index < task.word_count);
}

// The 32 bits from this one on.
fn peek(task: Task, position: u32) -> u32 {
    let low = stream_word(task, position / 32u) >> (position % 32u);
    // In two steps, since a shift by 32 is one by nothing.
    let high = (stream_word(task, position / 32u + 1u) << 1u) << (31u - position % 32u);
    return low | high;
}

fn work_on(task: Task, segment: Segment) {
    var position = u32(memory[segment.note]);
    for (var place = segment.first_place; place < segment.end_place; place++) {
        // A mask or an outlier will give this one.
        if is_skipped(segment.skips, place) {
            memory[segment.floats + place] = 0;
            continue;
        }
        let cell = cell_of(segment, half_word(segment.values, place));
        var bits = peek(task, position);
        var width = cell.width;
        if cell.is_at_zero {
            width *= bits & 1u;
            bits >>= 1u;
            position++;
        }
        position += width;
        let rank = cell.start + i32(lowest(bits, width));
        memory[segment.floats + place] = bits_of_rank(segment, rank);
    }
}
