// The DCT of one block of one component, or its inverse: the twin of compute/kernels/dct.rs.
// Both are a matrix times the block's lines, a transposition, and a second matrix.

// Must match `DctTask` in compute/gpu/tasks.rs.
struct Task {
    components: u32,
    coefficients: u32,
    whole_matrix: u32,
    // For the width of the last blocks in a row.
    last_column_matrix: u32,
    last_row_matrix: u32,
    width: u32,
    height: u32,
    is_inverse: u32,
}

var<workgroup> lines: array<i32, 1024>;
var<workgroup> turned: array<i32, 1024>;

@compute @workgroup_size(256)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    if is_spare(workgroup) {
        return;
    }
    let tile = vec2(task.width, task.height);
    let is_inverse = task.is_inverse == 1u;
    let blocks = (tile + 31u) / 32u;
    let stride = 32u * blocks.x;
    let component = number / (blocks.x * blocks.y);
    let corner = 32u * vec2(number % blocks.x, number / blocks.x % blocks.y);
    let size = min(tile - corner, vec2(32u));
    let at_edges = vec2(task.last_column_matrix, task.last_row_matrix);
    let matrices = select(vec2(task.whole_matrix), at_edges, size < vec2(32u));

    // Each is an address and the distance between lines.
    let first_row = component * tile.y + corner.y;
    let in_plane = vec2(task.components + first_row * stride + corner.x, stride);
    let in_block = vec2(task.coefficients + number * 1024u, 32u);
    let source = select(in_plane, in_block, is_inverse);
    let destination = select(in_block, in_plane, is_inverse);
    let sizes = select(size.yx, size, is_inverse);
    let stages = select(matrices.yx, matrices, is_inverse);

    let column = local % 32u;
    for (var row = local / 32u; row < sizes.x; row += 8u) {
        lines[32u * row + column] = memory[source.x + row * source.y + column];
    }
    workgroupBarrier();
    for (var row = local / 32u; row < 32u; row += 8u) {
        var sum = EMPTY_SUM;
        for (var line = 0u; line < sizes.x && row < sizes.x; line++) {
            sum += term(weight_at(stages.x, sizes.x, row, line), lines[32u * line + column]);
        }
        turned[32u * column + row] = result_of(sum);
    }
    workgroupBarrier();
    // A block of coefficients is always whole, with zeros beyond its size.
    for (var row = local / 32u; row < select(32u, sizes.y, is_inverse); row += 8u) {
        var sum = EMPTY_SUM;
        for (var line = 0u; line < sizes.y && row < sizes.y; line++) {
            sum += term(weight_at(stages.y, sizes.y, row, line), turned[32u * line + column]);
        }
        memory[destination.x + row * destination.y + column] = result_of(sum);
    }
}
