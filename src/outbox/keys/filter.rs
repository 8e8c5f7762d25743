//! Bloom filters, which say without a read that a bucket lacks a hash.
//!
//! They are not stored. Each is made when its bucket is first read, so a start loads nothing and a
//! space that is rarely searched takes almost no memory.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, OnceLock, PoisonError, Weak},
};

use super::run::{Posting, Run, RunId};

/// With five bits set in one word for each key, about one absent key in a hundred passes.
const BITS_PER_KEY: usize = 12;
const BITS_SET: u32 = 5;

pub struct Filter(Box<[u64]>);

impl Filter {
    pub fn new(postings: &[Posting]) -> Self {
        let mut filter = Self(vec![0; postings.len() * BITS_PER_KEY / 64 + 1].into());
        for posting in postings {
            let (word, mask) = filter.locate(posting.hash);
            filter.0[word] |= mask;
        }
        filter
    }

    pub fn may_contain(&self, hash: u32) -> bool {
        let (word, mask) = self.locate(hash);
        self.0[word] & mask == mask
    }

    fn locate(&self, hash: u32) -> (usize, u64) {
        // The hashes of one bucket share their leading bits, so they are mixed again.
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed = u64::from(hash).wrapping_mul(ODD);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
        let word = ((mixed >> 32) * self.0.len() as u64) >> 32;
        (word as usize, (0..BITS_SET).fold(0, |mask, n| mask | 1 << (mixed >> (6 * n) & 63)))
    }
}

/// A filter for each bucket of one run.
pub type RunFilters = Arc<[OnceLock<Filter>]>;

/// Lets the connections of one outbox share the filters of each run for as long as any uses it.
#[derive(Clone, Default)]
pub struct SharedFilters(Arc<Mutex<FiltersByRun>>);

type FiltersByRun = HashMap<RunId, Weak<[OnceLock<Filter>]>>;

impl SharedFilters {
    pub fn of(&self, run: &Run) -> RunFilters {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.get(&run.id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let filters: RunFilters = (0..run.num_buckets()).map(|_| OnceLock::new()).collect();
            all.retain(|_, filters| filters.strong_count() > 0);
            all.insert(run.id, Arc::downgrade(&filters));
            filters
        })
    }
}
