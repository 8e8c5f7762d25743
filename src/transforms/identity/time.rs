//! The two times of an event: its own puts facts in order, and that of its intake makes them expire.

use std::time::Duration;

use jiff::Timestamp;

/// Since the Unix epoch.
pub type Millis = i64;

pub const HOUR: Millis = 3_600_000;
pub const DAY: Millis = 24 * HOUR;

#[derive(Clone, Copy)]
pub struct Clock {
    /// The event's own time, or that of its intake if the sender's clock is ahead.
    pub at: Millis,
    pub intake: Millis,
    pub retention: Millis,
}

impl Clock {
    pub fn new(at: Timestamp, intake: Timestamp, retention: Duration) -> Self {
        let retention = retention.as_millis().try_into().unwrap_or(Millis::MAX);
        Self { at: at.min(intake).as_millisecond(), intake: intake.as_millisecond(), retention }
    }

    pub fn keeps(self, seen: Millis) -> bool {
        seen.saturating_add(self.retention) > self.intake
    }

    /// Notes that something known was stated again.
    pub fn refresh(self, seen: &mut Millis) {
        self.advance(seen, self.intake);
    }

    /// Ignores a small step, so that the events of one visit do not each rewrite their person.
    pub fn advance(self, time: &mut Millis, to: Millis) {
        if to.saturating_sub(*time) > HOUR.min(self.retention / 10) {
            *time = to;
        }
    }
}

/// Within a second counts as before. Many senders give whole seconds, which must not put a sale
/// ahead of its click.
pub fn is_before(one: Millis, other: Millis) -> bool {
    one.div_euclid(1000) <= other.div_euclid(1000)
}

pub fn timestamp(time: Millis) -> Timestamp {
    Timestamp::from_millisecond(time).unwrap_or(Timestamp::MAX)
}
