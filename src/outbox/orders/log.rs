//! The changes to one order. They are encoded with postcard, and describe no person.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    event::AdjustmentKind,
    outbox::{
        Key, TraceKey, history,
        keys::{Expected, Keys},
    },
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OrderLog {
    /// By sink, in the order of arrival. Transforms can give each sink its own events and values.
    pub changes: BTreeMap<String, Vec<OrderChange>>,
    pub early: Vec<EarlyChange>,
}

/// An adjustment that counts towards the order's total at one sink.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OrderChange {
    pub event: TraceKey,
    pub kind: AdjustmentKind,
    pub time: Timestamp,
    /// What was given back, or the new total, in millionths.
    pub micros: i128,
    pub num_units: u64,
    /// False if the sink skipped it.
    pub is_queued: bool,
}

/// An adjustment that reached some sinks before they had its purchase.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EarlyChange {
    pub json: String,
    pub sinks: Vec<String>,
}

impl OrderLog {
    pub fn at(&self, sink: &str) -> &[OrderChange] {
        self.changes.get(sink).map_or(&[], Vec::as_slice)
    }

    /// Also returns what its key holds.
    pub(super) fn read(keys: &mut Keys<'_>, order: TraceKey) -> rusqlite::Result<(Self, Expected)> {
        let found = keys.latest(&history::key_space(), &Self::key(order))?;
        let log = found.as_ref().and_then(|it| postcard::from_bytes(&it.value).ok());
        Ok((log.unwrap_or_default(), found.as_ref().into()))
    }

    /// No component can have this name.
    pub(super) fn key(order: TraceKey) -> Key {
        order.at("\0changes").0
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("postcard takes every type in the log")
    }
}
