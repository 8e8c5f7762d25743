//! Holds the newest few blocks of a log in the table `counters`.
//!
//! A commit writes every page that it changes in full, and each one changes the page of the counters.
//! So a block costs nothing there, where in `key_log` it would cost a page for each single event.

use std::ops::Range;

use base64::{Engine, prelude::BASE64_STANDARD};
use rusqlite::{Connection, params};

use super::block::{Block, Position};

/// For each space. Above this, its blocks move to `key_log`.
pub const MAX_STAGED_BYTES: u64 = 2 << 10;

/// Positions are unique across spaces.
const IN_RANGE: &str = "role = 'key_log' AND value > ? AND value <= ?";

pub fn add(db: &Connection, block: Block) -> rusqlite::Result<()> {
    let end = block.end();
    db.prepare_cached("INSERT INTO counters VALUES ('key_log', ?1, '', '', ?2, ?1)")?
        .execute(params![end, BASE64_STANDARD.encode(block.into_bytes())])?;
    Ok(())
}

/// Where the last block in `range` ends.
pub fn end(db: &Connection, range: Range<Position>) -> rusqlite::Result<Option<Position>> {
    db.prepare_cached(&format!("SELECT max(value) FROM counters WHERE {IN_RANGE}"))?
        .query_row([range.start, range.end], |row| row.get(0))
}

/// Oldest first.
pub fn read(db: &Connection, range: Range<Position>) -> rusqlite::Result<Vec<Block>> {
    let select = format!("SELECT value, detail FROM counters WHERE {IN_RANGE} ORDER BY value");
    let mut select = db.prepare_cached(&select)?;
    let blocks = select.query_map([range.start, range.end], |row| {
        let bytes = BASE64_STANDARD.decode(row.get_ref(1)?.as_bytes().unwrap_or_default());
        Ok(Block::read(&bytes.unwrap_or_default(), row.get(0)?))
    })?;
    blocks.collect()
}

pub fn delete(db: &Connection, range: Range<Position>) -> rusqlite::Result<()> {
    db.prepare_cached(&format!("DELETE FROM counters WHERE {IN_RANGE}"))?
        .execute([range.start, range.end])?;
    Ok(())
}
