//! Where the samples of a PDS image or qube lie, by the PDS3 Standards Reference.

use super::label::{Label, Object, items, number};
use crate::base::{CHANNEL, Placement, SampleType, Shape, X, Y};
use crate::formats::locate::frames::framed;
use crate::formats::locate::grid::sample_value;

/// The objects that hold a scene.
const SCENE_OBJECTS: [&str; 3] = ["IMAGE", "QUBE", "SPECTRAL_QUBE"];

/// The scene that a label describes.
pub struct PdsObject<'a> {
    pub object: Object<'a>,
    /// The object around it, which has the pointers and the size of a record.
    parent: Object<'a>,
    /// The file that has its samples, unless that is the label's own.
    pub file_name: Option<&'a str>,
    start: u64,
}

/// Reads a pointer, which is a file's name, a place in it, or both. A place counts from 1, in records
/// unless it says bytes.
fn read_pointer<'a>(value: &'a str, parent: Object) -> Option<(Option<&'a str>, u64)> {
    let items = items(value);
    let file_name = items
        .first()
        .copied()
        .filter(|first| number::<u64>(first).is_none());
    let Some(place) = items.get(usize::from(file_name.is_some())) else {
        return Some((file_name, 0));
    };
    let unit = match place.to_uppercase().contains("<BYTES>") {
        true => 1,
        false => parent.number("RECORD_BYTES").unwrap_or(1),
    };
    Some((
        file_name,
        number::<u64>(place)?.saturating_sub(1).checked_mul(unit)?,
    ))
}

/// Returns a type and whether it is big-endian. VAX and IBM floats are not IEEE's, and have none.
fn sample_type(name: &str, bytes: u64) -> Option<(SampleType, bool)> {
    use SampleType::*;
    let is_big_endian = !["LSB_", "PC_", "VAX"]
        .iter()
        .any(|start| name.starts_with(start));
    let is_float = name.ends_with("REAL") || name.ends_with("FLOAT");
    let types: &[SampleType] = match name {
        _ if is_float && (name.starts_with("VAX") || name.starts_with("IBM")) => &[],
        _ if is_float => &[F32, F64],
        _ if !name.ends_with("INTEGER") || name.starts_with("ASCII") => &[],
        _ if name.contains("UNSIGNED") => &[U8, U16, U32, U64],
        _ => &[I8, I16, I32, I64],
    };
    types
        .iter()
        .find(|known| known.size() as u64 == bytes)
        .map(|&known| (known, is_big_endian))
}

impl<'a> PdsObject<'a> {
    pub fn find(label: &'a Label) -> Option<Self> {
        let [object, parent] = label.object(&SCENE_OBJECTS)?;
        // Some labels call a spectral qube's pointer after the plain one.
        let is_its_pointer = |key: &str| {
            key.strip_prefix('^').is_some_and(|name| {
                name == object.name() || (name == "QUBE" && object.name().ends_with(name))
            })
        };
        let (_, pointer) = parent.entries().find(|(key, _)| is_its_pointer(key))?;
        let (file_name, start) = read_pointer(pointer, parent)?;
        Some(Self {
            object,
            parent,
            file_name,
            start,
        })
    }

    fn is_qube(&self) -> bool {
        self.object.name() != "IMAGE"
    }

    /// Returns a qube's axes, innermost first.
    fn qube_order(&self) -> Option<[usize; 3]> {
        let axis = |name: &str| {
            ["SAMPLE", "LINE", "BAND"]
                .iter()
                .position(|known| name.eq_ignore_ascii_case(known))
        };
        let axes: Vec<usize> = self
            .object
            .items("AXIS_NAME")
            .into_iter()
            .map(axis)
            .collect::<Option<_>>()?;
        axes.try_into()
            .ok()
            .filter(|order: &[usize; 3]| (0..3).all(|axis| order.contains(&axis)))
    }

    /// Whether its label has a layout that GDAL ignores or gets wrong, which is any but a plain image
    /// or a plain band-sequential qube.
    pub fn is_beyond_gdal(&self) -> bool {
        let object = self.object;
        let has_bytes = |key: &str| object.numbers::<u64>(key).iter().any(|&count| count > 0);
        match self.is_qube() {
            true => has_bytes("SUFFIX_ITEMS") || self.qube_order() != Some([X, Y, CHANNEL]),
            false => [
                "LINE_PREFIX_BYTES",
                "LINE_SUFFIX_BYTES",
                "BAND_PREFIX_BYTES",
                "BAND_SUFFIX_BYTES",
            ]
            .into_iter()
            .any(has_bytes),
        }
    }

    /// Returns where the object's bytes must end: at the next object in its file, or else at `file_len`.
    pub fn limit(&self, file_len: u64) -> u64 {
        let pointers = self
            .parent
            .entries()
            .filter(|(key, _)| key.starts_with('^'));
        let places = pointers.filter_map(|(_, value)| read_pointer(value, self.parent));
        let later =
            places.filter(|&(file_name, start)| file_name == self.file_name && start > self.start);
        later.map(|(_, start)| start).fold(file_len, u64::min)
    }

    /// Returns the most bytes that may pad it to a whole record.
    pub fn padding(&self) -> u64 {
        self.parent
            .number::<u64>("RECORD_BYTES")
            .unwrap_or(1)
            .saturating_sub(1)
    }

