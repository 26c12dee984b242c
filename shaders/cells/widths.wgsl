// A segment's note becomes the bits that its remainders take. It has the flag if one of its cells
// is at zero, whose bits only the stream can tell.

fn work_on(task: Task, segment: Segment, local: u32) {
    let place = segment.first_place + local;
    var cell = Cell();
    if is_coded(segment, place) {
        cell = cell_of(segment, half_word(segment.values, place));
    }
    write_note(segment, local, cell.width, cell.is_at_zero);
}
