//! A queue's send lease: the times of intake of records that may have been sent without a mark.

use std::ops::Range;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension};

use super::{Queue, RecordState, StateUpdate, backlog, sql::get_time};

#[derive(Debug)]
pub enum LeaseUpdate {
    Store(Range<Timestamp>),
    /// Every request that was sent under the lease has been marked.
    Release,
    /// Marks all that a lease covers, if a crash has left one, and releases it.
    Recover,
}

pub(super) fn apply(db: &Connection, queue: &Queue, update: &LeaseUpdate) -> rusqlite::Result<()> {
    match update {
        LeaseUpdate::Store(Range { start, end }) => {
            db.prepare_cached("INSERT OR REPLACE INTO send_leases VALUES (?, ?, ?)")?.execute([
                queue.id,
                start.as_millisecond(),
                end.as_millisecond(),
            ])?;
            Ok(())
        }
        LeaseUpdate::Release => delete(db, queue).map(drop),
        LeaseUpdate::Recover => delete(db, queue)?.map_or(Ok(()), |lease| mark(db, queue, lease)),
    }
}

/// Returns the lease that there was.
fn delete(db: &Connection, queue: &Queue) -> rusqlite::Result<Option<Range<Timestamp>>> {
    db.prepare_cached("DELETE FROM send_leases WHERE queue = ? RETURNING *")?
        .query_row([queue.id], |row| {
            Ok(get_time(row, "intake_from")?..get_time(row, "intake_until")?)
        })
        .optional()
}

fn mark(
    db: &Connection,
    queue: &Queue,
    Range { start, end }: Range<Timestamp>,
) -> rusqlite::Result<()> {
    let covered: Vec<(_, Vec<u8>)> = db
        .prepare(
            "SELECT id, states FROM chunks
             WHERE queue = ? AND newest_intake >= ? AND oldest_intake <= ?",
        )?
        .query_map([queue.id, start.as_millisecond(), end.as_millisecond()], |row| row.try_into())?
        .collect::<Result<_, _>>()?;
    for (chunk, states) in covered {
        // A copy in memory would still have the old states.
        queue.recent().evict_through(chunk);
        let waiting = (0..).zip(states).filter(|&(_, state)| state == RecordState::Waiting as u8);
        let indexes = waiting.map(|(index, _)| index).collect();
        let update = StateUpdate { chunk, indexes, state: RecordState::OutcomeUnknown };
        backlog::update_states(db, &update, start)?;
    }
    Ok(())
}
