//! The unit of writing: what must reach the disk together or not at all.

use std::sync::Arc;

use jiff::Timestamp;
use rusqlite::Connection;

use super::{
    Cause, Chunk, Component, Counter, DeadLetter, DedupeEntry, DedupeKey, EventStatus, Form,
    Health, Lane, Mark, NewChunk, NewDeadLetter, Position, Queue, Receipt, Record, Records, Store,
    StoreError, Tally, chunks, dead_letters, health, receipts, source_state,
};

/// Fresh chunks under this size are joined, so that one-event requests do not cost a row each.
const SMALL_CHUNK_BYTES: usize = 64 << 10;

#[derive(Debug, Default)]
pub struct Change {
    pub chunks: Vec<NewChunk>,
    pub marks: Vec<Mark>,
    dead_letters: Vec<NewDeadLetter>,
    /// The batch id of a dead letter to delete, because this change replays it.
    pub replayed: Option<String>,
    pub receipts: Vec<Receipt>,
    pub tally: Tally,
    pub positions: Vec<Position>,
    /// The change is made only if none of these has been seen before.
    pub sightings: Vec<DedupeEntry>,
    pub health: Option<(Arc<str>, Health)>,
}

/// The component at which events failed.
#[derive(Clone, Debug)]
pub struct Destination {
    pub component: Component,
    /// Its `type`.
    pub kind: String,
    pub account: String,
    /// False under `dlq.type: drop`.
    pub keeps_events: bool,
}

impl Destination {
    pub fn sink(queue: &Queue, keeps_events: bool) -> Self {
        let component = Component::Sink(Arc::clone(&queue.sink));
        Self { component, kind: queue.kind.clone(), account: queue.account.clone(), keeps_events }
    }
}

/// Records that failed together.
pub struct Failed<'a> {
    pub batch_id: String,
    pub cause: Cause,
    pub form: Form,
    pub records: &'a [Record],
    pub now: Timestamp,
}

/// A new name for a batch or a dead letter. Names sort by time.
pub fn new_batch_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// What became of a change.
#[derive(Debug, PartialEq)]
pub enum Admission {
    Stored,
    /// Nothing was stored, because the outbox has reached its size.
    Full,
    /// Nothing was stored, because these sightings were not the first.
    Seen(Vec<DedupeKey>),
}

impl Change {
    /// Makes a dead letter of records from one source, or drops them, and counts which it was.
    pub fn add_dead_letter(&mut self, at: &Destination, failed: Failed<'_>) {
        let Failed { batch_id, cause, form, records, now } = failed;
        let Some(first) = records.first() else { return };
        let num_events = records.len() as u64;
        let num_replayed = records.iter().filter(|record| record.replay_count() > 0).count();
        self.tally.add(&at.component, Counter::ReplaysFailed, num_replayed as u64);
        if !at.keeps_events {
            self.tally.add(&at.component, Counter::Dropped, num_events);
            let fate = EventStatus::Dropped { why: cause.failure_reason };
            self.receipts.push(Receipt::new(&at.component, fate, records.iter().map(Record::id)));
            return;
        }
        self.tally.add(&at.component, Counter::DeadLettered, num_events);
        self.tally.add(&at.component, Counter::DlqWrites, 1);
        let letter = DeadLetter {
            batch_id,
            destination: at.component.name().to_owned(),
            destination_type: at.kind.clone(),
            source_id: first.source().to_owned(),
            failed_at: now,
            cause,
            replay_count: records.iter().map(Record::replay_count).max().unwrap_or_default(),
            event_count: records.len(),
            form,
            account: at.account.clone(),
        };
        self.dead_letters.push(NewDeadLetter { letter, records: records.iter().collect() });
    }

    pub fn dead_letters(&self) -> impl Iterator<Item = &DeadLetter> {
        self.dead_letters.iter().map(|new| &new.letter)
    }

    pub(super) fn is_small(&self) -> bool {
        self.chunks.iter().all(|chunk| is_small(&chunk.records))
    }

