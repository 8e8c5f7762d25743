//! How many requests may be in flight.
//!
//! The adaptive limit grows while replies come about as fast as they do under no load, and
//! halves when the platform throttles, or fails more than now and then.

use std::time::{Duration, Instant};

const FIRST_LIMIT: f64 = 4.0;
const HIGHEST_LIMIT: f64 = 64.0;
/// An adaptive sink starts no request while it has this many bytes of events in flight.
const MAX_BYTES: usize = 8 << 20;
/// Differences in latency below this are noise.
const NOISE: Duration = Duration::from_millis(5);
/// The weight of each request in the moving share of those that failed.
const FAILURE_WEIGHT: f64 = 1.0 / 32.0;
/// A platform fails some requests under any load. Four failures close together exceed this share.
const TOLERATED_FAILURES: f64 = 0.1;

/// What a request's result says about the load on the platform.
#[derive(Clone, Copy, PartialEq)]
pub enum LoadSignal {
    Answered,
    Failed,
    Throttled,
}

pub struct Concurrency {
    limit: f64,
    is_adaptive: bool,
    num_requests: usize,
    num_bytes: usize,
    latency: Option<Latency>,
    failure_share: f64,
    /// The requests that were in flight at a decrease say nothing about the new limit.
    settles_at: Option<Instant>,
}

struct Latency {
    recent: Duration,
    baseline: Duration,
}

impl Concurrency {
    pub fn new(fixed: Option<usize>) -> Self {
        Self {
            limit: fixed.map_or(FIRST_LIMIT, |limit| limit as f64),
            is_adaptive: fixed.is_none(),
            num_requests: 0,
            num_bytes: 0,
            latency: None,
            failure_share: 0.0,
            settles_at: None,
        }
    }

    pub fn has_room(&self) -> bool {
        self.num_requests < self.limit as usize && (!self.is_adaptive || self.num_bytes < MAX_BYTES)
    }

    pub fn is_idle(&self) -> bool {
        self.num_requests == 0
    }

    pub fn start(&mut self, num_bytes: usize) {
        self.num_requests += 1;
        self.num_bytes += num_bytes;
    }

    pub fn finish(&mut self, num_bytes: usize) {
        self.num_requests -= 1;
        self.num_bytes -= num_bytes;
    }

    /// Adjusts the limit from a request's result, before the request releases its slot.
    pub fn observe(&mut self, latency: Duration, signal: LoadSignal, now: Instant) {
        if !self.is_adaptive || self.settles_at.is_some_and(|settles_at| now < settles_at) {
            return;
        }
        let has_failed = signal == LoadSignal::Failed;
        self.failure_share += FAILURE_WEIGHT * (f64::from(has_failed) - self.failure_share);
        if signal == LoadSignal::Throttled || self.failure_share > TOLERATED_FAILURES {
            self.failure_share = 0.0;
            return self.decrease(0.5, now + latency);
        }
        if has_failed {
            return;
        }
        let known = self.latency.get_or_insert(Latency { recent: latency, baseline: latency });
        known.recent = (known.recent * 7 + latency) / 8;
        // The baseline rises slowly, to follow a platform that has become slower.
        known.baseline = known.recent.min(known.baseline.mul_f64(1.0 + 0.05 / self.limit));
        let is_limit_in_use = 2 * self.num_requests >= self.limit as usize;
        if known.recent > 3 * known.baseline + NOISE {
            self.decrease(0.9, now + latency);
        } else if is_limit_in_use && known.recent <= known.baseline.mul_f64(1.5) + NOISE {
            // Doubles with each round of requests until the first decrease, then adds one a round.
            let step = if self.settles_at.is_none() { 1.0 } else { 1.0 / self.limit };
            self.limit = (self.limit + step).min(HIGHEST_LIMIT);
        }
    }

    fn decrease(&mut self, factor: f64, settles_at: Instant) {
        self.limit = (self.limit * factor).max(1.0);
        self.settles_at = Some(settles_at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fills every slot, answers them all, and returns how many there were.
    fn round(slots: &mut Concurrency, now: &mut Instant, latency_ms: u64, fails: bool) -> usize {
        let latency = Duration::from_millis(latency_ms);
        while slots.has_room() {
            slots.start(1);
        }
        *now += latency;
        let width = slots.num_requests;
        let signal = if fails { LoadSignal::Failed } else { LoadSignal::Answered };
        for _ in 0..width {
            slots.observe(latency, signal, *now);
            slots.finish(1);
        }
        width
    }

    #[test]
    fn the_limit_grows_at_steady_latency_halves_on_failure_and_shrinks_when_latency_rises() {
        let (mut slots, mut now) = (Concurrency::new(None), Instant::now());
        let mut last_of = |num_rounds, latency_ms, fails| {
            (0..num_rounds).fold(0, |_, _| round(&mut slots, &mut now, latency_ms, fails))
        };
        assert_eq!(last_of(15, 250, false), 64);
        assert_eq!(last_of(2, 250, true), 32);
        assert!(last_of(10, 5000, false) < 12);
    }

    #[test]
    fn a_fixed_limit_never_moves() {
        let (mut slots, mut now) = (Concurrency::new(Some(3)), Instant::now());
        let widths = [false, true, false].map(|fails| round(&mut slots, &mut now, 10, fails));
        assert_eq!(widths, [3; 3]);
    }
}
