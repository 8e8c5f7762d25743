//! Whether a sink may send: it can be paused by the platform, or limited to one probe at a time.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{
    moment::Moment,
    retry::{Probing, RetryPolicy},
};
use crate::{
    backoff::Backoff,
    outbox::{Cause, LastError, SinkHealth, SinkState},
};

/// This many different batches must fail in a row, so that one bad batch slows no other.
const FAILING_BATCHES: usize = 5;
const SHORTEST_PROBE_WAIT: Duration = Duration::from_millis(100);
const LONGEST_PROBE_WAIT: Duration = Duration::from_secs(30);
const BRIEF_PROBING: Duration = Duration::from_mins(1);
const BRIEF_PROBE_WAITS: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(4));
pub const LONGEST_PAUSE: Duration = Duration::from_hours(1);

pub struct Circuit {
    paused_until: Instant,
    failing_batches: Vec<String>,
    failing_since: Option<Timestamp>,
    /// Whether the latest failure was held.
    is_held: bool,
    outage: Option<Outage>,
    /// Stays set once it has passed, so that one run of failures is slowed only once.
    brief_probing_ends_at: Option<Instant>,
    last_error: Option<LastError>,
}

struct Outage {
    probing: Probing,
    cause: Cause,
    num_probes: u32,
    next_probe: Instant,
}

impl Circuit {
    /// A pause survives a restart. A sink that was failing or held still says so, but sends at
    /// once, because the settings may have been fixed.
    pub fn new(stored: &SinkHealth, now: Moment) -> Self {
        let paused_until = stored.paused_until().map_or(now.tick, |until| now.tick_at(until));
        Self {
            paused_until: paused_until.min(now.tick + LONGEST_PAUSE),
            failing_batches: Vec::new(),
            failing_since: stored.failing_since(),
            is_held: stored.state == SinkState::Held,
            outage: None,
            brief_probing_ends_at: None,
            last_error: stored.last_error.clone(),
        }
    }

    /// No request may start before this.
    pub fn opens_at(&self) -> Instant {
        let next_probe = self.outage.as_ref().map(|outage| outage.next_probe);
        next_probe.map_or(self.paused_until, |next_probe| next_probe.max(self.paused_until))
    }

    pub fn paused_until(&self) -> Instant {
        self.paused_until
    }

    /// The cause of the outage, during which requests are sent one at a time.
    pub fn outage(&self) -> Option<&Cause> {
        self.outage.as_ref().map(|outage| &outage.cause)
    }

    /// The cause of an outage that only a success ends.
    pub fn lasting_outage(&self) -> Option<&Cause> {
        self.outage().filter(|_| self.probing_ends_at().is_none())
    }

    /// When the sink returns to full speed even if no probe has succeeded.
    pub fn probing_ends_at(&self) -> Option<Instant> {
        let is_brief = self.outage.as_ref().is_some_and(|it| it.probing == Probing::Briefly);
        self.brief_probing_ends_at.filter(|_| is_brief)
    }

    pub fn handle_time(&mut self, now: Instant) {
        if self.probing_ends_at().is_some_and(|end| end <= now) {
            self.outage = None;
        }
    }

    /// Pauses the sink, and returns the time that this adds to the pause.
    pub fn pause(&mut self, wait: Duration, now: Instant) -> Duration {
        let until = now + wait.min(LONGEST_PAUSE);
        let added = until.saturating_duration_since(self.paused_until.max(now));
        self.paused_until = self.paused_until.max(until);
        added
    }

    pub fn record_error(&mut self, cause: &Cause, now: Moment) {
        self.last_error = Some(LastError { at: now.wall, message: cause.failure_reason.clone() });
    }

    pub fn last_error(&self) -> Option<&LastError> {
        self.last_error.as_ref()
    }

    pub fn is_failing(&self) -> bool {
        self.failing_since.is_some()
    }

    /// Whether no request has succeeded from `time` on.
    pub fn has_failed_since(&self, time: Timestamp) -> bool {
        self.failing_since.is_some_and(|since| since <= time)
    }

    /// The platform processed some events, so the sink works.
    pub fn succeed(&mut self) {
        self.failing_batches.clear();
        self.failing_since = None;
        self.is_held = false;
        self.outage = None;
        self.brief_probing_ends_at = None;
    }

    /// Records a failure that any other request would also have met.
    pub fn fail(&mut self, failure: SinkFailure<'_>, rng: &mut fastrand::Rng, now: Moment) {
        let SinkFailure { batch_id, cause, is_held, probing, policy } = failure;
        self.failing_since.get_or_insert(now.wall);
        self.is_held = is_held;
        let Some(probing) = probing.or(self.outage.as_ref().map(|it| it.probing)) else { return };
        let is_new = !self.failing_batches.iter().any(|known| known == batch_id);
        if is_new && self.failing_batches.len() < FAILING_BATCHES {
            self.failing_batches.push(batch_id.to_owned());
        }
        let num_probes = match &self.outage {
            // It was in flight when the outage began, so it was not a probe.
            Some(outage) if now.tick < outage.next_probe => return,
            Some(outage) => outage.num_probes.saturating_add(1),
            None if is_held || self.failing_batches.len() == FAILING_BATCHES => 0,
            None => return,
        };
        let wait = match probing {
            Probing::UntilSuccess => {
                policy.delay(num_probes, rng).clamp(SHORTEST_PROBE_WAIT, LONGEST_PROBE_WAIT)
            }
            Probing::Briefly => {
                self.brief_probing_ends_at.get_or_insert(now.tick + BRIEF_PROBING);
                BRIEF_PROBE_WAITS.jittered(num_probes, rng)
            }
        };
        self.outage = Some(Outage { probing, cause, num_probes, next_probe: now.tick + wait });
        self.handle_time(now.tick);
    }

    pub fn state(&self, now: Instant) -> SinkState {
        match &self.outage {
            _ if now < self.paused_until => SinkState::Throttled,
            _ if self.is_held => SinkState::Held,
            Some(_) => SinkState::Probing,
            None if self.is_failing() => SinkState::Failing,
            None => SinkState::Healthy,
        }
    }

    pub fn health(&self, now: Moment) -> SinkHealth {
        let state = self.state(now.tick);
        let is_waiting = state == SinkState::Throttled || self.outage.is_some();
        let until = is_waiting.then(|| now.wall_at(self.opens_at()));
        SinkHealth { state, until, since: self.failing_since, last_error: self.last_error.clone() }
    }
}

pub struct SinkFailure<'a> {
    pub batch_id: &'a str,
    pub cause: Cause,
    pub is_held: bool,
    /// `None` if it starts no outage.
    pub probing: Option<Probing>,
    pub policy: &'a RetryPolicy,
}
