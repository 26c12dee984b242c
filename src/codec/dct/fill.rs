//! Gives masked samples smooth values, so that they cost the DCT few bits and do not ring into
//! their valid neighbours.

/// Averages the known values down a pyramid, then interpolates back up into the holes.
pub fn fill_holes(values: &mut [f32], known: &[bool], width: usize) {
    let height = values.len() / width;
    if known.iter().all(|&known| known) || !known.contains(&true) {
        return;
    }
    let (half_width, half_height) = (width.div_ceil(2), height.div_ceil(2));
    let mut coarse = vec![0.0; half_width * half_height];
    let mut counts = vec![0u8; half_width * half_height];
    for y in 0..height {
        for x in (0..width).filter(|x| known[y * width + x]) {
            coarse[y / 2 * half_width + x / 2] += values[y * width + x];
            counts[y / 2 * half_width + x / 2] += 1;
        }
    }
    coarse
        .iter_mut()
        .zip(&counts)
        .for_each(|(sum, &count)| *sum /= f32::from(count.max(1)));
    fill_holes(
        &mut coarse,
        &counts.iter().map(|&count| count > 0).collect::<Vec<_>>(),
        half_width,
    );
    let second = |at: usize, size: usize| {
        if at.is_multiple_of(2) {
            (at / 2).saturating_sub(1)
        } else {
            (at / 2 + 1).min(size - 1)
        }
    };
    for y in 0..height {
        let near = &coarse[y / 2 * half_width..];
        let far = &coarse[second(y, half_height) * half_width..];
        for x in (0..width).filter(|x| !known[y * width + x]) {
            let beside = second(x, half_width);
            // Bilinear weights: a fine pixel is a quarter of a coarse one from the nearest centre,
            // so each direction has 3/4 and 1/4.
            values[y * width + x] =
                (9.0 * near[x / 2] + 3.0 * (near[beside] + far[x / 2]) + far[beside]) / 16.0;
        }
    }
}
