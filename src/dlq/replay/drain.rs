//! Decides when a queue has no more letters from before the replay began.
//!
//! SQS can answer a poll with nothing although it has messages, and its count of them can be a
//! minute old. So neither is believed alone.

use std::time::{Duration, Instant};

/// A queue is drained once it has returned only letters newer than the command for this long.
const ONLY_NEW_FOR: Duration = Duration::from_secs(10);
/// Longer than SQS takes to bring its count up to date.
const COUNT_LAG: Duration = Duration::from_secs(90);
const EMPTY_POLLS_WITH_COUNT: u32 = 2;
/// For a replayer that may not read the queue's attributes.
const EMPTY_POLLS_WITHOUT_COUNT: u32 = 10;

pub struct DrainCheck {
    last_old_at: Instant,
    num_empty_polls: u32,
}

#[derive(Debug, PartialEq)]
pub enum QueueState {
    MayHaveMore,
    Drained,
    /// SQS keeps counting messages that no poll returns.
    Withholding {
        num_messages: usize,
    },
}

impl DrainCheck {
    /// Starts over. The queue has just returned an old letter, or has not been polled for a while.
    pub fn new(now: Instant) -> Self {
        Self { last_old_at: now, num_empty_polls: 0 }
    }

    pub fn after_messages(&self, now: Instant) -> QueueState {
        if now - self.last_old_at > ONLY_NEW_FOR {
            QueueState::Drained
        } else {
            QueueState::MayHaveMore
        }
    }

    /// `num_visible` is SQS's count of the messages that can be received, if it gave one.
    pub fn after_empty_poll(&mut self, num_visible: Option<usize>, now: Instant) -> QueueState {
        self.num_empty_polls += 1;
        match num_visible {
            Some(0) if self.num_empty_polls >= EMPTY_POLLS_WITH_COUNT => QueueState::Drained,
            None if self.num_empty_polls >= EMPTY_POLLS_WITHOUT_COUNT => QueueState::Drained,
            Some(num_messages @ 1..) if now - self.last_old_at > COUNT_LAG => {
                QueueState::Withholding { num_messages }
            }
            _ => QueueState::MayHaveMore,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After how many empty polls, one a second, the replay stops polling, and why.
    fn end(num_visible: Option<usize>) -> (u64, QueueState) {
        let start = Instant::now();
        let mut check = DrainCheck::new(start);
        let mut polls =
            (1..).map(|n| (n, check.after_empty_poll(num_visible, start + Duration::from_secs(n))));
        polls.find(|(_, state)| *state != QueueState::MayHaveMore).unwrap()
    }

    #[test]
    fn empty_polls_end_a_replay_only_as_far_as_the_count_agrees() {
        assert_eq!(end(Some(0)), (2, QueueState::Drained));
        assert_eq!(end(None), (10, QueueState::Drained));
        assert_eq!(end(Some(15)), (91, QueueState::Withholding { num_messages: 15 }));
    }
}
