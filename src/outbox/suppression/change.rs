//! The part of a change that concerns the suppression list.

use std::ops::Range;

use rusqlite::{Connection, MAIN_DB};

use super::{SuppressionList, table};
use crate::outbox::{
    ChunkId, Queue, Records,
    erasure::{self, Depth},
};

/// What one change has to do with the list.
#[derive(Debug, Default)]
pub struct SuppressionChange {
    /// The change is stored only if the list still has this version.
    version: Option<i64>,
    blanks: Option<Blanks>,
}

/// Records to overwrite. Each keeps its size, so the others keep their places and states.
#[derive(Debug)]
struct Blanks {
    queue: Queue,
    chunk: ChunkId,
    frames: Vec<Range<usize>>,
}

impl SuppressionChange {
    /// For a change that may be built outside the daemon, which `forget` does not wait for.
    pub fn assuming(list: &SuppressionList) -> Self {
        Self { version: Some(list.version), blanks: None }
    }

    /// Overwrites the records in these ranges of a chunk's bytes.
    pub(in crate::outbox) fn blanking(
        queue: &Queue,
        chunk: ChunkId,
        frames: Vec<Range<usize>>,
    ) -> Self {
        Self { version: None, blanks: Some(Blanks { queue: queue.clone(), chunk, frames }) }
    }

    pub(in crate::outbox) fn is_empty(&self) -> bool {
        self.blanks.is_none()
    }

    pub(in crate::outbox) fn is_outdated(&self, db: &Connection) -> rusqlite::Result<bool> {
        self.version.map_or(Ok(false), |assumed| Ok(table::versions(db)?.stored != assumed))
    }

    pub(in crate::outbox) fn save(&self, db: &Connection) -> rusqlite::Result<()> {
        let Some(Blanks { queue, chunk, frames }) = &self.blanks else { return Ok(()) };
        queue.recent().evict_through(*chunk);
        let mut blob = db.blob_open(MAIN_DB, c"chunk_records", c"records", *chunk, false)?;
        for frame in frames {
            blob.write_at(&Records::blank(frame.len()), frame.start)?;
        }
        erasure::request(db, Depth::WholeFile)
    }
}
