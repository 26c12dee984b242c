//! Deflate streams that releases up to 1.1.0 stored through preflate, which predicts each choice
//! that an encoder makes and stores the corrections. hsc only reads these.
//!
//! A recipe has a record for each piece: the lengths of its plain bytes and of its corrections as
//! two `u32`, and the corrections. Two zeros end it.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use preflate_rs::RecreateStreamProcessor;

use crate::base::{Emit, Fields, ReadAt, Result, damaged, intact};

/// The most plain bytes that a piece was given.
const PLAIN_PIECE: usize = 16 << 20;
const RECORD: u64 = 8;

/// preflate panics on some streams and on damaged corrections, which here is only a refusal.
fn guarded<T>(work: impl FnOnce() -> preflate_rs::Result<T>) -> Option<T> {
    thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });
    static QUIETENED: Once = Once::new();
    QUIETENED.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_INSIDE.get() {
                report(panic);
            }
        }));
    });
    IS_INSIDE.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_INSIDE.set(false);
    outcome.ok()?.ok()
}

/// Returns the length of the records.
pub fn replay(plain: &dyn ReadAt, recipe: &dyn ReadAt, emit: Emit) -> Result<u64> {
    let mut processor = RecreateStreamProcessor::new();
    let mut in_plain = 0;
    let mut in_recipe = 0;
    loop {
        let record = recipe.read_up_to(in_recipe, RECORD)?;
        let mut fields = Fields(&record);
        let plain_len = u64::from(fields.u32()?);
        let corrections_len = u64::from(fields.u32()?);
        in_recipe += RECORD;
        if corrections_len == 0 {
            return Ok(in_recipe);
        }
        intact(
            plain_len.max(corrections_len) <= 2 * PLAIN_PIECE as u64,
            "a piece of a Deflate stream claims an absurd size",
        )?;
        let text = plain.read_up_to(in_plain, plain_len)?;
        let corrections = recipe.read_up_to(in_recipe, corrections_len)?;
        let rebuilt = guarded(|| processor.recompress(&mut &text[..], &corrections));
        emit(
            &rebuilt
                .ok_or_else(|| damaged("a Deflate stream's corrections do not fit it"))?
                .0,
        )?;
        in_plain += plain_len;
        in_recipe += corrections_len;
    }
}
