//! Marks waiting records that may have been sent without the outbox knowing.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row};

use super::{ChunkId, RecordState, StateUpdate, backlog, sql::get_time};

/// Records that the waiting records of a chunk with these `states` may have been sent.
pub fn mark(
    db: &Connection,
    chunk: ChunkId,
    states: &[u8],
    since: Timestamp,
) -> rusqlite::Result<()> {
    let waiting = (0..).zip(states).filter(|&(_, &state)| state == RecordState::Waiting as u8);
    let indexes = waiting.map(|(index, _)| index).collect();
    backlog::update_states(
        db,
        &StateUpdate { chunk, indexes, state: RecordState::OutcomeUnknown },
        since,
    )
}

/// The same for every chunk. Without `since`, they may have been sent ever since their intake.
pub fn mark_all(db: &Connection, since: Option<Timestamp>) -> rusqlite::Result<()> {
    let mut select = db.prepare("SELECT * FROM chunks WHERE id > ? ORDER BY id LIMIT 1")?;
    let read = |row: &Row<'_>| {
        Ok((row.get("id")?, row.get::<_, Vec<u8>>("states")?, get_time(row, "oldest_intake")?))
    };
    let mut after = 0;
    while let Some((chunk, states, intake)) = select.query_row([after], read).optional()? {
        mark(db, chunk, &states, since.unwrap_or(intake))?;
        after = chunk;
    }
    Ok(())
}
