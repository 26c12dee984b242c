//! The order in which a tile's pixels are coded, and the neighbours that each is interpolated from.
//!
//! Pixels are laid out pass after pass, coarse to fine. A pass is scanned in Morton order and cut
//! into sixteen runs, which are interleaved so that each is one lane of a vector. A pixel's
//! index in that layout is its *place*. Masked pixels and repeats of an earlier pixel get none.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use crate::compute::simd::LANES;

/// A pixel that is masked in every channel, or not yet placed.
pub const ABSENT: u32 = u32::MAX;
/// Passes share a gain: levels 1 and up, level 0's centres, level 0's edges.
pub const GAIN_CLASSES: usize = 3;
/// Large planes are an odd multiple of this long, which keeps neighbouring channels out of each
/// other's cache sets.
const PLANE_ALIGNMENT: usize = 16 * LANES;

/// The pixels that are coded together, because all of their neighbours are in earlier passes. Each
/// level has two: the centres of its cells, interpolated from the four corners, and then the
/// middles of their edges, from two corners and two centres.
#[derive(Clone, Debug)]
pub struct Pass {
    pub places: Range<usize>,
    pub level: u32,
    pub gain_class: usize,
}

/// The coding order of a tile's pixels, and each pixel's neighbours.
#[derive(Debug, Default)]
pub struct Grid {
    pub passes: Vec<Pass>,
    /// The pixel at each place; padding names pixel 0.
    pub pixels: Vec<u32>,
    /// 1 where a place only fills a vector.
    pub padding: Vec<u8>,
    /// The places of each place's four neighbours; [`Grid::len`] where it has none.
    pub neighbours: [Vec<i32>; 4],
    /// The place that holds each pixel's value, or 0.
    pub places: Vec<u32>,
}

/// A neighbour's distance across and down, in units of the level's spacing.
type Offset = (isize, isize);
/// Opposite neighbours stand side by side.
const DIAGONAL: [Offset; 4] = [(-1, -1), (1, 1), (1, -1), (-1, 1)];
const AXIAL: [Offset; 4] = [(-1, 0), (1, 0), (0, -1), (0, 1)];

impl Grid {
    /// Lays out levels `levels - 1` down to `finest`. Pixels with the same entry in `groups`, which
    /// is itself a pixel or [`ABSENT`], are equal.
    pub fn new(width: usize, groups: &[u32], levels: u32, finest: u32) -> Self {
        let mut builder = Builder {
            width,
            height: groups.len() / width,
            groups,
            grid: Grid::default(),
        };
        builder.grid.places = vec![ABSENT; groups.len()];
        builder.add_pass(levels - 1, 1 << (levels - 1), &[(0, 0)], None);
        for level in (finest..levels - 1).rev() {
            let half = 1 << level;
            builder.add_pass(level, 2 * half, &[(half, half)], Some(DIAGONAL));
            builder.add_pass(level, 2 * half, &[(half, 0), (0, half)], Some(AXIAL));
        }
        builder.finish()
    }

    /// Does what [`Grid::new`] does. Most of a scene's tiles have the same grid, so each thread
    /// keeps its last.
    pub fn shared(width: usize, groups: Vec<u32>, levels: u32, finest: u32) -> Arc<Self> {
        /// The grid of a tile with more pixels is not kept. Such a tile has so few channels that
        /// its grid would be most of its memory.
        const MAX_KEPT: usize = 1 << 17;
        type Key = (usize, u32, u32, Vec<u32>);
        thread_local!(static LAST: Cell<Option<(Key, Arc<Grid>)>> = const { Cell::new(None) });
        let key = (width, levels, finest, groups);
        let grid = match LAST.take() {
            Some((last, grid)) if last == key => grid,
            _ => Arc::new(Self::new(width, &key.3, levels, finest)),
        };
        LAST.set((key.3.len() <= MAX_KEPT).then(|| (key, grid.clone())));
        grid
    }

    /// The length of a plane.
    pub fn len(&self) -> usize {
        self.pixels.len()
    }

    /// The places of the given levels, which follow one another.
    pub fn places_of(&self, levels: Range<u32>) -> Range<usize> {
        let end_of = |finest: u32| {
            self.passes
                .iter()
                .rfind(|pass| pass.level >= finest)
                .map_or(0, |pass| pass.places.end)
        };
        end_of(levels.end)..end_of(levels.start)
    }
}

/// A grid that is being laid out, pass by pass.
struct Builder<'a> {
    width: usize,
    height: usize,
    groups: &'a [u32],
    /// While building, `places` is indexed by group.
    grid: Grid,
}

