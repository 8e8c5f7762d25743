//! The log's rows. A row is a block of entries, keyed by the position of its first:
//!
//! ```text
//! u8 encoding | u32 CRC-32 of what follows, little-endian | entries, or a zstd frame of them
//! ```

use std::ops::Range;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row};
use tracing::warn;

use super::entry::{Entry, Position};
use crate::outbox::{error::is_damage, sql::get_time};

const ZSTD_LEVEL: i32 = 1;
const PLAIN: u8 = 1;
const ZSTD: u8 = 2;
const HEADER_LEN: usize = 5;

/// A row without its entries.
#[derive(Clone, Debug)]
pub struct Block {
    pub positions: Range<Position>,
    pub oldest_at: Timestamp,
    pub newest_at: Timestamp,
    /// Where it starts and ends among the bytes of all blocks so far.
    pub bytes: Range<u64>,
    /// No key that leads to its entries is before this place in the index's log.
    pub index_start: u64,
    /// For an open block, where the run of open blocks starts.
    pub open_since: Option<Position>,
}

const COLUMNS: &str =
    "first, end, oldest_at, newest_at, bytes_before, bytes_after, index_start, open_since";

/// The block that holds `position`, and its entries. A damaged block has none.
pub fn read(db: &Connection, position: Position) -> rusqlite::Result<Option<(Block, Vec<Entry>)>> {
    let query = "SELECT * FROM history_blocks WHERE first <= ? ORDER BY first DESC LIMIT 1";
    let read = |row: &Row<'_>| {
        let block = block_from(row)?;
        if !block.positions.contains(&position) {
            return Ok(None);
        }
        let entries = decode_row(row)?.unwrap_or_default();
        Ok(Some((block, Entry::decode_all(&entries).collect())))
    };
    match db.prepare_cached(query)?.query_row([position], read).optional() {
        Err(error) if is_damage(&error) => {
            warn!(position, "a page of history is damaged");
            Ok(None)
        }
        found => Ok(found?.flatten()),
    }
}

/// The oldest block from `start` on that can be found, and the newest, unless there are none.
pub fn ends(db: &Connection, start: Position) -> rusqlite::Result<Option<(Block, Block)>> {
    /// Damage hides where the next page starts, so positions this far apart are tried.
    const STRIDE: usize = 64;
    let Some(newest) = select(db, "ORDER BY first DESC", [])? else { return Ok(None) };
    for from in (start..newest.positions.start).step_by(STRIDE) {
        match select(db, "WHERE first >= ? ORDER BY first", [from]) {
            Err(error) if is_damage(&error) => {}
            oldest => return Ok(oldest?.filter(|it| !it.positions.is_empty()).zip(Some(newest))),
        }
    }
    let is_usable = newest.positions.start >= start && !newest.positions.is_empty();
    Ok(is_usable.then(|| (newest.clone(), newest)))
}

/// The last block leaves an empty row behind, so that no position is ever used twice.
pub fn delete(db: &Connection, Block { positions, bytes, .. }: &Block) -> rusqlite::Result<()> {
    db.prepare_cached("DELETE FROM history_blocks WHERE first = ?")?.execute([positions.start])?;
    db.prepare_cached(
        "INSERT INTO history_blocks SELECT ?1, ?1, 0, 0, ?2, ?2, 0, NULL, x''
         WHERE NOT EXISTS (SELECT 1 FROM history_blocks WHERE first >= ?1)",
    )?
    .execute([positions.end, bytes.end])?;
    Ok(())
}

pub fn select(
    db: &Connection,
    clauses: &str,
    params: impl rusqlite::Params,
) -> rusqlite::Result<Option<Block>> {
    let query = format!("SELECT {COLUMNS} FROM history_blocks {clauses} LIMIT 1");
    db.prepare_cached(&query)?.query_row(params, block_from).optional()
}

fn block_from(row: &Row<'_>) -> rusqlite::Result<Block> {
    Ok(Block {
        positions: row.get("first")?..row.get("end")?,
        oldest_at: get_time(row, "oldest_at")?,
        newest_at: get_time(row, "newest_at")?,
        bytes: row.get("bytes_before")?..row.get("bytes_after")?,
        index_start: row.get("index_start")?,
        open_since: row.get("open_since")?,
    })
}

pub fn encode(entries: &[u8], compresses: bool) -> Vec<u8> {
    let compressed = compresses.then(|| zstd::bulk::compress(entries, ZSTD_LEVEL).ok()).flatten();
    let (encoding, payload) = compressed.as_deref().map_or((PLAIN, entries), |it| (ZSTD, it));
    [&[encoding][..], &crc32fast::hash(payload).to_le_bytes(), payload].concat()
}

pub fn decode_row(row: &Row<'_>) -> rusqlite::Result<Option<Vec<u8>>> {
    let entries = decode(row.get_ref("data")?.as_bytes().unwrap_or_default());
    if entries.is_none() {
        warn!(position = row.get::<_, i64>("first")?, "a block of history is damaged");
    }
    Ok(entries)
}

fn decode(data: &[u8]) -> Option<Vec<u8>> {
    let ([encoding, checksum @ ..], payload) = data.split_first_chunk::<HEADER_LEN>()?;
    match *encoding {
        _ if crc32fast::hash(payload) != u32::from_le_bytes(*checksum) => None,
        PLAIN => Some(payload.to_vec()),
        ZSTD => zstd::decode_all(payload).ok(),
        _ => None,
    }
}
