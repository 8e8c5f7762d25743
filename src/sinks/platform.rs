//! The contract between a platform and the delivery code that all platforms share.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{Grant, MatchKeys, Probe, Reply, Verdict};
use crate::{
    event::{Event, Note},
    yaml::Secret,
};

/// How to speak to one account on one platform. No method does I/O or reads the clock.
pub trait Platform: Send + Sync {
    fn profile(&self) -> Profile;

    /// Names the account that events go to. A backlog is never sent once this has changed.
    fn account(&self) -> String;

    /// Every credential in the settings, so that text from the platform can be cleared of them.
    fn secrets(&self) -> Vec<&Secret>;

    /// Appends the event's final form, hashed and free of credentials, to the empty `body`.
    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal>;

    /// Wraps stored bodies in a request. The same payload always gives the same bytes.
    fn request(&self, payload: &Payload<'_>) -> Result<http::Request<Vec<u8>>, http::Error>;

    /// Reads the reply to a request that held `num_events`.
    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict;

    /// False where the platform answers alike whether or not it took the events.
    fn confirms(&self) -> bool {
        true
    }

    /// What a sink that uses OAuth trades for `Payload::oauth_token`.
    fn grant(&self) -> Option<&Grant> {
        None
    }

    /// How to try the credentials without recording a conversion.
    fn probe(&self, _oauth_token: Option<&Secret>, _now: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Impossible("the platform has no request that records nothing"))
    }
}

/// A mode that records nothing is another account, so that switching it on uses up no backlog.
pub fn account_under_test(account: impl std::fmt::Display, records_nothing: bool) -> String {
    format!("{account}{}", if records_nothing { " (test)" } else { "" })
}

/// A platform's limits and defaults.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    /// The `type` that selects it in a config.
    pub kind: &'static str,
    pub default_batch_events: usize,
    /// The most events that the platform takes in one request.
    pub max_batch_events: Option<usize>,
    /// The most bytes of keys and bodies that it takes in one request, with room for the envelope.
    pub max_batch_bytes: Option<usize>,
    /// The published quota, which applies when the sink has no `rate_limit`.
    pub rate: Option<RateCeiling>,
    /// Whether a second copy of an event is harmless. If not, nothing is resent on a doubt.
    pub idempotent: bool,
    /// How long the platform recognises a second copy, where it says.
    pub dedup_window: Option<Duration>,
}

/// The most that may be sent in any window of length `per`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateCeiling {
    pub requests: Option<u32>,
    pub events: Option<u32>,
    pub per: Duration,
}

/// What delivery must know about an encoded event.
#[derive(Debug, Default)]
pub struct Encoded {
    /// Events share a request only if their keys are equal. Stored, so it holds no secret.
    pub batch_key: String,
    /// When the platform stops taking the event. Checked before every send.
    pub expires_at: Option<Timestamp>,
    pub match_keys: MatchKeys,
}

/// When a platform that takes events up to `max_days` old stops taking this one. It is a minute
/// early, because an event that ages out on the way can fail its whole request.
pub fn expiry(event: &Event<'_>, max_days: i64) -> Option<Timestamp> {
    event.time.checked_add(SignedDuration::from_mins(max_days * 24 * 60 - 1)).ok()
}

/// Why an event is not sent to a platform.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    /// A normal outcome, named by a snake_case word from a closed set: `no_consent`.
    Skipped(&'static str),
    /// The event or the config needs mending. The message names the field, never a personal value.
    Invalid(String),
}

impl Refusal {
    pub const NO_CONSENT: Self = Self::Skipped("no_consent");
    pub const UNMAPPED_NAME: Self = Self::Skipped("unmapped_name");
    pub const UNMAPPED_SOURCE: Self = Self::Skipped("unmapped_source");
    pub const NO_MATCH_KEY: Self = Self::Skipped("no_match_key");

    /// Refuses an event whose time or money needs mending.
    pub fn unless_sound(event: &Event<'_>) -> Result<(), Self> {
        event.fault().map_or(Ok(()), |fault| Err(Self::Invalid(fault.to_owned())))
    }

    /// Refuses a purchase that has no value, for a platform that requires one.
    pub fn unless_priced(event: &Event<'_>) -> Result<(), Self> {
        let message = "a purchase needs a `value` and a `currency` on this platform";
        event.value.map(drop).ok_or_else(|| Self::Invalid(message.into()))
    }
}

/// The stored events of one request.
pub struct Payload<'a> {
    pub batch_key: &'a str,
    /// Never empty.
    pub bodies: &'a [&'a [u8]],
    /// The current access token of a sink that uses OAuth.
    pub oauth_token: Option<&'a Secret>,
}
