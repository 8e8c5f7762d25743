//! One watcher's bounded queue, which counts what does not fit.

use std::{collections::VecDeque, sync::Arc};

use super::record::Record;

const MAX_QUEUED_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct EntryQueue {
    entries: VecDeque<Entry>,
    num_bytes: usize,
}

pub enum Entry {
    Record(Arc<Record>),
    Missed(u64),
}

impl EntryQueue {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn room(&self) -> usize {
        MAX_QUEUED_BYTES.saturating_sub(self.num_bytes)
    }

    pub fn push(&mut self, record: &Arc<Record>) {
        if self.room() == 0 {
            return self.miss(1);
        }
        self.num_bytes += record.num_bytes();
        self.entries.push_back(Entry::Record(Arc::clone(record)));
    }

    pub fn miss(&mut self, count: u64) {
        match self.entries.back_mut() {
            Some(Entry::Missed(so_far)) => *so_far += count,
            _ => self.entries.push_back(Entry::Missed(count)),
        }
    }

    pub fn pop(&mut self, max_len: usize) -> Vec<Entry> {
        let popped: Vec<_> = self.entries.drain(..max_len.min(self.entries.len())).collect();
        for entry in &popped {
            if let Entry::Record(record) = entry {
                self.num_bytes -= record.num_bytes();
            }
        }
        popped
    }
}