impl Builder<'_> {
    fn add_pass(
        &mut self,
        level: u32,
        cell: usize,
        within_cell: &[(usize, usize)],
        around: Option<[Offset; 4]>,
    ) {
        let mut members: Vec<(usize, usize)> = Vec::new();
        morton_scan(
            self.width.div_ceil(cell),
            self.height.div_ceil(cell),
            &mut |column, row| {
                for (x, y) in within_cell
                    .iter()
                    .map(|(dx, dy)| (column * cell + dx, row * cell + dy))
                {
                    let group = if x < self.width && y < self.height {
                        self.groups[y * self.width + x]
                    } else {
                        ABSENT
                    };
                    if group != ABSENT && self.grid.places[group as usize] == ABSENT {
                        self.grid.places[group as usize] = 0;
                        members.push((x, y));
                    }
                }
            },
        );
        let start = self.grid.len();
        let vectors = members.len().div_ceil(LANES);
        self.grow(start + vectors * LANES);
        for (lane, chunk) in members.chunks(vectors.max(1)).enumerate() {
            for (place, &(x, y)) in (start + lane..).step_by(LANES).zip(chunk) {
                let pixel = y * self.width + x;
                self.grid.places[self.groups[pixel] as usize] = place as u32;
                self.grid.pixels[place] = pixel as u32;
                self.grid.padding[place] = 0;
                if let Some(around) = around {
                    let found = around.map(|(dx, dy)| {
                        self.place_at(
                            x.wrapping_add_signed(dx << level),
                            y.wrapping_add_signed(dy << level),
                        )
                    });
                    for (list, neighbour) in self.grid.neighbours.iter_mut().zip(stand_ins(found)) {
                        list[place] = neighbour as i32;
                    }
                }
            }
        }
        let gain_class = if level > 0 { 0 } else { within_cell.len() };
        self.grid.passes.push(Pass {
            places: start..self.grid.len(),
            level,
            gain_class,
        });
    }

    #[inline(always)]
    fn place_at(&self, x: usize, y: usize) -> u32 {
        let group = if x < self.width && y < self.height {
            self.groups[y * self.width + x]
        } else {
            ABSENT
        };
        self.grid
            .places
            .get(group as usize)
            .copied()
            .unwrap_or(ABSENT)
    }

    fn grow(&mut self, len: usize) {
        self.grid.pixels.resize(len, 0);
        self.grid.padding.resize(len, 1);
        self.grid
            .neighbours
            .iter_mut()
            .for_each(|list| list.resize(len, ABSENT as i32));
    }

    fn finish(mut self) -> Grid {
        let alignment = if self.grid.len() < 16 * PLANE_ALIGNMENT {
            LANES
        } else {
            PLANE_ALIGNMENT
        };
        self.grow((self.grid.len().div_ceil(alignment) | 1) * alignment);
        let mut grid = self.grid;
        let len = grid.len() as u32;
        grid.neighbours
            .iter_mut()
            .flatten()
            .for_each(|place| *place = (*place as u32).min(len) as i32);
        let place_of = |&group: &u32| {
            grid.places
                .get(group as usize)
                .copied()
                .filter(|&place| place != ABSENT)
                .unwrap_or(0)
        };
        grid.places = self.groups.iter().map(place_of).collect();
        grid
    }
}

/// A missing neighbour is replaced by its opposite, and a missing pair by the other pair.
#[inline(always)]
fn stand_ins([a, b, c, d]: [u32; 4]) -> [u32; 4] {
    let or = |first: u32, second: u32| if first == ABSENT { second } else { first };
    let [a, b, c, d] = [or(a, b), or(b, a), or(c, d), or(d, c)];
    [or(a, c), or(b, d), or(c, a), or(d, b)]
}

/// Visits a rectangle's cells in the Z-order of the smallest power-of-two square that holds it.
pub fn morton_scan(width: usize, height: usize, visit: &mut impl FnMut(usize, usize)) {
    let mut squares = vec![(0, 0, width.max(height).next_power_of_two().max(4))];
    while let Some((x, y, side)) = squares.pop() {
        if x >= width || y >= height {
            continue;
        }
        if side > 4 {
            let half = side / 2;
            squares.extend([
                (x + half, y + half, half),
                (x, y + half, half),
                (x + half, y, half),
                (x, y, half),
            ]);
            continue;
        }
        for index in 0..16 {
            let (x, y) = (
                x + (index & 1 | index >> 1 & 2),
                y + (index >> 1 & 1 | index >> 2 & 2),
            );
            if x < width && y < height {
                visit(x, y);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pixel_has_one_place_and_only_earlier_neighbours() {
        for (width, height) in [(1, 1), (1, 40), (33, 2), (37, 50), (64, 64)] {
            let groups: Vec<u32> = (0..(width * height) as u32).collect();
            let grid = Grid::new(width, &groups, 5, 0);
            assert_eq!(
                grid.padding.iter().filter(|&&padding| padding == 0).count(),
                width * height
            );
            assert!(
                groups
                    .iter()
                    .all(|&pixel| grid.pixels[grid.places[pixel as usize] as usize] == pixel)
            );
            for pass in &grid.passes[1..] {
                for place in pass
                    .places
                    .clone()
                    .filter(|&place| grid.padding[place] == 0)
                {
                    assert!(
                        grid.neighbours
                            .iter()
                            .all(|list| (list[place] as usize) < pass.places.start)
                    );
                }
            }
        }
    }
}
