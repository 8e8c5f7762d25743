//! Writes the outcomes of a sink's records into the next change of the outbox.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tracing::{error, warn};

use super::batch::{Batch, BatchEntry};
use crate::{
    outbox::{
        Cause, Change, Chunk, Damaged, DeliveryKey, Destination, EventStatus, FailedRecords, Lane,
        LetterForm, NewChunk, NewRecord, PendingRecord, Queue, Reason, Receipt, Record,
        RecordState, RetryState, Schedule, SinkCounter, StateUpdate, Wake, new_batch_id,
    },
    tap::{self, RecordKind, Tap},
};

pub struct Settlement {
    queue: Queue,
    destination: Destination,
    tap: Tap,
    pub change: Change,
}

impl Settlement {
    pub fn new(queue: Queue, keeps_dead_letters: bool) -> Self {
        let destination = Destination::sink(&queue, keeps_dead_letters);
        Self { queue, destination, tap: Tap::default(), change: Change::default() }
    }

    pub fn with_tap(self, tap: &Tap) -> Self {
        Self { tap: tap.clone(), ..self }
    }

    pub fn count(&mut self, counter: SinkCounter<'static>, amount: u64) {
        self.change.tally.add(&self.queue.sink, counter, amount);
    }

    pub fn count_request(&mut self, latency: Duration) {
        self.change.tally.add_request(&self.queue.sink, latency);
    }

    pub fn set_state(&mut self, entries: &[BatchEntry], state: RecordState) {
        let updates = entries.chunk_by(|a, b| a.chunk == b.chunk).map(|run| StateUpdate {
            chunk: run[0].chunk,
            indexes: run.iter().map(|it| it.index).collect(),
            state,
        });
        self.change.states.extend(updates);
    }

    /// The records of a chunk that can be sent. The others become dead letters: those that are
    /// damaged, and those that may have arrived and must not be sent again.
    pub fn load(&mut self, chunk: &Chunk, now: Timestamp) -> Vec<BatchEntry> {
        let [mut sendable, mut in_flight, mut damaged_state, mut damaged] =
            [const { Vec::new() }; 4];
        let is_unknown_in_format_1 = chunk
            .schedule
            .as_ref()
            .is_some_and(|it| had_unknown_outcome_in_format_1(&it.retry.cause));
        for PendingRecord { index, state, record } in chunk.pending() {
            let group = match state {
                _ if record.is_err() => &mut damaged,
                None => &mut damaged_state,
                Some(RecordState::InFlight) => &mut in_flight,
                Some(RecordState::Waiting | RecordState::OutcomeUnknown) => &mut sendable,
                Some(RecordState::Settled) => continue,
            };
            let record = record.unwrap_or_else(|damage| salvage(&damage, now));
            // Where no time is stored, intake is the lower bound.
            let unknown_since = (state == Some(RecordState::OutcomeUnknown)
                || is_unknown_in_format_1)
                .then(|| chunk.unknown_since.unwrap_or_else(|| record.received_at()));
            group.push(BatchEntry { chunk: chunk.id, index, record, unknown_since });
        }
        if !damaged.is_empty() {
            error!(events = damaged.len(), "the outbox holds damaged records");
            self.count(SinkCounter::Lost, damaged.len() as u64);
        }
        for (entries, reason, code, message) in [
            (
                in_flight,
                Reason::Ambiguous,
                "interrupted",
                "postback stopped while the request was in flight",
            ),
            (damaged_state, Reason::Ambiguous, "damaged", "the record's delivery state is damaged"),
            (damaged, Reason::Unreadable, "damaged", "the stored record is damaged"),
        ] {
            if !entries.is_empty() {
                self.dead_letter(Batch::new(entries), &Cause::local(reason, code, message), now);
            }
        }
        sendable
    }

    pub fn sent(&mut self, entries: &[BatchEntry], status: EventStatus) {
        self.tap_each(entries, RecordKind::Sent, || {
            status.to_string().trim_start_matches("sent").trim_start_matches(", ").to_owned()
        });
        self.set_state(entries, RecordState::Settled);
        self.count(SinkCounter::Sent, entries.len() as u64);
        let num_replayed = entries.iter().filter(|entry| entry.record.replay_count() > 0).count();
        self.count(SinkCounter::ReplaysSent, num_replayed as u64);
        let receipt = Receipt::settled(&self.queue.sink, &self.queue.account, status);
        self.change.receipts.push(receipt.with(entries.iter().map(|entry| &entry.record)));
    }

