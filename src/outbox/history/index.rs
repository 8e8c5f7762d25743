//! History's keys in the key store.
//!
//! | Key | Value |
//! |---|---|
//! | An event id | Its [`Summary`] |
//! | An event id and a component | Its [`Track`] there, so that a sink rewrites only its own part |
//! | An order id or a person | A [`Link`] for each event |
//! | An order id and a reserved name | The changes to that order, which `outbox::orders` describes |
//!
//! The keys have no expiry and no quota. They are deleted with the blocks that they lead to.

use std::ops::Range;

use jiff::Timestamp;
use rusqlite::Connection;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    entry::Position,
    summary::{Summary, Track},
};
use crate::outbox::{
    TraceKey,
    keys::{self, KeySpace, KeyWrite, Keys},
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Link {
    Copy(Position),
    /// For an event that has no entry.
    Event(TraceKey),
}

pub struct Index(KeySpace);

pub fn key_space() -> KeySpace {
    KeySpace::new("history", "index")
}

impl Index {
    pub fn new() -> Self {
        Self(key_space())
    }

    pub fn summary(
        &self,
        keys: &mut Keys<'_>,
        event: TraceKey,
    ) -> rusqlite::Result<Option<Summary>> {
        self.latest(keys, event)
    }

    /// A track that has its own key. It takes the place of the one in the summary.
    pub fn track(
        &self,
        keys: &mut Keys<'_>,
        event: TraceKey,
        component: &str,
    ) -> rusqlite::Result<Option<Track>> {
        self.latest(keys, event.at(component))
    }

    /// The latest links of an order or a person, newest first.
    pub fn links(
        &self,
        keys: &mut Keys<'_>,
        from: TraceKey,
        limit: usize,
    ) -> rusqlite::Result<Vec<Link>> {
        let found = keys.all(&self.0, &from.0, limit)?;
        Ok(found.iter().filter_map(|it| postcard::from_bytes(&it.value).ok()).collect())
    }

    pub fn put(
        &self,
        keys: &mut Keys<'_>,
        key: TraceKey,
        value: &impl Serialize,
    ) -> rusqlite::Result<()> {
        let value = postcard::to_allocvec(value).expect("postcard takes every type in the index");
        keys.put(&KeyWrite::add(&self.0, key.0, value, Timestamp::MAX))
    }

    /// Erases an event's summary and its tracks.
    pub fn erase_event(&self, keys: &mut Keys<'_>, event: TraceKey) -> rusqlite::Result<()> {
        for (component, _) in self.summary(keys, event)?.unwrap_or_default().tracks {
            keys.erase(&self.0, &event.at(&component).0)?;
        }
        keys.erase(&self.0, &event.0).map(drop)
    }

    pub fn extent(&self, keys: &mut Keys<'_>) -> rusqlite::Result<Range<u64>> {
        keys.extent(&self.0)
    }

    pub fn delete_before(&self, keys: &mut Keys<'_>, position: u64) -> rusqlite::Result<()> {
        keys.delete_before(&self.0, position)
    }

    pub fn used_bytes(&self, db: &Connection) -> rusqlite::Result<u64> {
        Ok(keys::usage(db)?.get(self.0.name()).map_or(0, |usage| usage.used_bytes))
    }

    fn latest<T: DeserializeOwned>(
        &self,
        keys: &mut Keys<'_>,
        key: TraceKey,
    ) -> rusqlite::Result<Option<T>> {
        Ok(keys.latest(&self.0, &key.0)?.and_then(|it| postcard::from_bytes(&it.value).ok()))
    }
}
