//! Sections 1 and 2: the file and its arrays.

use super::fields::Bytes;
use super::samples::Type;
use super::tile::tile;

#[derive(Clone, Copy, Default)]
struct Header {
    id: usize,
    method: usize,
    width: usize,
    height: usize,
    channels: usize,
    tile_width: usize,
    tile_height: usize,
    group: usize,
    levels: usize,
    streams: usize,
}

impl Header {
    /// Up to its fidelity.
    fn read(content: &mut Bytes) -> Self {
        Self {
            id: content.byte(),
            method: content.byte(),
            width: content.size(),
            height: content.size(),
            channels: content.size(),
            tile_width: content.size(),
            tile_height: content.size(),
            group: content.size(),
            levels: content.byte(),
            streams: content.byte(),
        }
    }

    /// The type of its numbers, and how many make a sample.
    fn numbers(self) -> (Type, usize) {
        match self.id {
            ..10 => (Type(self.id), 1),
            id => (Type([3, 5, 8, 9][id - 10]), 2),
        }
    }

    /// Of these two, the one that its shared patterns go by; 0 if it has none.
    fn along(self, columns: usize, rows: usize) -> usize {
        [0, columns, rows][self.method / 64]
    }
}

/// Reads an array's header from its fidelity on.
fn shared_patterns<'a>(content: &mut Bytes<'a>, header: Header) -> Vec<&'a [u8]> {
    let channels = header.channels;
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
    let lines = header.along(
        header.width.div_ceil(header.tile_width),
        header.height.div_ceil(header.tile_height),
    );
    (0..lines * channels.div_ceil(header.group))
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
    let mut header = Header::default();
    let mut patterns: Vec<&[u8]> = Vec::new();
    let version = file[8].into();
    for Section {
        kind,
        payload: mut content,
        parts,
    } in sections(file)
    {
        if kind == 2 && content.size() == arrays.len() {
            header = Header::read(&mut content);
            patterns = shared_patterns(&mut content, header);
            let (real, halves) = header.numbers();
            let len = header.width * header.height * header.channels * halves * real.size();
            arrays.push(header.method.is_multiple_of(64).then(|| vec![0; len]));
        }
        let (3, Some(Some(array))) = (kind, arrays.last_mut()) else {
            continue;
        };
        let Header {
            width,
            height,
            channels,
            tile_width,
            tile_height,
            group,
            ..
        } = header;
        let number = (content.size(), content.size()).1;
        let groups = channels.div_ceil(group);
        let across = width.div_ceil(tile_width);
        let left = number / groups % across * tile_width;
        let top = number / groups / across * tile_height;
        let first = number % groups * group;
        let (real, halves) = header.numbers();
        let [w, h, count] = [
            tile_width.min(width - left),
            tile_height.min(height - top),
            group.min(channels - first) * halves,
        ];
        let line = header.along(left / tile_width, top / tile_height);
        let shared = patterns
            .get(line * groups + number % groups)
            .copied()
            .unwrap_or_default();
        let ordinals = tile(
            &parts,
            real,
            [w, h, count],
            [header.levels, header.streams],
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
