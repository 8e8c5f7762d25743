//! Notices that the database has lost its latest commits.
//!
//! Without its write-ahead log, SQLite opens the database as it was at the last checkpoint, and
//! reports nothing. Counters never fall, so their sum is also written to a small file after each
//! commit, and a database whose sum is lower has gone back in time. That file is never synced:
//! whatever version of it survives a power cut is no newer than the database.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
};

use bytes::{Buf, BufMut};
use rusqlite::Connection;
use tracing::warn;

use super::{
    SourceCounter, StoreError,
    counters::{self, Counter, Tally},
    damage::DamageLog,
    data_dir::private_file,
    sql, unknown_outcome,
};

pub const FILE_NAME: &str = "outbox.totals";
const FILE_VERSION: u32 = 1;

/// Stored as `u32 version | u64 sum | u64 accepted | u32 CRC-32 of the rest`, little-endian.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Totals {
    /// Of every counter.
    sum: u64,
    accepted: u64,
}

impl Totals {
    /// The totals that the database is known to have reached. Zero if the file does not say.
    pub fn load(data_dir: &Path) -> Result<Self, StoreError> {
        let path = data_dir.join(FILE_NAME);
        let bytes = fs::read(&path).unwrap_or_default();
        let checked = bytes
            .split_last_chunk()
            .filter(|(fields, checksum)| crc32fast::hash(fields) == u32::from_le_bytes(**checksum));
        let mut fields = checked.map_or(&[][..], |(fields, _)| fields);
        match (fields.try_get_u32_le(), fields.try_get_u64_le(), fields.try_get_u64_le()) {
            (Ok(FILE_VERSION), Ok(sum), Ok(accepted)) => Ok(Self { sum, accepted }),
            (Ok(found), ..) if found > FILE_VERSION => {
                Err(StoreError::Newer { path, found, supported: FILE_VERSION })
            }
            _ => Ok(Self::default()),
        }
    }

    /// If `db` is behind these totals, the number of accepted events that it lacks.
    pub fn missing_from(self, db: &Connection) -> rusqlite::Result<Option<u64>> {
        let stored = Self::of(db)?;
        let is_behind = stored.sum < self.sum || stored.accepted < self.accepted;
        Ok(is_behind.then(|| self.accepted.saturating_sub(stored.accepted)))
    }

    fn of(db: &Connection) -> rusqlite::Result<Self> {
        let mut totals = Self::default();
        counters::for_each(db, |_, counter, value| totals.add(counter, value))?;
        Ok(totals)
    }

    fn add(&mut self, counter: Counter<'_>, amount: u64) {
        self.sum = self.sum.saturating_add(amount);
        if counter == Counter::Source(SourceCounter::Accepted) {
            self.accepted = self.accepted.saturating_add(amount);
        }
    }

    fn to_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(24);
        bytes.put_u32_le(FILE_VERSION);
        bytes.put_u64_le(self.sum);
        bytes.put_u64_le(self.accepted);
        bytes.put_u32_le(crc32fast::hash(&bytes));
        bytes
    }
}

/// Keeps the file up to date. The default one has no file.
#[derive(Default)]
pub struct TotalsFile {
    file: Option<File>,
    totals: Totals,
}

impl TotalsFile {
    /// Also records a rollback if there was one, and makes sure that it causes no duplicate.
    pub fn open(
        data_dir: &Path,
        db: &mut Connection,
        damage: &DamageLog,
    ) -> Result<Self, StoreError> {
        if let Some(num_events) = Totals::load(data_dir)?.missing_from(db)? {
            damage.note(|damage| damage.add_rollback(num_events));
            sql::write(db, |db| unknown_outcome::mark_all(db, None))?;
        }
        // A start must work on a full disk.
        let file = private_file(&data_dir.join(FILE_NAME))
            .inspect_err(|cause| warn!(%cause, "cannot create {FILE_NAME}"));
        let opened = Self { file: file.ok(), totals: Totals::of(db)? };
        opened.save();
        Ok(opened)
    }

    /// Call it after the commit, and before that is acknowledged.
    pub fn add<'a>(&mut self, committed: impl Iterator<Item = &'a Tally>) {
        let mut totals = self.totals;
        committed.flat_map(Tally::iter).for_each(|(_, counter, n)| totals.add(counter, n));
        self.set(totals);
    }

    /// Takes in what other processes have counted.
    pub fn refresh(&mut self, db: &Connection) -> rusqlite::Result<()> {
        self.set(Totals::of(db)?);
        Ok(())
    }

    fn set(&mut self, totals: Totals) {
        if std::mem::replace(&mut self.totals, totals) != totals {
            self.save();
        }
    }

    fn save(&self) {
        // Older totals raise no false alarm, so a failure is no reason to refuse events.
        let _ = self.file.as_ref().map(|file| file.write_all_at(&self.totals.to_bytes(), 0));
    }
}
