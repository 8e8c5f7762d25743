//! Exponential backoff, for everything that waits before it tries again.

use std::time::Duration;

/// A wait that doubles with each failure, up to a ceiling.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    first: Duration,
    max: Duration,
}

impl Backoff {
    pub const fn new(first: Duration, max: Duration) -> Self {
        Self { first, max }
    }

    /// The wait before a retry that has `num_retries` earlier ones.
    pub fn delay(self, num_retries: u32) -> Duration {
        self.first.saturating_mul(2_u32.saturating_pow(num_retries)).min(self.max)
    }

    /// [`Self::delay`], shortened by up to a quarter so that clients which failed together do not
    /// retry together. Jitter is applied after the ceiling, so it also spreads the longest waits.
    pub fn jittered(self, num_retries: u32, rng: &mut fastrand::Rng) -> Duration {
        let delay = self.delay(num_retries);
        delay - (delay / 4).mul_f64(rng.f64())
    }

    /// The jittered waits of one run of failures.
    pub fn start(self) -> BackoffTimer {
        BackoffTimer { backoff: self, num_failures: 0 }
    }
}

/// Counts the consecutive failures of one operation.
#[derive(Clone, Copy, Debug)]
pub struct BackoffTimer {
    backoff: Backoff,
    num_failures: u32,
}

impl BackoffTimer {
    /// Records a failure, and returns how long to wait before the next attempt.
    pub fn next_delay(&mut self) -> Duration {
        let delay = self.backoff.jittered(self.num_failures, &mut fastrand::Rng::new());
        self.num_failures = self.num_failures.saturating_add(1);
        delay
    }

    pub fn is_failing(&self) -> bool {
        self.num_failures > 0
    }

    /// Records a success, and returns whether it ends a run of failures.
    pub fn reset(&mut self) -> bool {
        std::mem::take(&mut self.num_failures) > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const BACKOFF: Backoff = Backoff::new(SECOND, Duration::from_secs(10));

    #[test]
    fn the_wait_doubles_up_to_the_ceiling_and_never_overflows() {
        let delays = [0, 1, 2, 3, 4, u32::MAX].map(|retries| BACKOFF.delay(retries).as_secs());
        assert_eq!(delays, [1, 2, 4, 8, 10, 10]);
        let unbounded = Backoff::new(Duration::MAX, Duration::MAX);
        assert!(unbounded.jittered(u32::MAX, &mut fastrand::Rng::with_seed(1)) > Duration::MAX / 2);
    }

    #[test]
    fn jitter_spreads_even_the_longest_waits_by_up_to_a_quarter() {
        let mut rng = fastrand::Rng::with_seed(1);
        let delays: Vec<_> = (0..100).map(|_| BACKOFF.jittered(50, &mut rng).as_millis()).collect();
        assert!(delays.iter().all(|delay| (7_500..=10_000).contains(delay)), "{delays:?}");
        assert!(delays.iter().any(|&it| it < 8_000) && delays.iter().any(|&it| it > 9_500));
    }

    #[test]
    fn a_success_starts_the_waits_again() {
        let mut timer = BACKOFF.start();
        assert!(!timer.reset());
        assert!(timer.next_delay() <= SECOND && timer.next_delay() > SECOND);
        assert!(timer.reset() && timer.next_delay() <= SECOND);
    }
}
