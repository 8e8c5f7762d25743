//! One event's claim on a key, and its bytes in a record. All numbers are little-endian:
//!
//! ```text
//! key | u32 id | u64 window ms | u32 length of the space's name | that name
//! ```

use std::time::Duration;

use bytes::{Buf, BufMut};

use crate::outbox::{
    Record,
    keys::{Key, KeySpace},
};

/// Tells apart the events that have had the same key. They may well have the same event id.
pub type ClaimId = u32;

#[derive(Clone, Debug)]
pub struct Claim {
    pub(super) space: KeySpace,
    pub key: Key,
    pub(super) id: ClaimId,
    pub window: Duration,
}

impl Claim {
    pub fn new(space: &KeySpace, key: Key, window: Duration) -> Self {
        Self { space: space.clone(), key, id: fastrand::u32(..), window }
    }

    /// One for each `dedupe` that the record's event has passed.
    pub(super) fn all_of(record: &Record) -> impl Iterator<Item = Self> {
        let mut bytes = record.extras().claims;
        std::iter::from_fn(move || {
            let key = bytes.split_off(..size_of::<Key>())?.try_into().ok()?;
            let (id, window) = (bytes.try_get_u32_le().ok()?, bytes.try_get_u64_le().ok()?);
            let len = bytes.try_get_u32_le().ok()? as usize;
            let space = KeySpace::named(str::from_utf8(bytes.split_off(..len)?).ok()?);
            Some(Self { space, key, id, window: Duration::from_millis(window) })
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.put_slice(&self.key);
        out.put_u32_le(self.id);
        out.put_u64_le(self.window.as_millis().try_into().unwrap_or(u64::MAX));
        out.put_u32_le(self.space.name().len() as u32);
        out.put_slice(self.space.name().as_bytes());
    }
}
