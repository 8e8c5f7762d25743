//! What a platform's reply means, in terms that every platform shares.

use std::time::Duration;

use http::StatusCode;

use crate::{
    auth::{TokenError, TokenErrorKind},
    fetch::Reply,
};

#[derive(Debug, PartialEq)]
pub struct Verdict {
    pub outcomes: Outcomes,
    /// The platform's id for the request, which its support asks for.
    pub request_id: Option<String>,
    /// A warning about events that the platform accepted.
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
    /// Valid, but not accepted because of another event. Sent again without using a retry.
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
    /// The platform's message. Delivery redacts secrets and addresses from it before any use.
    pub message: String,
    /// Whether the platform may still have accepted some of the events.
    pub is_partial: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FailureKind {
    /// A temporary error, or a success that confirms nothing. Counts as a 503 unless it is a 5xx.
    Transient,
    /// Counts as a 429. `wait` is the platform's own equivalent of `Retry-After`.
    Throttled { wait: Option<Duration> },
    /// The event is valid but came too early: try again after `wait`, whatever the retry delays.
    TooEarly { wait: Duration },
    /// Refreshed once where the sink uses OAuth; otherwise the same as `Settings`.
    BadToken,
    /// No event can pass until someone fixes the credentials or the settings.
    Settings,
    /// An event is invalid, or the batch is too large. A batch of several events is halved.
    BadData,
    /// Anything else. Retried only if the policy lists the status, and never split.
    Rejected,
}

impl Reply {
    /// An error with the platform's own code and message.
    pub fn error(
        &self,
        kind: FailureKind,
        code: impl ToString,
        message: impl Into<String>,
    ) -> PlatformError {
        let (code, message) = (code.to_string(), message.into());
        PlatformError { kind, status: self.status, code, message, is_partial: false }
    }

    /// An error classified by the status alone, with the body as its message.
    pub fn error_by_status(&self) -> PlatformError {
        self.error(self.kind_by_status(), self.status.as_u16(), String::from_utf8_lossy(&self.body))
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
    fn from(error: PlatformError) -> Self {
        Outcomes::Failed(error).into()
    }
}

impl From<TokenError> for PlatformError {
    fn from(TokenError { kind, status, code, message }: TokenError) -> Self {
        let kind = match kind {
            TokenErrorKind::Transient => FailureKind::Transient,
            TokenErrorKind::Throttled { wait } => FailureKind::Throttled { wait },
            TokenErrorKind::Settings => FailureKind::Settings,
        };
        Self { kind, status, code, message, is_partial: false }
    }
}
