//! Gathers records into batches by key, count, bytes and time.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Instant,
};

use super::{
    batch::{Batch, BatchEntry},
    moment::{Moment, saturating_add},
    settings::BatchLimits,
};

/// A batch is closed, full or not, once this many bytes have been read since it was opened. That
/// bounds memory, and keeps a rare key from waiting behind a long backlog.
const WINDOW_BYTES: usize = 4 << 20;

pub struct Batcher {
    limits: BatchLimits,
    bytes_pushed: usize,
    /// Keyed by `bytes_pushed` at the time that each was opened, so the oldest is first.
    open: BTreeMap<usize, OpenBatch>,
    opened_at: HashMap<String, usize>,
    closed: VecDeque<Batch>,
}

struct OpenBatch {
    entries: Vec<BatchEntry>,
    num_bytes: usize,
    deadline: Instant,
}

impl Batcher {
    pub fn new(limits: BatchLimits) -> Self {
        Self { limits, bytes_pushed: 0, open: [].into(), opened_at: [].into(), closed: [].into() }
    }

    pub fn push(&mut self, entry: BatchEntry, now: Moment) {
        let BatchLimits { max_events, max_bytes, timeout } = self.limits;
        let key = entry.record.key();
        let mut at = self.opened_at.get(key).copied();
        if let Some(full) =
            at.take_if(|at| self.open[at].num_bytes + entry.wire_bytes() > max_bytes)
        {
            self.close(full);
        }
        let at = at.unwrap_or_else(|| {
            self.opened_at.insert(key.to_owned(), self.bytes_pushed);
            self.bytes_pushed
        });
        let open = self.open.entry(at).or_insert_with(|| {
            // The wait counts from intake, so a backlog does not wait a second time.
            let deadline = now.tick_at(saturating_add(entry.record.received_at(), timeout));
            let deadline = deadline.min(now.tick + timeout);
            OpenBatch { entries: Vec::new(), num_bytes: key.len(), deadline }
        });
        self.bytes_pushed += entry.record.num_bytes();
        open.num_bytes += entry.wire_bytes();
        open.entries.push(entry);
        if open.entries.len() >= max_events || open.num_bytes >= max_bytes {
            self.close(at);
        }
        let window_start = self.bytes_pushed.saturating_sub(WINDOW_BYTES.max(4 * max_bytes));
        while let Some(oldest) = self.oldest().filter(|&oldest| oldest < window_start) {
            self.close(oldest);
        }
    }

    /// The next closed batch, or else the oldest open one if `may_close` accepts its deadline.
    pub fn pop(&mut self, may_close: impl Fn(Instant) -> bool) -> Option<Batch> {
        if self.closed.is_empty() && self.deadline().is_some_and(may_close) {
            self.close(self.oldest()?);
        }
        self.closed.pop_front()
    }

    pub fn close_all(&mut self) {
        while let Some(oldest) = self.oldest() {
            self.close(oldest);
        }
    }

    /// The batches that are ready to go, next first.
    pub fn closed(&mut self) -> &mut VecDeque<Batch> {
        &mut self.closed
    }

    pub fn num_closed(&self) -> usize {
        self.closed.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.open.values().next().map(|open| open.deadline)
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.closed.is_empty()
    }

    fn oldest(&self) -> Option<usize> {
        self.open.keys().next().copied()
    }

    fn close(&mut self, at: usize) {
        if let Some(OpenBatch { entries, .. }) = self.open.remove(&at) {
            self.opened_at.remove(entries[0].record.key());
            self.closed.push_back(Batch::new(entries));
        }
    }
}
