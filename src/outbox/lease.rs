//! A queue's send lease: the times of intake of records that may have been sent without a mark.

use std::ops::Range;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension};

use super::{Queue, sql::get_time, unknown_outcome};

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

/// The start of the oldest lease. Format 1 has none.
pub(super) fn earliest_start(db: &Connection) -> rusqlite::Result<Option<Timestamp>> {
    if !db.table_exists(None, "send_leases")? {
        return Ok(None);
    }
    let select = "SELECT intake_from FROM send_leases ORDER BY intake_from";
    db.query_row(select, [], |row| get_time(row, "intake_from")).optional()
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
        unknown_outcome::mark(db, chunk, &states, start)?;
    }
    Ok(())
}
