//! Sends a sink what its inputs gave earlier, and it has not sent.
//!
//! A backfill sends nothing itself. It reads hashed events from history, has the sink encode them,
//! and adds them to the sink's replay lane, a little ahead of delivery. It stores no position:
//! history says what the sink has had, and the transaction that queues an event checks that again.
//! So a backfill may be killed, repeated, or run twice at once.

mod eligibility;
mod inputs;
mod pass;
mod room;
mod run;
mod summary;

pub use eligibility::Allowances;
pub use run::{Backfill, BackfillRequest};
pub use summary::{BackfillSummary, Unfinished};
