//! Each reader of untrusted bytes as a function that must return, whatever it is given.

use std::path::Path;
use std::sync::LazyLock;

use crate::api::{Archive, ArrayInfo, Engine};
use crate::base::dct_layout::DctLayout;
use crate::base::options::Device;
use crate::base::planes::Planes;
use crate::base::shape::Window;
use crate::codec::entropy::binary::Decoder;
use crate::compute::simd::{Isa, LANES};
use crate::files::envi::header::Header;
use crate::pipeline::region::Region;
use crate::pipeline::strips::Nowhere;

pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 6] = [
    ("archive", archive),
    ("two_stream", two_stream),
    ("zscan", zscan),
    ("bilevel", bilevel),
    ("bit_planes", bit_planes),
    ("envi_header", envi_header),
];

pub fn archive(bytes: &[u8]) {
    static ENGINE: LazyLock<Engine> =
        LazyLock::new(|| Engine::new(Device::Cpu, Some(1)).expect("a thread can be started"));
    let path = Path::new("fuzzed");
    let salvaged = |_| Archive::salvage(Box::new(bytes.to_vec()), path);
    let Ok(mut archive) = Archive::from_bytes(bytes.to_vec()).or_else(salvaged) else {
        return;
    };
    archive.set_engine(&ENGINE);
    archive.sections().check_others().ok();
    // Larger arrays are legal, but would only slow the search down.
    let is_small =
        |info: &ArrayInfo| info.shape().samples() <= 1 << 16 && info.shape().channels <= 256;
    let arrays = archive.arrays().into_iter().enumerate();
    for (array, info) in arrays.filter(|(_, info)| is_small(info)).take(4) {
        for level in [0, 2] {
            let Ok(selection) = archive.select(&Region::new().array(array).level(level)) else {
                continue;
            };
            selection.decode(&mut Nowhere, Some(&mut Vec::new())).ok();
            info.raster()
                .with_channels(&selection.channels)
                .with_window(selection.window, selection.stride);
        }
    }
}

/// The first two bytes choose a size.
fn sized(bytes: &[u8]) -> Option<(usize, usize, &[u8])> {
    bytes
        .split_first_chunk()
        .map(|(&[first, second], rest)| (usize::from(first) + 1, usize::from(second) + 1, rest))
}

pub fn two_stream(bytes: &[u8]) {
    let Some((first, second, rest)) = sized(bytes) else {
        return;
    };
    let mut values = vec![0; first * (second % 16 + 1) - 1];
    if crate::codec::entropy::two_stream::decode(rest, &mut values).is_ok() {
        let mut again = vec![0; values.len()];
        crate::codec::entropy::two_stream::decode(
            &crate::codec::entropy::two_stream::encode(&values),
            &mut again,
        )
        .expect("the encoder's own block");
        assert_eq!(values, again);
    }
}

pub fn zscan(bytes: &[u8]) {
    let Some((first, second, rest)) = sized(bytes) else {
        return;
    };
    let skip: Vec<u8> = (0..first % 32 * LANES)
        .map(|place| u8::from(place % second == 3))
        .collect();
    let decode = |isa: Isa| {
        let mut values = Planes::<i16>::zeroed(second % 4 + 1, skip.len());
        let mut rows: Vec<_> = values
            .iter_mut()
            .map(|values| (values, &skip[..]))
            .collect();
        (
            crate::codec::entropy::zscan::decode(isa, rest, &mut rows).ok(),
            values,
        )
    };
    assert!(
        decode(Isa::Portable) == decode(Isa::best()),
        "the instruction sets disagree"
    );
}

pub fn bilevel(bytes: &[u8]) {
    let Some((width, height, rest)) = sized(bytes) else {
        return;
    };
    let mut map = vec![0; width * (height % 70 + 1)];
    crate::codec::entropy::bilevel::Bilevel::default().code(
        &mut Decoder::new(rest),
        &mut map,
        width,
    );
    assert!(map.iter().all(|&pixel| pixel <= 1));
}

pub fn bit_planes(bytes: &[u8]) {
    let Some((width, height, rest)) = sized(bytes) else {
        return;
    };
    let layout = DctLayout {
        width: width % 70 + 1,
        height: height % 40 + 1,
    };
    crate::codec::entropy::bit_planes::BitPlanes::new(layout)
        .code(
            &mut Decoder::new(rest),
            &mut vec![0; 2 * layout.coefficients_len()],
        )
        .ok();
}

pub fn envi_header(bytes: &[u8]) {
    let Ok(mut header) = Header::parse(bytes) else {
        return;
    };
    let Ok(layout) = header.layout() else { return };
    if (1..1000).contains(&layout.shape.channels) {
        header.select_channels(&[layout.shape.channels - 1], layout.shape.channels);
        header.select_window(
            Window {
                x: 1,
                y: 2,
                width: 9,
                height: 4,
            },
            2,
            Some([1.0; 6]),
        );
        let edited = Header::parse(&header.to_bytes())
            .and_then(|edited| edited.layout())
            .expect("an edited header is still a header");
        assert_eq!(
            (
                edited.shape.width,
                edited.shape.height,
                edited.shape.channels,
                edited.offset
            ),
            (5, 2, 1, layout.offset)
        );
    }
}
