//! What counts against `outbox.max_size`.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::{Disk, StoredBytes, database, history, keys, sightings, usage};

/// How much room the outbox takes, and for what.
#[derive(Debug, Default)]
pub struct Space {
    pub counted_bytes: u64,
    pub by_component: BTreeMap<String, StoredBytes>,
    pub disk: Disk,
}

pub fn space(db: &Connection) -> rusqlite::Result<Space> {
    let (counted_bytes, by_component) = (counted_bytes(db)?, usage::read_all(db)?);
    Ok(Space { counted_bytes, by_component, disk: Disk::of(db) })
}

/// The bytes in use, without those of the parts that have a quota of their own.
pub fn counted_bytes(db: &Connection) -> rusqlite::Result<u64> {
    // Damage to those parts must not hide that the outbox is full.
    let with_own_quota = keys::disk_bytes(db).unwrap_or_default()
        + sightings::disk_bytes(db).ok().flatten().unwrap_or_default()
        + history::disk_bytes(db).unwrap_or_default();
    Ok(database::used_bytes(db)?.saturating_sub(with_own_quota + added_schema_bytes(db)?))
}

/// Each table and index takes a page even when empty. Those that later formats add would leave a
/// small outbox no room for events.
fn added_schema_bytes(db: &Connection) -> rusqlite::Result<u64> {
    const NUM_IN_FORMAT_1: u64 = 19;
    let num_trees = database::pragma(db, "SELECT count(*) FROM sqlite_schema WHERE rootpage > 0")?;
    Ok(num_trees.saturating_sub(NUM_IN_FORMAT_1) * database::PAGE_SIZE)
}

pub fn has_reached(db: &Connection, size: u64) -> rusqlite::Result<bool> {
    // The first test is the cheaper one, and it usually decides.
    Ok(database::used_bytes(db)? >= size && counted_bytes(db)? >= size)
}
