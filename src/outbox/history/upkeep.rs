//! Keeps history within its retention and its size, and says how far back it reaches.

use jiff::Timestamp;
use rusqlite::Connection;
use serde::Serialize;

use super::{
    blocks::{self, Block},
    index::Index,
    settings::{Settings, metered},
    totals,
};
use crate::outbox::{
    erasure::{self, Depth},
    keys::Keys,
};

/// Limits one transaction, so that it delays no commit for long.
const MAX_DELETED: usize = 128;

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
    let ends = blocks::ends(db)?;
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

/// Deletes some of what is over the size. Every commit does so, so that intake cannot outrun it.
pub fn make_room(
    db: &Connection,
    keys: &mut Keys<'_>,
    settings: &Settings,
) -> rusqlite::Result<()> {
    delete_oldest(db, keys, settings, Timestamp::MIN).map(drop)
}

/// Deletes some of what has expired or is over the size, and returns whether there may be more.
pub fn maintain(db: &Connection, keys: &mut Keys<'_>, now: Timestamp) -> rusqlite::Result<bool> {
    let Some(settings) = Settings::load(db)? else { return Ok(false) };
    totals::delete_old(db, now)?;
    delete_oldest(db, keys, &settings, settings.oldest_kept(now))
}

fn delete_oldest(
    db: &Connection,
    keys: &mut Keys<'_>,
    settings: &Settings,
    before: Timestamp,
) -> rusqlite::Result<bool> {
    let index = Index::new();
    let index_end = index.extent(keys)?.end;
    let is_due = |ends: &(Block, Block)| {
        let num_bytes = log_bytes(ends) + index_end.saturating_sub(ends.0.index_start);
        num_bytes > settings.max_size || ends.0.newest_at < before
    };
    let (mut ends, mut num_deleted) = (blocks::ends(db)?, 0);
    if !ends.as_ref().is_some_and(is_due) {
        return Ok(false);
    }
    let has_expired = ends.as_ref().is_some_and(|(oldest, _)| oldest.newest_at < before);
    let mut delete = || {
        metered(db, || {
            while let Some((oldest, _)) =
                ends.as_ref().filter(|it| num_deleted < MAX_DELETED && is_due(it))
            {
                blocks::delete(db, oldest)?;
                (ends, num_deleted) = (blocks::ends(db)?, num_deleted + 1);
            }
            Ok(())
        })?;
        index.delete_before(keys, ends.as_ref().map_or(index_end, |(oldest, _)| oldest.index_start))
    };
    // The pages of what is evicted are soon used again, as history is then full.
    if has_expired { erasure::erase(db, Depth::FreePages, delete) } else { delete() }?;
    Ok(num_deleted == MAX_DELETED)
}

fn log_bytes((oldest, newest): &(Block, Block)) -> u64 {
    newest.bytes.end.saturating_sub(oldest.bytes.start)
}
