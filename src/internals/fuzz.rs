//! Each reader of untrusted bytes as a function that must return, whatever it is given.

use std::io::Write;
use std::path::{Component, Path};
use std::sync::{Arc, LazyLock};

use crate::api::metadata::envi_header::Header;
use crate::api::{Archive, ArrayInfo, Engine};
use crate::base::dct_layout::DctLayout;
use crate::base::{Device, Discard, Planes, ReadAt, Result, Window};
use crate::codec::entropy::binary::Decoder;
use crate::compute::kernels::partition::uncut;
use crate::compute::simd::{Isa, LANES};
use crate::disk::Workspace;
use crate::formats::bundle::unwrap::unwrap;
use crate::formats::esri::header::EsriHeader;
use crate::formats::fits::Fits;
use crate::formats::fits::locate::fits_images;
use crate::formats::format::Format;
use crate::formats::hdf4::Hdf4;
use crate::formats::hdf4::locate::data_sets;
use crate::formats::locate::axes::Axes;
use crate::formats::locate::grid::ChunkGrid;
use crate::formats::locate::gzip::gzip_streams;
use crate::formats::matlab::Matlab;
use crate::formats::matlab::locate::matlab_variables;
use crate::formats::netcdf::Netcdf;
use crate::formats::netcdf::locate::classic_grids;
use crate::formats::numpy::NumPy;
use crate::formats::numpy::locate::npy_grid;
use crate::formats::pds::label::Label;
use crate::formats::pds::locate::PdsObject;
use crate::formats::tiff::locate::{locate_pages, tiff_images};
use crate::pipeline::region::Region;
use crate::preserve::filters::chain::{
    FilterMode, RecipeFinder, Unfiltered, apply_chain, undo_chain,
};
use crate::preserve::rebuild::{Losses, Rebuilder};
use crate::preserve::{
    ByteFilter, Layout, Located, Member, MemberName, Naming, Purpose, Unwrapped, expand,
};
use crate::store::snapshot::changes::{self, KnownArchives};
use crate::store::snapshot::file::SnapshotFile;

/// A function that a fuzzer calls with its input.
pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 10] = [
    ("archive", archive),
    ("two_stream", two_stream),
    ("zscan", zscan),
    ("bilevel", bilevel),
    ("bit_planes", bit_planes),
    ("envi_header", envi_header),
    ("locators", locators),
    ("extent", extent),
    ("bundle", bundle),
    ("snapshot", snapshot),
];

static ENGINE: LazyLock<Engine> =
    LazyLock::new(|| Engine::new(Device::Cpu, Some(1)).expect("a thread can be started"));

/// Larger things are legal, but would only slow the search down.
const MAX_LEN: u64 = 1 << 20;

