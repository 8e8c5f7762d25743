//! What a replay needs from a pipeline.

use std::time::Duration;

use jiff::Timestamp;

use crate::{
    delivery::ResendPolicy,
    event::Defaults,
    outbox::{Change, DeadLetter, Destination, Queue, StoredOrders, TakenKey},
};

pub trait ReplayRoutes: Send + Sync {
    /// A source, a transform or a sink, by name.
    fn destination(&self, name: &str) -> Option<&Destination>;

    fn defaults(&self) -> &Defaults;

    fn sinks(&self) -> Vec<ReplayTarget>;

    /// Takes a letter of original input through `destination` again, and on from there. It treats
    /// `duplicates` as keys that `dedupe` has seen, and adjusts only those of `orders`.
    fn reroute(
        &self,
        destination: &Destination,
        letter: &DeadLetter,
        duplicates: &[TakenKey],
        orders: &StoredOrders,
        now: Timestamp,
    ) -> Change;

    fn sink(&self, name: &str) -> Option<ReplayTarget> {
        self.sinks().into_iter().find(|sink| *sink.queue.sink == *name)
    }
}

pub struct ReplayTarget {
    pub queue: Queue,
    pub resend: ResendPolicy,
    pub dedup_window: Option<Duration>,
}
