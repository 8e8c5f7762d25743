//! Follows replayed events through the outbox, whichever process delivers them.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;

use super::{ReplayTarget, summary::WaitingEvents};
use crate::{
    delivery::ResendPolicy,
    outbox::{LastError, OutboxReader, SinkHealth, SinkLedger, SinkState, StoreError},
};

pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub struct DeliveryWatch {
    reader: OutboxReader,
    started_at: Timestamp,
    /// How long a sink may make no progress before it counts as stuck.
    stall_timeout: Duration,
    sinks: BTreeMap<Arc<str>, WatchedSink>,
}

struct WatchedSink {
    target: ReplayTarget,
    snapshot: SinkSnapshot,
    /// A backlog that shrinks ahead of the replay is progress too.
    min_pending: u64,
    progressed_at: Instant,
}

#[derive(Default)]
struct SinkSnapshot {
    num_replaying: u64,
    /// Events that failed again would be lost with this disk until they are shipped.
    is_shipping: bool,
    num_pending: u64,
    health: SinkHealth,
}

impl DeliveryWatch {
    pub fn new(
        reader: &OutboxReader,
        sinks: Vec<ReplayTarget>,
        started_at: Timestamp,
        stall_timeout: Duration,
    ) -> Self {
        let watch = |target: ReplayTarget| {
            let (name, snapshot) = (Arc::clone(&target.queue.sink), SinkSnapshot::default());
            (
                name,
                WatchedSink {
                    target,
                    snapshot,
                    min_pending: u64::MAX,
                    progressed_at: Instant::now(),
                },
            )
        };
        let sinks = sinks.into_iter().map(watch).collect();
        Self { reader: reader.clone(), started_at, stall_timeout, sinks }
    }

    pub async fn poll(&mut self) -> Result<(), StoreError> {
        let mut ledger = self.reader.ledger().await?;
        for (name, sink) in &mut self.sinks {
            // In this order, or an event could move from the queue to a letter unseen.
            let num_replaying = self.reader.num_replaying(sink.target.queue.clone()).await?;
            let unshipped = self.reader.dead_letters().due_for_shipping(name, 0, 1).await?;
            let SinkLedger { pending, health, .. } =
                ledger.sinks.remove(&**name).unwrap_or_default();
            let is_shipping = !unshipped.is_empty();
            sink.update(SinkSnapshot { num_replaying, is_shipping, num_pending: pending, health });
        }
        Ok(())
    }

    pub fn num_replaying(&self) -> u64 {
        self.sinks.values().map(|sink| sink.snapshot.num_replaying).sum()
    }

    /// Whether any sink that is not stuck has replayed events to send.
    pub fn is_progressing(&self) -> bool {
        self.sinks
            .iter()
            .any(|(name, sink)| sink.snapshot.num_replaying > 0 && !self.is_stuck(name))
    }

    /// Whether the messages that were replayed to the sink may be deleted from their queue. That is
    /// when their events have been sent or shipped again. For a platform that would count a
    /// duplicate it is at once, because this disk is safer than a message that may be redelivered.
    pub fn may_delete_messages(&self, sink: &str) -> bool {
        let sink = self.sinks.get(sink);
        sink.is_some_and(|it| it.snapshot.is_settled() || it.target.resend == ResendPolicy::Never)
    }

    pub fn is_stuck(&self, sink: &str) -> bool {
        let Some(WatchedSink { snapshot, progressed_at, .. }) = self.sinks.get(sink) else {
            return false;
        };
        // An earlier hold may be for credentials that have been fixed since.
        let is_held =
            snapshot.health.state == SinkState::Held && self.new_error(snapshot).is_some();
        !snapshot.is_settled() && (is_held || progressed_at.elapsed() >= self.stall_timeout)
    }

    pub fn waiting(&self) -> Vec<WaitingEvents> {
        let unfinished = self.sinks.iter().filter(|(_, sink)| sink.snapshot.num_replaying > 0);
        let describe = |(name, sink): (&Arc<str>, &WatchedSink)| WaitingEvents {
            sink: name.to_string(),
            events: sink.snapshot.num_replaying,
            last_error: self.new_error(&sink.snapshot).map(|error| error.message.clone()),
        };
        unfinished.map(describe).collect()
    }

    fn new_error<'a>(&self, snapshot: &'a SinkSnapshot) -> Option<&'a LastError> {
        snapshot.health.last_error.as_ref().filter(|error| error.at >= self.started_at)
    }
}

impl WatchedSink {
    fn update(&mut self, snapshot: SinkSnapshot) {
        let has_progressed = snapshot.num_replaying != self.snapshot.num_replaying
            || snapshot.num_pending < self.min_pending;
        if has_progressed || self.snapshot.is_settled() {
            (self.min_pending, self.progressed_at) = (snapshot.num_pending, Instant::now());
        }
        self.snapshot = snapshot;
    }
}

impl SinkSnapshot {
    fn is_settled(&self) -> bool {
        self.num_replaying == 0 && !self.is_shipping
    }
}
