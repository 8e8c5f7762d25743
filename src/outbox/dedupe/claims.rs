//! Follows the claims of the events that are routed into one change.

use std::{collections::HashMap, sync::Arc};

use super::{Claim, DedupeChange, TakenKey, claim::ClaimId, holders::Hold};
use crate::outbox::{DeliveryKey, Record, keys::Key};

/// It assumes that a key is free unless it is told otherwise. The commit checks that.
#[derive(Default)]
pub struct Claims {
    taken: HashMap<Key, Option<ClaimId>>,
    holds: Vec<Hold>,
    /// The latest of `holds` for each key.
    by_key: HashMap<Key, usize>,
    /// The claims of the event that is being routed, as indexes into `holds`, and as bytes.
    open: Vec<usize>,
    bytes: Vec<u8>,
}

impl Claims {
    /// `taken` is what earlier attempts to commit the same events have reported.
    pub fn new(taken: &[TakenKey]) -> Self {
        Self { taken: taken.iter().map(|it| (it.key, it.by)).collect(), ..Self::default() }
    }

    /// Returns false if the event is a duplicate. If not, the claim applies until [`Self::leave`].
    pub fn enter(&mut self, claim: Claim) -> bool {
        if self.taken.get(&claim.key).is_some_and(|&by| by != Some(claim.id)) {
            return false;
        }
        let at = match self.by_key.get(&claim.key) {
            Some(&at) if self.holds[at].claim.id == claim.id => at,
            Some(&at) if self.holds[at].num_records > 0 => return false,
            _ => {
                self.by_key.insert(claim.key, self.holds.len());
                self.holds.push(Hold { claim, num_records: 0 });
                self.holds.len() - 1
            }
        };
        self.holds[at].claim.write(&mut self.bytes);
        self.open.push(at);
        true
    }

    /// Ends the claim that was entered last.
    pub fn leave(&mut self) {
        self.open.pop();
        self.bytes.clear();
        self.open.iter().for_each(|&at| self.holds[at].claim.write(&mut self.bytes));
    }

    /// Goes on to the event of a replayed record. Returns false if that is now a duplicate.
    pub fn resume(&mut self, record: &Record) -> bool {
        self.open.clear();
        self.bytes.clear();
        Claim::all_of(record).all(|claim| self.enter(claim))
    }

    /// Whether a backfill has given the sink this event, which a replay then skips.
    pub fn is_backfilled(&self, sink: &Arc<str>, event_id: &str, label: &[u8]) -> bool {
        !self.taken.is_empty()
            && self.taken.contains_key(&DeliveryKey::new(sink, event_id, label).digest())
    }

    /// Counts a record that is queued for a sink.
    pub fn hold(&mut self) {
        self.open.iter().for_each(|&at| self.holds[at].num_records += 1);
    }

    /// What a record of the current event carries.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn finish(self) -> DedupeChange {
        DedupeChange { holds: self.holds, ..DedupeChange::default() }
    }
}
