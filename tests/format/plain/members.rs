//! Sections 11 and 12: the source's files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ciborium::Value;

use super::fields::{Bytes, unzigzag};
use super::file::{decode, sections};
use super::filters::Filter;
use super::samples::SAMPLE_SIZES;

struct Extent {
    filters: Vec<Filter>,
    rebuild: usize,
    address: usize,
    slot: usize,
    plain_len: usize,
    recipe_len: usize,
    len: usize,
}

fn step(fields: &mut Bytes, from: &mut usize) -> usize {
    *from = from.wrapping_add_signed(unzigzag(fields.varint()) as isize);
    *from
}

/// Returns `None` if there are dropped blocks.
fn extents(layout: &mut Bytes) -> Option<Vec<Extent>> {
    let mut extents = Vec::new();
    let mut end = 0;
    let mut slot = 0;
    for _ in 0..layout.size() {
        let filters = Vec::from_iter((0..layout.size()).map(|_| Filter::read(layout)));
        if filters.is_empty() {
            return None;
        }
        let rebuild = layout.byte();
        for _ in 0..layout.size() {
            let address = step(layout, &mut end);
            let plain_len = step(layout, &mut slot) - layout.size();
            let [recipe_len, len] = [(); 2].map(|()| layout.size());
            layout.take(if rebuild == 0 { 4 } else { 0 });
            end += len;
            extents.push(Extent {
                filters: filters.clone(),
                rebuild,
                address,
                slot,
                plain_len,
                recipe_len,
                len,
            });
        }
    }
    Some(extents)
}

/// Each array's width and height.
fn sides(file: &[u8]) -> Vec<[usize; 2]> {
    let headers = sections(file)
        .into_iter()
        .filter(|section| section.kind == 2);
    let sides = headers.map(|mut header| {
        let _number_type_and_method = (header.payload.size(), header.payload.take(2));
        [(); 2].map(|()| header.payload.size())
    });
    sides.collect()
}

/// Step 2, which also tells which addresses are literal.
fn place_samples(layout: &mut Bytes, file: &[u8], space: &mut [Option<u8>]) {
    let mut last = [0; 10];
    for (array, [w, h]) in decode(file)
        .into_iter()
        .zip(sides(file))
        .take(layout.size())
    {
        for _ in 0..layout.size() {
            let id = layout.byte();
            let flags = layout.byte();
            let size = SAMPLE_SIZES[id];
            let [
                address,
                left,
                top,
                first,
                width,
                height,
                channels,
                across,
                down,
                deep,
            ] = last.each_mut().map(|from| step(layout, from));
            for at in 0..width * height * channels {
                let (x, y, c) = (at % width, at / width % height, at / width / height);
                let mut sample =
                    array[(((first + c) * h + top + y) * w + left + x) * size..][..size].to_vec();
                if flags & 1 == 1 {
                    sample
                        .chunks_mut(if (10..14).contains(&id) {
                            size / 2
                        } else {
                            size
                        })
                        .for_each(<[u8]>::reverse);
                }
                let row = if flags & 2 == 2 { height - 1 - y } else { y };
                let to = &mut space[address + x * across + row * down + c * deep..];
                to.iter_mut()
                    .zip(sample)
                    .for_each(|(to, byte)| *to = Some(byte));
            }
        }
    }
}

/// Reads a member's naming and its text.
fn member_path(layout: &mut Bytes, output: &str) -> PathBuf {
    let naming = layout.byte();
    let text = str::from_utf8(layout.counted()).unwrap();
    let without_extension = Path::new(output).with_extension("");
    match naming {
        0 | 2 => format!("{output}{text}").into(),
        1 => format!("{}{text}", without_extension.display()).into(),
        3 => Path::new(output).with_file_name(text),
        _ => Path::new(output).join(text),
    }
}

/// The path and the bytes of each, or `None` if they need what this decoder leaves out.
pub fn members(file: &[u8], output: &str) -> Option<BTreeMap<PathBuf, Vec<u8>>> {
    let all = sections(file);
    let of_kind = |kind: u8| all.iter().filter(move |section| section.kind == kind);
    let scene = zstd::decode_all(of_kind(5).chain(of_kind(1)).next()?.payload.0).unwrap();
    let scene: Value = ciborium::from_reader(&scene[..]).unwrap();
    let files = scene
        .as_map()?
        .iter()
        .find(|(key, _)| key.as_text() == Some("files"))?;
    let layout = &mut Bytes(files.1.as_bytes()?);
    let (paths, lens): (Vec<_>, Vec<_>) = (0..layout.size())
        .map(|_| (member_path(layout, output), layout.size()))
        .unzip();
    let _stem = layout.counted();
    let extents = extents(layout)?;
    let mut slot =
        lens.iter().sum::<usize>() + extents.iter().map(|extent| extent.slot).sum::<usize>();
    let mut recipe = slot
        + extents
            .iter()
            .map(|extent| extent.recipe_len)
            .sum::<usize>();
    let mut space = vec![None; recipe];
    place_samples(layout, file, &mut space);
    for extent in extents.iter().filter(|extent| extent.rebuild != 1) {
        space[extent.address..][..extent.len].fill(Some(0));
    }
    let blocks = of_kind(6).flat_map(|section| zstd::decode_all(section.parts[0]).unwrap());
    let mut literal = layout.0.iter().copied().chain(blocks);
    let mut space = Vec::from_iter(
        space
            .into_iter()
            .map(|byte| byte.or_else(|| literal.next()).unwrap()),
    );
    assert_eq!(literal.next(), None);
    for extent in extents.iter().rev() {
        slot -= extent.slot;
        recipe -= extent.recipe_len;
        if extent.rebuild != 1 {
            let plain =
                (extent.rebuild == 0).then(|| space[slot..][..extent.plain_len].to_vec())?;
            let own_recipe = &space[recipe..][..extent.recipe_len];
            let packed = extent
                .filters
                .iter()
                .try_fold(plain, |bytes, filter| filter.apply(bytes, own_recipe))?;
            space[extent.address..][..extent.len].copy_from_slice(&packed);
        }
    }
    let mut rest = Bytes(&space);
    let contents = lens.into_iter().map(|len| rest.take(len).to_vec());
    Some(paths.into_iter().zip(contents).collect())
}
