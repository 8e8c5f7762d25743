//! Batching on its own, for showing requests without sending them.

use super::{DeliverySettings, batch::BatchEntry, batcher::Batcher, moment::Moment};
use crate::outbox::Record;

/// Groups records as a sink does when they all arrive within its `batch.timeout`.
pub struct OfflineBatcher(Batcher);

impl OfflineBatcher {
    pub fn new(settings: &DeliverySettings) -> Self {
        Self(Batcher::new(settings.batch))
    }

    pub fn push(&mut self, record: Record) {
        self.0.push(BatchEntry { chunk: 0, index: 0, record, unknown_since: None }, Moment::now());
    }

    /// The next batch that is full or, once the input `has_ended`, any batch.
    pub fn pop(&mut self, has_ended: bool) -> Option<Vec<Record>> {
        let batch = self.0.pop(|_| has_ended)?;
        Some(batch.entries.into_iter().map(|entry| entry.record).collect())
    }
}
