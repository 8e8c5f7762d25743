//! The rule by which an event counts once at a sink, however often it is posted or replayed.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::outbox::{EventStatus, Facts, Key, Label, Receipt, TraceKey, receipts::AccountDigest};

/// Names one event at one sink.
#[derive(Clone, Debug)]
pub struct DeliveryKey {
    pub(super) event: TraceKey,
    pub(super) sink: Arc<str>,
    /// As in the totals. A record that comes back from SQS has none, and matches any.
    pub(super) name: Option<String>,
}

/// The event's state at one sink. Events that share an id and differ in name each have their own,
/// as they count separately at the platforms.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    /// Those of the copy that decides [`Self::state`].
    pub facts: Facts,
    /// How many copies are in the sink's queue.
    pub num_queued: u32,
    outcome: Option<State>,
    /// The accounts that it was sent to.
    pub sent_to: Vec<AccountDigest>,
    /// Whether a copy has failed although the platform may have taken it.
    pub is_in_doubt: bool,
    /// Whether a backfill has queued it, so that its earlier dead letters must not be sent too.
    pub is_backfilled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum State {
    Pending,
    Sent,
    Skipped,
    Failed,
}

/// What a receipt does to a delivery.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transition {
    Queue,
    /// A copy leaves the queue of this account.
    Settle(State, AccountDigest),
    /// A copy is skipped or fails without having been queued.
    Refuse(State),
    /// A copy leaves a dead letter. It counts wherever it goes next.
    Replay,
}

impl DeliveryKey {
    /// `label` is what [`Label::write`] wrote.
    pub fn new(sink: &Arc<str>, event_id: &str, label: &[u8]) -> Self {
        let name = Label::read(label).facts.map(|facts| facts.name);
        Self { event: TraceKey::event(event_id), sink: Arc::clone(sink), name }
    }

    pub(in crate::outbox) fn digest(&self) -> Key {
        self.event.at(&self.sink).at(self.name.as_deref().unwrap_or_default()).0
    }

    pub(super) fn matches(&self, delivery: &Delivery) -> bool {
        self.name.as_ref().is_none_or(|name| *name == delivery.facts.name)
    }
}

impl Transition {
    /// `None` for a receipt that changes no totals.
    pub fn of(receipt: &Receipt) -> Option<Self> {
        use EventStatus::*;
        let state = match receipt.status {
            Pending { .. } => return Some(Self::Queue),
            Replayed { .. } => return Some(Self::Replay),
            Sent { .. } => State::Sent,
            Skipped { .. } => State::Skipped,
            DeadLettered { .. } | Dropped { .. } | Lost => State::Failed,
            Purged { .. }
            | Routed { .. }
            | Filled { .. }
            | Filtered { .. }
            | NotReached { .. }
            | NoTrace => {
                return None;
            }
        };
        Some(receipt.dequeued_from.map_or(Self::Refuse(state), |from| Self::Settle(state, from)))
    }
}

impl Delivery {
    /// The state that `transition` starts from, for an event that is new or has been evicted.
    pub fn before(transition: Transition, facts: &Facts) -> Self {
        Self {
            facts: facts.clone(),
            num_queued: matches!(transition, Transition::Settle(..)).into(),
            outcome: (transition == Transition::Replay).then_some(State::Failed),
            sent_to: Vec::new(),
            is_in_doubt: false,
            is_backfilled: false,
        }
    }

    /// Once a copy is sent, the platform has the event, whatever becomes of other copies. `None`
    /// for an event that was replayed to another sink.
    pub fn state(&self) -> Option<State> {
        let is_pending = self.num_queued > 0 && self.outcome != Some(State::Sent);
        if is_pending { Some(State::Pending) } else { self.outcome }
    }

    pub fn apply(&mut self, transition: Transition, facts: &Facts) {
        let outcome = match transition {
            Transition::Queue => {
                self.num_queued = self.num_queued.saturating_add(1);
                None
            }
            Transition::Settle(state, account) => {
                self.num_queued = self.num_queued.saturating_sub(1);
                if state == State::Sent && !self.sent_to.contains(&account) {
                    self.sent_to.push(account);
                }
                Some(state)
            }
            Transition::Refuse(state) => Some(state),
            Transition::Replay => self.outcome.filter(|&it| it != State::Failed),
        };
        if self.outcome != Some(State::Sent) {
            self.outcome = outcome;
            self.facts.clone_from(facts);
        }
    }
}
