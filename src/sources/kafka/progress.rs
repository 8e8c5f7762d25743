//! Follows each message from the poll to the offset that may be committed. It does no I/O.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use crate::{outbox::AckToken, sources::broker::Message};

const MAX_BATCH_MESSAGES: usize = 2000;
const MAX_BATCH_LEN: usize = 4 << 20;
/// Bounds the memory of a long outage under `acknowledge: settled`, to about 24 MB.
const MAX_MARKS: usize = 1_000_000;
/// How far into each partition one question to the outbox looks.
const LOOKAHEAD: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Partition {
    pub topic: Arc<str>,
    pub number: i32,
}

/// The offset to commit once the submission with this stamp, and all before it, are done.
struct Mark {
    stamp: AckToken,
    next_offset: i64,
}

#[derive(Default)]
pub struct Progress {
    /// Polled, and not yet in the outbox.
    batch: Vec<(Partition, i64, Message)>,
    batch_len: usize,
    marks: BTreeMap<Partition, VecDeque<Mark>>,
}

impl Progress {
    /// Returns whether this is the partition's first message since it was assigned.
    pub fn add(&mut self, partition: Partition, offset: i64, message: Message) -> bool {
        let is_first = !self.marks.contains_key(&partition);
        if is_first {
            self.marks.insert(partition.clone(), VecDeque::new());
        }
        self.batch_len += message.body.len();
        self.batch.push((partition, offset, message));
        is_first
    }

    pub fn batch(&self) -> impl ExactSizeIterator<Item = &Message> {
        self.batch.iter().map(|(_, _, message)| message)
    }

    pub fn is_batch_full(&self) -> bool {
        self.batch.len() >= MAX_BATCH_MESSAGES || self.batch_len >= MAX_BATCH_LEN
    }

    pub fn has_too_many_unsettled(&self) -> bool {
        self.marks.values().map(VecDeque::len).sum::<usize>() >= MAX_MARKS
    }

    /// Says that the batch is in the outbox.
    pub fn stored(&mut self, stamp: AckToken) {
        self.batch_len = 0;
        let last_offsets = self.batch.drain(..).map(|(partition, offset, _)| (partition, offset));
        for (partition, offset) in last_offsets.collect::<BTreeMap<_, _>>() {
            let mark = Mark { stamp, next_offset: offset + 1 };
            self.marks.entry(partition).or_default().push_back(mark);
        }
    }

    /// The submissions that the next commits depend on.
    pub fn oldest_stamps(&self) -> BTreeSet<AckToken> {
        let oldest = self.marks.values().flat_map(|marks| marks.iter().take(LOOKAHEAD));
        oldest.map(|mark| mark.stamp).collect()
    }

    /// Gives the offset to commit in each partition that can move on. None passes an undone stamp.
    pub fn advance(&mut self, done: &BTreeSet<AckToken>) -> Vec<(Partition, i64)> {
        let moved = self.marks.iter_mut().filter_map(|(partition, marks)| {
            let num_done = marks.iter().take_while(|mark| done.contains(&mark.stamp)).count();
            Some((partition.clone(), marks.drain(..num_done).next_back()?.next_offset))
        });
        moved.collect()
    }

    pub fn waits_for(&self, partition: &Partition) -> bool {
        self.marks.get(partition).is_some_and(|marks| !marks.is_empty())
    }

    /// The partition's next owner reads again whatever was not committed.
    pub fn forget(&mut self, revoked: &Partition) {
        self.marks.remove(revoked);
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

    fn stamp(second: i64) -> AckToken {
        AckToken { at: jiff::Timestamp::from_second(second).unwrap(), has_duplicates: false }
    }

    fn poll(progress: &mut Progress, messages: &[(i32, i64)]) {
        for &(number, offset) in messages {
            let message = Message { body: "{}".into(), origin: "".into(), identity: "".into() };
            progress.add(partition(number), offset, message);
        }
    }

    #[test]
    fn an_offset_never_passes_a_submission_that_is_not_done() {
        let mut progress = Progress::default();
        poll(&mut progress, &[(0, 10), (0, 11)]);
        progress.stored(stamp(1));
        poll(&mut progress, &[(0, 12), (1, 5)]);
        progress.stored(stamp(2));
        assert_eq!(progress.advance(&[stamp(2)].into()), [(partition(1), 6)]);
        assert!(progress.waits_for(&partition(0)) && !progress.waits_for(&partition(1)));
        assert_eq!(progress.oldest_stamps(), [stamp(1), stamp(2)].into());
        assert_eq!(progress.advance(&progress.oldest_stamps()), [(partition(0), 13)]);
        assert_eq!(progress.oldest_stamps(), [].into());
    }

    #[test]
    fn nothing_of_a_revoked_partition_is_stored_or_committed() {
        let mut progress = Progress::default();
        poll(&mut progress, &[(0, 10)]);
        progress.stored(stamp(1));
        poll(&mut progress, &[(0, 11), (1, 5)]);
        progress.forget(&partition(0));
        assert_eq!(progress.batch().len(), 1);
        progress.stored(stamp(2));
        assert_eq!(progress.advance(&[stamp(1), stamp(2)].into()), [(partition(1), 6)]);
    }
}
