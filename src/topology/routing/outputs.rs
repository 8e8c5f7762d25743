//! What each sink and transform has gathered for one change.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    event::Note,
    outbox::{Change, Lane, NewChunk, Queue, Records, SUPPRESSED, SinkCounter, TransformCounter},
    sinks::MatchKeys,
    topology::overflow::Overflow,
};

pub const DISCARDED: &str = "discarded";

#[derive(Default)]
pub struct TransformOutput {
    pub num_passed: u64,
    pub num_discarded: u64,
    pub num_suppressed: u64,
    pub num_filled: u64,
    pub num_gained_click: u64,
}

#[derive(Default)]
pub struct SinkOutput {
    pub records: Records,
    pub overflow: Overflow,
    pub num_received: u64,
    pub skipped: BTreeMap<&'static str, u64>,
    pub notes: BTreeMap<Note, u64>,
    /// Few combinations occur, so each is counted as a set and split at the end.
    pub match_keys: Vec<(MatchKeys, u64)>,
}

impl TransformOutput {
    pub fn finish(self, name: &Arc<str>, change: &mut Change) {
        let Self { num_passed, num_discarded, num_suppressed, num_filled, num_gained_click } = self;
        let tally = &mut change.tally;
        tally.add(name, TransformCounter::Received, num_passed + num_discarded + num_suppressed);
        tally.add(name, TransformCounter::Sent, num_passed);
        tally.add(name, TransformCounter::Skipped { why: DISCARDED }, num_discarded);
        tally.add(name, TransformCounter::Skipped { why: SUPPRESSED }, num_suppressed);
        tally.add(name, TransformCounter::Filled, num_filled);
        tally.add(name, TransformCounter::GainedClickId, num_gained_click);
    }
}

impl SinkOutput {
    pub fn finish(self, queue: &Queue, lane: Lane, change: &mut Change) {
        let sink = &queue.sink;
        change.tally.add(sink, SinkCounter::Received, self.num_received);
        change.tally.add(sink, SinkCounter::Dropped, self.overflow.num_dropped());
        change.tally.add(sink, SinkCounter::Overflowed, self.overflow.num_dropped());
        for (why, count) in self.skipped {
            change.tally.add(sink, SinkCounter::Skipped { why }, count);
        }
        for (Note { field, why }, count) in self.notes {
            change.tally.add(sink, SinkCounter::Noted { field, why }, count);
        }
        for (keys, count) in self.match_keys {
            change.tally.add(sink, SinkCounter::Encoded, count);
            keys.iter()
                .for_each(|key| change.tally.add(sink, SinkCounter::MatchKey { key }, count));
        }
        if !self.records.is_empty() {
            change.chunks.push(NewChunk::new(queue, lane, self.records));
        }
    }
}