    pub fn is_empty(&self) -> bool {
        let Self {
            chunks,
            marks,
            dead_letters,
            replayed,
            receipts,
            tally,
            positions,
            sightings,
            health,
        } = self;
        chunks.is_empty()
            && marks.is_empty()
            && dead_letters.is_empty()
            && replayed.is_none()
            && receipts.is_empty()
            && tally.is_empty()
            && positions.is_empty()
            && sightings.is_empty()
            && health.is_none()
    }
}

impl Store {
    /// Commits changes in one transaction, with one sync, and tells what became of each.
    pub fn commit(
        &mut self,
        changes: &[&Change],
        now: Timestamp,
    ) -> Result<Vec<Admission>, StoreError> {
        let (admissions, fresh) = self.write(|db| {
            let (tally, joined, fresh) = Default::default();
            let mut group = Group { db, now, tally, joined, fresh };
            let admissions =
                changes.iter().map(|change| group.apply(change)).collect::<Result<_, _>>()?;
            Ok((admissions, group.finish()?))
        })?;
        fresh.into_iter().for_each(|(queue, chunk)| queue.recent().push(chunk));
        Ok(admissions)
    }
}

/// An open transaction, with the writes that its changes can share.
struct Group<'a> {
    db: &'a Connection,
    now: Timestamp,
    tally: Tally,
    /// At most one for each queue.
    joined: Vec<(Queue, Records)>,
    fresh: Vec<(Queue, Chunk)>,
}

impl Group<'_> {
    fn apply(&mut self, change: &Change) -> rusqlite::Result<Admission> {
        let db = self.db;
        let seen = source_state::seen_before(db, &change.sightings, self.now)?;
        if !seen.is_empty() {
            return Ok(Admission::Seen(seen));
        }
        // Marks come first, so that what they free is reused by what follows.
        change.marks.iter().try_for_each(|mark| chunks::mark(db, mark))?;
        if let Some(batch_id) = &change.replayed {
            dead_letters::remove(db, batch_id)?;
        }
        change.chunks.iter().try_for_each(|chunk| self.insert(chunk))?;
        change.dead_letters.iter().try_for_each(|letter| dead_letters::insert(db, letter))?;
        change.receipts.iter().try_for_each(|it| receipts::insert(db, it, self.now))?;
        change.positions.iter().try_for_each(|it| source_state::save_position(db, it))?;
        change.sightings.iter().try_for_each(|it| source_state::save_sighting(db, it))?;
        if let Some((sink, health)) = &change.health {
            health::save(db, sink, health)?;
        }
        self.tally.add_all(&change.tally);
        Ok(Admission::Stored)
    }

    fn insert(&mut self, chunk: &NewChunk) -> rusqlite::Result<()> {
        let joins = chunk.lane == Lane::Fresh && is_small(&chunk.records);
        if let Some(at) = self.joined.iter().position(|(queue, _)| *queue == chunk.queue) {
            if joins && is_small(&self.joined[at].1) {
                self.joined[at].1.append(&chunk.records);
                return Ok(());
            }
            self.store_joined(at)?;
        }
        if !joins {
            return self.store(chunk);
        }
        self.joined.push((chunk.queue.clone(), Records::clone(&chunk.records)));
        Ok(())
    }

    fn store_joined(&mut self, at: usize) -> rusqlite::Result<()> {
        let (queue, records) = self.joined.swap_remove(at);
        self.store(&NewChunk::new(&queue, Lane::Fresh, records))
    }

    fn store(&mut self, chunk: &NewChunk) -> rusqlite::Result<()> {
        let stored = chunks::insert(self.db, chunk)?;
        self.fresh.extend((chunk.lane == Lane::Fresh).then(|| (chunk.queue.clone(), stored)));
        Ok(())
    }

    /// Makes the shared writes, and gives the fresh chunks that were stored.
    fn finish(mut self) -> rusqlite::Result<Vec<(Queue, Chunk)>> {
        (0..self.joined.len()).rev().try_for_each(|at| self.store_joined(at))?;
        self.tally.save(self.db)?;
        Ok(self.fresh)
    }
}

fn is_small(records: &Records) -> bool {
    records.as_bytes().len() < SMALL_CHUNK_BYTES
}
