//! Reads and writes keys within a transaction.

use std::{
    collections::HashMap,
    ops::{ControlFlow, Range},
    time::{Duration, Instant},
};

use jiff::Timestamp;
use rusqlite::Connection;
use tracing::warn;

use super::{
    Expected, Found, Key, KeySpace, KeyWrite,
    damage::{self, Damage, Place},
    filter::SharedFilters,
    log::Log,
    quota,
    space::{Context, Space},
};
use crate::outbox::sql;

const WARNING_INTERVAL: Duration = Duration::from_mins(10);

/// What one connection remembers between transactions, to make its lookups cheap.
#[derive(Default)]
pub struct KeyStore {
    spaces: Vec<(KeySpace, Space)>,
    filters: SharedFilters,
    damage: Damage,
    warned_at: HashMap<KeySpace, Instant>,
}

/// The key store within one transaction. Its reads see its own writes.
pub struct Keys<'a> {
    store: &'a mut KeyStore,
    db: &'a Connection,
    now: Timestamp,
    can_write: bool,
    /// The spaces that are up to date, as indexes into the store's.
    refreshed: Vec<usize>,
}

impl KeyStore {
    /// A store for another connection to the same database. The two share most of their memory.
    pub fn share(&self) -> Self {
        Self { filters: self.filters.clone(), ..Self::default() }
    }

    /// Runs `query` on a snapshot, and again if it meets damage that it can avoid.
    pub fn read<T>(
        &mut self,
        db: &Connection,
        now: Timestamp,
        mut query: impl FnMut(&mut Keys<'_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        self.retry(|store| {
            query(&mut Keys { store, db, now, can_write: false, refreshed: Vec::new() })
        })
    }

    /// Runs `write` in a transaction that is on disk when this returns. It is rolled back and run
    /// again if it meets damage that it can avoid.
    pub fn write<T>(
        &mut self,
        db: &mut Connection,
        now: Timestamp,
        mut write: impl FnMut(&Connection, &mut Keys<'_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        self.retry(|store| {
            sql::write(db, |db| {
                let mut keys = Keys { store, db, now, can_write: true, refreshed: Vec::new() };
                let result = write(db, &mut keys)?;
                keys.save().map(|()| result)
            })
        })
    }

    /// Whether it has met damage, and works around it.
    pub fn is_damaged(&self) -> bool {
        self.damage.num_places() > 0
    }

    /// Whether that damage makes lookups miss keys.
    pub fn has_lost_keys(&self) -> bool {
        self.damage.has_lost_keys()
    }

    /// Deletes some of what has expired or exceeds a quota, and returns whether there is more.
    pub fn maintain(&mut self, db: &mut Connection, now: Timestamp) -> rusqlite::Result<bool> {
        let spaces = quota::spaces(db)?;
        spaces.iter().try_fold(false, |has_more, space| {
            let trimmed = self.retry(|store| sql::write(db, |db| store.trim(db, space, now)))?;
            self.warn_of_eviction(space, trimmed.num_evicted);
            Ok(has_more || trimmed.has_more)
        })
    }

    fn trim(
        &mut self,
        db: &Connection,
        space: &KeySpace,
        now: Timestamp,
    ) -> rusqlite::Result<quota::Trimmed> {
        self.damage.avoid(Place::Space(space.clone()), |damage| {
            let mut log = Log::find_or_create(db, space)?;
            if !damage.avoid(Place::LogStart(log.space), |_| quota::is_trim_due(db, &log, now))? {
                return Ok(quota::Trimmed::default());
            }
            quota::metered(db, log.space, || quota::trim(db, &mut log, 0, now, damage))
        })
    }

    fn retry<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        loop {
            let num_known = self.damage.num_places();
            // A failed transaction may have left entries in memory that are not on disk.
            let result = attempt(self).inspect_err(|_| self.spaces.clear());
            if result.is_ok() || self.damage.num_places() == num_known {
                return result;
            }
        }
    }

    fn warn_of_eviction(&mut self, space: &KeySpace, num_evicted: u64) {
        let is_due = |at: &Instant| at.elapsed() >= WARNING_INTERVAL;
        if num_evicted > 0 && self.warned_at.get(space).is_none_or(is_due) {
            self.warned_at.insert(space.clone(), Instant::now());
            warn!(
                keys = space.name(),
                "the oldest keys are forgotten before they expire; raise `max_size` to keep them"
            );
        }
    }
}

