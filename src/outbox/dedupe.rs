//! Expiring keys, which let `dedupe` take an event once and a replay take a dead letter once.

use jiff::Timestamp;
use rusqlite::{Connection, params};

/// Limits one deletion, so that it delays no commit for long.
const MAX_DELETED: usize = 2_000;

pub type DedupeKey = [u8; 16];

#[derive(Debug)]
pub struct DedupeEntry {
    pub key: DedupeKey,
    pub expires_at: Timestamp,
}

pub(super) fn contains(db: &Connection, key: DedupeKey, now: Timestamp) -> rusqlite::Result<bool> {
    db.prepare_cached("SELECT 1 FROM sightings WHERE key = ? AND expires_at > ?")?
        .exists(params![key, now.as_millisecond()])
}

pub(super) fn insert(db: &Connection, entry: &DedupeEntry) -> rusqlite::Result<()> {
    db.prepare_cached("INSERT OR REPLACE INTO sightings VALUES (?, ?)")?
        .execute(params![entry.key, entry.expires_at.as_millisecond()])?;
    Ok(())
}

/// Deletes some expired keys, and returns whether there may be more.
pub(super) fn delete_expired(db: &Connection, now: Timestamp) -> rusqlite::Result<bool> {
    let mut delete = db.prepare_cached(
        "DELETE FROM sightings
         WHERE key IN (SELECT key FROM sightings WHERE expires_at <= ? LIMIT ?)",
    )?;
    Ok(delete.execute(params![now.as_millisecond(), MAX_DELETED])? == MAX_DELETED)
}
