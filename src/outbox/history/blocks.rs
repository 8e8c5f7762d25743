//! The log's rows. A row is a block of entries, keyed by the position of its first.
//!
//! A small commit appends a small block as it is, because one event does not compress. Once the
//! open blocks at the end add up to enough, they are replaced by one that is compressed:
//!
//! ```text
//! u8 encoding | u32 CRC-32 of what follows, little-endian | entries, or a zstd frame of them
//! ```

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, OptionalExtension, Row, params};
use tracing::warn;

use super::{
    entry::{Entry, Position},
    settings::metered,
};
use crate::outbox::sql::get_time;

/// A block holds about this much before compression, and up to twice as much.
const BLOCK_BYTES: usize = 128 << 10;
/// A block expires with its newest entry, so this is the most by which an entry is late.
const MAX_BLOCK_SPAN: SignedDuration = SignedDuration::from_hours(1);
const ZSTD_LEVEL: i32 = 1;
const PLAIN: u8 = 1;
const ZSTD: u8 = 2;
const HEADER_LEN: usize = 5;
const ROW_OVERHEAD: u64 = 48;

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
    open_since: Option<Position>,
}

const COLUMNS: &str =
    "first, end, oldest_at, newest_at, bytes_before, bytes_after, index_start, open_since";

/// Appends the entries of one transaction.
pub struct Appender<'a> {
    db: &'a Connection,
    now: Timestamp,
    index_start: u64,
    last: Option<Block>,
    /// The entries that are not yet in a block.
    waiting: Vec<u8>,
    positions: Range<Position>,
}

impl<'a> Appender<'a> {
    pub fn new(db: &'a Connection, index_start: u64, now: Timestamp) -> rusqlite::Result<Self> {
        let last = select(db, "ORDER BY first DESC", [])?;
        let next = last.as_ref().map_or(0, |last| last.positions.end);
        Ok(Self { db, now, index_start, last, waiting: Vec::new(), positions: next..next })
    }

    pub fn append(&mut self, entry: &[u8]) -> rusqlite::Result<Position> {
        if self.waiting.len() >= 2 * BLOCK_BYTES {
            self.flush()?;
        }
        self.waiting.extend_from_slice(entry);
        self.positions.end += 1;
        Ok(self.positions.end - 1)
    }

    pub fn flush(&mut self) -> rusqlite::Result<()> {
        if self.positions.is_empty() { Ok(()) } else { metered(self.db, || self.write()) }
    }

    fn write(&mut self) -> rusqlite::Result<()> {
        let mut open = self.open_run()?;
        let is_old = |run: &mut Block| self.now.duration_since(run.oldest_at) > MAX_BLOCK_SPAN;
        if let Some(run) = open.take_if(is_old) {
            let entries = take_entries(self.db, &run)?;
            self.insert(Block { open_since: None, ..run }, &entries)?;
        }
        let end = self.positions.end;
        let positions = std::mem::replace(&mut self.positions, end..end);
        let mut entries = std::mem::take(&mut self.waiting);
        let start = self.last.as_ref().map_or(0, |last| last.bytes.end);
        let mut block = Block {
            positions,
            oldest_at: self.now,
            newest_at: self.now,
            bytes: start..start,
            index_start: self.index_start,
            open_since: None,
        };
        let open_bytes = open.as_ref().map_or(0, |run| run.bytes.end - run.bytes.start);
        if open_bytes as usize + entries.len() < BLOCK_BYTES {
            block.open_since = Some(open.as_ref().unwrap_or(&block).positions.start);
        } else if let Some(run) = open {
            entries = [take_entries(self.db, &run)?, entries].concat();
            let positions = run.positions.start..end;
            block = Block { positions, newest_at: self.now, open_since: None, ..run };
        }
        self.insert(block, &entries)
    }

    /// The open blocks at the end of the log, as if they were one.
    fn open_run(&self) -> rusqlite::Result<Option<Block>> {
        let Some(last @ Block { open_since: Some(since), .. }) = &self.last else {
            return Ok(None);
        };
        let first = select(self.db, "WHERE first >= ? ORDER BY first", [since])?;
        Ok(first.map(|first| Block {
            positions: first.positions.start..last.positions.end,
            newest_at: last.newest_at,
            bytes: first.bytes.start..last.bytes.end,
            ..first
        }))
    }

    fn insert(&mut self, mut block: Block, entries: &[u8]) -> rusqlite::Result<()> {
        let data = encode(entries, block.open_since.is_none());
        block.bytes.end = block.bytes.start + data.len() as u64 + ROW_OVERHEAD;
        // It replaces the row that only marks the end of the log.
        let insert = "REPLACE INTO history_blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)";
        self.db.prepare_cached(insert)?.execute(params![
            block.positions.start,
            block.positions.end,
            block.oldest_at.as_millisecond(),
            block.newest_at.as_millisecond(),
            block.bytes.start,
            block.bytes.end,
            block.index_start,
            block.open_since,
            data,
        ])?;
        self.last = Some(block);
        Ok(())
    }
}

/// Deletes the blocks of `run`, and returns their entries.
fn take_entries(db: &Connection, run: &Block) -> rusqlite::Result<Vec<u8>> {
    let mut entries = Vec::new();
    let mut select =
        db.prepare_cached("SELECT first, end, data FROM history_blocks WHERE first >= ?")?;
    let mut rows = select.query([run.positions.start])?;
    while let Some(row) = rows.next()? {
        let len = row.get::<_, u64>("end")?.saturating_sub(row.get("first")?);
        let erased = || Entry::Erased.encode().repeat(len.min(BLOCK_BYTES as u64) as usize);
        entries.extend(decode_row(row)?.unwrap_or_else(erased));
    }
    let delete = "DELETE FROM history_blocks WHERE first >= ?";
    db.prepare_cached(delete)?.execute([run.positions.start])?;
    Ok(entries)
}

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
    Ok(db.prepare_cached(query)?.query_row([position], read).optional()?.flatten())
}

/// The oldest block and the newest, unless the log is empty.
pub fn ends(db: &Connection) -> rusqlite::Result<Option<(Block, Block)>> {
    let oldest = select(db, "ORDER BY first", [])?.filter(|it| !it.positions.is_empty());
    let Some(oldest) = oldest else { return Ok(None) };
    Ok(select(db, "ORDER BY first DESC", [])?.map(|newest| (oldest, newest)))
}

/// The last block leaves an empty row behind, so that no position is ever used twice.
pub fn delete(db: &Connection, Block { positions, bytes, .. }: &Block) -> rusqlite::Result<()> {
    db.prepare_cached("DELETE FROM history_blocks WHERE first = ?")?.execute([positions.start])?;
    db.prepare_cached(
        "INSERT INTO history_blocks SELECT ?1, ?1, 0, 0, ?2, ?2, 0, NULL, x''
         WHERE NOT EXISTS (SELECT 1 FROM history_blocks)",
    )?
    .execute([positions.end, bytes.end])?;
    Ok(())
}

fn select(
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

fn encode(entries: &[u8], compresses: bool) -> Vec<u8> {
    let compressed = compresses.then(|| zstd::bulk::compress(entries, ZSTD_LEVEL).ok()).flatten();
    let (encoding, payload) = compressed.as_deref().map_or((PLAIN, entries), |it| (ZSTD, it));
    [&[encoding][..], &crc32fast::hash(payload).to_le_bytes(), payload].concat()
}

fn decode_row(row: &Row<'_>) -> rusqlite::Result<Option<Vec<u8>>> {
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
