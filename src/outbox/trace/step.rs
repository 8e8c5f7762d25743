//! What a trace asks for, and what it finds.

use jiff::Timestamp;

use crate::outbox::{EventStatus, KeptBody, TraceKey, receipts::ShortKey};

#[derive(Clone, Debug)]
pub enum TraceQuery {
    /// An event id or an order id.
    Id(String),
    /// The keys that one person may have. Only history knows people.
    Person(Vec<TraceKey>),
}

/// All that is known about one event id. Receipts hold only digests, so the names may be unknown.
#[derive(Debug, Default)]
pub struct TracedEvent {
    pub(super) key: ShortKey,
    pub event_id: Option<String>,
    pub order_id: Option<String>,
    pub event_name: Option<String>,
    /// Oldest first, and never empty.
    pub steps: Vec<TraceStep>,
}

/// One thing that happened to an event.
#[derive(Debug, PartialEq)]
pub struct TraceStep {
    /// A sink, or a source or transform that the event did not simply pass.
    pub component: String,
    pub at: Timestamp,
    pub status: EventStatus,
    pub body: Option<KeptBody>,
}

impl TraceStep {
    pub fn new(component: String, at: Timestamp, status: EventStatus) -> Self {
        Self { component, at, status, body: None }
    }

    /// Whether history saw the event queued, and not what became of it.
    pub(super) fn lacks_outcome(&self) -> bool {
        matches!(self.status, EventStatus::Lost | EventStatus::NoTrace)
    }
}

impl TracedEvent {
    /// Adds what another place knows about the same event.
    pub(super) fn merge(&mut self, other: Self) {
        self.event_id = self.event_id.take().or(other.event_id);
        self.order_id = self.order_id.take().or(other.order_id);
        self.event_name = self.event_name.take().or(other.event_name);
        for mut step in other.steps {
            // While history is damaged, outcomes go to the receipts table.
            let is_answered = |known: &TraceStep| {
                known.lacks_outcome() && known.component == step.component && known.at <= step.at
            };
            if let Some(at) = self.steps.iter().position(is_answered) {
                step.body = self.steps.remove(at).body;
            }
            // A dead letter is found by itself and by its receipt.
            let is_letter = matches!(step.status, EventStatus::DeadLettered { .. });
            if !(is_letter && self.steps.iter().any(|known| known.status == step.status)) {
                self.steps.push(step);
            }
        }
    }
}