pub fn archive(bytes: &[u8]) {
    let path = Path::new("fuzzed");
    let salvaged = |_| Archive::salvage(Box::new(bytes.to_vec()), path);
    let Ok(mut archive) = Archive::from_bytes(bytes.to_vec()).or_else(salvaged) else {
        return;
    };
    archive.set_engine(&ENGINE);
    archive.check_structure().ok();
    let is_small =
        |info: &ArrayInfo| info.shape().samples() <= 1 << 16 && info.shape().channels <= 256;
    let arrays = archive.arrays().into_iter().enumerate();
    for (array, info) in arrays.filter(|(_, info)| is_small(info)).take(4) {
        for level in [0, 2] {
            let Ok(selection) = archive.select(&Region::new().array(array).level(level)) else {
                continue;
            };
            selection.decode(&Discard, Some(&mut Vec::new())).ok();
            info.raster()
                .with_channels(&selection.channels, info.shape().channels)
                .with_window(selection.window, selection.stride);
        }
    }
    if archive.arrays().iter().all(is_small) {
        rebuild_files(&archive).ok();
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
            crate::codec::entropy::zscan::decode(isa, &[rest], &uncut(rows.len()), &mut rows).ok(),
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
        header.select_window(Window::new(1, 2, 9, 4), 2, Some([1.0; 6]));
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

fn rebuild_files(archive: &Archive) -> Result<()> {
    let layout = archive.layout()?;
    if layout.len() > MAX_LEN {
        return Ok(());
    }
    let members = vec![workspace().blank(layout.members_len())?];
    let mut rebuilder = Rebuilder::new(archive, &layout, members, &std::env::temp_dir())?;
    rebuilder.losses = Some(Losses::default());
    rebuilder.rebuild()?;
    rebuilder.refilter_extents(|_| Ok(()))
}

fn workspace() -> Workspace {
    Workspace::new(&std::env::temp_dir(), 4 * MAX_LEN)
}

/// Returns what each locator that reads only bytes makes of a file.
fn proposals(file: &dyn ReadAt) -> Result<Vec<Located>> {
    let grids: Vec<ChunkGrid> = if Fits.has_signature(file)? {
        Vec::from_iter(fits_images(file)?.into_iter().map(|image| image.grid))
    } else if NumPy.has_signature(file)? {
        vec![npy_grid(file)?]
    } else if Matlab.has_signature(file)? {
        let variables = matlab_variables(file)?.into_iter();
        variables.filter_map(|variable| variable.grid).collect()
    } else if Netcdf.has_signature(file)? {
        classic_grids(file)?.grids.into_values().collect()
    } else if Hdf4.has_signature(file)? {
        Vec::from_iter(
            data_sets(file, file.len())?
                .grids
                .into_iter()
                .map(|(_, grid)| grid),
        )
    } else if let Some(label) = Label::read(file)? {
        let readings = PdsObject::find(&label).map_or_else(Vec::new, |object| object.readings());
        return Ok(readings
            .into_iter()
            .map(|(placement, _)| Located::of(placement))
            .collect());
    } else if let Some(header) = EsriHeader::parse(&file.read_up_to(0, MAX_LEN)?) {
        return Ok(vec![Located::of(header.place(false)?.0)]);
    } else {
        let images = tiff_images(file)?;
        let pages = images.iter().filter_map(|image| locate_pages(&[image]));
        return Ok(pages.chain([gzip_streams(file, MAX_LEN)?]).collect());
    };
    let locate = |grid: &ChunkGrid| {
        let sizes = Vec::from_iter(grid.sizes.iter().map(|&size| size as usize));
        grid.locate(&Axes::new(sizes, grid.sizes.len().checked_sub(3)))
    };
    Ok(grids.iter().take(4).filter_map(locate).collect())
}

/// Whatever a locator proposes must make a layout that a reader accepts.
pub fn locators(bytes: &[u8]) {
    let file = Arc::new(bytes.to_vec());
    let is_usable = |located: &Located| {
        located.is_sound() && located.end() <= bytes.len() as u64 && located.slots_len <= MAX_LEN
    };
    for located in proposals(&*file)
        .unwrap_or_default()
        .iter()
        .take(4)
        .filter(|located| is_usable(located))
    {
        let Ok(expanded) = expand(
            &ENGINE,
            &Unwrapped::new(file.clone()),
            &[(located, Purpose::RebuildExactly)],
            &std::env::temp_dir(),
        ) else {
            continue;
        };
        let name = MemberName::new(Naming::Main, &[]);
        let layout = Layout {
            members: vec![Member {
                name,
                len: bytes.len() as u64,
            }],
            extents: expanded.extents,
            placements: expanded.placements,
            ..Layout::default()
        };
        assert_eq!(Layout::from_bytes(&layout.to_bytes()).ok(), Some(layout));
    }
}

/// The bytes are tried as a stream, whose recipe must rebuild it if it is proved, and as a recipe.
pub fn extent(bytes: &[u8]) {
    let Some((&choice, rest)) = bytes.split_first() else {
        return;
    };
    let compression = match choice % 4 {
        0 => ByteFilter::Lzw,
        3 => ByteFilter::Lzf,
        kind => ByteFilter::Deflate {
            is_wrapped: kind == 1,
            level: 0,
        },
    };
    let chain = [
        ByteFilter::Shuffle {
            element: usize::from(choice / 64) + 1,
        },
        compression,
    ];
    let workspace = workspace();
    let stream = rest.to_vec();
    let pack = |plain: &dyn ReadAt, recipe: &dyn ReadAt| {
        let mut packed = Vec::new();
        let outcome = apply_chain(
            &chain,
            plain,
            FilterMode::Replayed(recipe),
            &workspace,
            &mut |piece| Ok(packed.write_all(piece)?),
        );
        outcome.ok().map(|()| packed)
    };
    let mut finder = RecipeFinder::new(&workspace);
    if let Ok(Unfiltered {
        plain,
        is_proved: true,
    }) = undo_chain(&chain, &stream, MAX_LEN, &workspace, Some(&mut finder))
    {
        assert!(pack(&plain, &finder.recipes).is_some_and(|packed| packed == stream));
    }
    pack(&b"plain bytes, plain bytes".repeat(9), &stream);
}

/// Whatever is unwrapped must have safe names, and every stream that inflates must be rebuilt.
pub fn bundle(bytes: &[u8]) {
    let (whole, scratch) = (
        Unwrapped::new(Arc::new(bytes.to_vec())),
        &std::env::temp_dir(),
    );
    let Ok(contents) = unwrap(
        &ENGINE,
        whole,
        bytes.len() as u64,
        Path::new("fuzzed.gz"),
        scratch,
    ) else {
        return;
    };
    let len = contents.unwrapped.space().len();
    for file in &contents.files {
        assert!(file.addresses.end <= len);
        assert!(
            file.path
                .components()
                .all(|name| matches!(name, Component::Normal(_)))
        );
    }
    if len <= MAX_LEN {
        let proposals = [(&Located::default(), Purpose::RebuildExactly)];
        let expanded = expand(&ENGINE, &contents.unwrapped, &proposals, scratch)
            .expect("it has been inflated");
        assert!(expanded.extents.iter().all(|extent| extent.recipe_len > 0));
    }
}

/// The bytes are tried as a snapshot's file, and as a block of changes, which must encode to the same.
pub fn snapshot(bytes: &[u8]) {
    if let Ok(mut file) =
        SnapshotFile::from_input(Box::new(bytes.to_vec()), Path::new("fuzz"), None)
    {
        file.read_logs().ok();
    }
    let decode = |block: &[u8]| changes::decode(block, &mut KnownArchives::new()).ok();
    if let Some(decoded) = decode(bytes) {
        let encoded = changes::encode(
            decoded
                .iter()
                .map(|(path, entry)| (&**path, entry.as_ref())),
        );
        assert_eq!(decode(&encoded), Some(decoded));
    }
}
