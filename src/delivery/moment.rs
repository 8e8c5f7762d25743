//! The time, on both clocks.

use std::time::{Duration, Instant};

use jiff::Timestamp;

/// Stored times use the wall clock. Deadlines in memory use the monotonic clock.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub wall: Timestamp,
    pub tick: Instant,
}

impl Moment {
    pub fn now() -> Self {
        Self { wall: Timestamp::now(), tick: Instant::now() }
    }

    /// When the wall clock will show `wall`, or now if it has.
    pub fn tick_at(self, wall: Timestamp) -> Instant {
        self.tick + Duration::try_from(self.wall.duration_until(wall)).unwrap_or_default()
    }

    pub fn wall_at(self, tick: Instant) -> Timestamp {
        saturating_add(self.wall, tick.saturating_duration_since(self.tick))
    }
}

pub fn saturating_add(time: Timestamp, by: Duration) -> Timestamp {
    time.checked_add(by).unwrap_or(Timestamp::MAX)
}
