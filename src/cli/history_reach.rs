//! Says how far back history reaches, for `status`, `trace` and `report`.

use bytesize::ByteSize;

use crate::outbox::{HistoryStatus, TOTALS_DAYS};

pub fn of_events(history: &HistoryStatus) -> String {
    let subject = if history.enabled { "history" } else { "history is off, and" };
    match history.since {
        Some(since) => format!("{subject} reaches back to {since:.0}"),
        None => format!("{subject} holds no events"),
    }
}

pub fn with_size(history: &HistoryStatus) -> String {
    let (used, max) = (ByteSize(history.used_bytes), ByteSize(history.max_bytes));
    format!("{} ({used} of {max})", of_events(history))
}

pub fn of_totals(history: &HistoryStatus) -> String {
    let off = if history.enabled { "" } else { ", and it is off now" };
    format!(
        "the totals count what arrived while history was on, for {TOTALS_DAYS} days; it was \
         first on at {:.0}{off}",
        history.started_at
    )
}
