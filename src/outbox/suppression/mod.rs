//! The people who have been forgotten, and how their events are recognised.
//!
//! The `list` holds digests of their identifiers, and nothing else is needed to apply it. So the
//! process that delivers from the outbox applies it itself: to new events as it routes them, and to
//! each sink's backlog while that sink has no request in flight. It does so also after a kill.

mod change;
mod identifier;
mod list;
pub(super) mod table;
mod text;

pub use change::SuppressionChange;
pub use identifier::{Identifier, IdentifierKind, Identifiers};
pub use list::{RecordForm, SuppressionList};

/// Why an event of a forgotten person is skipped.
pub const SUPPRESSED: &str = "suppressed";
