//! How dead letters are stored. What is done with them is in `crate::dlq`.

pub(super) mod cleanup;
mod letter;
pub(super) mod search;
pub(super) mod shipping;
pub(super) mod table;
#[cfg(test)]
mod tests;

pub use letter::{
    Cause, CauseKind, DeadLetter, Exhausted, LetterCount, LetterForm, LetterHeader, LetterId,
    Reason, StoredLetter,
};
pub use search::{LetterCursor, LetterFilter, LetterGroup};
