//! The newest fresh chunks of a queue, kept in memory once they are on disk.
//!
//! A sink that keeps up takes them from here. It then neither reads back what was just written
//! nor waits for the writer's next sync.

use std::collections::VecDeque;

use jiff::Timestamp;

use super::{Chunk, ChunkId, Page, PageRequest};

const MAX_BYTES: usize = 3 << 20;

#[derive(Debug, Default)]
pub struct RecentChunks {
    chunks: VecDeque<Chunk>,
    num_bytes: usize,
    /// Every fresh chunk of the queue that has a higher id is here, and none has been read.
    complete_after: Option<ChunkId>,
}

impl RecentChunks {
    pub fn push(&mut self, chunk: Chunk) {
        self.complete_after.get_or_insert(chunk.id - 1);
        self.num_bytes += chunk.records.len();
        self.chunks.push_back(chunk);
        while self.num_bytes > MAX_BYTES {
            self.pop();
        }
    }

    /// The page that the store would return, unless part of it is only on disk.
    pub fn take(&mut self, request: &PageRequest) -> Option<Page> {
        if request.after < self.complete_after? {
            return None;
        }
        let (mut chunks, rest_bytes) =
            (Vec::new(), self.num_bytes.saturating_sub(request.max_bytes));
        while self.num_bytes > rest_bytes {
            chunks.push(self.pop()?);
        }
        let next_due = (!self.chunks.is_empty()).then_some(Timestamp::UNIX_EPOCH);
        Some(Page { chunks, next_due, has_gaps: false })
    }

    /// Drops the chunks up to one that was read from the store, because their states may change.
    pub fn evict_through(&mut self, id: ChunkId) {
        while self.chunks.front().is_some_and(|chunk| chunk.id <= id) {
            self.pop();
        }
    }

    fn pop(&mut self) -> Option<Chunk> {
        let chunk = self.chunks.pop_front()?;
        self.num_bytes -= chunk.records.len();
        self.complete_after = Some(chunk.id);
        Some(chunk)
    }
}
