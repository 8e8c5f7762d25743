//! The bytes of one row of a log. All numbers are little-endian:
//!
//! ```text
//! u32 CRC-32 of what follows | u64 position of the first entry | entries
//! an entry: key | i64 expiry ms | u32 value length | value
//! ```

use bytes::{Buf, BufMut};
use jiff::Timestamp;

use super::{Found, Key, Version};

/// An entry's place in its log: a running total of what the entries before it cost on disk. So the
/// distance between two positions is also a size.
pub type Position = u64;

const CHECKSUM_LEN: usize = 4;
const HEADER_LEN: usize = CHECKSUM_LEN + 8;
const ENTRY_HEADER_LEN: usize = size_of::<Key>() + 8 + 4;
/// What an entry costs outside its block: its place in the index, and pages that are not full.
const ENTRY_OVERHEAD: usize = 20;
/// What a block costs besides its entries.
const BLOCK_OVERHEAD: u64 = 24;
/// A lookup reads and checks a whole block.
const FULL_LEN: usize = 1 << 10;
/// The expiry of an entry that deletes its key.
const DELETED: i64 = i64::MIN;

pub struct Block {
    bytes: Vec<u8>,
    start: Position,
    next: Position,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub position: Position,
    pub key: &'a Key,
    expiry: i64,
    value: &'a [u8],
}

impl Entry<'_> {
    /// `None` if it deletes its key.
    pub fn found(&self) -> Option<Found> {
        let expires_at = Timestamp::from_millisecond(self.expiry).ok()?;
        Some(Found { value: self.value.to_vec(), expires_at, version: Version(self.position) })
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        self.expiry > now.as_millisecond()
    }
}

impl Block {
    pub fn new(start: Position) -> Self {
        let mut bytes = vec![0; CHECKSUM_LEN];
        bytes.put_u64_le(start);
        Self { bytes, start, next: start }
    }

    /// A damaged block reads as an empty one.
    pub fn read(bytes: &[u8], end: Position) -> Self {
        let next = end.saturating_sub(BLOCK_OVERHEAD);
        match checked(bytes).and_then(|body| body.first_chunk()) {
            Some(&start) => Self { bytes: bytes.to_vec(), start: u64::from_le_bytes(start), next },
            None => Self::new(next),
        }
    }

    /// `value` is `None` to delete the key.
    pub fn push(&mut self, key: &Key, value: Option<&[u8]>, expires_at: Timestamp) -> Position {
        let expiry = value.map_or(DELETED, |_| expires_at.as_millisecond());
        let (position, value) = (self.next, value.unwrap_or_default());
        self.put(Entry { position, key, expiry, value });
        position
    }

    fn put(&mut self, Entry { key, expiry, value, .. }: Entry<'_>) {
        self.bytes.put_slice(key);
        self.bytes.put_i64_le(expiry);
        self.bytes.put_u32_le(value.len() as u32);
        self.bytes.put_slice(value);
        self.next += cost(value);
    }

    /// A copy with zeros in place of `key` and its values. Every entry keeps its position.
    pub fn without(&self, key: &Key) -> Self {
        let mut copy = Self::new(self.start);
        for entry in self.entries() {
            if entry.key == key {
                let value = &vec![0; entry.value.len()];
                copy.put(Entry { key: &Key::default(), expiry: DELETED, value, ..entry });
            } else {
                copy.put(entry);
            }
        }
        copy
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let (mut rest, mut next) = (&self.bytes[HEADER_LEN..], self.start);
        std::iter::from_fn(move || {
            let key;
            (key, rest) = rest.split_first_chunk()?;
            let (expiry, len) = (rest.try_get_i64_le().ok()?, rest.try_get_u32_le().ok()?);
            let (position, value) = (next, rest.split_off(..len as usize)?);
            next += cost(value);
            Some(Entry { position, key, expiry, value })
        })
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_LEN
    }

    /// Where the next block starts.
    pub fn end(&self) -> Position {
        self.next + BLOCK_OVERHEAD
    }

    pub fn into_bytes(mut self) -> Vec<u8> {
        seal(&mut self.bytes);
        self.bytes
    }
}

fn cost(value: &[u8]) -> u64 {
    (ENTRY_HEADER_LEN + value.len() + ENTRY_OVERHEAD) as u64
}

/// Overwrites the first four bytes with the checksum of the others.
pub fn seal(bytes: &mut [u8]) {
    let (checksum, body) = bytes.split_at_mut(CHECKSUM_LEN);
    checksum.copy_from_slice(&crc32fast::hash(body).to_le_bytes());
}

/// What follows the checksum, if that matches.
pub fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (checksum, body) = bytes.split_first_chunk()?;
    (crc32fast::hash(body) == u32::from_le_bytes(*checksum)).then_some(body)
}
