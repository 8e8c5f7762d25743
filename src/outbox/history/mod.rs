//! What was sent, kept after the events have left the outbox.
//!
//! It has three parts, which all change in the transaction of the event:
//!
//! - A log of [entries](entry), stored in [`blocks`]. An entry is an event, or a step that a batch
//!   of events took. Its position never changes.
//! - An [`index`], which holds a [summary](summary) for each event id and leads to it from an order
//!   or a person.
//! - The daily [`totals`], which outlive the other two.

mod appender;
mod blocks;
mod config;
mod delivery;
mod entry;
pub(super) mod forgetting;
mod hex;
mod index;
mod lookup;
mod once;
mod open_event;
mod recorder;
mod scan;
mod settings;
mod summary;
#[cfg(test)]
mod tests;
mod totals;
mod upkeep;

pub use config::HistoryConfig;
pub use delivery::DeliveryKey;
pub use entry::{KeptBody, KeptEvent, NewEvent};
pub use forgetting::FoundEvent;
pub(super) use index::key_space;
pub(super) use lookup::{EventStory, Lookup};
pub use once::{DeliveryChange, ReplayCheck, SeenDelivery};
pub(super) use recorder::Recorder;
pub use scan::{HistoryScan, PastDelivery, ScanCursor, ScanPage, ScanQuery, ScannedEvent};
pub(super) use settings::{start, update};
pub(super) use totals::read as read_totals;
pub use totals::{DailyTotal, TOTALS_DAYS};
pub use upkeep::HistoryStatus;
pub(super) use upkeep::{delete_skipped, disk_bytes, maintain, make_room, status};
