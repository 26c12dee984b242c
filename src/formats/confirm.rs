//! Checks a locator's work before its samples are believed. They must be those that the format's
//! own library reads. A raw format has no library, so its header must account for the length of its
//! file.

use super::scene::array::SourceArray;
use super::scene::naming::subject;
use super::scene::source::{Request, SourceScene};
use crate::base::{Error, Result, Shape, Source, Window};
use crate::preserve::peek;

/// The side of each box of samples that is compared.
const SIDE: usize = 48;
/// A library unpacks a whole chunk in memory to read any of it, so larger ones are not compared.
const MAX_CHUNK_LEN: u64 = 64 << 20;

/// What the two readers make of an array.
enum Verdict {
    Agree,
    Differ,
    LibraryFails,
}

/// Returns the boxes to compare, each with its one channel. They are the last corner of the cube,
/// its middle and three other corners, as many as are cheap beside reading all of it.
fn boxes(array: &SourceArray, chunk: Shape) -> impl Iterator<Item = (Window, usize)> {
    // Each place is given in halves of the way along the columns, the rows and the channels.
    const PLACES: [[usize; 3]; 5] = [[2, 2, 2], [1, 1, 1], [0, 0, 0], [2, 0, 1], [0, 2, 0]];
    const ALWAYS_CHEAP_LEN: u64 = 4 << 20;
    let chunk_samples = chunk.checked_samples().unwrap_or(usize::MAX);
    let chunk_len = chunk_samples
        .saturating_mul(array.sample_type.size())
        .max(1) as u64;
    let affordable = (array.bytes() / 16).max(ALWAYS_CHEAP_LEN) / chunk_len;
    let count = if chunk_len > MAX_CHUNK_LEN {
        0
    } else {
        affordable.max(1)
    };
    // A box across strips of one row would unpack a strip for each of its rows. So it spans only as many
    // chunks as are cheap, but at least two, which shows that they are in the right order.
    let chunks_down = (ALWAYS_CHEAP_LEN / PLACES.len() as u64 / chunk_len).max(2) as usize;
    let rows = chunk.height.max(1).saturating_mul(chunks_down);
    let shape = array.shape;
    let (width, height) = (shape.width.min(SIDE), shape.height.min(SIDE).min(rows));
    PLACES
        .into_iter()
        .take(count as usize)
        .map(move |[across, down, deep]| {
            let x = (shape.width - width) * across / 2;
            let y = (shape.height - height) * down / 2;
            (
                Window::new(x, y, width, height),
                array.channels[(shape.channels - 1) * deep / 2],
            )
        })
}

fn compare(source: &SourceScene, array: &SourceArray, request: &Request) -> Result<Verdict> {
    let (Some(located), Some(library)) = (&array.located, &array.library) else {
        return Ok(Verdict::Agree);
    };
    let members = source.located_in().space();
    let placements = located.placements(members.len());
    let mut placed = array.placed_in(
        peek(&request.engine, members, located, &request.scratch),
        placements,
    );
    for (window, channel) in boxes(array, library.chunk) {
        placed.channels = vec![channel];
        let own = match placed.read_whole(window) {
            // Corrupt data is found again, and reported, when all of the array is unfiltered.
            Err(error) if error.is_of_content() || matches!(error, Error::Damaged(_)) => break,
            own => own?,
        };
        match library.read_box(window, &[channel]) {
            Ok(theirs) if theirs == own => {}
            Ok(_) => return Ok(Verdict::Differ),
            Err(error) if error.is_of_content() => return Ok(Verdict::LibraryFails),
            Err(error) => return Err(error),
        }
    }
    Ok(Verdict::Agree)
}

/// Checks each located array against its library's reading, and notes what it does about any doubt.
pub fn confirm_with_library(source: &mut SourceScene, request: &Request) -> Result<()> {
    for index in 0..source.arrays.len() {
        let verdict = compare(source, &source.arrays[index], request)?;
        let array = &mut source.arrays[index];
        let outcome = match verdict {
            Verdict::Agree => continue,
            Verdict::Differ => {
                array.leave_to_library();
                "reads other samples than hsc finds, so the library's are taken"
            }
            Verdict::LibraryFails => {
                array.library = None;
                "cannot read the samples, so they are unconfirmed"
            }
        };
        // What hsc takes for the array's blocks may be other bytes, which must not change.
        array.blocks = None;
        array.keep_exact("its two readers do not agree");
        let subject = subject(&source.scene.rasters[index]);
        source
            .notices
            .push(format!("in {subject}, the format's own library {outcome}"));
    }
    Ok(())
}

/// Whether this many bytes after a raw cube are more than padding. The header then does not account
/// for the file, and such bytes may in truth lie between the samples.
fn is_unaccounted(trailing: u64, array: &SourceArray) -> bool {
    const LARGEST_PADDING: usize = 512;
    trailing >= (array.shape.width * array.sample_type.size()).max(LARGEST_PADDING) as u64
}

/// Gives no bound to a raw cube whose header does not account for `trailing` bytes of its file.
pub fn check_accounted(source: &mut SourceScene, trailing: u64) {
    if let Some(array) = source
        .arrays
        .first_mut()
        .filter(|array| is_unaccounted(trailing, array))
    {
        array.keep_exact("its header does not account for all of its bytes");
        source.notices.push(format!(
            "the data file is {trailing} bytes longer than its header describes; they are kept as they are"
        ));
    }
}
