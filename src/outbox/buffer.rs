//! A sink's own limit inside the outbox, which keeps it from taking the other sinks' room.

use std::{
    sync::{
        Arc, Mutex, PoisonError, Weak,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use rusqlite::Connection;
use tracing::warn;

use super::{BufferConfig, Change, Lane, WhenFull, usage};

const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// One sink's `buffer` setting, and how much of it was used at the latest commit.
#[derive(Debug)]
pub struct Buffer {
    pub(super) sink: Arc<str>,
    config: BufferConfig,
    used_bytes: AtomicU64,
    drop_log: Mutex<DropLog>,
}

#[derive(Debug, Default)]
struct DropLog {
    logged_at: Option<Instant>,
    num_unlogged: u64,
}

impl Buffer {
    /// The bytes that still fit, for a buffer that drops the events beyond them.
    pub fn room_before_dropping(&self) -> Option<u64> {
        (self.config.when_full == WhenFull::DropNewest).then(|| self.room())
    }

    /// Logs the first drop at once, and later ones together.
    pub fn log_dropped(&self, num_events: u64) {
        let mut log = self.drop_log.lock().unwrap_or_else(PoisonError::into_inner);
        log.num_unlogged += num_events;
        if log.num_unlogged > 0 && log.logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            let events = std::mem::take(&mut log.num_unlogged);
            log.logged_at = Some(Instant::now());
            warn!(
                sink = &*self.sink,
                events, "dropped new events, because the sink's buffer is full"
            );
        }
    }

    pub(super) fn is_filling(&self) -> bool {
        self.room() <= self.config.max_size.0 / 4
    }

    fn room(&self) -> u64 {
        self.config.max_size.0.saturating_sub(self.used_bytes.load(Ordering::Relaxed))
    }

    /// A replay is never dropped, because its letter can stay where it is.
    fn refuses(&self, change: &Change) -> bool {
        if self.room() > 0 {
            return false;
        }
        let mut chunks = change.chunks.iter().filter(|chunk| chunk.queue.sink == self.sink);
        match self.config.when_full {
            WhenFull::DropNewest => chunks.any(|chunk| chunk.lane == Lane::Replay),
            WhenFull::Block => {
                chunks.next().is_some()
                    || change.dead_letters().any(|letter| *letter.destination == *self.sink)
            }
        }
    }

    fn refresh(&self, db: &Connection) {
        // If the size cannot be read, the commits fail too, and with a better message.
        if let Ok(used_bytes) = usage::counted(db, &self.sink) {
            self.used_bytes.store(used_bytes, Ordering::Relaxed);
        }
    }
}

/// The writer's view of the buffers. One applies for as long as a router keeps it.
#[derive(Default)]
pub struct Buffers(Vec<Weak<Buffer>>);

impl Buffers {
    pub fn open(&mut self, db: &Connection, sink: Arc<str>, config: BufferConfig) -> Arc<Buffer> {
        let (used_bytes, drop_log) = Default::default();
        let buffer = Arc::new(Buffer { sink, config, used_bytes, drop_log });
        buffer.refresh(db);
        self.0.retain(|known| known.strong_count() > 0);
        self.0.push(Arc::downgrade(&buffer));
        buffer
    }

    pub fn refresh(&self, db: &Connection) {
        self.iter().for_each(|buffer| buffer.refresh(db));
    }

    /// The sink, if any, whose full buffer keeps these new events out.
    pub fn refusing(&self, change: &Change) -> Option<Arc<str>> {
        self.iter().find(|buffer| buffer.refuses(change)).map(|buffer| Arc::clone(&buffer.sink))
    }

    pub fn iter(&self) -> impl Iterator<Item = Arc<Buffer>> {
        self.0.iter().filter_map(Weak::upgrade)
    }
}
