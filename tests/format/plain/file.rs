//! Sections 1 and 2: the file and its arrays.

use super::dct_model::{Model, model};
use super::fields::Bytes;
use super::samples::Type;
use super::tile::{Dct, tile};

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
    cut: usize,
}

impl Header {
    /// Up to its fidelity.
    fn read(content: &mut Bytes, version: usize) -> Self {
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
            cut: if version >= 3 {
                content.size()
            } else {
                1 << 14
            },
        }
    }

    /// The type of its numbers, and how many make a sample.
    fn numbers(self) -> (Type, usize) {
        match self.id {
            ..10 | 14 => (Type(self.id), 1),
            id => (Type([3, 5, 8, 9][id - 10]), 2),
        }
    }

    /// Of these two, the one that its shared patterns go by; 0 if it has none.
    fn along(self, columns: usize, rows: usize) -> usize {
        [0, columns, rows][self.method / 64]
    }
}

/// An array's header from its fidelity on.
#[derive(Default)]
struct Rest<'a> {
    bounds: Vec<f64>,
    patterns: Vec<&'a [u8]>,
    model: Option<Model>,
}

fn rest<'a>(content: &mut Bytes<'a>, header: Header) -> Rest<'a> {
    let channels = header.channels;
    let _fidelity = (content.byte(), content.double());
    let mut with_nodata = 0;
    while with_nodata < channels {
        with_nodata += content.size();
        if content.byte() == 1 {
            content.varint();
        }
    }
    let mut bounds = Vec::new();
    while bounds.len() < channels {
        let count = content.size();
        bounds.extend(vec![content.double(); count]);
    }
    let lines = header.along(
        header.width.div_ceil(header.tile_width),
        header.height.div_ceil(header.tile_height),
    );
    let patterns = (0..lines * channels.div_ceil(header.group))
        .map(|_| content.counted())
        .collect();
    let method = header.method % 64;
    Rest {
        bounds,
        patterns,
        model: (method != 0).then(|| model(content, channels, header.group, method == 33)),
    }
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

/// Each array's samples.
pub fn decode(file: &[u8]) -> Vec<Vec<u8>> {
    let mut arrays = Vec::new();
    let mut header = Header::default();
    let mut array_rest = Rest::default();
    let version = file[8].into();
    for Section {
        kind,
        payload: mut content,
        parts,
    } in sections(file)
    {
        if kind == 2 && content.size() == arrays.len() {
            header = Header::read(&mut content, version);
            array_rest = rest(&mut content, header);
            let (real, halves) = header.numbers();
            let len = header.width * header.height * header.channels * halves * real.size();
            arrays.push(vec![0; len]);
        }
        let (3, Some(array)) = (kind, arrays.last_mut()) else {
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
        let shared = array_rest
            .patterns
            .get(line * groups + number % groups)
            .copied()
            .unwrap_or_default();
        let ordinals = tile(
            &parts,
            real,
            [w, h, count],
            [header.levels, header.streams, header.cut * halves],
            version,
            shared,
            array_rest.model.as_ref().map(|model| Dct {
                model,
                group: number % groups,
                bounds: &array_rest.bounds[first..],
            }),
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
