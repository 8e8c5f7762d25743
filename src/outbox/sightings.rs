//! A plain table of expiring keys, for replays, which add few. It also holds the keys that `dedupe`
//! stored in format 1, until they expire.
//!
//! Those may be many, so their pages are measured once, and do not count against `outbox.max_size`.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, params};

use super::{database, keys::Key};

/// Limits one deletion, so that it delays no commit for long.
const MAX_DELETED: usize = 2_000;
/// The row of `counters` that holds [`disk_bytes`].
const IS_SIZE: &str = "(role, component, name) = ('size', '', 'sightings')";

#[derive(Debug)]
pub struct DedupeEntry {
    pub key: Key,
    pub expires_at: Timestamp,
}

pub fn contains(db: &Connection, key: Key, now: Timestamp) -> rusqlite::Result<bool> {
    db.prepare_cached("SELECT 1 FROM sightings WHERE key = ? AND expires_at > ?")?
        .exists(params![key, now.as_millisecond()])
}

pub(super) fn among(
    db: &Connection,
    keys: impl Iterator<Item = Key>,
    now: Timestamp,
) -> rusqlite::Result<Vec<Key>> {
    let mut found = Vec::new();
    // The table is usually empty.
    if !is_empty(db)? {
        for key in keys {
            found.extend(contains(db, key, now)?.then_some(key));
        }
    }
    Ok(found)
}

pub(super) fn insert(db: &Connection, entry: &DedupeEntry) -> rusqlite::Result<()> {
    db.prepare_cached("INSERT OR REPLACE INTO sightings VALUES (?, ?)")?
        .execute(params![entry.key, entry.expires_at.as_millisecond()])?;
    Ok(())
}

/// Measures the table if that is due. Deletes some expired keys, and returns whether there may be more.
pub fn maintain(db: &Connection, now: Timestamp) -> rusqlite::Result<bool> {
    if disk_bytes(db)?.is_none() && !is_empty(db)? {
        recount(db)?;
    }
    let mut delete = db.prepare_cached(
        "DELETE FROM sightings
         WHERE key IN (SELECT key FROM sightings WHERE expires_at <= ? LIMIT ?)",
    )?;
    let used_before = database::used_bytes(db)?;
    let num_deleted = delete.execute(params![now.as_millisecond(), MAX_DELETED])?;
    let freed = used_before.saturating_sub(database::used_bytes(db)?);
    if freed > 0 {
        db.execute(
            &format!("UPDATE counters SET value = max(value - ?, 0) WHERE {IS_SIZE}"),
            [freed],
        )?;
    }
    Ok(num_deleted == MAX_DELETED)
}

/// What the table took when it was measured, less what has been freed since. `None` until then.
pub fn disk_bytes(db: &Connection) -> rusqlite::Result<Option<u64>> {
    db.prepare_cached(&format!("SELECT value FROM counters WHERE {IS_SIZE}"))?
        .query_row([], |row| row.get(0))
        .optional()
}

/// Reads every page of the table and its index. The first of each is there even without keys.
pub fn recount(db: &Connection) -> rusqlite::Result<()> {
    let replace = "REPLACE INTO counters
                   SELECT 'size', '', 'sightings', '', '', sum(pgsize - ?) FROM dbstat('main', TRUE)
                   WHERE name IN ('sightings', 'sightings_by_expiry')";
    db.execute(replace, [database::PAGE_SIZE]).map(drop)
}

fn is_empty(db: &Connection) -> rusqlite::Result<bool> {
    Ok(!db.prepare_cached("SELECT 1 FROM sightings")?.exists([])?)
}
