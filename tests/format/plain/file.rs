//! Sections 1 and 2: the file and its arrays.

use super::fields::Bytes;
use super::samples::Type;
use super::tile::tile;

/// Reads an array's header from its fidelity on.
pub fn shared_patterns<'a>(
    content: &mut Bytes<'a>,
    header: [usize; 9],
    along: usize,
) -> Vec<&'a [u8]> {
    let [
        _,
        width,
        height,
        channels,
        tile_width,
        tile_height,
        group,
        ..,
    ] = header;
    let _fidelity = (content.byte(), content.varint());
    for is_nodata in [true, false] {
        let mut covered = 0;
        while covered < channels {
            covered += content.size();
            if !is_nodata || content.byte() == 1 {
                content.varint();
            }
        }
    }
    let lines = [0, width.div_ceil(tile_width), height.div_ceil(tile_height)][along];
    (0..lines * channels.div_ceil(group))
        .map(|_| content.counted())
        .collect()
}

pub struct Section<'a> {
    pub kind: u8,
    pub payload: Bytes<'a>,
    pub parts: Vec<&'a [u8]>,
}

/// Up to the index, after which there may be parity.
pub fn sections(file: &[u8]) -> Vec<Section<'_>> {
    let mut bytes = Bytes(file);
    assert_eq!(bytes.take(8), b"\x89HSC\r\n\x1a\n");
    let version = bytes.byte();
    let mut sections: Vec<Section> = Vec::new();
    while sections.last().is_none_or(|last| last.kind != 4) {
        let kind = bytes.take(if version == 1 { 3 } else { 5 })[2];
        let mut payload = Bytes(bytes.counted());
        let _checksum = bytes.take(4);
        let parts = (0..payload.size())
            .map(|_| (bytes.take(payload.size()), payload.take(4)).0)
            .collect();
        sections.push(Section {
            kind,
            payload,
            parts,
        });
    }
    sections
}

/// Each array's samples, or `None` for one of the DCT method.
pub fn decode(file: &[u8]) -> Vec<Option<Vec<u8>>> {
    let mut arrays = Vec::new();
    let mut header = [0; 9];
    let mut along = 0;
    let mut patterns: Vec<&[u8]> = Vec::new();
    let version = file[8].into();
    for Section {
        kind,
        payload: mut content,
        parts,
    } in sections(file)
    {
        if kind == 2 && content.size() == arrays.len() {
            let id = content.byte();
            let method = content.byte();
            along = method / 64;
            header = [id, 0, 0, 0, 0, 0, 0, 0, 0];
            header[1..].fill_with(|| content.size());
            let size = if id < 10 {
                Type(id).size()
            } else {
                2 * Type([3, 5, 8, 9][id - 10]).size()
            };
            patterns = shared_patterns(&mut content, header, along);
            arrays.push(
                (method.is_multiple_of(64))
                    .then(|| vec![0; header[1] * header[2] * header[3] * size]),
            );
        }
        let (3, Some(Some(array))) = (kind, arrays.last_mut()) else {
            continue;
        };
        let [
            id,
            width,
            height,
            channels,
            tile_width,
            tile_height,
            group,
            levels,
            streams,
        ] = header;
        let number = (content.size(), content.size()).1;
        let groups = channels.div_ceil(group);
        let across = width.div_ceil(tile_width);
        let left = number / groups % across * tile_width;
        let top = number / groups / across * tile_height;
        let first = number % groups * group;
        let (real, halves) = if id < 10 {
            (Type(id), 1)
        } else {
            (Type([3, 5, 8, 9][id - 10]), 2)
        };
        let [w, h, count] = [
            tile_width.min(width - left),
            tile_height.min(height - top),
            group.min(channels - first) * halves,
        ];
        let line = [0, left / tile_width, top / tile_height][along];
        let shared = patterns
            .get(line * groups + number % groups)
            .copied()
            .unwrap_or_default();
        let ordinals = tile(
            &parts,
            real,
            [w, h, count],
            [levels, streams],
            version,
            shared,
        );
        for (at, ordinal) in ordinals.into_iter().enumerate() {
            let channel = at / (w * h);
            let y = at / w % h;
            let x = at % w;
            let to = (((first + channel / halves) * height + top + y) * width + left + x) * halves
                + channel % halves;
            array[to * real.size()..][..real.size()].copy_from_slice(&real.bytes(ordinal));
        }
    }
    arrays
}
