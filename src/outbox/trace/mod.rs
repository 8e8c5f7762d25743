//! Finds events in history, and among the receipts, the dead letters and the backlog.

mod scan;
mod search;
mod step;

pub(super) use scan::ChunksAround;
pub(super) use search::Search;
pub use step::{TraceQuery, TraceStep, TracedEvent};
