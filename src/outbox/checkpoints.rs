//! How far each source has read.

use rusqlite::{Connection, params};

/// A source's position in its input. Only the source knows what the key and the value mean.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub key: String,
    /// `None` deletes the key.
    pub value: Option<String>,
}

pub(super) fn load(db: &Connection, source: &str) -> rusqlite::Result<Vec<Checkpoint>> {
    db.prepare_cached("SELECT key, value FROM positions WHERE source = ?")?
        .query_map([source], |row| Ok(Checkpoint { key: row.get(0)?, value: row.get(1)? }))?
        .collect()
}

pub(super) fn save(db: &Connection, source: &str, checkpoint: &Checkpoint) -> rusqlite::Result<()> {
    let Checkpoint { key, value } = checkpoint;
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
