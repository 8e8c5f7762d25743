//! The records that wait for each sink.
//!
//! A row is a chunk of records, because a row for each event costs about four times the CPU.
//! A state byte for each record lets a batch settle part of a chunk.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use jiff::Timestamp;
use rusqlite::{Connection, MAIN_DB, OptionalExtension, Row, params};
use serde::{Deserialize, Serialize};

use super::{
    Cause, Queue, Record, Records, Store, StoreError,
    record::Damaged,
    shipping::DUE,
    store::{get_json, get_time, to_json},
};

/// The most chunks in one page, which bounds a read when the chunks are tiny.
const MAX_PAGE_CHUNKS: usize = 512;

/// No retry is planned this far ahead, so one that seems to be was planned by a wrong clock.
const HORIZON: Duration = Duration::from_hours(25);

pub type ChunkId = i64;

/// Lanes keep one kind of work from standing in front of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Fresh = 0,
    Retry = 1,
    Replay = 2,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Fresh, Self::Retry, Self::Replay];
}

/// What it takes to ask later whether one intake has settled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AckToken {
    pub at: Timestamp,
    /// An event that was discarded as a copy is safe only once its original is, which may be any
    /// older one.
    pub has_duplicates: bool,
}

/// When a failed batch is tried again.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    pub due_at: Timestamp,
    pub history: History,
}

/// What a failed batch has been through.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub batch_id: String,
    /// The retries that it has spent, the planned one included.
    pub num_retries: u32,
    /// Its latest failure.
    pub cause: Cause,
}

/// Whether a retry that was planned for `due_at` should go at `now`.
pub fn is_due(due_at: Timestamp, now: Timestamp) -> bool {
    due_at <= now || due_at.duration_since(now).unsigned_abs() > HORIZON
}

#[derive(Debug)]
pub struct NewChunk {
    pub queue: Queue,
    pub lane: Lane,
    /// Present in the retry lane.
    pub schedule: Option<Schedule>,
    pub records: Arc<Records>,
}

