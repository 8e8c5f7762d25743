//! Hides a platform's associated types, so that one `Sink` type can hold any platform.

use http::Uri;
use jiff::Timestamp;

use super::{
    BatchKey, EncodeContext, Encoded, KeyFormat, Platform, Probe, ProbeContext, Refusal,
    RequestContext, Verdict, event_names::EventNames, request::RequestResult,
};
use crate::{
    event::{Event, Note},
    fetch::Reply,
    yaml::Secret,
};

/// The stored events of one request.
pub struct Payload<'a> {
    pub batch_key: &'a str,
    /// Never empty.
    pub bodies: &'a [&'a [u8]],
    /// The current access token of a sink that uses OAuth.
    pub oauth_token: Option<&'a Secret>,
}

/// The methods of [`Platform`] that a running sink calls, in terms of stored data.
pub trait DynPlatform: Send + Sync {
    fn encode(
        &self,
        event: &Event<'_>,
        has_ad_consent: bool,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal>;

    fn request(&self, payload: &Payload<'_>) -> RequestResult;

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict;

    fn probe(&self, oauth_token: Option<&Secret>, now: Timestamp) -> Result<Probe, http::Error>;
}

/// A platform with its `events` setting.
pub struct MappedPlatform<P: Platform> {
    pub platform: P,
    pub events: P::Events,
}

impl<P: Platform> DynPlatform for MappedPlatform<P> {
    fn encode(
        &self,
        event: &Event<'_>,
        has_ad_consent: bool,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        let mapped = self.events.lookup(event)?;
        let context = EncodeContext { event, mapped, has_ad_consent, body, notes };
        let Encoded { batch_key, expires_at, match_keys } = self.platform.encode(context)?;
        Ok(Encoded { batch_key: BatchKey::new(batch_key), expires_at, match_keys })
    }

    fn request(&self, payload: &Payload<'_>) -> RequestResult {
        let &Payload { batch_key, bodies, oauth_token } = payload;
        let key = P::Key::parse(batch_key).ok_or_else(unreadable_key)?;
        self.platform.request(RequestContext { key, bodies, oauth_token, events: &self.events })
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        self.platform.verdict(reply, num_events)
    }

    fn probe(&self, oauth_token: Option<&Secret>, now: Timestamp) -> Result<Probe, http::Error> {
        self.platform.probe(ProbeContext { oauth_token, events: &self.events, now })
    }
}

/// The key says where its events go, and guessing could send them to the wrong place. So the
/// request fails as one with no URL does. `http::Error` holds no message, so the cause is logged.
fn unreadable_key() -> http::Error {
    tracing::error!("cannot parse a stored batch key; it is damaged, or from a newer postback");
    Uri::try_from("").expect_err("an empty URI is invalid").into()
}
