//! Inputs that a component could not handle.

use tracing::warn;

use crate::outbox::Reason;

/// The component that could not handle an input, and why.
pub struct RoutingError<'a> {
    pub component: &'a str,
    pub reason: Reason,
    pub message: String,
}

/// All that one component could not handle in one change, to be logged once that is stored.
pub struct FailureSummary {
    pub component: String,
    pub verb: &'static str,
    pub reason: Reason,
    pub num_events: usize,
    pub first_place: Option<String>,
    pub first_cause: String,
}

impl FailureSummary {
    pub fn log(&self) {
        warn!(
            component = self.component,
            events = self.num_events,
            reason = %self.reason,
            first = self.first_place,
            cause = self.first_cause,
            "{}", self.verb
        );
    }
}
