//! Keeps a backfill and a replay from giving a sink an event that the other has given it.

use std::sync::Arc;

use super::{
    Recorder,
    delivery::{Delivery, DeliveryKey},
};
use crate::outbox::{EventStatus, Key, NewChunk, Receipt, keys::Keys, receipts::AccountDigest};

/// What history said of an event at a sink, when a backfill decided about it.
#[derive(Clone, Debug)]
pub struct SeenDelivery {
    pub(super) key: DeliveryKey,
    pub(super) delivery: Option<Delivery>,
}

/// What a change expects of history's deliveries, and notes in them beyond its receipts.
#[derive(Debug, Default)]
pub struct DeliveryChange {
    /// The change is stored only if all of these are still as they were seen.
    pub backfilled: Vec<SeenDelivery>,
    /// Events that fail although the platform may have taken them.
    pub in_doubt: Vec<DeliveryKey>,
    /// The change is stored only if no backfill has taken an event that it queues.
    pub replay: Option<ReplayCheck>,
}

#[derive(Clone, Copy, Debug)]
pub struct ReplayCheck {
    /// Whether it may queue an event whose backfill ended with an unknown outcome.
    pub resends_in_doubt: bool,
}

impl DeliveryChange {
    pub(in crate::outbox) fn is_empty(&self) -> bool {
        self.backfilled.is_empty() && self.in_doubt.is_empty()
    }

    pub(in crate::outbox) fn is_as_seen(
        &self,
        history: &mut Recorder<'_>,
        keys: &mut Keys<'_>,
    ) -> rusqlite::Result<bool> {
        for SeenDelivery { key, delivery } in &self.backfilled {
            if history.deliveries(keys, key)?.first() != delivery.as_ref() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The events that a replay would queue, and that a backfill has queued or sent in their place.
    pub(in crate::outbox) fn taken_by_backfill(
        &self,
        receipts: &[Receipt],
        chunks: &[NewChunk],
        history: &mut Recorder<'_>,
        keys: &mut Keys<'_>,
    ) -> rusqlite::Result<Vec<Key>> {
        let mut taken = Vec::new();
        let Some(ReplayCheck { resends_in_doubt }) = self.replay else { return Ok(taken) };
        for receipt in receipts.iter().filter(|it| it.status == EventStatus::QUEUED) {
            let sink = &receipt.component;
            let Some(chunk) = chunks.iter().find(|it| it.queue.sink == *sink) else { continue };
            let account = AccountDigest::from(&chunk.queue.account);
            let is_taken = |it: &Delivery| {
                let may_have_arrived = it.is_in_doubt && !resends_in_doubt;
                it.is_backfilled
                    && (it.num_queued > 0 || it.sent_to.contains(&account) || may_have_arrived)
            };
            for queued in &receipt.events {
                let Some(event) = queued.key else { continue };
                let name = queued.facts.as_ref().map(|facts| facts.name.clone());
                let key = DeliveryKey { event, sink: Arc::clone(sink), name };
                if history.deliveries(keys, &key)?.iter().any(is_taken) {
                    taken.push(key.digest());
                }
            }
        }
        Ok(taken)
    }

    /// Follows the change's receipts, which have made the deliveries.
    pub(in crate::outbox) fn save(
        &self,
        history: &mut Recorder<'_>,
        keys: &mut Keys<'_>,
    ) -> rusqlite::Result<()> {
        for SeenDelivery { key, .. } in &self.backfilled {
            history.update(keys, key, |it| it.is_backfilled |= it.num_queued > 0)?;
        }
        let mut in_doubt = self.in_doubt.iter();
        in_doubt.try_for_each(|key| history.update(keys, key, |it| it.is_in_doubt = true))
    }
}
