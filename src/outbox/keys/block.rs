//! The bytes of one row of a log. All numbers are little-endian:
//!
//! ```text
//! u32 CRC-32 of what follows | u64 position of the first entry | entries
//! an entry: key | u32 value length | i64 expiry ms | value
//! ```
//!
//! The expiry is left out if one of the length's top two bits says what it is.

use bytes::{Buf, BufMut};
use jiff::Timestamp;

use super::{Found, Key, Version};

/// An entry's place in its log: a running total of what the entries before it cost on disk. So the
/// distance between two positions is also a size.
pub type Position = u64;

const CHECKSUM_LEN: usize = 4;
const HEADER_LEN: usize = CHECKSUM_LEN + 8;
const ENTRY_HEADER_LEN: usize = size_of::<Key>() + 4;
const EXPIRY_LEN: usize = 8;
/// What an entry costs outside its block: its place in the index, and pages that are not full.
const ENTRY_OVERHEAD: usize = 20;
/// What a block costs besides its entries.
const BLOCK_OVERHEAD: u64 = 24;
/// A lookup reads and checks a whole block.
const FULL_LEN: usize = 1 << 10;
/// The expiry of an entry that deletes its key.
const DELETED: i64 = i64::MIN;
const NEVER: i64 = i64::MAX;
const IS_DELETED: u32 = 1 << 31;
const NEVER_EXPIRES: u32 = 1 << 30;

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
        let expires_at = match self.expiry {
            NEVER => Timestamp::MAX,
            expiry => Timestamp::from_millisecond(expiry).ok()?,
        };
        Some(Found { value: self.value.to_vec(), expires_at, version: Version(self.position) })
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        self.expiry > now.as_millisecond()
    }

    /// The bit that takes the place of its expiry, if one does.
    fn flag(&self) -> Option<u32> {
        match self.expiry {
            DELETED => Some(IS_DELETED),
            NEVER => Some(NEVER_EXPIRES),
            _ => None,
        }
    }

    /// Without its header.
    fn num_bytes(&self) -> usize {
        self.flag().map_or(EXPIRY_LEN, |_| 0) + self.value.len()
    }

    fn cost(&self) -> u64 {
        (ENTRY_HEADER_LEN + self.num_bytes() + ENTRY_OVERHEAD) as u64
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
        let expiry = match value {
            None => DELETED,
            Some(_) if expires_at == Timestamp::MAX => NEVER,
            Some(_) => expires_at.as_millisecond(),
        };
        let (position, value) = (self.next, value.unwrap_or_default());
        self.put(Entry { position, key, expiry, value });
        position
    }

    fn put(&mut self, entry: Entry<'_>) {
        self.bytes.put_slice(entry.key);
        self.bytes.put_u32_le(entry.value.len() as u32 | entry.flag().unwrap_or_default());
        if entry.flag().is_none() {
            self.bytes.put_i64_le(entry.expiry);
        }
        self.bytes.put_slice(entry.value);
        self.next += entry.cost();
    }

    /// A copy with zeros in place of `key` and its values. Every entry keeps its position.
    pub fn without(&self, key: &Key) -> Self {
        let mut copy = Self::new(self.start);
        for entry in self.entries() {
            if entry.key == key {
                let value = &vec![0; entry.num_bytes()];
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
            let len = rest.try_get_u32_le().ok()?;
            let flag = len & (IS_DELETED | NEVER_EXPIRES);
            let expiry = match flag {
                IS_DELETED => DELETED,
                NEVER_EXPIRES => NEVER,
                _ => rest.try_get_i64_le().ok()?,
            };
            let value = rest.split_off(..(len ^ flag) as usize)?;
            let entry = Entry { position: next, key, expiry, value };
            next += entry.cost();
            Some(entry)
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
