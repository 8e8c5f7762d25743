//! The rows of a space's log. Each is a block, and its id is the position at which that ends.

use std::ops::ControlFlow;

use rusqlite::{Connection, OptionalExtension, params};

use super::{
    KeySpace,
    block::{Block, Position},
    staging::{self, MAX_STAGED_BYTES},
};
use crate::outbox::sql;

/// The positions of a space have its id above this many bits.
pub const POSITION_BITS: u32 = 48;

/// One space's log, as a transaction found it.
#[derive(Clone, Copy, Default)]
pub struct Log {
    pub space: u64,
    /// Everything before this has been deleted.
    pub start: Position,
    /// The blocks after this are in `staging`.
    staged_from: Position,
    pub end: Position,
    pub max_size: Option<u64>,
}

impl Log {
    /// `None` if nothing has been written to the space.
    pub fn find(db: &Connection, space: &KeySpace) -> rusqlite::Result<Option<Self>> {
        let mut select =
            db.prepare_cached("SELECT id, deleted_bytes, max_size FROM key_spaces WHERE name = ?")?;
        let row =
            select.query_row([space.name()], |row| <(u64, u64, _)>::try_from(row)).optional()?;
        let Some((space, deleted_bytes, max_size)) = row else { return Ok(None) };
        let start = (space << POSITION_BITS) + deleted_bytes;
        let mut select = db.prepare_cached("SELECT max(id) FROM key_log WHERE id < ?")?;
        let limit = (space + 1) << POSITION_BITS;
        let last: Option<Position> = select.query_row([limit], |row| row.get(0))?;
        let staged_from = last.unwrap_or_default().max(start);
        let end = staging::end(db, staged_from..limit)?.unwrap_or(staged_from);
        Ok(Some(Self { space, start, staged_from, end, max_size }))
    }

    pub fn find_or_create(db: &Connection, space: &KeySpace) -> rusqlite::Result<Self> {
        if let Some(log) = Self::find(db, space)? {
            return Ok(log);
        }
        db.execute("INSERT INTO key_spaces (name) VALUES (?)", [space.name()])?;
        Self::find(db, space)?.ok_or(rusqlite::Error::QueryReturnedNoRows)
    }

    pub fn size(&self) -> u64 {
        self.end - self.start
    }

    pub fn append(&mut self, db: &Connection, blocks: Vec<Block>) -> rusqlite::Result<()> {
        let end = blocks.last().map_or(self.end, Block::end);
        if end - self.staged_from <= MAX_STAGED_BYTES {
            blocks.into_iter().try_for_each(|block| staging::add(db, block))?;
        } else {
            self.unstage(db)?;
            blocks.into_iter().try_for_each(|block| save(db, block))?;
            self.staged_from = end;
        }
        self.end = end;
        Ok(())
    }

    /// Replaces the block that ends at the same position.
    pub fn replace(&mut self, db: &Connection, block: Block) -> rusqlite::Result<()> {
        self.unstage(db)?;
        save(db, block)
    }

    fn unstage(&mut self, db: &Connection) -> rusqlite::Result<()> {
        let staged = std::mem::replace(&mut self.staged_from, self.end)..self.end;
        if staged.is_empty() {
            return Ok(());
        }
        staging::read(db, staged.clone())?.into_iter().try_for_each(|block| save(db, block))?;
        staging::delete(db, staged)
    }

    /// Deletes and overwrites the blocks that end at or before `position`.
    pub fn cut(&mut self, db: &Connection, position: Position) -> rusqlite::Result<()> {
        let mut delete = db.prepare_cached("DELETE FROM key_log WHERE id > ? AND id <= ?")?;
        sql::overwriting(db, || delete.execute([self.start, position]))?;
        staging::delete(db, self.start..position)?;
        db.prepare_cached("UPDATE key_spaces SET deleted_bytes = deleted_bytes + ? WHERE id = ?")?
            .execute([position - self.start, self.space])?;
        (self.start, self.staged_from) = (position, self.staged_from.max(position));
        Ok(())
    }

    /// The block that holds `position`, or else the next.
    pub fn block_at(&self, db: &Connection, position: Position) -> rusqlite::Result<Option<Block>> {
        let mut found = None;
        self.scan(db, position, |block| {
            found = Some(block);
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    /// Visits the blocks that end after `from`, oldest first.
    pub fn scan(
        &self,
        db: &Connection,
        from: Position,
        mut visit: impl FnMut(Block) -> ControlFlow<()>,
    ) -> rusqlite::Result<()> {
        if from < self.staged_from {
            let select = "SELECT id, block FROM key_log WHERE id > ? AND id <= ? ORDER BY id";
            let mut select = db.prepare_cached(select)?;
            let mut rows = select.query([from, self.staged_from])?;
            while let Some(row) = rows.next()? {
                let bytes = row.get_ref(1)?.as_bytes().unwrap_or_default();
                if visit(Block::read(bytes, row.get(0)?)).is_break() {
                    return Ok(());
                }
            }
        }
        let staged = from.max(self.staged_from)..self.end;
        if !staged.is_empty() {
            let _ = staging::read(db, staged)?.into_iter().try_for_each(visit);
        }
        Ok(())
    }
}

fn save(db: &Connection, block: Block) -> rusqlite::Result<()> {
    let mut upsert = db.prepare_cached(
        "INSERT INTO key_log VALUES (?, ?) ON CONFLICT DO UPDATE SET block = excluded.block",
    )?;
    upsert.execute(params![block.end(), block.into_bytes()])?;
    Ok(())
}
