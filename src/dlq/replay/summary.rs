//! What a replay did, for the operator.

use serde::{Serialize, Serializer};

use super::{NotReplayed, ReplayOutcome};
use crate::outbox::LetterCount;

/// A queue can contain any names, so after this many lines new ones are counted without a name.
const MAX_LEFT_LINES: usize = 100;

#[derive(Debug, Default, Serialize)]
pub struct ReplaySummary {
    pub replayed: LetterCount,
    /// Letters whose events had been replayed here before, or that were purged meanwhile. Their
    /// messages are just deleted.
    pub already_replayed: u64,
    /// These three count the events of every replay on this data directory while this one ran.
    pub sent: u64,
    pub failed_again: u64,
    pub waiting: Vec<WaitingEvents>,
    pub left: Vec<LeftLetters>,
    /// What ended the reading of a queue, or could not be shipped afterwards.
    pub errors: Vec<String>,
    /// Whether a running daemon did the sending.
    pub is_beside_daemon: bool,
}

/// Replayed events that are still in the outbox.
#[derive(Debug, Serialize)]
pub struct WaitingEvents {
    pub sink: String,
    pub events: u64,
    pub last_error: Option<String>,
}

/// Letters that stay where they are, for one kind of reason.
#[derive(Debug, Serialize)]
pub struct LeftLetters {
    /// Empty where a message does not name one.
    pub destination: String,
    pub batches: u64,
    /// The first letter's reason.
    #[serde(serialize_with = "as_text")]
    pub why: NotReplayed,
}

impl ReplaySummary {
    /// Whether every letter in this replay's scope has been handled.
    pub fn is_complete(&self) -> bool {
        self.failed_again == 0 && self.left.iter().all(|left| left.why.is_out_of_scope())
    }

    pub fn has_found_nothing(&self) -> bool {
        let is_all_out_of_scope = self.left.iter().all(|left| left.why.is_out_of_scope());
        self.replayed.is_zero()
            && self.already_replayed == 0
            && is_all_out_of_scope
            && self.errors.is_empty()
    }

    pub(super) fn add(&mut self, destination: &str, outcome: ReplayOutcome) {
        match outcome {
            ReplayOutcome::Replayed(count) => self.replayed += count,
            ReplayOutcome::Gone => self.already_replayed += 1,
            ReplayOutcome::Left(why) => self.leave(destination, why),
        }
    }

    fn leave(&mut self, destination: &str, why: NotReplayed) {
        let position = |destination: &str| {
            let is_alike = |left: &LeftLetters| left.why.is_like(&why);
            self.left.iter().position(|left| left.destination == destination && is_alike(left))
        };
        let is_named = position(destination).is_some() || self.left.len() < MAX_LEFT_LINES;
        let destination = if is_named { destination } else { "" };
        match position(destination) {
            Some(at) => self.left[at].batches += 1,
            None => {
                self.left.push(LeftLetters { destination: destination.to_owned(), batches: 1, why })
            }
        }
    }
}

fn as_text<S: Serializer>(reason: &NotReplayed, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(reason)
}
