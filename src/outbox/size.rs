//! What counts against `outbox.max_size`.

use rusqlite::Connection;

use super::{database, history, keys};

/// The bytes in use, without those of the parts that have a quota of their own.
pub fn counted_bytes(db: &Connection) -> rusqlite::Result<u64> {
    // Damage to those parts must not hide that the outbox is full.
    let with_own_quota =
        keys::disk_bytes(db).unwrap_or_default() + history::disk_bytes(db).unwrap_or_default();
    Ok(database::used_bytes(db)?.saturating_sub(with_own_quota))
}

pub fn has_reached(db: &Connection, size: u64) -> rusqlite::Result<bool> {
    // The first test is the cheaper one, and it usually decides.
    Ok(database::used_bytes(db)? >= size && counted_bytes(db)? >= size)
}
