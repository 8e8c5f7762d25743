//! How `check --online` tries a sink's credentials without recording a conversion.

use jiff::Timestamp;

use super::{EventOutcome, FailureKind, Outcomes, PlatformError, Verdict};
use crate::{
    event::{Arrival, Defaults, Event},
    fetch::Reply,
};

pub enum Probe {
    Request {
        /// Must record nothing, however the platform answers it.
        request: Box<http::Request<Vec<u8>>>,
        read: fn(&Reply) -> Result<(), PlatformError>,
        /// What a good reply shows, and what it leaves untried. Lower case, with no full stop.
        proves: &'static str,
    },
    /// The platform offers no way, for this reason.
    Impossible(&'static str),
}

impl Verdict {
    /// Reads the verdict on a probe. An error about its data shows that the credentials passed.
    pub fn into_probe_result(self) -> Result<(), PlatformError> {
        let outcomes = match self.outcomes {
            Outcomes::Sent => Vec::new(),
            Outcomes::Failed(error) => vec![EventOutcome::Failed(error)],
            Outcomes::PerEvent(outcomes) => outcomes,
        };
        outcomes.into_iter().try_for_each(|outcome| match outcome {
            EventOutcome::Failed(error) if error.kind != FailureKind::BadData => Err(error),
            _ => Ok(()),
        })
    }
}

/// Passes a made-up page view to `encode`. It has a value, because `events` may map it to a
/// purchase.
pub fn with_sample_event<T>(now: Timestamp, encode: impl FnOnce(&Event<'_>) -> T) -> T {
    const PAGE_VIEW: &[u8] = br#"{"event_name": "page_view", "url": "https://example.com/",
        "user": {"email": "check@example.com"}, "consent": "granted",
        "value": 0, "currency": "USD"}"#;
    let arrival = Arrival { time: now, id: Some("postback-check"), defaults: &Defaults::default() };
    encode(&Event::parse(PAGE_VIEW, arrival).expect("the page view is an event"))
}
