// Writes the remainders. A segment's note says at which bit of the stream they start.
//
// Only the segment that holds a word's first bit writes that word. What a later one has for it goes
// into that one's note, and the CPU joins them.

// The segment's words: one for each place, and one that it shares with the segment before.
var<workgroup> packed: array<atomic<u32>, 65>;

fn work_on(task: Task, segment: Segment, local: u32) {
    let start = u32(memory[segment.note]);
    let place = segment.first_place + local;
    var remainder = Remainder();
    if is_coded(segment, place) {
        remainder = remainder_of(segment, sample_at(task, segment, place), half_word(segment.values, place));
    }
    let bits = start % 32u + sum_widths(local, remainder.width);
    let filled = bits.x % 32u;
    atomicOr(&packed[bits.x / 32u], remainder.bits << filled);
    if filled + remainder.width > 32u {
        atomicOr(&packed[bits.x / 32u + 1u], remainder.bits >> (32u - filled));
    }
    workgroupBarrier();
    // Every invocation has read the note before any writes it.
    storageBarrier();
    let shared_words = u32(start % 32u != 0u);
    if local == 0u {
        memory[segment.note] = i32(atomicLoad(&packed[0]) * shared_words);
    }
    let word = shared_words + local;
    if 32u * word < bits.y {
        memory[task.words + start / 32u + word] = i32(atomicLoad(&packed[word]));
    }
}