    pub fn skip(&mut self, entries: &[BatchEntry], why: &'static str) {
        self.tap_each(entries, RecordKind::Skipped, || why.into());
        self.set_state(entries, RecordState::Settled);
        self.count(SinkCounter::Skipped { why }, entries.len() as u64);
        let status = EventStatus::skipped(why);
        let receipt = Receipt::settled(&self.queue.sink, &self.queue.account, status);
        self.change.receipts.push(receipt.with(entries.iter().map(|entry| &entry.record)));
    }

    /// Moves a batch to the retry lane.
    pub fn postpone(&mut self, batch: Batch, cause: Cause, due_at: Timestamp) {
        let detail = || format!("at {due_at:.0}, after {}", cause.failure_reason);
        self.tap_each(&batch.entries, RecordKind::Retrying, detail);
        self.set_state(&batch.entries, RecordState::Settled);
        let unknown_since = batch.entries.iter().filter_map(|entry| entry.unknown_since).min();
        let Batch { id: batch_id, num_retries, hints, .. } = batch;
        let retry = RetryState { batch_id, num_retries, cause, hints };
        self.change.chunks.push(NewChunk {
            queue: self.queue.clone(),
            lane: Lane::Retry,
            schedule: Some(Schedule { due_at, retry }),
            states: batch.entries.iter().map(BatchEntry::state).collect(),
            unknown_since,
            records: Arc::new(batch.entries.iter().map(|entry| &entry.record).collect()),
        });
    }

    pub fn wake(&mut self, wake: Wake) {
        self.change.wakes.push((self.queue.clone(), wake));
    }

    /// Makes a dead letter for each source in the batch.
    pub fn dead_letter(&mut self, batch: Batch, cause: &Cause, now: Timestamp) {
        self.start_capture();
        self.set_state(&batch.entries, RecordState::Settled);
        // An event that may have arrived keeps its `dedupe` keys, so that it cannot count twice.
        for BatchEntry { record, unknown_since, .. } in &batch.entries {
            if unknown_since.is_none() && cause.reason != Reason::Ambiguous {
                self.change.dedupe.release(record);
            } else {
                let key = DeliveryKey::new(&self.queue.sink, record.id(), record.extras().label);
                self.change.deliveries.in_doubt.push(key);
            }
        }
        let mut records: Vec<_> = batch.entries.into_iter().map(|entry| entry.record).collect();
        records.sort_by(|a, b| a.source().cmp(b.source()));
        let form = if cause.reason == Reason::Unreadable {
            LetterForm::Original
        } else {
            LetterForm::Encoded
        };
        for of_source in records.chunk_by(|a, b| a.source() == b.source()) {
            let is_whole = of_source.len() == records.len();
            let batch_id = if is_whole { batch.id.clone() } else { new_batch_id() };
            warn!(
                batch = %batch_id,
                events = of_source.len(),
                reason = %cause.reason,
                cause = cause.failure_reason,
                "{}", self.destination.failure_verb()
            );
            let (cause, records) = (cause.clone(), of_source.to_vec());
            let failed = FailedRecords { batch_id, cause, form, records, now };
            self.change.add_dead_letter(&self.destination, failed);
        }
    }

    fn start_capture(&mut self) {
        self.change.capture = self.change.capture.take().or_else(|| self.tap.capture());
    }

    fn tap_each(&mut self, entries: &[BatchEntry], kind: RecordKind, detail: impl Fn() -> String) {
        self.start_capture();
        if let Some(capture) = &mut self.change.capture {
            let (ids, record) = (entries.iter().map(|it| it.record.id()), tap::Record::new(kind));
            capture.add_for_each(&self.queue.sink, ids, &record.with_detail(detail()));
        }
    }
}

/// The change that turns all pending records of `chunks` into dead letters.
pub fn dead_letter_chunks(
    queue: &Queue,
    chunks: &[Chunk],
    cause: &Cause,
    now: Timestamp,
) -> Change {
    let mut settlement = Settlement::new(queue.clone(), true);
    let entries = chunks.iter().flat_map(|chunk| settlement.load(chunk, now)).collect();
    settlement.dead_letter(Batch::new(entries), cause, now);
    settlement.change
}

/// Format 1 stored a retry as waiting, so only its latest failure shows that it may have arrived.
fn had_unknown_outcome_in_format_1(cause: &Cause) -> bool {
    match cause.error_code.as_str() {
        "timeout" | "connection_lost" | "unclear_reply" => true,
        "token_endpoint" => false,
        _ => cause.http_status.is_none() && cause.status() >= Some(500),
    }
}

/// Wraps damaged bytes in a valid record, so that they can be kept and looked at.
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
