//! The rows of a space's log. Each is a block, and its id is the position at which that ends.

use std::ops::{ControlFlow, Range};

use rusqlite::{Connection, OptionalExtension, params};

use super::{
    KeySpace,
    block::{Block, Position},
};

/// The positions of a space have its id above this many bits.
const POSITION_BITS: u32 = 48;

/// One space's log, as a transaction found it.
#[derive(Clone, Copy, Default)]
pub struct Log {
    pub space: u64,
    /// Everything before this has been deleted.
    pub start: Position,
    pub end: Position,
    pub max_size: Option<u64>,
}

impl Log {
    /// `None` if nothing has been written to the space.
    pub fn find(db: &Connection, space: &KeySpace) -> rusqlite::Result<Option<Self>> {
        let mut select =
            db.prepare_cached("SELECT id, deleted_bytes, max_size FROM key_spaces WHERE name = ?")?;
        let row = select.query_row([&space.0], |row| <(u64, u64, _)>::try_from(row)).optional()?;
        let Some((space, deleted_bytes, max_size)) = row else { return Ok(None) };
        let start = (space << POSITION_BITS) + deleted_bytes;
        let mut select = db.prepare_cached("SELECT max(id) FROM key_log WHERE id < ?")?;
        let last: Option<u64> =
            select.query_row([(space + 1) << POSITION_BITS], |row| row.get(0))?;
        Ok(Some(Self { space, start, end: last.unwrap_or_default().max(start), max_size }))
    }

    pub fn find_or_create(db: &Connection, space: &KeySpace) -> rusqlite::Result<Self> {
        if let Some(log) = Self::find(db, space)? {
            return Ok(log);
        }
        db.execute("INSERT INTO key_spaces (name) VALUES (?)", [&space.0])?;
        Self::find(db, space)?.ok_or(rusqlite::Error::QueryReturnedNoRows)
    }

    pub fn size(&self) -> u64 {
        self.end - self.start
    }

    /// Deletes the blocks that end at or before `position`.
    pub fn cut(&mut self, db: &Connection, position: Position) -> rusqlite::Result<()> {
        db.prepare_cached("DELETE FROM key_log WHERE id > ? AND id <= ?")?
            .execute([self.start, position])?;
        db.prepare_cached("UPDATE key_spaces SET deleted_bytes = deleted_bytes + ? WHERE id = ?")?
            .execute([position - self.start, self.space])?;
        self.start = position;
        Ok(())
    }

    /// The block that holds `position`, or else the next.
    pub fn block_at(&self, db: &Connection, position: Position) -> rusqlite::Result<Option<Block>> {
        let mut found = None;
        scan(db, position..self.end, |block| {
            found = Some(block);
            ControlFlow::Break(())
        })?;
        Ok(found)
    }
}

/// Adds a block, or replaces the one that ends at the same position.
pub fn save(db: &Connection, block: Block) -> rusqlite::Result<()> {
    let mut upsert = db.prepare_cached(
        "INSERT INTO key_log VALUES (?, ?) ON CONFLICT DO UPDATE SET block = excluded.block",
    )?;
    upsert.execute(params![block.end(), block.into_bytes()])?;
    Ok(())
}

/// Visits the blocks in `range`, oldest first.
pub fn scan(
    db: &Connection,
    range: Range<Position>,
    mut visit: impl FnMut(Block) -> ControlFlow<()>,
) -> rusqlite::Result<()> {
    if range.is_empty() {
        return Ok(());
    }
    let mut select =
        db.prepare_cached("SELECT id, block FROM key_log WHERE id > ? AND id <= ? ORDER BY id")?;
    let mut rows = select.query([range.start, range.end])?;
    while let Some(row) = rows.next()? {
        let bytes = row.get_ref(1)?.as_bytes().unwrap_or_default();
        if visit(Block::read(bytes, row.get(0)?)).is_break() {
            break;
        }
    }
    Ok(())
}
