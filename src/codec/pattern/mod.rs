//! Fixed-pattern noise: each detector element has an offset and a gain of its own. An element is a
//! column of a channel, or a row for a whiskbroom scanner or a turned scene.

mod fit;
mod model;
mod probe;
mod source;

pub use self::fit::{Fitted, fit};
pub use self::model::{Along, Pattern, SharedPatterns};
pub use self::probe::{PatternSaving, pattern_savings};
pub use self::source::PatternSource;
