//! A live feed of what each component does with each event, for `postback tap` and the dashboard.
//!
//! While someone watches, a change of the outbox carries a [`Capture`], which is published once the
//! change is on disk. Each [`Watcher`] has a bounded queue, and masks what it takes from it.

mod feed;
mod mask;
mod queue;
mod record;
mod socket;

pub use feed::{Capture, Tap, WatchError, WatchOptions, Watcher};
pub use record::{Line, Record, RecordKind};
pub use socket::{TapClient, TapServer};
