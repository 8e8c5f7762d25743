//! The blocks that every sink takes: `batch`, `rate_limit`, `request` and `retry`.

use std::num::{NonZeroU32, NonZeroUsize};

use schemars::JsonSchema;
use serde::Deserialize;

use super::shared_config::SharedConfig;
use crate::{
    sinks::Profile,
    yaml::{ByteSize, Diagnostics, Duration},
};

const DAY: std::time::Duration = std::time::Duration::from_secs(24 * 60 * 60);

/// A sink's delivery settings as written. What is left out comes from the platform.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct DeliveryConfig {
    /// How events are gathered into requests.
    #[serde(default)]
    pub batch: BatchConfig,
    /// A ceiling in any window of length `per`. Retries, splits and replays count too.
    /// Default: the platform's published quota, if it has one.
    pub rate_limit: Option<RateLimitConfig>,
    /// How requests are made.
    #[serde(default)]
    pub request: RequestConfig,
    /// What happens when a request fails.
    #[serde(default)]
    pub retry: RetryConfig,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct BatchConfig {
    /// The most events in one request. The default and the ceiling are the platform's.
    pub max_events: Option<NonZeroUsize>,
    /// The most bytes of events in one request; a larger event goes alone. Default: 1MiB.
    pub max_bytes: Option<ByteSize>,
    /// How long a batch may wait to fill. `0s` sends whatever is waiting at once. Default: 1s.
    pub timeout: Option<Duration>,
    /// For the `http` sink: events share a request only if these fields are equal.
    #[serde(default)]
    pub group_by: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct RateLimitConfig {
    /// The most requests in a window.
    pub requests: Option<NonZeroU32>,
    /// The most events in a window.
    pub events: Option<NonZeroU32>,
    /// The window's length, up to a day. Default: 1s.
    pub per: Option<Duration>,
    /// Makes this one budget, kept in Redis, for all the instances that send to this account.
    pub shared: Option<SharedConfig>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct RequestConfig {
    /// How long a request and its reply may take. Default: 10s.
    pub timeout: Option<Duration>,
    /// How many requests may be in flight: `adaptive` (the default) or a number.
    pub concurrency: Option<ConcurrencyConfig>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum ConcurrencyConfig {
    Mode(ConcurrencyMode),
    Fixed(#[schemars(range(max = 1024))] NonZeroUsize),
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConcurrencyMode {
    /// Grows while the platform keeps up, and shrinks when it slows or fails.
    Adaptive,
    /// One request at a time.
    None,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct RetryConfig {
    /// The defaults for the other keys here. Default: `standard`, or `none` for a sink that is
    /// not idempotent.
    pub policy: Option<PolicyName>,
    /// The wait before each retry; the last one repeats. A list that is longer than the policy's
    /// raises the default of `max_retries`.
    #[schemars(length(min = 1))]
    pub delays: Option<Vec<Duration>>,
    /// The HTTP statuses that are retried, in place of the policy's.
    #[schemars(inner(range(min = 300, max = 599)))]
    pub on_status: Option<Vec<u16>>,
    /// The most retries of one batch.
    #[schemars(range(max = 185))]
    pub max_retries: Option<u32>,
    /// How long after intake an event is still retried or held, up to 7 days.
    pub max_event_age: Option<Duration>,
    /// What happens to events when the platform refuses the credentials or the settings.
    pub on_auth_failure: Option<OnAuthFailure>,
    /// What happens to events when the outcome of their request is unknown. Default: `resend`, or
    /// `dead_letter` for a sink that is not idempotent.
    pub on_doubt: Option<OnUnknownOutcome>,
    /// The most extra requests spent in one go on finding the bad events of a batch. What is left
    /// is tried again later. 0 never splits a batch. Default: 256.
    pub max_split_requests: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PolicyName {
    /// Retries 429, 5xx and network errors after 500 ms, 2 s and 5 s.
    Standard,
    /// Retries 403, 408, 409, 429, 500, 502, 503, 504 and network errors after 15 s and 30 s.
    BestEffort,
    /// Retries 420, 429, 501-599 and network errors every 30 minutes for 24 hours.
    Deferred,
    /// Retries 408, 429, 5xx and network errors with growing waits, up to 185 times or 24 hours,
    /// and holds events while the credentials are refused.
    Persistent,
    /// Retries nothing.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnAuthFailure {
    /// They become dead letters.
    DeadLetter,
    /// They wait in the outbox while the sink probes, and are sent when a probe succeeds.
    Hold,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnUnknownOutcome {
    /// They are retried within the platform's deduplication window.
    Resend,
    /// They become `ambiguous` dead letters, after a timeout, a 5xx or a crash in flight.
    DeadLetter,
}

impl DeliveryConfig {
    pub fn check(&self, profile: &Profile, diagnostics: &mut Diagnostics) {
        diagnostics.under("batch", |diagnostics| self.batch.check(profile, diagnostics));
        diagnostics.under("retry", |diagnostics| self.retry.check(profile, diagnostics));
        if let Some(rate_limit) = &self.rate_limit {
            diagnostics.under("rate_limit", |diagnostics| rate_limit.check(diagnostics));
        }
        check_range(self.request.timeout, &["request", "timeout"], diagnostics);
    }
}

impl BatchConfig {
    fn check(&self, profile: &Profile, diagnostics: &mut Diagnostics) {
        let kind = profile.kind;
        if let (Some(wanted), Some(ceiling)) = (self.max_events, profile.max_batch_events)
            && wanted.get() > ceiling
        {
            diagnostics.add(&["max_events"], format!("`{kind}` takes at most {ceiling} a request"));
        }
        let ceiling = profile.max_batch_bytes.unwrap_or(64 << 20) as u64;
        if self.max_bytes.is_some_and(|wanted| !(1..=ceiling).contains(&wanted.0)) {
            diagnostics.add(&["max_bytes"], format!("`{kind}` takes from 1 to {ceiling} bytes"));
        }
        if self.timeout.is_some_and(|timeout| timeout.0 > DAY) {
            diagnostics.add(&["timeout"], "expected at most 24h");
        }
    }
}

impl RateLimitConfig {
    fn check(&self, diagnostics: &mut Diagnostics) {
        if self.requests.is_none() && self.events.is_none() {
            diagnostics.add(&[], "expected `requests`, `events` or both");
        }
        check_range(self.per, &["per"], diagnostics);
        if let Some(shared) = &self.shared {
            diagnostics.under("shared", |diagnostics| {
                shared.check([self.requests, self.events], diagnostics)
            });
        }
    }
}

impl RetryConfig {
    fn check(&self, profile: &Profile, diagnostics: &mut Diagnostics) {
        if self.on_doubt == Some(OnUnknownOutcome::Resend) && !profile.idempotent {
            diagnostics.add(&["on_doubt"], "this sink's platform would count a resend twice");
        }
        if self.max_event_age.is_some_and(|age| age.0 > 7 * DAY) {
            diagnostics.add(&["max_event_age"], "expected at most 7 days");
        }
        for (index, delay) in self.delays.iter().flatten().enumerate() {
            check_range(Some(*delay), &["delays", &index.to_string()], diagnostics);
        }
    }
}

fn check_range(duration: Option<Duration>, path: &[&str], diagnostics: &mut Diagnostics) {
    let allowed = std::time::Duration::from_millis(1)..=DAY;
    if duration.is_some_and(|duration| !allowed.contains(&duration.0)) {
        diagnostics.add(path, "expected from 1ms to 24h");
    }
}
