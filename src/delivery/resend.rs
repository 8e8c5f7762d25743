//! Whether an event may be sent again when the outcome of an earlier request is unknown.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    config::{OnUnknownOutcome, RetryConfig},
    moment::saturating_add,
};
use crate::{outbox::RecordState, sinks::Profile};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ResendPolicy {
    /// The platform would count a duplicate, or the config asks for no resend.
    Never,
    /// The platform drops a duplicate within its deduplication window.
    Within(Duration),
    /// The platform drops a duplicate, and states no window.
    Always,
}

impl ResendPolicy {
    pub fn new(config: &RetryConfig, profile: &Profile) -> Self {
        if !profile.idempotent || config.on_doubt == Some(OnUnknownOutcome::DeadLetter) {
            return Self::Never;
        }
        profile.dedup_window.map_or(Self::Always, Self::Within)
    }

    /// The state that a record must have on disk before it is sent, so that a restart knows that
    /// it may have arrived.
    pub(super) fn state_in_flight(self) -> Option<RecordState> {
        match self {
            Self::Never => Some(RecordState::InFlight),
            Self::Within(_) => Some(RecordState::OutcomeUnknown),
            Self::Always => None,
        }
    }

    pub fn allows(self, first_sent_at: Timestamp, now: Timestamp) -> bool {
        match self {
            Self::Never => false,
            Self::Within(window) => !is_past_window(window, first_sent_at, now),
            Self::Always => true,
        }
    }
}

pub fn is_past_window(window: Duration, first_sent_at: Timestamp, now: Timestamp) -> bool {
    saturating_add(first_sent_at, window) < now
}