impl Keys<'_> {
    /// The newest value of a key, unless that has expired.
    pub fn latest(&mut self, space: &KeySpace, key: &Key) -> rusqlite::Result<Option<Found>> {
        let mut newest = None;
        self.with_space(space, |space, cx| {
            space.visit(cx, key, |_, found| {
                newest = found;
                ControlFlow::Break(())
            })
        })?;
        Ok(newest.filter(|found| found.expires_at > self.now))
    }

    /// Up to `limit` values that have not expired, newest first.
    pub fn all(
        &mut self,
        space: &KeySpace,
        key: &Key,
        limit: usize,
    ) -> rusqlite::Result<Vec<Found>> {
        let (mut values, now) = (Vec::new(), self.now);
        self.with_space(space, |space, cx| {
            space.visit(cx, key, |_, found| match found {
                Some(found) if values.len() < limit => {
                    values.extend((found.expires_at > now).then_some(found));
                    ControlFlow::Continue(())
                }
                _ => ControlFlow::Break(()),
            })
        })?;
        Ok(values)
    }

    /// Every space that has ever been used.
    pub fn spaces(&self) -> rusqlite::Result<Vec<KeySpace>> {
        if quota::exists(self.db)? { quota::spaces(self.db) } else { Ok(Vec::new()) }
    }

    /// Whether every key holds what its write expects.
    pub fn are_as_expected(&mut self, writes: &[KeyWrite]) -> rusqlite::Result<bool> {
        for write in writes {
            if !self.holds(&write.space, &write.key, write.expected)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn holds(
        &mut self,
        space: &KeySpace,
        key: &Key,
        expected: Expected,
    ) -> rusqlite::Result<bool> {
        // A space that is out of order would otherwise refuse the same change for ever.
        Ok(expected == Expected::Any
            || expected == self.latest(space, key)?.as_ref().into()
            || self.is_out_of_order(space))
    }

    /// Ignores what the write expects.
    pub fn put(&mut self, write: &KeyWrite) -> rusqlite::Result<()> {
        self.with_space(&write.space, |space, _| {
            space.push(&write.key, write.value.as_deref(), write.expires_at);
            Ok(())
        })
    }

    /// Overwrites a key and all its values, also expired and deleted ones, and returns how many
    /// entries that was. Only a 32-bit hash of the key stays in the index. Call it inside
    /// `erasure::erase`, which also removes SQLite's old copies from the files.
    pub fn erase(&mut self, space: &KeySpace, key: &Key) -> rusqlite::Result<usize> {
        if self.is_out_of_order(space) {
            return Err(damage::error());
        }
        self.with_space(space, |space, cx| space.erase(cx, key))
    }

    /// The positions of a space's log, without this transaction's writes. Their difference is its size.
    pub fn extent(&mut self, space: &KeySpace) -> rusqlite::Result<Range<u64>> {
        self.with_space(space, |space, _| Ok(space.log.start..space.log.end))
    }

    /// Deletes what was written before `position`, which was once the end of [`Self::extent`]. For
    /// a user that evicts by a rule of its own. It must come before the transaction's writes.
    pub fn delete_before(&mut self, space: &KeySpace, position: u64) -> rusqlite::Result<()> {
        self.with_space(space, |space, cx| space.delete_before(cx, position))
    }

    fn is_out_of_order(&self, space: &KeySpace) -> bool {
        self.store.damage.contains(&Place::Space(space.clone()))
    }

    fn save(mut self) -> rusqlite::Result<()> {
        let now = self.now;
        for at in self.refreshed.clone() {
            let name = self.store.spaces[at].0.clone();
            let num_evicted = self.with_space(&name, |space, cx| space.save(cx, now))?;
            self.store.warn_of_eviction(&name, num_evicted);
        }
        Ok(())
    }

    /// Returns the default if the space is out of order.
    fn with_space<T: Default>(
        &mut self,
        name: &KeySpace,
        access: impl FnOnce(&mut Space, &mut Context<'_>) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        let (KeyStore { spaces, filters, damage, .. }, db) = (&mut *self.store, self.db);
        let at = spaces.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            spaces.push((name.clone(), Space::default()));
            spaces.len() - 1
        });
        damage.avoid(Place::Space(name.clone()), |damage| {
            let (space, cx) = (&mut spaces[at].1, &mut Context { db, filters, damage });
            if !self.refreshed.contains(&at) {
                if self.can_write {
                    space.refresh(cx, Log::find_or_create(db, name)?)?;
                    space.complete_index(cx)?;
                } else if quota::exists(db)?
                    && let Some(log) = Log::find(db, name)?
                {
                    space.refresh(cx, log)?;
                }
                self.refreshed.push(at);
            }
            access(space, cx)
        })
    }
}
