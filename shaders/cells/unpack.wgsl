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

// A bit for each place whose cell is at zero, and where each place's remainder would start if all those were zero.
var<workgroup> at_zero: array<atomic<u32>, 2>;
var<workgroup> starts: array<u32, SEGMENT_PLACES>;

// The bits that the samples before this one take in the cell at zero, beyond their first. Each first bit says
// whether more follow, so they must be read in turn. Nearly every segment has none.
fn bits_at_zero(task: Task, segment: Segment, local: u32) -> u32 {
    let width = cell_of(segment, -segment.first).width;
    var more = 0u;
    for (var half = 0u; half <= local / 32u; half++) {
        var earlier = atomicLoad(&at_zero[half]);
        earlier = select(earlier, lowest(earlier, local % 32u), half == local / 32u);
        for (; earlier != 0u; earlier &= earlier - 1u) {
            more += width * (peek(task, starts[32u * half + firstTrailingBit(earlier)] + more) & 1u);
        }
    }
    return more;
}

fn work_on(task: Task, segment: Segment, local: u32) {
    let place = segment.first_place + local;
    var cell = Cell();
    if is_coded(segment, place) {
        cell = cell_of(segment, half_word(segment.values, place));
    }
    if cell.is_at_zero {
        atomicOr(&at_zero[local / 32u], 1u << (local % 32u));
    }
    starts[local] = u32(memory[segment.note]) + sum_widths(local, select(cell.width, 1u, cell.is_at_zero)).x;
    workgroupBarrier();
    var bits = peek(task, starts[local] + bits_at_zero(task, segment, local));
    var width = cell.width;
    if cell.is_at_zero {
        width *= bits & 1u;
        bits >>= 1u;
    }
    // A mask or an outlier will give a place that is not coded.
    if place < segment.end_place {
        let rank = cell.start + i32(lowest(bits, width));
        memory[segment.floats + place] = select(0, bits_of_rank(segment, rank), is_coded(segment, place));
    }
}
