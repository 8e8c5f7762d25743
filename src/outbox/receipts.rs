//! The status of events that have left the outbox, kept for a while so that they can be traced.
//!
//! A receipt covers a batch and holds eight bytes for each event. Nothing is indexed: writing
//! happens all the time and tracing is rare.

use std::{fmt, sync::Arc, time::Duration};

use jiff::Timestamp;
use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::sql::to_json;

const MAX_AGE: Duration = Duration::from_hours(7 * 24);
const MAX_BYTES: u64 = 64 << 20;
/// Receipts take at most the outbox's maximum size divided by this.
const MAX_SHARE: u64 = 16;
const ROW_OVERHEAD: usize = 48;

/// Where an event is, or how it ended, at one component.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum EventStatus {
    /// `due_at` and `last_error` are those of a retry.
    Pending {
        due_at: Option<Timestamp>,
        last_error: Option<String>,
    },
    /// `confirmed` is false if the platform replies the same whether or not it took the event.
    Sent {
        request_id: Option<String>,
        confirmed: bool,
    },
    Skipped {
        why: String,
    },
    DeadLettered {
        batch_id: String,
        reason: super::Reason,
        why: String,
    },
    Dropped {
        why: String,
    },
}

impl fmt::Display for EventStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pending { due_at: None, .. } => write!(out, "pending: queued"),
            Self::Pending { due_at: Some(due_at), last_error } => {
                write!(out, "pending until {due_at:.0}")?;
                last_error.iter().try_for_each(|error| write!(out, ": {error}"))
            }
            Self::Sent { request_id, confirmed } => {
                write!(out, "{}", if *confirmed { "sent" } else { "sent, unconfirmed" })?;
                request_id.iter().try_for_each(|id| write!(out, ", request id {id}"))
            }
            Self::Skipped { why } => write!(out, "skipped: {why}"),
            Self::DeadLettered { batch_id, reason, why } => {
                write!(out, "in dead letter {batch_id} ({reason}): {why}")
            }
            Self::Dropped { why } => write!(out, "dropped: {why}"),
        }
    }
}

#[derive(Debug)]
pub struct Receipt {
    component: Arc<str>,
    status: EventStatus,
    event_ids: Vec<[u8; 8]>,
}

impl Receipt {
    pub fn new<'a>(
        component: &Arc<str>,
        status: EventStatus,
        ids: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        Self {
            component: Arc::clone(component),
            status,
            event_ids: ids.into_iter().map(digest).collect(),
        }
    }

    pub fn num_events(&self) -> u64 {
        self.event_ids.len() as u64
    }

    pub fn push(&mut self, event_id: &str) {
        self.event_ids.push(digest(event_id));
    }
}

pub(super) fn digest(event_id: &str) -> [u8; 8] {
    let digest = Sha256::digest(event_id);
    std::array::from_fn(|at| digest[at])
}

pub(super) fn insert(db: &Connection, receipt: &Receipt, now: Timestamp) -> rusqlite::Result<()> {
    let (status, event_ids) = (to_json(&receipt.status)?, receipt.event_ids.as_flattened());
    let num_bytes = ROW_OVERHEAD + status.len() + event_ids.len();
    db.prepare_cached(
        "INSERT INTO receipts
         VALUES ((SELECT coalesce(max(total_bytes), 0) FROM receipts) + ?, ?, ?, ?, ?)",
    )?
    .execute(params![
        num_bytes,
        now.as_millisecond(),
        receipt.component,
        status,
        event_ids
    ])?;
    Ok(())
}

pub(super) fn delete_old(
    db: &Connection,
    now: Timestamp,
    outbox_size: u64,
) -> rusqlite::Result<()> {
    let oldest = now.as_millisecond() - MAX_AGE.as_millis() as i64;
    db.prepare_cached(
        "DELETE FROM receipts WHERE total_bytes < max(
             (SELECT max(total_bytes) - ? FROM receipts),
             coalesce((SELECT total_bytes FROM receipts WHERE at >= ? LIMIT 1), 1 << 62))",
    )?
    .execute(params![MAX_BYTES.min(outbox_size / MAX_SHARE), oldest])?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outbox::{Change, MemoryStore};

    fn skip(store: &mut MemoryStore, event_id: &str, now: Timestamp) {
        let status = EventStatus::Skipped { why: "no_consent".into() };
        let mut change = Change::default();
        change.receipts.push(Receipt::new(&"meta".into(), status, [event_id]));
        store.commit(&change, now);
    }

    #[test]
    fn receipts_are_bounded_in_age_and_in_size() {
        let (mut store, start) = (MemoryStore::new(), Timestamp::constant(1_797_840_000, 0));
        let is_traced = |store: &MemoryStore, id: &str| !store.trace(id).is_empty();
        skip(&mut store, "old", start);
        let now = start + MAX_AGE + Duration::from_secs(1);
        (0..100).for_each(|n| skip(&mut store, &format!("e{n}"), now));
        delete_old(&store.0, now, u64::MAX).unwrap();
        assert_eq!((is_traced(&store, "old"), is_traced(&store, "e0")), (false, true));
        delete_old(&store.0, now, 1000 * MAX_SHARE).unwrap();
        assert_eq!((is_traced(&store, "e80"), is_traced(&store, "e95")), (false, true));
        delete_old(&store.0, now + MAX_AGE * 2, u64::MAX).unwrap();
        assert!(!is_traced(&store, "e99"));
    }
}
