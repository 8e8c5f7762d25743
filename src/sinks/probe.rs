//! How `check --online` tries a sink's credentials without recording a conversion.

use jiff::Timestamp;

use super::{EventOutcome, FailureKind, Outcomes, Platform, PlatformError, Reply, Verdict};
use crate::event::{Arrival, Defaults, Event};

pub enum Probe {
    Request {
        /// Must record nothing, whatever the platform makes of it.
        request: Box<http::Request<Vec<u8>>>,
        read: fn(&Reply) -> Result<(), PlatformError>,
        /// What a good reply shows, and what it leaves open. Lower case, with no full stop.
        proves: &'static str,
    },
    /// The platform offers no way, for this reason.
    Impossible(&'static str),
}

impl Verdict {
    /// Reads the verdict on a probe. A complaint about its data shows that the caller was let in.
    pub fn admitted(self) -> Result<(), PlatformError> {
        let outcomes = match self.outcomes {
            Outcomes::Sent => Vec::new(),
            Outcomes::Failed(fault) => vec![EventOutcome::Failed(fault)],
            Outcomes::PerEvent(outcomes) => outcomes,
        };
        outcomes.into_iter().try_for_each(|outcome| match outcome {
            EventOutcome::Failed(fault) if fault.kind != FailureKind::BadData => Err(fault),
            _ => Ok(()),
        })
    }
}

/// A made-up page view as `platform` encodes it, for a test mode that wants an event. It has
/// a value, because `events` may map it to a purchase.
pub fn rehearsal(platform: &dyn Platform, now: Timestamp) -> Vec<u8> {
    const PAGE_VIEW: &[u8] = br#"{"event_name": "page_view", "url": "https://example.com/",
        "user": {"email": "check@example.com"}, "consent": "granted",
        "value": 0, "currency": "USD"}"#;
    let arrival = Arrival { time: now, id: Some("postback-check"), defaults: &Defaults::default() };
    let event = Event::parse(PAGE_VIEW, arrival).expect("the page view is an event");
    let mut body = Vec::new();
    platform.encode(&event, &mut body, &mut Vec::new()).expect("a page view has a built-in name");
    body
}
