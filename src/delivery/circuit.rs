//! Whether a sink may send: it can be paused by the platform, or limited to one probe at a time.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{moment::Moment, retry::RetryPolicy};
use crate::outbox::{Cause, LastError, SinkHealth, SinkState};

/// This many different batches must fail in a row, so that one bad batch slows no other.
const FAILING_BATCHES: usize = 5;
const SHORTEST_PROBE_WAIT: Duration = Duration::from_millis(100);
pub const LONGEST_PROBE_WAIT: Duration = Duration::from_secs(30);
pub const LONGEST_PAUSE: Duration = Duration::from_hours(1);

pub struct Circuit {
    paused_until: Instant,
    failing_batches: Vec<String>,
    failing_since: Option<Timestamp>,
    /// It was held before a restart or a reload, and has had no reply since.
    was_held: bool,
    outage: Option<Outage>,
    last_error: Option<LastError>,
}

struct Outage {
    is_held: bool,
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
            was_held: stored.state == SinkState::Held,
            outage: None,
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

    pub fn is_failing(&self) -> bool {
        self.failing_since.is_some()
    }

    /// The platform processed some events, so the sink works.
    pub fn succeed(&mut self) {
        self.failing_batches.clear();
        (self.failing_since, self.was_held, self.outage) = (None, false, None);
    }

    /// Records a failure that any other request would also have met.
    pub fn fail(&mut self, failure: SinkFailure<'_>, rng: &mut fastrand::Rng, now: Moment) {
        let SinkFailure { batch_id, cause, is_held, policy } = failure;
        self.failing_since.get_or_insert(now.wall);
        self.was_held = false;
        let is_new = !self.failing_batches.iter().any(|known| known == batch_id);
        if is_new && self.failing_batches.len() < FAILING_BATCHES {
            self.failing_batches.push(batch_id.to_owned());
        }
        let num_probes = match &self.outage {
            // It was in flight when the outage began, so it was not a probe.
            Some(outage) if now.tick < outage.next_probe => return,
            Some(outage) => outage.num_probes.saturating_add(1),
            None if is_held || policy.probes && self.failing_batches.len() == FAILING_BATCHES => 0,
            None => return,
        };
        let wait = policy.delay(num_probes, rng).clamp(SHORTEST_PROBE_WAIT, LONGEST_PROBE_WAIT);
        self.outage = Some(Outage { is_held, cause, num_probes, next_probe: now.tick + wait });
    }

    pub fn state(&self, now: Instant) -> SinkState {
        match &self.outage {
            _ if now < self.paused_until => SinkState::Throttled,
            Some(outage) if outage.is_held => SinkState::Held,
            Some(_) => SinkState::Probing,
            None if self.was_held => SinkState::Held,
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
    pub policy: &'a RetryPolicy,
}
