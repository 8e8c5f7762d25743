//! A plain table of expiring keys, for replays, which add few. It also holds the keys that `dedupe`
//! stored in format 1, until they expire.

use jiff::Timestamp;
use rusqlite::{Connection, params};

use crate::outbox::keys::Key;

/// Limits one deletion, so that it delays no commit for long.
const MAX_DELETED: usize = 2_000;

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
    if db.prepare_cached("SELECT 1 FROM sightings")?.exists([])? {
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

/// Deletes some expired keys, and returns whether there may be more.
pub fn delete_expired(db: &Connection, now: Timestamp) -> rusqlite::Result<bool> {
    let mut delete = db.prepare_cached(
        "DELETE FROM sightings
         WHERE key IN (SELECT key FROM sightings WHERE expires_at <= ? LIMIT ?)",
    )?;
    Ok(delete.execute(params![now.as_millisecond(), MAX_DELETED])? == MAX_DELETED)
}
