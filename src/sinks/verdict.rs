//! What a platform's reply means, in words that every platform shares.

use std::time::Duration;

use http::StatusCode;

use crate::fetch::Reply;

#[derive(Debug, PartialEq)]
pub struct Verdict {
    pub outcomes: Outcomes,
    /// What the platform's support asks for.
    pub request_id: Option<String>,
    /// Something the platform said about events that it took.
    pub warning: Option<String>,
}

#[derive(Debug, PartialEq)]
pub enum Outcomes {
    Sent,
    /// The request failed as a whole.
    Failed(PlatformError),
    /// One outcome for each event, in the order of the request.
    PerEvent(Vec<EventOutcome>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventOutcome {
    Sent,
    /// Blameless, but not taken because of another event. Sent again without spending a retry.
    Resend,
    Failed(PlatformError),
}

#[derive(Clone, Debug, PartialEq)]
pub struct PlatformError {
    pub kind: FailureKind,
    /// The status on the wire.
    pub status: StatusCode,
    /// The platform's own code, or else the status.
    pub code: String,
    /// The platform's words. Delivery clears them of secrets and addresses before any use.
    pub message: String,
    /// Whether the platform may have taken some of the events all the same.
    pub is_partial: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FailureKind {
    /// A passing fault, or a success that proves nothing. Counts as a 503 unless it is another 5xx.
    Transient,
    /// Counts as a 429. `wait` is the platform's own equivalent of `Retry-After`.
    Throttled { wait: Option<Duration> },
    /// The event is sound but came too early: try again after `wait`, whatever the retry delays.
    TooEarly { wait: Duration },
    /// Refreshed once where the sink uses OAuth; otherwise the same as `Settings`.
    BadToken,
    /// No event can pass until someone mends the credentials or the settings.
    Settings,
    /// Event data is to blame, or the batch's size. Among several events, the batch is halved.
    BadData,
    /// Anything else. Retried only if the policy lists the status, and never split.
    Rejected,
}

impl Reply {
    /// A fault that the platform explained in its body.
    pub fn fault(
        &self,
        kind: FailureKind,
        code: impl ToString,
        message: impl Into<String>,
    ) -> PlatformError {
        let (code, message) = (code.to_string(), message.into());
        PlatformError { kind, status: self.status, code, message, is_partial: false }
    }

    /// The fault of a reply whose body explains nothing.
    pub fn fault_by_status(&self) -> PlatformError {
        self.fault(self.kind_by_status(), self.status.as_u16(), String::from_utf8_lossy(&self.body))
    }

    pub fn kind_by_status(&self) -> FailureKind {
        match self.status.as_u16() {
            200..=299 | 500..=599 => FailureKind::Transient,
            429 => FailureKind::Throttled { wait: None },
            401 => FailureKind::BadToken,
            300..=399 | 403 | 404 => FailureKind::Settings,
            413 | 422 => FailureKind::BadData,
            _ => FailureKind::Rejected,
        }
    }
}

impl From<Outcomes> for Verdict {
    fn from(outcomes: Outcomes) -> Self {
        Self { outcomes, request_id: None, warning: None }
    }
}

impl From<PlatformError> for Verdict {
    fn from(fault: PlatformError) -> Self {
        Outcomes::Failed(fault).into()
    }
}
