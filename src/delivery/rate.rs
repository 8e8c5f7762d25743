//! The `rate_limit`: a ceiling in any window, approached at an even pace.
//!
//! `governor` sets the pace. Like any token bucket it lets a burst and a window's worth through
//! in one window, so a log of recent requests enforces the ceiling.

use std::{
    collections::VecDeque,
    num::NonZeroU32,
    time::{Duration, Instant},
};

use governor::{
    Quota,
    clock::{Clock, FakeRelativeClock},
    middleware::NoOpMiddleware,
    nanos::Nanos,
    state::{InMemoryState, NotKeyed},
};

use crate::sinks::RateCeiling;

/// Requests do not all take equally long to arrive, so the window is kept this much longer.
const MARGIN: f64 = 1.02;
/// The log keeps at most about this many entries, however high the limit.
const NUM_SLICES: u32 = 1000;
/// A burst is at most the limit divided by this.
const BURST_SHARE: u32 = 10;

pub struct RateLimiter {
    requests: Option<Allowance>,
    events: Option<Allowance>,
    /// Advanced by hand, so that this works in virtual time too.
    clock: FakeRelativeClock,
    last_tick: Instant,
}

impl RateLimiter {
    pub fn new(ceiling: RateCeiling, max_batch_events: usize, now: Instant) -> Self {
        let clock = FakeRelativeClock::default();
        let allowance = |limit, most| Allowance::new(limit, most, ceiling.per, clock.clone());
        Self {
            requests: ceiling.requests.map(|limit| allowance(limit, 1)),
            events: ceiling.events.map(|limit| allowance(limit, max_batch_events as u32)),
            clock,
            last_tick: now,
        }
    }

    /// Counts what the previous limiter allowed against this one.
    pub fn inherit_from(mut self, before: Option<Self>) -> Self {
        let Some(before) = before else { return self };
        for pair in [(&mut self.requests, before.requests), (&mut self.events, before.events)] {
            if let (Some(allowance), Some(Allowance { log, logged, .. })) = pair {
                (allowance.log, allowance.logged) = (log, logged);
            }
        }
        self
    }

    /// Counts a request that is sent now, or returns when to ask again.
    pub fn acquire(&mut self, num_events: usize, now: Instant) -> Result<(), Instant> {
        self.clock.advance(now.saturating_duration_since(self.last_tick));
        self.last_tick = now;
        let mut wanted = [(&mut self.requests, 1), (&mut self.events, num_events as u32)]
            .map(|(allowance, amount)| allowance.as_mut().map(|allowance| (allowance, amount)));
        wanted.iter_mut().flatten().try_for_each(|(it, amount)| it.reserve(*amount, now))?;
        wanted.iter_mut().flatten().for_each(|(it, amount)| it.spend(*amount, now));
        Ok(())
    }

    /// Counts the latest requests, acquired at `acquired_at`, as sent only at `now`. Otherwise a
    /// delay would let them share a window with later ones.
    pub fn delay(&mut self, acquired_at: Instant, now: Instant) {
        for allowance in [&mut self.requests, &mut self.events].into_iter().flatten() {
            let latest = allowance.log.iter_mut().rev().take_while(|it| it.last >= acquired_at);
            latest.for_each(|slice| slice.sent_at = now);
        }
    }
}

/// The limit on either requests or events.
struct Allowance {
    limit: u32,
    window: Duration,
    pace: governor::RateLimiter<NotKeyed, InMemoryState, FakeRelativeClock, NoOpMiddleware<Nanos>>,
    /// Taken from `pace` and not yet spent, because the other allowance said to wait.
    reserved: u32,
    log: VecDeque<LogSlice>,
    logged: u64,
}

/// The permits that were acquired from `first` to `last`.
struct LogSlice {
    first: Instant,
    last: Instant,
    /// When the last of them was sent, which may be later than when it was acquired.
    sent_at: Instant,
    amount: u32,
}

impl Allowance {
    fn new(limit: u32, most_at_once: u32, per: Duration, clock: FakeRelativeClock) -> Self {
        let period = (per / limit.max(1)).max(Duration::from_nanos(1));
        let burst = NonZeroU32::new(most_at_once.max(limit / BURST_SHARE));
        let quota = Quota::with_period(period).expect("the period is not zero");
        let quota = quota.allow_burst(burst.unwrap_or(NonZeroU32::MIN));
        let pace = governor::RateLimiter::direct_with_clock(quota, clock);
        Self { limit, window: per.mul_f64(MARGIN), pace, reserved: 0, log: [].into(), logged: 0 }
    }

