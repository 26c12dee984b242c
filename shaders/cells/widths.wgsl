// A segment's note becomes the bits that its remainders take. It has the flag if one of its cells
// is at zero, whose bits only the stream can tell.

fn work_on(task: Task, segment: Segment) {
    var note = 0u;
    for (var place = segment.first_place; place < segment.end_place; place++) {
        if !is_skipped(segment.skips, place) {
            let cell = cell_of(segment, half_word(segment.values, place));
            note = (note + cell.width) | select(0u, FLAG, cell.is_at_zero);
        }
    }
    memory[segment.note] = i32(note);
}
