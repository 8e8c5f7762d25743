//! Adds entries to the end of the log.
//!
//! A small commit appends a small, open block as it is, because one event does not compress. Once
//! the open blocks add up to enough, they are replaced by one that is compressed.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, params};

use super::{
    blocks::{Block, decode_row, encode, select},
    entry::{Entry, Position},
    settings::metered,
};

/// A block holds about this much before compression, and up to twice as much.
const BLOCK_BYTES: usize = 128 << 10;
/// A block expires with its newest entry, so this is the most by which an entry is late.
const MAX_BLOCK_SPAN: SignedDuration = SignedDuration::from_hours(1);
const ROW_OVERHEAD: u64 = 48;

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
    // A block that is damaged, or was lost in a repair, must not move the entries after it.
    let erased =
        |gap: Range<Position>| Entry::Erased.encode().repeat(gap.take(BLOCK_BYTES).count());
    let mut next = run.positions.start;
    while let Some(row) = rows.next()? {
        let Some(intact) = decode_row(row)? else { continue };
        entries.extend(erased(next..row.get("first")?));
        entries.extend(intact);
        next = row.get("end")?;
    }
    entries.extend(erased(next..run.positions.end));
    let delete = "DELETE FROM history_blocks WHERE first >= ?";
    db.prepare_cached(delete)?.execute([run.positions.start])?;
    Ok(entries)
}
