//! What a change assumes about orders, and what it writes to them.

use jiff::Timestamp;

use super::{OrderLog, StoredOrder};
use crate::outbox::{
    KeyWrite, TraceKey, history,
    keys::{Expected, Keys},
};

#[derive(Debug, Default)]
pub struct OrderUpdates {
    /// The orders that the change adjusts without having read them. It cannot be stored.
    pub unread: Vec<TraceKey>,
    updates: Vec<OrderUpdate>,
}

#[derive(Debug)]
struct OrderUpdate {
    order: TraceKey,
    log_version: Expected,
    events_version: Expected,
    log: Option<Vec<u8>>,
}

impl OrderUpdates {
    /// Assumes that the order has had no adjustment. That spares most purchases a read.
    pub fn assume_unadjusted(&mut self, order: TraceKey) {
        let (log_version, events_version) = (Expected::Absent, Expected::Any);
        self.updates.push(OrderUpdate { order, log_version, events_version, log: None });
    }

    /// Assumes that the order's log is still as it was read.
    pub fn assume_unchanged(&mut self, order: TraceKey, stored: &StoredOrder) {
        let (log_version, events_version) = (stored.log_version, Expected::Any);
        self.updates.push(OrderUpdate { order, log_version, events_version, log: None });
    }

    /// Stores the order's log, unless that has changed or a purchase may have come since the read.
    pub fn write(&mut self, order: TraceKey, stored: &StoredOrder) {
        let &StoredOrder { log_version, events_version, .. } = stored;
        let log = Some(stored.log.encode());
        self.updates.push(OrderUpdate { order, log_version, events_version, log });
    }

    pub(in crate::outbox) fn is_empty(&self) -> bool {
        self.unread.is_empty() && self.updates.is_empty()
    }

    /// The orders that must be read before the change is built again.
    pub(in crate::outbox) fn stale(&self, keys: &mut Keys<'_>) -> rusqlite::Result<Vec<TraceKey>> {
        if self.is_empty() {
            return Ok(Vec::new());
        }
        let (mut stale, space) = (self.unread.clone(), history::key_space());
        for &OrderUpdate { order, log_version, events_version, .. } in &self.updates {
            let is_current = keys.holds(&space, &OrderLog::key(order), log_version)?
                && keys.holds(&space, &order.0, events_version)?;
            stale.extend((!is_current).then_some(order));
        }
        Ok(stale)
    }

    pub(in crate::outbox) fn save(&self, keys: &mut Keys<'_>) -> rusqlite::Result<()> {
        let mut logs = self.updates.iter().filter_map(|it| Some((it.order, it.log.clone()?)));
        logs.try_for_each(|(order, log)| {
            let key = OrderLog::key(order);
            keys.put(&KeyWrite::add(&history::key_space(), key, log, Timestamp::MAX))
        })
    }
}
