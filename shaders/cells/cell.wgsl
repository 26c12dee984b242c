// A lossless float32 as a cell of a power-of-two grid and its place in that cell: the twin of
// compute/kernels/cells.rs. Floats are only ever bits here, since a device may flush small ones.
// A workgroup takes one segment of one channel's share of a part, and an invocation one place of it.

// Must match `CellsTask` in compute/gpu/tasks.rs.
struct Task {
    values: u32,
    skips: u32,
    // For each channel that has cells: its number, then `first`, `exponent` and `unused_bits`.
    records: u32,
    // An encoder's pixel for each place.
    pixels: u32,
    // An encoder's are in rows, and a decoder's in coding order.
    floats: u32,
    // A word for each segment, whose meaning each kernel gives.
    notes: u32,
    // The part's remainders, lowest bit first.
    words: u32,
    plane_words: u32,
    float_words: u32,
    first_place: u32,
    places: u32,
    first_record: u32,
    record_count: u32,
    word_count: u32,
}

// These must match compute/gpu/cells/memory.rs.
const SEGMENT_PLACES = 64u;
const FLAG = 1u << 30u;

struct Segment {
    note: u32,
    first_place: u32,
    end_place: u32,
    // Where the channel's planes are.
    values: u32,
    skips: u32,
    floats: u32,
    // Value `k` is the cell that starts at `(first + k) * 2^exponent`.
    first: i32,
    exponent: i32,
    unused_bits: u32,
}

fn segments_in_channel(task: Task) -> u32 {
    return (task.places + SEGMENT_PLACES - 1u) / SEGMENT_PLACES;
}

fn segment_at(task: Task, number: u32) -> Segment {
    let index = task.first_record + number / segments_in_channel(task);
    let start = number % segments_in_channel(task) * SEGMENT_PLACES;
    let record = task.records + 4u * index;
    let channel = u32(memory[record]);
    return Segment(
        task.notes + number,
        task.first_place + start,
        task.first_place + min(start + SEGMENT_PLACES, task.places),
        task.values + channel * task.plane_words,
        skip_bits(task.skips, channel),
        task.floats + index * task.float_words,
        memory[record + 1u],
        memory[record + 2u],
        u32(memory[record + 3u]),
    );
}

// A float's bits, with the magnitude of a negative one inverted so that they sort. It is its own
// inverse.
fn sorted(bits: i32) -> i32 {
    return bits ^ ((bits >> 31u) & 0x7fffffff);
}

// The rank of `number * 2^exponent`. The number has at most 24 bits, so the float is exact.
fn rank_of(segment: Segment, number: i32) -> i32 {
    if number == 0 {
        return 0;
    }
    let leading = firstLeadingBit(abs(number));
    // The leading one lands on the exponent's lowest bit, and makes the bias of 126 up to 127.
    let mantissa = abs(number) << u32(23 - leading);
    let magnitude = ((leading + segment.exponent + 126) << 23u) + mantissa;
    // `sorted` of the float: a negative one has every bit of its magnitude inverted.
    return (magnitude ^ (number >> 31u)) >> segment.unused_bits;
}

fn bits_of_rank(segment: Segment, rank: i32) -> i32 {
    let unused_ones = (rank >> 31u) & ((1i << segment.unused_bits) - 1);
    return sorted((rank << segment.unused_bits) | unused_ones);
}

struct Cell {
    // Its first rank.
    start: i32,
    // The bits that a place in it takes, which are at most 31.
    width: u32,
    // It holds a vast number of floats, so a first bit says whether the sample is beyond zero.
    is_at_zero: bool,
}

fn cell_of(segment: Segment, value: i32) -> Cell {
    let number = segment.first + value;
    let start = rank_of(segment, number);
    let last = rank_of(segment, number + 1) - start - 1;
    return Cell(start, 32u - countLeadingZeros(u32(last)), number == 0);
}

fn lowest(bits: u32, count: u32) -> u32 {
    return bits & ((1u << count) - 1u);
}

struct Remainder {
    bits: u32,
    width: u32,
    // It and the value give back the sample's bits.
    is_exact: bool,
}

fn remainder_of(segment: Segment, sample: i32, value: i32) -> Remainder {
    let cell = cell_of(segment, value);
    let rank = sorted(sample) >> segment.unused_bits;
    let place = lowest(u32(rank - cell.start), cell.width);
    let is_exact = bits_of_rank(segment, cell.start + i32(place)) == sample;
    if !cell.is_at_zero {
        return Remainder(place, cell.width, is_exact);
    }
    if place == 0u {
        return Remainder(0u, 1u, is_exact);
    }
    return Remainder((place << 1u) | 1u, cell.width + 1u, is_exact);
}

fn sample_at(task: Task, segment: Segment, place: u32) -> i32 {
    return memory[segment.floats + u32(memory[task.pixels + place])];
}

// Whether a place of a workgroup has a sample.
fn is_coded(segment: Segment, place: u32) -> bool {
    return place < segment.end_place && !is_skipped(segment.skips, place);
}

var<workgroup> widths: array<u32, SEGMENT_PLACES>;
var<workgroup> eighths: array<atomic<u32>, 8>;

// Adds up the widths of the places before this one, and of all. Every invocation must call it, once.
fn sum_widths(local: u32, width: u32) -> vec2<u32> {
    widths[local] = width;
    atomicAdd(&eighths[local / 8u], width);
    workgroupBarrier();
    var sums = vec2(0u);
    for (var index = 0u; index < 8u; index++) {
        let eighth = atomicLoad(&eighths[index]);
        let neighbour = local / 8u * 8u + index;
        sums.x += select(0u, eighth, index < local / 8u) + select(0u, widths[neighbour], neighbour < local);
        sums.y += eighth;
    }
    return sums;
}

// The note that the invocations put together.
var<workgroup> note: atomic<u32>;

// Makes a segment's note of the widths of its places, with the flag if any has it.
fn write_note(segment: Segment, local: u32, width: u32, has_flag: bool) {
    atomicAdd(&note, width);
    if has_flag {
        atomicOr(&note, FLAG);
    }
    workgroupBarrier();
    if local == 0u {
        memory[segment.note] = i32(atomicLoad(&note));
    }
}

// Each kernel says what it does with a place of a segment.
@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if !is_spare(workgroup) {
        let task = task_of(workgroup);
        work_on(task, segment_at(task, number_of(workgroup)), local);
    }
}
