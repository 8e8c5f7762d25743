//! What the key store's users write and read.

use std::sync::Arc;

use jiff::Timestamp;

/// A digest of whatever is looked up.
pub type Key = [u8; 16];

/// The name of a set of keys that has its own log, index and quota.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct KeySpace(Arc<str>);

impl KeySpace {
    /// `user` is the feature, such as `dedupe`, and `name` tells its spaces apart.
    pub fn new(user: &str, name: &str) -> Self {
        Self(format!("{user}:{name}").into())
    }

    /// The inverse of [`Self::name`].
    pub(in crate::outbox) fn named(name: &str) -> Self {
        Self(name.into())
    }

    pub fn name(&self) -> &str {
        &self.0
    }
}

/// Adds a value to a key. Its earlier values stay until they expire.
#[derive(Clone, Debug)]
pub struct KeyWrite {
    pub space: KeySpace,
    pub key: Key,
    /// `None` deletes the key: no earlier value is found again.
    pub value: Option<Vec<u8>>,
    pub expires_at: Timestamp,
    pub expected: Expected,
}

impl KeyWrite {
    /// A write that depends on nothing.
    pub fn add(space: &KeySpace, key: Key, value: Vec<u8>, expires_at: Timestamp) -> Self {
        Self { space: space.clone(), key, value: Some(value), expires_at, expected: Expected::Any }
    }
}

/// What a key must hold before a change, for that change to be stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Expected {
    Any,
    Absent,
    Version(Version),
}

impl From<Option<&Found>> for Expected {
    fn from(found: Option<&Found>) -> Self {
        found.map_or(Self::Absent, |found| Self::Version(found.version))
    }
}

/// Identifies one write to a key. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Version(pub(super) u64);

#[derive(Clone, Debug, PartialEq)]
pub struct Found {
    pub value: Vec<u8>,
    pub expires_at: Timestamp,
    pub version: Version,
}
