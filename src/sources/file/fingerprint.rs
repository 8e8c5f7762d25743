//! Identifies a file by the content that has been read from it.
//!
//! Names and inodes are unreliable after a rotation: a copy or a gzip has new ones for old content,
//! and a truncated file has old ones for new content. The first bytes alone cannot distinguish two
//! exports with the same header. So a fingerprint holds checksums of events from the first to the
//! last.

use std::io;

use serde::{Deserialize, Serialize};

use super::content::FileContent;

/// The most bytes of one event that are checksummed.
pub const MAX_SAMPLE_LEN: u64 = 64 << 10;
/// How many samples are kept each time the distance from the nearer end doubles.
const DENSITY: u64 = 4;

/// A sample of the events read so far, in order: all of those near either end, and exponentially
/// fewer towards the middle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(Vec<EventChecksum>);

/// Covers one event, with the header or the whitespace before it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct EventChecksum {
    index: u64,
    start: u64,
    len: u64,
    crc: u32,
}

/// How much of a fingerprint a file matches. Greater is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FingerprintMatch {
    num_bytes: u64,
    /// False if the file ends before the fingerprint does, as an older or an unfinished copy would.
    pub is_complete: bool,
}

impl EventChecksum {
    fn end(&self) -> u64 {
        self.start + self.len
    }

    fn matches(&self, bytes: &[u8]) -> bool {
        bytes.len() as u64 == self.len && crc32fast::hash(bytes) == self.crc
    }
}

impl Fingerprint {
    /// Where the last event ends.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, EventChecksum::end)
    }

    /// Adds the events that end at `ends`. `raw` holds the file's bytes from `raw_start` on.
    pub fn extend(&mut self, ends: &[u64], raw: &[u8], raw_start: u64) {
        let first_index = self.0.last().map_or(0, |last| last.index + 1);
        let num_events = first_index + ends.len() as u64;
        let mut previous_end = self.end();
        self.0.retain(|sample| is_sampled(sample.index, num_events));
        for (index, &end) in (first_index..).zip(ends) {
            let start = previous_end.max(end.saturating_sub(MAX_SAMPLE_LEN));
            if is_sampled(index, num_events) {
                let bytes = &raw[(start - raw_start) as usize..(end - raw_start) as usize];
                self.0.push(EventChecksum {
                    index,
                    start,
                    len: end - start,
                    crc: crc32fast::hash(bytes),
                });
            }
            previous_end = end;
        }
    }

    /// The start and length of the first event, and its checksum. They never change, and every
    /// matching file has them.
    pub fn first_event(&self) -> Option<((u64, u64), u32)> {
        self.0.first().map(|first| ((first.start, first.len), first.crc))
    }

    /// Returns `None` for a different file.
    pub fn compare(&self, content: &mut FileContent) -> io::Result<Option<FingerprintMatch>> {
        let mut num_bytes = 0;
        for sample in &self.0 {
            let bytes = content.read(sample.start, sample.len)?;
            if sample.matches(&bytes) {
                num_bytes = sample.end();
                continue;
            }
            // A partial copy ends in the middle of this event. A complete but shorter line belongs
            // to a different file.
            let is_other_line =
                bytes.ends_with(b"\n") && bytes.iter().any(u8::is_ascii_alphanumeric);
            let is_copy = num_bytes > 0 && (bytes.len() as u64) < sample.len && !is_other_line;
            return Ok(is_copy.then_some(FingerprintMatch { num_bytes, is_complete: false }));
        }
        Ok(Some(FingerprintMatch { num_bytes, is_complete: true }))
    }

    /// Whether the last event is still at its offset. After a truncation it is not.
    pub fn last_event_matches(&self, content: &mut FileContent) -> io::Result<bool> {
        let Some(last) = self.0.last() else { return Ok(true) };
        Ok(last.matches(&content.read(last.start, last.len)?))
    }
}

/// Once false for an index, this stays false as `num_events` grows.
fn is_sampled(index: u64, num_events: u64) -> bool {
    let distance = index.min(num_events - 1 - index);
    index.trailing_zeros() >= (distance / DENSITY).max(1).ilog2()
}
