//! Whether a failure is worth another request, and when.

use std::{ops::RangeInclusive, time::Duration};

use jiff::Timestamp;

use super::{
    ResendPolicy,
    config::{OnAuthFailure, PolicyName, RetryConfig},
    failure::Failure,
    moment::saturating_add,
};
use crate::{
    backoff::Backoff,
    outbox::{Exhausted, Reason},
    sinks::{FailureKind, Profile},
};

const DAY: Duration = Duration::from_hours(24);
const MAX_RETRIES: u32 = 185;
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_mins(10));

#[derive(Clone, Debug)]
pub struct RetryPolicy {
    /// The last one repeats. With none, the waits grow exponentially.
    delays: Vec<Duration>,
    statuses: Vec<RangeInclusive<u16>>,
    max_retries: u32,
    pub max_event_age: Option<Duration>,
    name: PolicyName,
    pub holds: bool,
    pub resend: ResendPolicy,
    pub max_split_requests: u32,
}

#[derive(Debug, PartialEq)]
pub enum RetryDecision {
    Retry {
        wait: Duration,
    },
    /// Wait for someone to fix the settings, without spending a retry.
    Hold,
    /// Halve the batch to find the bad events.
    Split,
    DeadLetter(Option<Exhausted>),
}

/// For how long a sink whose requests all fail sends one at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Probing {
    UntilSuccess,
    /// Long enough to keep a short outage from using up the attempts of a whole backlog.
    Briefly,
}

impl RetryPolicy {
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
            _ if lasts_a_day => MAX_RETRIES,
            PolicyName::None if config.delays.is_none() && config.on_status.is_none() => 0,
            PolicyName::None => MAX_RETRIES.min(delays.len() as u32),
            _ => MAX_RETRIES.min(delays.len().max(delays_ms.len()) as u32),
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
            name,
            holds,
            resend: ResendPolicy::new(config, profile),
            max_split_requests: config.max_split_requests.unwrap_or(256),
        }
    }

    /// What to do about a failure of events that have had `num_retries`.
    pub fn decide(
        &self,
        failure: &Failure,
        num_retries: u32,
        rng: &mut fastrand::Rng,
    ) -> RetryDecision {
        let wait = match failure.kind {
            _ if self.is_ambiguous(failure) => return RetryDecision::DeadLetter(None),
            _ if self.is_held(failure) => return RetryDecision::Hold,
            FailureKind::TooEarly { wait } => wait.min(DAY),
            _ if self.retries(failure) => self.delay(num_retries, rng),
            FailureKind::BadData => return RetryDecision::Split,
            _ => return RetryDecision::DeadLetter(None),
        };
        if self.has_retry_after(num_retries) {
            RetryDecision::Retry { wait }
        } else {
            RetryDecision::DeadLetter(Some(Exhausted::MaximumRetryAttempts))
        }
    }

    pub fn has_retry_after(&self, num_retries: u32) -> bool {
        num_retries < self.max_retries
    }

    /// How the sink slows down if this failure keeps coming.
    pub fn probing(&self, failure: &Failure) -> Option<Probing> {
        match self.name {
            PolicyName::Persistent => Some(Probing::UntilSuccess),
            // Wrong settings are not corrected within a minute.
            _ if failure.is_settings_error() => self.holds.then_some(Probing::UntilSuccess),
            // This policy exists to put off what is over a quota, and let newer events pass.
            PolicyName::Deferred if failure.is_throttling() => None,
            _ => Some(Probing::Briefly),
        }
    }

    /// Whether a recovery cuts the waits short. The other policies promise exact times.
    pub fn wakes_on_recovery(&self) -> bool {
        self.name == PolicyName::Persistent
    }

    /// Whether a batch with this failure may be split, in case one of its events is the cause.
    pub fn splits_on_error(&self, failure: &Failure) -> bool {
        failure.is_internal_error()
            && self.max_retries > 0
            && self.retries(failure)
            && !self.is_ambiguous(failure)
    }

    /// The reason that a dead letter would have, if this failure were the last.
    pub fn reason(&self, failure: &Failure) -> Reason {
        match failure.kind {
            _ if self.is_ambiguous(failure) => Reason::Ambiguous,
            _ if failure.is_settings_error() => Reason::Auth,
            FailureKind::TooEarly { .. } => Reason::RetriesExhausted,
            _ if self.retries(failure) => Reason::RetriesExhausted,
            _ => Reason::Rejected,
        }
    }

    pub fn delay(&self, num_retries: u32, rng: &mut fastrand::Rng) -> Duration {
        self.listed_delay(num_retries).unwrap_or_else(|| BACKOFF.jittered(num_retries, rng))
    }

    /// The waits between all attempts of an event, without jitter or pauses.
    pub fn total_delay(&self) -> Duration {
        let delay =
            |num_retries| self.listed_delay(num_retries).unwrap_or(BACKOFF.delay(num_retries));
        (0..self.max_retries.min(MAX_RETRIES))
            .map(delay)
            .fold(Duration::ZERO, Duration::saturating_add)
    }

    fn listed_delay(&self, num_retries: u32) -> Option<Duration> {
        self.delays.get(num_retries as usize).or(self.delays.last()).copied()
    }

    /// Whether an event is past `max_event_age` at `time`.
    pub fn is_past_max_age(&self, received_at: Timestamp, time: Timestamp) -> bool {
        self.reaches_max_age_at(received_at).is_some_and(|at| at < time)
    }

    pub fn reaches_max_age_at(&self, received_at: Timestamp) -> Option<Timestamp> {
        self.max_event_age.map(|age| saturating_add(received_at, age))
    }

    pub fn is_held(&self, failure: &Failure) -> bool {
        self.holds && failure.is_settings_error() && !self.is_ambiguous(failure)
    }

    pub fn is_ambiguous(&self, failure: &Failure) -> bool {
        failure.is_outcome_unknown && self.resend == ResendPolicy::Never
    }

    /// Whether the policy retries this failure. What the reply means comes before its status.
    fn retries(&self, failure: &Failure) -> bool {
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