    fn cube(
        &self,
        (sample_type, is_big_endian): (SampleType, bool),
        shape: Shape,
        order: [usize; 3],
    ) -> Option<Placement> {
        shape.check().ok()?;
        Some(Placement {
            address: self.start,
            is_big_endian,
            ..Placement::dense(sample_type, shape, order)
        })
    }

    /// A qube is a box of core samples with suffix items beyond it along each axis. All suffix items
    /// take `SUFFIX_BYTES`, and fill the corners of the larger box too.
    fn place_qube(&self) -> Option<(Placement, u64)> {
        let object = self.object;
        let order = self.qube_order()?;
        let core: [u32; 3] = object.numbers("CORE_ITEMS").try_into().ok()?;
        let suffix: [u16; 3] = match object.items("SUFFIX_ITEMS").is_empty() {
            true => [0; 3],
            false => object.numbers("SUFFIX_ITEMS").try_into().ok()?,
        };
        let mut sizes = [0; 3];
        for (axis, size) in order.into_iter().zip(core) {
            sizes[axis] = size as usize;
        }
        let kind = sample_type(
            &object.text("CORE_ITEM_TYPE"),
            object.number("CORE_ITEM_BYTES")?,
        )?;
        let cube = self.cube(kind, Shape::new(sizes[X], sizes[Y], sizes[CHANNEL]), order)?;
        let item = u64::from(object.number::<u8>("SUFFIX_BYTES").unwrap_or(4));
        let (core, suffix) = (core.map(u64::from), suffix.map(u64::from));
        let suffix_run = (core[0] + suffix[0]) * item;
        let (placement, end) = framed(
            cube,
            order,
            [[0, suffix[0] * item], [0, suffix[1] * suffix_run]],
        );
        let last_planes = (suffix[2] * suffix_run).checked_mul(core[1] + suffix[1])?;
        Some((placement, end.checked_add(last_planes)?))
    }

    /// An image has bytes around each line and each band. Where its bands are interleaved by line,
    /// writers differ on whether a line has one band or all, so both readings are returned.
    fn place_image(&self) -> Option<Vec<(Placement, u64)>> {
        let object = self.object;
        let bits = object
            .number::<u64>("SAMPLE_BITS")
            .filter(|bits| bits.is_multiple_of(8))?;
        let kind = sample_type(&object.text("SAMPLE_TYPE"), bits / 8)?;
        let shape = Shape::new(
            object.number("LINE_SAMPLES")?,
            object.number("LINES")?,
            object.number("BANDS").unwrap_or(1),
        );
        let around = |part: &str| {
            ["PREFIX", "SUFFIX"]
                .map(|side| object.number(&format!("{part}_{side}_BYTES")).unwrap_or(0))
        };
        let (line, band, none) = (around("LINE"), around("BAND"), [0, 0]);
        let (order, readings) = match object.text("BAND_STORAGE_TYPE").replace(' ', "_").as_str() {
            _ if !["", "N/A", "NONE"].contains(&object.text("ENCODING_TYPE").as_str()) => {
                return None;
            }
            storage if storage == "BAND_SEQUENTIAL" || shape.channels == 1 => {
                ([X, Y, CHANNEL], vec![[line, band]])
            }
            _ if band != none => return None,
            "LINE_INTERLEAVED" => ([X, CHANNEL, Y], vec![[none, line], [line, none]]),
            "SAMPLE_INTERLEAVED" => ([CHANNEL, X, Y], vec![[none, line]]),
            _ => return None,
        };
        let cube = self.cube(kind, shape, order)?;
        Some(
            readings
                .into_iter()
                .map(|frames| framed(cube, order, frames))
                .collect(),
        )
    }

    /// Returns each way in which the samples may lie, with the end of the object, the shortest first.
    /// There is none if the label is not understood.
    pub fn readings(&self) -> Vec<(Placement, u64)> {
        match self.is_qube() {
            true => Vec::from_iter(self.place_qube()),
            false => self.place_image().unwrap_or_default(),
        }
    }

    /// Returns the value of a key that names a sample. `16#FF7FFFFB#` gives its bits.
    fn sample(value: &str, sample_type: SampleType) -> Option<f64> {
        let value = *items(value).first()?;
        let Some((radix, digits)) = value.trim_end_matches('#').split_once('#') else {
            return number(value).map(|value| sample_type.rounded(value));
        };
        let bits = u64::from_str_radix(
            digits,
            radix
                .parse()
                .ok()
                .filter(|radix| (2..=16).contains(radix))?,
        )
        .ok()?;
        sample_value(
            sample_type,
            &bits.to_le_bytes()[..sample_type.size().min(8)],
        )
    }

    /// Returns the special values that it declares, each with whether it marks a missing sample.
    pub fn constants(&self, sample_type: SampleType) -> Vec<(bool, f64)> {
        let is_missing = |key: &str| {
            key.ends_with("NULL") || key.starts_with("MISSING") || key.starts_with("NULL")
        };
        let is_special = |key: &str| {
            is_missing(key) || key.ends_with("_CONSTANT") || key.ends_with("_SATURATION")
        };
        let special = self
            .object
            .entries()
            .filter(|(key, _)| is_special(key) && !key.contains("SUFFIX"));
        special
            .filter_map(|(key, value)| Some((is_missing(key), Self::sample(value, sample_type)?)))
            .collect()
    }
}
