//! Takes a sink's events from the outbox to its platform.
//!
//! The `dispatcher` decides everything and does nothing: it is told the time, pages of the outbox
//! and replies, and hands back reads, batches and changes. So a day of retries is tested in
//! virtual time. The `driver` is the thin loop that does the I/O for it.

mod backlog;
mod batch;
mod batcher;
mod circuit;
mod concurrency;
mod config;
mod dispatcher;
mod driver;
mod failure;
mod fleet;
mod moment;
mod packer;
mod rate;
mod recorder;
mod redact;
mod retire;
mod retry;
mod settings;
mod settlement;
#[cfg(test)]
mod tests;
mod transport;

pub use config::DeliveryConfig;
pub use dispatcher::SinkContext;
pub use driver::{Driver, Handover, Signals};
pub use failure::Failure;
pub use packer::Packer;
pub use redact::{MASK, mask, redact};
pub use retire::retire;
pub use settings::Settings;
pub use transport::{Transport, fetch, unbuildable};
