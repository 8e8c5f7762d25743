//! Writes what became of a sink's records into the next change of the outbox.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tracing::{error, warn};

use super::batch::{Batch, Entry};
use crate::outbox::{
    Cause, Change, Chunk, Component, Counter, Damaged, Destination, EventStatus, Failed, Form,
    History, Lane, Mark, NewChunk, NewRecord, Queue, Reason, Receipt, Record, RecordState,
    Schedule, new_batch_id,
};

pub struct Settlement {
    queue: Queue,
    destination: Destination,
    pub change: Change,
}

impl Settlement {
    pub fn new(queue: Queue, keeps_dead_letters: bool) -> Self {
        let destination = Destination::sink(&queue, keeps_dead_letters);
        Self { queue, destination, change: Change::default() }
    }

    pub fn sink(&self) -> &Component {
        &self.destination.component
    }

    pub fn count(&mut self, counter: Counter, amount: u64) {
        self.change.tally.add(&self.destination.component, counter, amount);
    }

    pub fn count_request(&mut self, latency: Duration) {
        self.change.tally.add_request(&self.destination.component, latency);
    }

    pub fn mark(&mut self, entries: &[Entry], state: RecordState) {
        let marks = entries.chunk_by(|a, b| a.chunk == b.chunk).map(|run| Mark {
            chunk: run[0].chunk,
            indexes: run.iter().map(|it| it.index).collect(),
            state,
        });
        self.change.marks.extend(marks);
    }

    /// The records of a chunk that can be sent. Those that are damaged, or were in flight when
    /// the process ended, are given up.
    pub fn admit(&mut self, chunk: &Chunk, now: Timestamp) -> Vec<Entry> {
        let (mut waiting, mut in_flight, mut damaged) = (Vec::new(), Vec::new(), Vec::new());
        for (index, state, record) in chunk.pending() {
            let (group, record) = match record {
                Ok(record) if state == RecordState::InFlight => (&mut in_flight, record),
                Ok(record) => (&mut waiting, record),
                Err(damage) => (&mut damaged, salvage(&damage, now)),
            };
            group.push(Entry { chunk: chunk.id, index, record });
        }
        if !in_flight.is_empty() {
            let message = "postback stopped while the request was in flight";
            let cause = Cause::local(Reason::Ambiguous, "interrupted", message);
            self.give_up(Batch::new(in_flight), &cause, now);
        }
        if !damaged.is_empty() {
            error!(sink = %self.queue.sink, events = damaged.len(), "the outbox holds damaged records");
            let cause = Cause::local(Reason::Unreadable, "damaged", "the stored record is damaged");
            self.give_up(Batch::new(damaged), &cause, now);
        }
        waiting
    }

    pub fn sent(&mut self, entries: &[Entry], fate: EventStatus) {
        self.mark(entries, RecordState::Settled);
        self.count(Counter::Sent, entries.len() as u64);
        let num_replayed = entries.iter().filter(|entry| entry.record.replay_count() > 0).count();
        self.count(Counter::ReplaysSent, num_replayed as u64);
        let ids = entries.iter().map(|entry| entry.record.id());
        self.change.receipts.push(Receipt::new(self.sink(), fate, ids));
    }

    /// Moves a batch to the retry lane.
    pub fn postpone(&mut self, batch: Batch, cause: Cause, due_at: Timestamp) {
        self.mark(&batch.entries, RecordState::Settled);
        let history = History { batch_id: batch.id, num_retries: batch.num_retries, cause };
        self.change.chunks.push(NewChunk {
            queue: self.queue.clone(),
            lane: Lane::Retry,
            schedule: Some(Schedule { due_at, history }),
            records: Arc::new(batch.entries.iter().map(|entry| &entry.record).collect()),
        });
    }

    /// Makes a dead letter for each source in the batch.
    pub fn give_up(&mut self, batch: Batch, cause: &Cause, now: Timestamp) {
        self.mark(&batch.entries, RecordState::Settled);
        let mut records: Vec<_> = batch.entries.into_iter().map(|entry| entry.record).collect();
        records.sort_by(|a, b| a.source().cmp(b.source()));
        let form = if cause.reason == Reason::Unreadable { Form::Original } else { Form::Encoded };
        for of_source in records.chunk_by(|a, b| a.source() == b.source()) {
            let is_whole = of_source.len() == records.len();
            let batch_id = if is_whole { batch.id.clone() } else { new_batch_id() };
            let fate = if self.destination.keeps_events { "dead-lettered" } else { "dropped" };
            warn!(
                sink = %self.queue.sink,
                batch = %batch_id,
                events = of_source.len(),
                reason = %cause.reason,
                cause = cause.failure_reason,
                "{fate}"
            );
            let failed = Failed { batch_id, cause: cause.clone(), form, records: of_source, now };
            self.change.add_dead_letter(&self.destination, failed);
        }
    }
}

/// Wraps damaged bytes in a sound record, so that they can be kept and looked at.
fn salvage(Damaged(bytes): &Damaged, now: Timestamp) -> Record {
    Record::from(NewRecord {
        source: "unknown",
        id: "",
        key: "",
        body: bytes,
        received_at: now,
        expires_at: None,
        replay_count: 0,
    })
}
