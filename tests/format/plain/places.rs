//! Section 5: places.

use std::collections::HashMap;

use super::fields::Arithmetic;
use super::head::Channel;

#[derive(Clone, Default)]
pub struct Place {
    pub member: Option<usize>,
    pub level: usize,
    pub gain: usize,
    pub neighbours: Vec<usize>,
}

/// Section 5: the places, and each group's place.
pub fn places(
    w: usize,
    h: usize,
    levels: usize,
    groups: &[Option<usize>],
) -> (Vec<Place>, HashMap<usize, usize>) {
    let mut passes = vec![(levels - 1, 1 << (levels - 1), vec![(0, 0)], vec![], 0)];
    for (level, s) in (0..levels - 1).rev().map(|level| (level, 1isize << level)) {
        passes.push((
            level,
            2 * s,
            vec![(s, s)],
            vec![(-s, -s), (s, s), (s, -s), (-s, s)],
            usize::from(level == 0),
        ));
        passes.push((
            level,
            2 * s,
            vec![(s, 0), (0, s)],
            vec![(-s, 0), (s, 0), (0, -s), (0, s)],
            2 * usize::from(level == 0),
        ));
    }
    let group_at = |x: isize, y: isize| {
        if x >= 0 && y >= 0 && x < w as isize && y < h as isize {
            groups[y as usize * w + x as usize]
        } else {
            None
        }
    };
    let mut places = Vec::new();
    let mut place_of = HashMap::new();
    for (level, side, pixels, around, gain) in passes {
        let mut cells: Vec<(isize, isize)> = (0..=h as isize / side)
            .flat_map(|y| (0..=w as isize / side).map(move |x| (x, y)))
            .collect();
        cells.sort_by_key(|(x, y)| {
            (0..16)
                .map(|bit| (x >> bit & 1) << (2 * bit) | (y >> bit & 1) << (2 * bit + 1))
                .sum::<isize>()
        });
        let visited = cells.iter().flat_map(|(x, y)| {
            pixels
                .iter()
                .map(move |(dx, dy)| (x * side + dx, y * side + dy))
        });
        let members: Vec<_> = visited
            .filter(|&(x, y)| {
                group_at(x, y).is_some_and(|group| {
                    !place_of.contains_key(&group) && place_of.insert(group, 0).is_none()
                })
            })
            .collect();
        let start = places.len();
        let v = members.len().div_ceil(16);
        places.resize(
            start + 16 * v,
            Place {
                level,
                ..Place::default()
            },
        );
        for (i, (x, y)) in members.into_iter().enumerate() {
            let found: Vec<Option<usize>> = around
                .iter()
                .map(|(dx, dy)| group_at(x + dx, y + dy).map(|group| place_of[&group]))
                .collect();
            let neighbours = (0..found.len())
                .filter_map(|k| found[k].or(found[k ^ 1]).or(found[k ^ 2]).or(found[k ^ 3]))
                .collect();
            place_of.insert(group_at(x, y).unwrap(), start + 16 * (i % v) + i / v);
            places[start + 16 * (i % v) + i / v] = Place {
                member: Some(y as usize * w + x as usize),
                level,
                gain,
                neighbours,
            };
        }
    }
    (places, place_of)
}

pub fn groups(
    head: &mut Arithmetic,
    w: usize,
    h: usize,
    predicted: &[&mut Channel],
) -> Vec<Option<usize>> {
    let mut groups: Vec<_> = (0..w * h)
        .map(|pixel| (!predicted.iter().all(|channel| channel.covers(pixel))).then_some(pixel))
        .collect();
    for (dx, up) in [(-1, 0), (0, 1), (-1, 1), (1, 1)] {
        head.models.clear();
        let map = if head.raw(1) == 1 {
            head.map(w, h)
        } else {
            Vec::new()
        };
        for pixel in (0..map.len()).filter(|&pixel| {
            map[pixel] && pixel >= up * w && (pixel % w).wrapping_add_signed(dx) < w
        }) {
            if let (own @ Some(_), other @ Some(_)) = (
                groups[pixel],
                groups[(pixel - up * w).wrapping_add_signed(dx)],
            ) {
                groups
                    .iter_mut()
                    .filter(|group| **group == own)
                    .for_each(|group| *group = other);
            }
        }
    }
    groups
}
