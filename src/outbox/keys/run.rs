//! A sorted index of one stretch of a log.
//!
//! A run is cut into buckets by the leading bits of the hash, so a lookup knows which row to read.
//! A bucket is a CRC-32 followed by its postings: a `u32` hash and a `u64` position, little-endian.

use std::ops::Range;

use bytes::{Buf, BufMut};
use rusqlite::{Connection, params};

use super::{
    Key,
    block::{self, Position},
    damage::{self, Damage, Place},
};

/// A run is written in this many slices of the range of hashes. At level 0, each is one bucket.
pub const NUM_SLICES: u32 = 64;
/// A run is made of this many runs of the level below, and has this many times their buckets.
pub const FAN_IN: u32 = 4;
/// Runs at this level, of about a million keys, are not merged. They are deleted as they expire.
pub const TOP_LEVEL: u32 = 3;
const POSTING_LEN: usize = 12;
/// The row id of a bucket has its run's id above this many bits.
pub const BUCKET_BITS: u32 = 16;

pub type RunId = u64;

/// Says that a key with this hash has an entry at this position.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Posting {
    pub hash: u32,
    pub position: Position,
}

impl Posting {
    pub fn new(key: &Key, position: Position) -> Self {
        Self { hash: hash(key), position }
    }
}

pub fn hash(key: &Key) -> u32 {
    crc32fast::hash(key)
}

#[derive(Clone)]
pub struct Run {
    pub id: RunId,
    pub level: u32,
    pub covers: Range<Position>,
    /// How many slices have been written.
    pub num_slices: u32,
}

impl Run {
    /// A space's runs, complete or not, oldest first.
    pub fn list(db: &Connection, space: u64) -> rusqlite::Result<Vec<Self>> {
        let mut select = db.prepare_cached(
            "SELECT id, level, log_start, log_end, num_slices FROM key_runs
             WHERE space = ? AND level BETWEEN 0 AND ? ORDER BY log_start",
        )?;
        let runs = select.query_map(params![space, TOP_LEVEL], |row| {
            let (id, level, start, end, num_slices) = row.try_into()?;
            Ok(Self { id, level, covers: start..end, num_slices })
        })?;
        runs.collect()
    }

    pub fn create(
        db: &Connection,
        space: u64,
        level: u32,
        covers: Range<Position>,
    ) -> rusqlite::Result<Self> {
        let mut insert = db.prepare_cached("INSERT INTO key_runs VALUES (NULL, ?, ?, ?, ?, 0)")?;
        let id = insert.insert(params![space, level, covers.start, covers.end])? as RunId;
        Ok(Self { id, level, covers, num_slices: 0 })
    }

    pub fn is_complete(&self) -> bool {
        self.num_slices >= NUM_SLICES
    }

    pub fn num_buckets(&self) -> u32 {
        NUM_SLICES * FAN_IN.pow(self.level)
    }

    pub fn bucket_of(&self, hash: u32) -> u32 {
        hash >> (u32::BITS - self.num_buckets().ilog2())
    }

    pub fn buckets_in(&self, slices: Range<u32>) -> Range<u32> {
        let per_slice = self.num_buckets() / NUM_SLICES;
        slices.start * per_slice..slices.end * per_slice
    }

    /// Writes the next `num_slices` slices, which hold exactly these sorted postings.
    pub fn extend(
        &mut self,
        db: &Connection,
        num_slices: u32,
        mut postings: &[Posting],
    ) -> rusqlite::Result<()> {
        let mut insert = db.prepare_cached("INSERT OR REPLACE INTO key_buckets VALUES (?, ?)")?;
        // An empty bucket gets a row too, so that a missing one is known to be damage.
        for bucket in self.buckets_in(self.num_slices..self.num_slices + num_slices) {
            let len = postings.partition_point(|it| self.bucket_of(it.hash) == bucket);
            let mut bytes = Vec::with_capacity(size_of::<u32>() + len * POSTING_LEN);
            bytes.put_u32_le(0);
            for posting in &postings[..len] {
                bytes.put_u32_le(posting.hash);
                bytes.put_u64_le(posting.position);
            }
            block::seal(&mut bytes);
            insert.execute(params![self.row_id(bucket), bytes])?;
            postings = &postings[len..];
        }
        self.num_slices += num_slices;
        db.prepare_cached("UPDATE key_runs SET num_slices = ? WHERE id = ?")?
            .execute(params![self.num_slices, self.id])?;
        Ok(())
    }

    pub fn read_bucket(&self, db: &Connection, bucket: u32) -> rusqlite::Result<Vec<Posting>> {
        let mut select = db.prepare_cached("SELECT postings FROM key_buckets WHERE id = ?")?;
        let mut rows = select.query([self.row_id(bucket)])?;
        let bytes = rows.next()?.ok_or_else(damage::error)?.get_ref(0)?.as_bytes();
        let body = bytes.ok().and_then(block::checked).ok_or_else(damage::error)?;
        let decode = |mut it: &[u8]| Posting { hash: it.get_u32_le(), position: it.get_u64_le() };
        Ok(body.chunks_exact(POSTING_LEN).map(decode).collect())
    }

    pub fn delete(&self, db: &Connection, damage: &mut Damage) -> rusqlite::Result<()> {
        db.prepare_cached("DELETE FROM key_runs WHERE id = ?")?.execute([self.id])?;
        damage.avoid(Place::RunPages(self.id), |_| {
            let mut delete =
                db.prepare_cached("DELETE FROM key_buckets WHERE id >= ? AND id < ?")?;
            delete.execute([self.row_id(0), self.row_id(self.num_buckets())]).map(drop)
        })
    }

    fn row_id(&self, bucket: u32) -> u64 {
        self.id << BUCKET_BITS | u64::from(bucket)
    }
}

/// Deletes the runs that lack some of their buckets, and leaves the other buckets to the caller.
pub fn delete_those_with_gaps(db: &Connection) -> rusqlite::Result<()> {
    let mut delete = db.prepare(&format!(
        "DELETE FROM key_runs WHERE level = ? AND num_slices * ? > (SELECT count(*) FROM key_buckets
             WHERE id >= key_runs.id << {BUCKET_BITS} AND id < (key_runs.id + 1) << {BUCKET_BITS})"
    ))?;
    (0..=TOP_LEVEL).try_for_each(|level| delete.execute([level, FAN_IN.pow(level)]).map(drop))
}
