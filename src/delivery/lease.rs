//! Lets a busy sink send new events without waiting for their marks to reach the disk.
//!
//! A request is marked before it is sent, so that a restart after the deduplication window does not
//! resend it. Waiting for that commit costs a busy sink throughput and memory. So it stores a lease
//! instead, which says that any event received within a few seconds may have been sent, and marks
//! its requests afterwards. The price is that a crash also flags the unsent events of those seconds.

use std::{
    collections::VecDeque,
    ops::Range,
    time::{Duration, Instant},
};

use jiff::{SignedDuration, Timestamp};

use super::{batch::Batch, moment::Moment};
use crate::outbox::LeaseUpdate;

/// A sink is busy once this many requests have succeeded within `BUSY_PERIOD`.
const BUSY_REQUESTS: usize = 4;
const BUSY_PERIOD: Duration = Duration::from_millis(100);
/// It then counts as busy for this long, so that one slow commit does not end the lease.
const COOLDOWN: Duration = Duration::from_millis(500);
/// A new lease reaches this far back, and is renewed when it has this long left.
const MARGIN: SignedDuration = SignedDuration::from_secs(1);
const LENGTH: SignedDuration = SignedDuration::from_secs(3);

#[derive(Default)]
pub struct SendLease {
    /// The times of the latest successes, oldest first.
    successes: VecDeque<Instant>,
    busy_until: Option<Instant>,
    /// The times of intake that the latest lease covers. It may still be on its way to the disk.
    latest: Option<Range<Timestamp>>,
    on_disk: Option<Range<Timestamp>>,
    has_ended: bool,
}

impl SendLease {
    pub fn record_success(&mut self, now: Instant) {
        self.successes.push_back(now);
        if self.successes.len() == BUSY_REQUESTS
            && self.successes.pop_front().is_some_and(|oldest| now - oldest <= BUSY_PERIOD)
        {
            self.busy_until = Some(now + COOLDOWN);
        }
    }

    /// Makes the next update release the lease, and none store another.
    pub fn end(&mut self) {
        self.has_ended = true;
    }

    /// A crash may leave either lease, so both must cover every event.
    pub fn covers(&self, batch: &Batch) -> bool {
        let (Some(latest), Some(on_disk)) = (&self.latest, &self.on_disk) else { return false };
        let mut intakes = batch.entries.iter().map(|entry| entry.record.received_at());
        intakes.all(|intake| latest.contains(&intake) && on_disk.contains(&intake))
    }

    /// When the lease must be released, unless more requests succeed.
    pub fn ends_at(&self) -> Option<Instant> {
        self.latest.as_ref().and(self.busy_until)
    }

    /// The update for the next commit, which must also hold the marks of all requests so far. The
    /// previous update must be on disk.
    pub fn take_update(&mut self, now: Moment) -> Option<LeaseUpdate> {
        self.on_disk = self.latest.clone();
        if self.has_ended || self.busy_until.is_none_or(|until| until <= now.tick) {
            return self.latest.take().map(|_| LeaseUpdate::Release);
        }
        if self.latest.as_ref().is_some_and(|it| now.wall.duration_until(it.end) > MARGIN) {
            return None;
        }
        let start = now.wall.checked_sub(MARGIN).ok()?;
        let intakes = self.latest.insert(start..start.checked_add(LENGTH).ok()?);
        Some(LeaseUpdate::Store(intakes.clone()))
    }
}
