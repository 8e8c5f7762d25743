//! Reads and writes keys while a change is built, so that its later events see its earlier ones.

use std::collections::HashMap;

use jiff::Timestamp;

use super::{Expected, Found, Key, KeySpace, KeyWrite};

/// The stored keys.
pub trait KeySource {
    /// The newest value of a key, unless that has expired.
    fn latest(&self, space: &KeySpace, key: &Key) -> Option<Found>;
}

/// The default one has no stored keys behind it.
#[derive(Default)]
pub struct KeyDraft<'a> {
    source: Option<&'a dyn KeySource>,
    slots: HashMap<(KeySpace, Key), Slot>,
}

struct Slot {
    value: Option<Vec<u8>>,
    expected: Expected,
    /// Set once it is written.
    expires_at: Option<Timestamp>,
}

impl<'a> KeyDraft<'a> {
    pub fn new(source: Option<&'a dyn KeySource>) -> Self {
        Self { source, slots: HashMap::new() }
    }

    pub fn get(&mut self, space: &KeySpace, key: Key) -> Option<&[u8]> {
        self.slot(space, key).value.as_deref()
    }

    /// `None` deletes the key.
    pub fn put(
        &mut self,
        space: &KeySpace,
        key: Key,
        value: Option<Vec<u8>>,
        expires_at: Timestamp,
    ) {
        let slot = self.slot(space, key);
        (slot.value, slot.expires_at) = (value, Some(expires_at));
    }

    /// The last write to each key, which expects what the key held when it was read.
    pub fn into_writes(self) -> impl Iterator<Item = KeyWrite> + use<> {
        self.slots.into_iter().filter_map(|((space, key), Slot { value, expected, expires_at })| {
            Some(KeyWrite { space, key, value, expires_at: expires_at?, expected })
        })
    }

    fn slot(&mut self, space: &KeySpace, key: Key) -> &mut Slot {
        self.slots.entry((space.clone(), key)).or_insert_with(|| {
            let found = self.source.and_then(|source| source.latest(space, &key));
            let expected =
                found.as_ref().map_or(Expected::Absent, |it| Expected::Version(it.version));
            Slot { value: found.map(|found| found.value), expected, expires_at: None }
        })
    }
}
