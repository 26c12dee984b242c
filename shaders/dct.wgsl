// The DCT of one block of one component, or its inverse: the twin of compute/kernels/dct.rs.
// Both are a matrix times the block's lines, a transposition, and a second matrix.

var<workgroup> lines: array<i32, 1024>;
var<workgroup> turned: array<i32, 1024>;

@compute @workgroup_size(256)
fn main(@builtin(workgroup_id) workgroup: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let task = task_of(workgroup);
    let number = number_of(workgroup);
    if number >= task.workgroups {
        return;
    }
    let tile = vec2(task.args[2], task.args[3]);
    let is_inverse = task.args[4] == 1u;
    let blocks = (tile + 31u) / 32u;
    let stride = 32u * blocks.x;
    let component = number / (blocks.x * blocks.y);
    let corner = 32u * vec2(number % blocks.x, number / blocks.x % blocks.y);
    let size = min(tile - corner, vec2(32u));
    // The matrices of a whole block, of the last column's width, and of the last row's height.
    let at_edges = vec2(task.args[6], task.args[7]);
    let matrices = task.base + select(vec2(task.args[5]), at_edges, size < vec2(32u));

    // Each is an address and the distance between lines.
    let first_row = component * tile.y + corner.y;
    let in_plane = vec2(task.base + task.args[0] + first_row * stride + corner.x, stride);
    let in_block = vec2(task.base + task.args[1] + number * 1024u, 32u);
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
