//! Whether a failure is worth another request, and when.

use std::{ops::RangeInclusive, time::Duration};

use jiff::Timestamp;

use super::{
    config::{OnAuthFailure, PolicyName, RetryConfig},
    failure::Failure,
    moment::later,
};
use crate::{
    outbox::{Exhausted, Reason},
    sinks::{FailureKind, Profile},
};

const DAY: Duration = Duration::from_hours(24);
const MOST_RETRIES: u32 = 185;
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_mins(10);

#[derive(Clone, Debug)]
pub struct Policy {
    /// The last one repeats. With none, the waits grow exponentially.
    delays: Vec<Duration>,
    statuses: Vec<RangeInclusive<u16>>,
    max_retries: u32,
    max_event_age: Option<Duration>,
    holds: bool,
    /// Whether a sink whose every request fails sends one at a time.
    pub probes: bool,
    pub resends_on_doubt: bool,
    pub max_split_requests: u32,
}

#[derive(Debug, PartialEq)]
pub enum Decision {
    Retry {
        wait: Duration,
    },
    /// Wait for someone to mend the settings, without spending a retry.
    Hold,
    /// Some event is to blame: look for it.
    Split,
    GiveUp(Option<Exhausted>),
}

impl Policy {
    pub fn new(config: &RetryConfig, profile: &Profile) -> Self {
        let default = if profile.idempotent { PolicyName::Standard } else { PolicyName::None };
        let name = config.policy.unwrap_or(default);
        let (delays_ms, statuses): (&[u64], &[RangeInclusive<u16>]) = match name {
            PolicyName::Standard | PolicyName::None => {
                (&[500, 2000, 5000], &[429..=429, 500..=599])
            }
            PolicyName::BestEffort => {
                (&[15_000, 30_000], &[403..=403, 408..=409, 429..=429, 500..=500, 502..=504])
            }
            PolicyName::Deferred => (&[1_800_000], &[420..=420, 429..=429, 501..=599]),
            PolicyName::Persistent => (&[], &[408..=408, 429..=429, 500..=599]),
        };
        let delays: Vec<_> = match &config.delays {
            Some(delays) => delays.iter().map(|delay| delay.0).collect(),
            None => delays_ms.iter().copied().map(Duration::from_millis).collect(),
        };
        let lasts_a_day = matches!(name, PolicyName::Deferred | PolicyName::Persistent);
        let default_retries = match name {
            _ if lasts_a_day => MOST_RETRIES,
            PolicyName::None if config.delays.is_none() && config.on_status.is_none() => 0,
            PolicyName::None => MOST_RETRIES.min(delays.len() as u32),
            _ => MOST_RETRIES.min(delays.len().max(delays_ms.len()) as u32),
        };
        let is_persistent = name == PolicyName::Persistent;
        let holds = config.on_auth_failure.map_or(is_persistent, |it| it == OnAuthFailure::Hold);
        let default_age = (lasts_a_day || holds).then_some(DAY);
        Self {
            delays,
            statuses: match &config.on_status {
                Some(listed) => listed.iter().map(|&status| status..=status).collect(),
                None => statuses.to_vec(),
            },
            max_retries: config.max_retries.unwrap_or(default_retries),
            max_event_age: config.max_event_age.map(|age| age.0).or(default_age),
            holds,
            probes: is_persistent,
            resends_on_doubt: config.resends_on_doubt(profile),
            max_split_requests: config.max_split_requests.unwrap_or(256),
        }
    }

    /// What to do about a failure of events that have had `num_retries`.
    pub fn decide(&self, failure: &Failure, num_retries: u32, rng: &mut fastrand::Rng) -> Decision {
        let wait = match failure.kind {
            _ if self.is_ambiguous(failure) => return Decision::GiveUp(None),
            _ if failure.is_of_the_settings() && self.holds => return Decision::Hold,
            FailureKind::TooEarly { wait } => wait.min(DAY),
            _ if self.lists(failure) => self.delay(num_retries, rng),
            FailureKind::BadData => return Decision::Split,
            _ => return Decision::GiveUp(None),
        };
        if num_retries < self.max_retries {
            Decision::Retry { wait }
        } else {
            Decision::GiveUp(Some(Exhausted::MaximumRetryAttempts))
        }
    }

    /// What a dead letter would be filed under, if this failure were the last.
    pub fn reason(&self, failure: &Failure) -> Reason {
        match failure.kind {
            _ if self.is_ambiguous(failure) => Reason::Ambiguous,
            _ if failure.is_of_the_settings() => Reason::Auth,
            FailureKind::TooEarly { .. } => Reason::RetriesExhausted,
            _ if self.lists(failure) => Reason::RetriesExhausted,
            _ => Reason::Rejected,
        }
    }

    pub fn delay(&self, num_retries: u32, rng: &mut fastrand::Rng) -> Duration {
        let listed = self.delays.get(num_retries as usize).or(self.delays.last());
        listed.copied().unwrap_or_else(|| {
            let backoff = FIRST_BACKOFF.saturating_mul(2_u32.saturating_pow(num_retries));
            // Jitter comes after the cap, or every long wait would end at the same instant.
            backoff.min(LONGEST_BACKOFF).mul_f64(1.0 - rng.f64() / 4.0)
        })
    }

    /// Whether an event is past `max_event_age` at `time`.
    pub fn has_outlived(&self, received_at: Timestamp, time: Timestamp) -> bool {
        self.max_event_age.is_some_and(|age| later(received_at, age) < time)
    }

    fn is_ambiguous(&self, failure: &Failure) -> bool {
        failure.is_in_doubt && !self.resends_on_doubt
    }

    /// Whether the failure is among those retried. The platform's reading comes before its status.
    fn lists(&self, failure: &Failure) -> bool {
        let Some(status) = failure.status else { return failure.is_back_pressure() };
        let status = match failure.kind {
            FailureKind::Throttled { .. } => 429,
            FailureKind::Transient if !status.is_server_error() => 503,
            FailureKind::Transient | FailureKind::Rejected => status.as_u16(),
            _ if status.is_server_error() => return false,
            _ => status.as_u16(),
        };
        self.statuses.iter().any(|listed| listed.contains(&status))
    }
}
