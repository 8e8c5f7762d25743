//! Tracks each message from its poll until its offset may be committed. This does no I/O.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use crate::{outbox::AckToken, sources::broker::BrokerMessage};

const MAX_BATCH_MESSAGES: usize = 2000;
const MAX_BATCH_LEN: usize = 4 << 20;
/// Limits memory to about 24 MB during a long outage under `acknowledge: settled`.
const MAX_PENDING_COMMITS: usize = 1_000_000;
/// How many of each partition's pending commits one outbox query covers.
const LOOKAHEAD: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Partition {
    pub topic: Arc<str>,
    pub number: i32,
}

/// An offset to commit once this submission, and all before it, are done.
struct PendingCommit {
    token: AckToken,
    next_offset: i64,
}

#[derive(Default)]
pub struct OffsetTracker {
    /// Polled, and not yet in the outbox.
    batch: Vec<(Partition, i64, BrokerMessage)>,
    batch_len: usize,
    pending: BTreeMap<Partition, VecDeque<PendingCommit>>,
}

impl OffsetTracker {
    /// Returns whether this is the partition's first message since it was assigned.
    pub fn add(&mut self, partition: Partition, offset: i64, message: BrokerMessage) -> bool {
        let is_first = !self.pending.contains_key(&partition);
        if is_first {
            self.pending.insert(partition.clone(), VecDeque::new());
        }
        self.batch_len += message.body.len();
        self.batch.push((partition, offset, message));
        is_first
    }

    pub fn batch(&self) -> impl ExactSizeIterator<Item = &BrokerMessage> {
        self.batch.iter().map(|(_, _, message)| message)
    }

    pub fn is_batch_full(&self, max_len: usize) -> bool {
        self.batch.len() >= MAX_BATCH_MESSAGES || self.batch_len >= MAX_BATCH_LEN.min(max_len)
    }

    pub fn has_too_many_unsettled(&self) -> bool {
        self.pending.values().map(VecDeque::len).sum::<usize>() >= MAX_PENDING_COMMITS
    }

    /// Records that the batch is in the outbox.
    pub fn stored(&mut self, token: AckToken) {
        self.batch_len = 0;
        let last_offsets = self.batch.drain(..).map(|(partition, offset, _)| (partition, offset));
        for (partition, offset) in last_offsets.collect::<BTreeMap<_, _>>() {
            let commit = PendingCommit { token, next_offset: offset + 1 };
            self.pending.entry(partition).or_default().push_back(commit);
        }
    }

    /// The submissions that the next commits depend on.
    pub fn oldest_tokens(&self) -> BTreeSet<AckToken> {
        let oldest = self.pending.values().flat_map(|pending| pending.iter().take(LOOKAHEAD));
        oldest.map(|commit| commit.token).collect()
    }

    /// Returns the new offset of each partition that can advance. An offset never passes a
    /// submission that is not in `done`.
    pub fn advance(&mut self, done: &BTreeSet<AckToken>) -> Vec<(Partition, i64)> {
        let moved = self.pending.iter_mut().filter_map(|(partition, pending)| {
            let num_done = pending.iter().take_while(|commit| done.contains(&commit.token)).count();
            Some((partition.clone(), pending.drain(..num_done).next_back()?.next_offset))
        });
        moved.collect()
    }

    pub fn waits_for(&self, partition: &Partition) -> bool {
        self.pending.get(partition).is_some_and(|pending| !pending.is_empty())
    }

    /// Drops a partition's state. Its next owner reads again whatever was not committed.
    pub fn forget(&mut self, revoked: &Partition) {
        self.pending.remove(revoked);
        self.batch.retain(|(partition, ..)| partition != revoked);
        self.batch_len = self.batch().map(|message| message.body.len()).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn partition(number: i32) -> Partition {
        Partition { topic: "orders".into(), number }
    }

    fn token(second: i64) -> AckToken {
        AckToken { at: jiff::Timestamp::from_second(second).unwrap(), has_duplicates: false }
    }

    fn poll(tracker: &mut OffsetTracker, messages: &[(i32, i64)]) {
        for &(number, offset) in messages {
            let message =
                BrokerMessage { body: "{}".into(), origin: "".into(), identity: "".into() };
            tracker.add(partition(number), offset, message);
        }
    }

    #[test]
    fn an_offset_never_passes_a_submission_that_is_not_done() {
        let mut tracker = OffsetTracker::default();
        poll(&mut tracker, &[(0, 10), (0, 11)]);
        tracker.stored(token(1));
        poll(&mut tracker, &[(0, 12), (1, 5)]);
        tracker.stored(token(2));
        assert_eq!(tracker.advance(&[token(2)].into()), [(partition(1), 6)]);
        assert!(tracker.waits_for(&partition(0)) && !tracker.waits_for(&partition(1)));
        assert_eq!(tracker.oldest_tokens(), [token(1), token(2)].into());
        assert_eq!(tracker.advance(&tracker.oldest_tokens()), [(partition(0), 13)]);
        assert_eq!(tracker.oldest_tokens(), [].into());
    }

    #[test]
    fn nothing_of_a_revoked_partition_is_stored_or_committed() {
        let mut tracker = OffsetTracker::default();
        poll(&mut tracker, &[(0, 10)]);
        tracker.stored(token(1));
        poll(&mut tracker, &[(0, 11), (1, 5)]);
        tracker.forget(&partition(0));
        assert_eq!(tracker.batch().len(), 1);
        tracker.stored(token(2));
        assert_eq!(tracker.advance(&[token(1), token(2)].into()), [(partition(1), 6)]);
    }
}