impl NewChunk {
    pub fn new(queue: &Queue, lane: Lane, records: Records) -> Self {
        Self { queue: queue.clone(), lane, schedule: None, records: Arc::new(records) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RecordState {
    Waiting = 0,
    /// Possibly at the platform. Recorded only where a second copy would count twice.
    InFlight = 1,
    /// Sent, dead, or moved to another chunk.
    Settled = 2,
}

/// A new state for some records of a chunk.
#[derive(Debug)]
pub struct Mark {
    pub chunk: ChunkId,
    pub indexes: Vec<u32>,
    pub state: RecordState,
}

#[derive(Debug)]
pub struct Chunk {
    pub id: ChunkId,
    pub schedule: Option<Schedule>,
    states: Vec<u8>,
    records: Bytes,
}

/// Lets [`Bytes`] share the memory of records that were just stored.
struct Shared(Arc<Records>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Chunk {
    pub(super) fn num_bytes(&self) -> usize {
        self.records.len()
    }

    /// The records that are not settled, each with its index and state.
    pub fn pending(&self) -> impl Iterator<Item = (u32, RecordState, Result<Record, Damaged>)> {
        let records = Record::read_all(self.records.clone(), self.states.len());
        (0..).zip(&self.states).zip(records).filter_map(|((index, &state), record)| match state {
            0 => Some((index, RecordState::Waiting, record)),
            2 => None,
            _ => Some((index, RecordState::InFlight, record)),
        })
    }
}

/// Which chunks of a lane to read. Reading claims nothing: the reader says what it has.
#[derive(Debug)]
pub struct Read {
    pub lane: Lane,
    /// Chunks up to this id are passed over.
    pub after: ChunkId,
    /// So are these.
    pub except: HashSet<ChunkId>,
    pub due_by: Timestamp,
    /// The page ends with the chunk that reaches this many bytes.
    pub max_bytes: usize,
}

#[derive(Debug, Default)]
pub struct Page {
    pub chunks: Vec<Chunk>,
    /// When the first chunk after this page is or was due.
    pub next_due: Option<Timestamp>,
}

impl Store {
    pub fn read(&self, queue: &Queue, read: &Read) -> Result<Page, StoreError> {
        let mut select = self.db.prepare_cached(match read.lane {
            Lane::Retry => {
                "SELECT * FROM chunks WHERE queue = ? AND lane = ? AND +id > ? ORDER BY due_at, id"
            }
            Lane::Fresh | Lane::Replay => {
                "SELECT * FROM chunks WHERE queue = ? AND lane = ? AND due_at = 0 AND id > ?
                 ORDER BY id"
            }
        })?;
        let mut rows = select.query(params![queue.id, read.lane as u8, read.after])?;
        let (mut page, mut num_bytes) = (Page::default(), 0);
        while let Some(row) = rows.next()? {
            if read.except.contains(&row.get("id")?) {
                continue;
            }
            let due_at = get_time(row, "due_at")?;
            let is_full = num_bytes >= read.max_bytes || page.chunks.len() == MAX_PAGE_CHUNKS;
            if is_full || !is_due(due_at, read.due_by) {
                page.next_due = Some(due_at);
                break;
            }
            let chunk = self.chunk_from(row)?;
            num_bytes += chunk.records.len();
            page.chunks.push(chunk);
        }
        if let (Lane::Fresh, Some(last)) = (read.lane, page.chunks.last()) {
            queue.recent().forget_through(last.id);
        }
        Ok(page)
    }

    /// How many replayed records still wait. Live ones that share a retry with them count too.
    pub fn num_replaying(&self, queue: &Queue) -> Result<u64, StoreError> {
        let mut select = self.db.prepare_cached(
            "SELECT coalesce(sum(num_pending), 0) FROM chunks
             WHERE queue = ? AND lane IN (?, ?) AND has_replayed",
        )?;
        let lanes = params![queue.id, Lane::Retry as u8, Lane::Replay as u8];
        Ok(select.query_row(lanes, |row| row.get(0))?)
    }

    /// Those of `stamps` whose records may still wait, either for one of `sinks` or for a dead
    /// letter of theirs to be shipped.
    pub fn unsettled(
        &self,
        stamps: &[AckToken],
        sinks: &[&str],
    ) -> Result<Vec<AckToken>, StoreError> {
        let mut settled: BTreeSet<_> = stamps.iter().map(|it| it.at.as_millisecond()).collect();
        let mut oldest_of_all = i64::MAX;
        let mut select = self.db.prepare_cached(&format!(
            "SELECT oldest_intake, newest_intake FROM queues JOIN chunks ON queue = queues.id
             WHERE sink = ?1
             UNION ALL SELECT oldest_intake, newest_intake FROM dead_letters
             WHERE {DUE} AND destination = ?1"
        ))?;
        for sink in sinks {
            for span in select.query_map([sink], |row| row.try_into())? {
                let (oldest, newest): (i64, i64) = span?;
                settled.extract_if(oldest..=newest.max(oldest), |_| true).for_each(drop);
                oldest_of_all = oldest_of_all.min(oldest);
            }
        }
        let is_unsettled = |stamp: &AckToken| {
            let at = stamp.at.as_millisecond();
            !settled.contains(&at) || (stamp.has_duplicates && oldest_of_all <= at)
        };
        Ok(stamps.iter().copied().filter(is_unsettled).collect())
    }

    pub(super) fn chunk_from(&self, row: &Row<'_>) -> rusqlite::Result<Chunk> {
        let (id, due_at) = (row.get("id")?, get_time(row, "due_at")?);
        let records: Option<Vec<u8>> = self
            .db
            .prepare_cached("SELECT records FROM chunk_records WHERE chunk = ?")?
            .query_row([id], |row| row.get(0))
            .optional()?;
        Ok(Chunk {
            id,
            schedule: get_json(row, "history")?.map(|history| Schedule { due_at, history }),
            states: row.get("states")?,
            // Missing bytes read as damaged records, which are counted.
            records: records.unwrap_or_default().into(),
        })
    }
}

/// Stores a chunk, and gives it as it would be read.
pub(super) fn insert(db: &Connection, chunk: &NewChunk) -> rusqlite::Result<Chunk> {
    let schedule = chunk.schedule.as_ref();
    let (oldest_intake, newest_intake) = chunk.records.intake();
    let id = db
        .prepare_cached(
            "INSERT INTO chunks VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, zeroblob(?8))",
        )?
        .insert(params![
            chunk.queue.id,
            chunk.lane as u8,
            schedule.map_or(0, |schedule| schedule.due_at.as_millisecond()),
            schedule.map(|schedule| to_json(&schedule.history)).transpose()?,
            oldest_intake.as_millisecond(),
            newest_intake.as_millisecond(),
            chunk.records.has_replayed(),
            chunk.records.len(),
        ])?;
    // Written in place, because a parameter is copied twice on its way to the pages.
    let bytes = chunk.records.as_bytes();
    db.prepare_cached("INSERT INTO chunk_records VALUES (?, zeroblob(?))")?
        .execute(params![id, bytes.len()])?;
    db.blob_open(MAIN_DB, c"chunk_records", c"records", id, false)?.write_at(bytes, 0)?;
    Ok(Chunk {
        id,
        schedule: chunk.schedule.clone(),
        states: vec![RecordState::Waiting as u8; chunk.records.len()],
        records: Bytes::from_owner(Shared(Arc::clone(&chunk.records))),
    })
}

/// Applies a mark, and deletes the chunk when nothing in it is pending.
pub(super) fn mark(db: &Connection, mark: &Mark) -> rusqlite::Result<()> {
    let mut states: Vec<u8> = db
        .prepare_cached("SELECT states FROM chunks WHERE id = ?")?
        .query_row([mark.chunk], |row| row.get(0))
        .optional()?
        .unwrap_or_default();
    for &index in &mark.indexes {
        if let Some(state) = states.get_mut(index as usize) {
            *state = mark.state as u8;
        }
    }
    let num_pending = states.iter().filter(|&&state| state != RecordState::Settled as u8).count();
    if num_pending > 0 {
        db.prepare_cached("UPDATE chunks SET states = ?, num_pending = ? WHERE id = ?")?
            .execute(params![states, num_pending, mark.chunk])?;
    } else {
        db.prepare_cached("DELETE FROM chunks WHERE id = ?")?.execute([mark.chunk])?;
        db.prepare_cached("DELETE FROM chunk_records WHERE chunk = ?")?.execute([mark.chunk])?;
    }
    Ok(())
}
