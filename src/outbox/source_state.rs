//! What intake remembers: how far each source has read, and which events `dedupe` has seen.

use std::sync::Arc;

use jiff::Timestamp;
use rusqlite::{Connection, params};

use super::{Store, StoreError};

/// How many expired sightings one call forgets, so that it holds up no commit for long.
const FORGET_AT_ONCE: usize = 2_000;

/// A source's place in its input, in its own words.
#[derive(Debug)]
pub struct Position {
    pub source: Arc<str>,
    pub key: String,
    /// `None` forgets the key.
    pub value: Option<String>,
}

pub type DedupeKey = [u8; 16];

/// The claim that an event is the first of its kind, which then stands until `expires_at`.
#[derive(Debug)]
pub struct DedupeEntry {
    pub key: DedupeKey,
    pub expires_at: Timestamp,
}

impl Store {
    pub fn positions(&self, source: &str) -> Result<Vec<(String, String)>, StoreError> {
        let mut select =
            self.db.prepare_cached("SELECT key, value FROM positions WHERE source = ?")?;
        Ok(select.query_map([source], |row| row.try_into())?.collect::<Result<_, _>>()?)
    }

    pub fn has_seen(&self, key: DedupeKey, now: Timestamp) -> Result<bool, StoreError> {
        Ok(!seen_before(&self.db, &[DedupeEntry { key, expires_at: now }], now)?.is_empty())
    }

    /// Deletes some expired sightings, and says whether there may be more.
    pub fn forget_sightings(&mut self, now: Timestamp) -> Result<bool, StoreError> {
        self.write(|db| {
            let mut delete = db.prepare_cached(
                "DELETE FROM sightings
                 WHERE key IN (SELECT key FROM sightings WHERE expires_at <= ? LIMIT ?)",
            )?;
            Ok(delete.execute(params![now.as_millisecond(), FORGET_AT_ONCE])? == FORGET_AT_ONCE)
        })
    }
}

pub(super) fn save_position(db: &Connection, position: &Position) -> rusqlite::Result<()> {
    let Position { source, key, value } = position;
    match value {
        Some(value) => db
            .prepare_cached("INSERT OR REPLACE INTO positions VALUES (?, ?, ?)")?
            .execute(params![source, key, value])?,
        None => db
            .prepare_cached("DELETE FROM positions WHERE source = ? AND key = ?")?
            .execute(params![source, key])?,
    };
    Ok(())
}

pub(super) fn save_sighting(db: &Connection, sighting: &DedupeEntry) -> rusqlite::Result<()> {
    db.prepare_cached("INSERT OR REPLACE INTO sightings VALUES (?, ?)")?
        .execute(params![sighting.key, sighting.expires_at.as_millisecond()])?;
    Ok(())
}

pub(super) fn seen_before(
    db: &Connection,
    sightings: &[DedupeEntry],
    now: Timestamp,
) -> rusqlite::Result<Vec<DedupeKey>> {
    let mut seen = Vec::new();
    for DedupeEntry { key, .. } in sightings {
        let mut select =
            db.prepare_cached("SELECT 1 FROM sightings WHERE key = ? AND expires_at > ?")?;
        if select.exists(params![key, now.as_millisecond()])? {
            seen.push(*key);
        }
    }
    Ok(seen)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub key: String,
    pub value: Option<String>,
}
