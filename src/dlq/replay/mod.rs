//! Sends dead letters again.
//!
//! A replay sends nothing itself. It moves a letter's events to the replay lane of their sink, in
//! the transaction that deletes the letter, and delivery sends them behind live traffic. So a
//! replay shares the sink's rate limit and credentials, and a crash leaves each event in exactly
//! one of the two places.
//!
//! A [`Replayer`] moves one letter. A [`ReplayRun`] does so for all that match a filter, from the
//! outbox or from SQS, and waits for their delivery.

mod drain;
mod eligibility;
mod replayer;
mod routes;
mod run;
mod sqs;
mod summary;
mod suppressed;
mod watch;

pub use eligibility::{NotReplayed, ReplayOptions};
pub use replayer::{ReplayOutcome, Replayer};
pub use routes::{ReplayRoutes, ReplayTarget};
pub use run::{ReplayRequest, ReplayRun};
pub use sqs::{SqsMode, SqsQueues};
pub use summary::ReplaySummary;
pub use watch::{DeliveryWatch, POLL_INTERVAL};
