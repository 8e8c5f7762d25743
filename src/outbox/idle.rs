//! Says when to copy the write-ahead log into the database because the outbox is idle.
//!
//! SQLite does that only when the log is long, so a quiet pipeline would keep days of commits in
//! the log alone.

use std::time::{Duration, Instant};

const IDLE_TIME: Duration = Duration::from_secs(5);
/// A checkpoint writes every changed page again, so a slow trickle of events must share one.
const MIN_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct IdleCheckpoints {
    num_changes: u64,
    /// When the latest change was seen, unless a checkpoint has followed it.
    changed_at: Option<Instant>,
    last_checkpoint: Option<Instant>,
}

impl IdleCheckpoints {
    /// `num_changes` is how many rows the connection has changed since it was opened.
    pub fn is_due(&mut self, num_changes: u64, now: Instant) -> bool {
        if std::mem::replace(&mut self.num_changes, num_changes) != num_changes {
            self.changed_at = Some(now);
        }
        let is_due = self.changed_at.is_some_and(|at| now - at >= IDLE_TIME)
            && self.last_checkpoint.is_none_or(|at| now - at >= MIN_INTERVAL);
        if is_due {
            (self.changed_at, self.last_checkpoint) = (None, Some(now));
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds of five minutes at which there is a checkpoint.
    fn checkpoints(num_changes_at: impl Fn(u64) -> u64) -> Vec<u64> {
        let (mut policy, start) = (IdleCheckpoints::default(), Instant::now());
        let at = |second| start + Duration::from_secs(second);
        (0..300).filter(|&second| policy.is_due(num_changes_at(second), at(second))).collect()
    }

    #[test]
    fn one_checkpoint_follows_a_burst_and_a_trickle_gets_one_a_minute() {
        assert_eq!(checkpoints(|second| second.min(10)), [15]);
        assert_eq!(checkpoints(|second| 1 + second / 10), [5, 65, 125, 185, 245]);
        assert!(checkpoints(|second| second).is_empty(), "a busy log is checkpointed by its size");
    }
}
