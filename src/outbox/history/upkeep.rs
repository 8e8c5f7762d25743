//! Keeps history within its retention and its size, and says how far back it reaches.

use jiff::Timestamp;
use rusqlite::Connection;
use serde::Serialize;
use tracing::warn;

use super::{
    blocks::{self, Block},
    entry::Position,
    index::Index,
    settings::{Settings, metered},
    totals,
};
use crate::outbox::{
    erasure::{self, Depth},
    error::is_damage,
    keys::{KeyStore, Keys},
    sql,
};

/// Limits one transaction, so that it delays no commit for long.
const MAX_DELETED: usize = 128;
const MAX_ROOM_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct HistoryStatus {
    /// False once the config has no `history`. What was kept still expires.
    pub enabled: bool,
    /// When the oldest event that it holds arrived.
    pub since: Option<Timestamp>,
    /// When it was first switched on. The totals count no event that arrived before.
    pub started_at: Timestamp,
    pub used_bytes: u64,
    pub max_bytes: u64,
    pub retention_seconds: u64,
}

/// `None` if history has never been on.
pub fn status(db: &Connection) -> rusqlite::Result<Option<HistoryStatus>> {
    let Some(settings) = Settings::load(db)? else { return Ok(None) };
    let ends = match blocks::ends(db, settings.log_start) {
        // `trace` and `report` can do without the newest block.
        Err(error) if is_damage(&error) => {
            let oldest =
                blocks::select(db, "WHERE first >= ? ORDER BY first", [settings.log_start]);
            oldest.ok().flatten().map(|oldest| (oldest.clone(), oldest))
        }
        ends => ends?,
    };
    Ok(Some(HistoryStatus {
        enabled: settings.is_on,
        since: ends.as_ref().map(|(oldest, _)| oldest.oldest_at),
        started_at: settings.started_at,
        used_bytes: ends.as_ref().map_or(0, log_bytes) + Index::new().used_bytes(db)?,
        max_bytes: settings.max_size,
        retention_seconds: settings.retention.as_secs(),
    }))
}

/// The part of the database that the log and the totals take. The key store counts the index.
pub fn disk_bytes(db: &Connection) -> rusqlite::Result<u64> {
    Ok(Settings::load(db)?.map_or(0, |settings| settings.disk_bytes))
}

/// Deletes some of what is over the size. It follows each commit that adds events, so that intake
/// cannot outrun it.
pub fn make_room(db: &mut Connection, keys: &mut KeyStore, now: Timestamp) -> rusqlite::Result<()> {
    delete_or_skip(db, keys, now, false).map(drop)
}

/// Deletes some of what has expired or is over the size, and returns whether there may be more.
pub fn maintain(
    db: &mut Connection,
    keys: &mut KeyStore,
    now: Timestamp,
) -> rusqlite::Result<bool> {
    let has_more = delete_or_skip(db, keys, now, true)?;
    if Settings::load(db)?.is_some() {
        sql::write(db, |db| totals::delete_old(db, now))?;
    }
    Ok(has_more)
}

/// It has a transaction of its own, because SQLite ends one that meets a damaged page.
fn delete_or_skip(
    db: &mut Connection,
    keys: &mut KeyStore,
    now: Timestamp,
    expires: bool,
) -> rusqlite::Result<bool> {
    let Some(settings) = Settings::load(db)? else { return Ok(false) };
    let before = if expires { settings.oldest_kept(now) } else { Timestamp::MIN };
    match keys.write(db, now, |db, keys| delete_oldest(db, keys, &settings, before)) {
        Err(error) if is_damage(&error) => skip_oldest(db, settings.log_start),
        result => result,
    }
}

/// Moves the start of the log to the first block that can be found, or else past that block.
fn skip_oldest(db: &mut Connection, log_start: Position) -> rusqlite::Result<bool> {
    let Some((Block { positions, .. }, _)) = blocks::ends(db, log_start)? else { return Ok(false) };
    let start = if positions.start > log_start { positions.start } else { positions.end };
    sql::write(db, |db| db.execute("UPDATE history_settings SET log_start = ?", [start]))?;
    warn!("the oldest blocks of history are damaged, and stay in the file until a repair");
    Ok(true)
}

/// For a repaired database, in which the blocks that were skipped can be deleted.
pub fn delete_skipped(db: &Connection) -> rusqlite::Result<()> {
    let delete =
        "DELETE FROM history_blocks WHERE first < (SELECT log_start FROM history_settings)";
    metered(db, || db.execute(delete, []).map(drop))
}

fn delete_oldest(
    db: &Connection,
    keys: &mut Keys<'_>,
    settings: &Settings,
    before: Timestamp,
) -> rusqlite::Result<bool> {
    let (index, max_size) = (Index::new(), settings.max_size);
    let index_end = index.extent(keys)?.end;
    let is_due = |ends: &(Block, Block), max_size| {
        let num_bytes = log_bytes(ends) + index_end.saturating_sub(ends.0.index_start);
        num_bytes > max_size || ends.0.newest_at < before
    };
    let ends = blocks::ends(db, settings.log_start)?;
    let Some((oldest, _)) = ends.filter(|ends| is_due(ends, max_size)) else { return Ok(false) };
    // Makes a little room, so that not every commit has to evict.
    let max_size = max_size - (max_size / 32).min(MAX_ROOM_BYTES);
    let mut delete = || {
        let is_due = |ends: &_| is_due(ends, max_size);
        let ends = metered(db, || delete_blocks(db, settings.log_start, is_due))?;
        index.delete_before(keys, ends.as_ref().map_or(index_end, |ends| ends.0.index_start))?;
        Ok(ends.as_ref().is_some_and(is_due))
    };
    // The pages of what is evicted are soon used again, as history is then full.
    if oldest.newest_at < before { erasure::erase(db, Depth::FreePages, delete) } else { delete() }
}

/// Returns the ends of what is left.
fn delete_blocks(
    db: &Connection,
    log_start: Position,
    is_due: impl Fn(&(Block, Block)) -> bool,
) -> rusqlite::Result<Option<(Block, Block)>> {
    for _ in 0..MAX_DELETED {
        match blocks::ends(db, log_start)? {
            Some(ends) if is_due(&ends) => blocks::delete(db, &ends.0)?,
            ends => return Ok(ends),
        }
    }
    blocks::ends(db, log_start)
}

fn log_bytes((oldest, newest): &(Block, Block)) -> u64 {
    newest.bytes.end.saturating_sub(oldest.bytes.start)
}