    fn reserve(&mut self, amount: u32, now: Instant) -> Result<(), Instant> {
        while let Some(old) = self.log.pop_front_if(|spent| spent.sent_at + self.window <= now) {
            self.logged -= u64::from(old.amount);
        }
        if let Some(oldest) = self.log.front()
            && self.logged + u64::from(amount) > u64::from(self.limit)
        {
            return Err(oldest.sent_at + self.window);
        }
        if let Some(missing) = NonZeroU32::new(amount.saturating_sub(self.reserved)) {
            // The outer error is for more than a burst, which no batch holds.
            if let Ok(Err(refusal)) = self.pace.check_n(missing) {
                return Err(now + refusal.wait_time_from(self.pace.clock().now()));
            }
            self.reserved = amount;
        }
        Ok(())
    }

    fn spend(&mut self, amount: u32, now: Instant) {
        self.reserved -= amount;
        self.logged += u64::from(amount);
        match self.log.back_mut() {
            Some(slice) if now < slice.first + self.window / NUM_SLICES => {
                (slice.last, slice.sent_at) = (now, now);
                slice.amount += amount;
            }
            _ => self.log.push_back(LogSlice { first: now, last: now, sent_at: now, amount }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// When requests go during ten seconds, if each goes as soon as it may.
    fn greedy(requests: Option<u32>, events: Option<u32>, batch: usize) -> Vec<Instant> {
        let start = Instant::now();
        let mut limiter =
            RateLimiter::new(RateCeiling { requests, events, per: SECOND }, batch, start);
        let (mut now, mut sent) = (start, Vec::new());
        while now < start + 10 * SECOND {
            match limiter.acquire(batch, now) {
                Ok(()) => sent.push(now),
                Err(then) => now = then,
            }
        }
        sent
    }

    fn busiest_second(sent: &[Instant]) -> usize {
        let from = |at: usize| sent[at..].partition_point(|time| *time <= sent[at] + SECOND);
        (0..sent.len()).map(from).max().unwrap()
    }

    #[test]
    fn a_delayed_request_counts_from_when_it_was_sent() {
        let (ceiling, start) =
            (RateCeiling { requests: Some(1), events: None, per: SECOND }, Instant::now());
        let mut limiter = RateLimiter::new(ceiling, 1, start);
        limiter.acquire(1, start).unwrap();
        limiter.delay(start, start + SECOND / 2);
        assert!(limiter.acquire(1, start + SECOND * 5 / 4).unwrap_err() >= start + SECOND * 3 / 2);
    }

    #[test]
    fn a_steady_delay_does_not_lower_the_rate() {
        let ceiling = RateCeiling { requests: Some(100), events: None, per: SECOND };
        let (start, step) = (Instant::now(), SECOND / 100);
        let mut limiter = RateLimiter::new(ceiling, 1, start);
        let is_sent = |&now: &Instant| {
            limiter.delay(now - step, now);
            limiter.acquire(1, now).is_ok()
        };
        let num_sent = (1..=1000).map(|n| start + step * n).filter(is_sent).count();
        assert!(num_sent >= 950, "{num_sent} in ten seconds");
    }

    #[test]
    fn a_changed_limit_opens_no_second_window() {
        let ceiling =
            |seconds| RateCeiling { requests: Some(1), events: None, per: seconds * SECOND };
        let now = Instant::now();
        let mut before = RateLimiter::new(ceiling(60), 1, now);
        before.acquire(1, now).unwrap();
        let wait = RateLimiter::new(ceiling(100), 2, now)
            .inherit_from(Some(before))
            .acquire(1, now)
            .unwrap_err()
            - now;
        assert!(wait >= 100 * SECOND, "{wait:?}");
    }

    #[test]
    fn the_limit_is_nearly_reached_and_no_window_passes_it() {
        for (requests, events, batch, most) in [
            (Some(1), None, 500, 1),
            (Some(100), None, 500, 100),
            (Some(5000), None, 1, 5000),
            (None, Some(10_000), 500, 20),
            (Some(10), Some(10_000), 500, 10),
            (Some(100), Some(2000), 500, 4),
        ] {
            let sent = greedy(requests, events, batch);
            assert_eq!(busiest_second(&sent), most, "{requests:?} {events:?}");
            assert!(sent.len() >= most * 97 / 10, "{} of {most} a second", sent.len());
        }
    }
}
