//! Each reader of untrusted bytes as a function that must return, whatever it is given.

use std::io::Cursor;
use std::sync::LazyLock;

use crate::archive::reader::Reader;
use crate::block::{Planes, Window};
use crate::engine::Engine;
use crate::entropy::binary::Decoder;
use crate::files::envi::header::Header;
use crate::kernels::dct::Layout;
use crate::options::Device;
use crate::pipeline::Context;
use crate::pipeline::decode::{Nowhere, Region, Selection};
use crate::simd::{Isa, LANES};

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
    let input = || Box::new(Cursor::new(bytes.to_vec()));
    let Ok(reader) = Reader::open(input()).or_else(|_| Reader::salvage(input())) else { return };
    reader.check_others().ok();
    // Larger arrays are legal, but would only slow the search down.
    for (array, _) in reader
        .arrays
        .iter()
        .enumerate()
        .filter(|(_, array)| array.header.shape.samples() <= 1 << 16 && array.header.shape.channels <= 256)
        .take(4)
    {
        for level in [0, 2] {
            let Ok(selection) = Selection::new(&reader, &Region::new().array(array).level(level)) else { continue };
            selection.decode(Context::new(&ENGINE), &mut Nowhere, Some(&mut Vec::new())).ok();
            reader.scene.rasters[array]
                .with_channels(&selection.channels)
                .with_window(selection.window, selection.stride);
        }
    }
}

/// The first two bytes choose a size.
fn sized(bytes: &[u8]) -> Option<(usize, usize, &[u8])> {
    bytes.split_first_chunk().map(|(&[first, second], rest)| (usize::from(first) + 1, usize::from(second) + 1, rest))
}

pub fn two_stream(bytes: &[u8]) {
    let Some((first, second, rest)) = sized(bytes) else { return };
    let mut values = vec![0; first * (second % 16 + 1) - 1];
    if crate::entropy::two_stream::decode(rest, &mut values).is_ok() {
        let mut again = vec![0; values.len()];
        crate::entropy::two_stream::decode(&crate::entropy::two_stream::encode(&values), &mut again)
            .expect("the encoder's own block");
        assert_eq!(values, again);
    }
}

pub fn zscan(bytes: &[u8]) {
    let Some((first, second, rest)) = sized(bytes) else { return };
    let skip: Vec<u8> = (0..first % 32 * LANES).map(|place| u8::from(place % second == 3)).collect();
    let decode = |isa: Isa| {
        let mut values = Planes::<i16>::zeroed(second % 4 + 1, skip.len());
        let mut rows: Vec<_> = values.iter_mut().map(|values| (values, &skip[..])).collect();
        (crate::entropy::zscan::decode(isa, rest, &mut rows).ok(), values)
    };
    assert!(decode(Isa::Portable) == decode(Isa::best()), "the instruction sets disagree");
}

pub fn bilevel(bytes: &[u8]) {
    let Some((width, height, rest)) = sized(bytes) else { return };
    let mut map = vec![0; width * (height % 70 + 1)];
    crate::entropy::bilevel::Bilevel::default().code(&mut Decoder::new(rest), &mut map, width);
    assert!(map.iter().all(|&pixel| pixel <= 1));
}

pub fn bit_planes(bytes: &[u8]) {
    let Some((width, height, rest)) = sized(bytes) else { return };
    let layout = Layout { width: width % 70 + 1, height: height % 40 + 1 };
    crate::entropy::bit_planes::BitPlanes::new(layout)
        .code(&mut Decoder::new(rest), &mut vec![0; 2 * layout.coefficients_len()])
        .ok();
}

pub fn envi_header(bytes: &[u8]) {
    let Ok(mut header) = Header::parse(bytes) else { return };
    let Ok(layout) = header.layout() else { return };
    if (1..1000).contains(&layout.shape.channels) {
        header.select_channels(&[layout.shape.channels - 1], layout.shape.channels);
        header.select_window(Window { x: 1, y: 2, width: 9, height: 4 }, 2, Some([1.0; 6]));
        let edited = Header::parse(&header.to_bytes())
            .and_then(|edited| edited.layout())
            .expect("an edited header is still a header");
        assert_eq!(
            (edited.shape.width, edited.shape.height, edited.shape.channels, edited.offset),
            (5, 2, 1, layout.offset)
        );
    }
}
