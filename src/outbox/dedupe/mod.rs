//! Lets `dedupe` take an event once, and a replay take a dead letter once.
//!
//! An event that passes a `dedupe` makes a [`Claim`] on its key, and each of its records carries
//! that claim. The key counts the records that a sink has taken or still may. When the last of them
//! has failed, the key is free: the event may be posted again, or its dead letters replayed, and
//! whichever comes second is the duplicate.

mod claim;
mod claims;
mod holders;
#[cfg(test)]
mod tests;

pub use claim::Claim;
pub use claims::Claims;
pub use holders::{DedupeChange, TakenKey};

/// Why a replayed event is skipped, if another with its key was taken in the meantime.
pub const DUPLICATE: &str = "duplicate";
